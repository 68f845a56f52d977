"""When to stop an algorithm whose log-likelihood never stands still.

Teimouri (2022, Appendix F) fits a line to each of the last two stretches of the trace, leaving out
their extreme values, and stops when the slopes agree. A steady climb passes that test too, so here
both slopes must also be small; and so must that of the two stretches together, since a noisy climb
is often two level stretches with a step between them.
"""

from collections.abc import Sequence

import numpy as np

EPSILON = 0.1
"""The paper's threshold, in log-likelihood per iteration."""

_TRIMMED = 0.1  # at either end


def has_settled(trace: Sequence[float], stretch: int, epsilon: float) -> bool:
    """Say whether the last two stretches have slopes within ``epsilon`` of zero and of each other.

    The noise of a trace grows with the data, until short stretches pass only by luck. So the last
    two quarters of the trace may pass in their place, once those are longer.

    Examples
    --------
    >>> climb = np.arange(20.0)
    >>> has_settled(climb, 10, 0.1), has_settled(climb / 100, 10, 0.1)
    (False, True)
    """
    if len(trace) < 2 * stretch:
        return False
    for length in {stretch, max(stretch, len(trace) // 4)}:
        last = np.array(trace[-2 * length :])
        earlier, later, whole = _slope(last[:length]), _slope(last[length:]), _slope(last)
        if np.abs([earlier, later, whole, later - earlier]).max() < epsilon:
            return True
    return False


def _slope(values: np.ndarray) -> float:
    """Return the least-squares slope of the values that lie inside the quantiles."""
    low, high = np.quantile(values, [_TRIMMED, 1 - _TRIMMED])
    kept = np.flatnonzero((low <= values) & (values <= high))
    position = kept - kept.mean()
    return position @ (values[kept] - low) / (position @ position)
