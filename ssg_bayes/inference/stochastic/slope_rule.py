"""When to stop an algorithm whose log-likelihood never stands still.

Teimouri (2022, Appendix F) fits a line to each of the last two stretches of the trace, leaving out
their extreme values, and stops when the slopes agree. A steady climb passes that test too, so here
both slopes must also be small.
"""

from collections.abc import Sequence

import numpy as np

EPSILON = 0.1
"""The paper's threshold, in log-likelihood per iteration."""

_TRIMMED = 0.1  # at either end
_STANDARD_ERRORS = 2.0


def has_settled(trace: Sequence[float], stretch: int, epsilon: float) -> bool:
    """Say whether the last two stretches have slopes within ``epsilon`` of zero and of each other.

    The noise of a trace grows with the data, and a threshold below it would be met only by luck.
    So a slope within two standard errors counts as small too. An ``epsilon`` of 0 never stops.

    Examples
    --------
    >>> climb = np.arange(20.0)
    >>> has_settled(climb, 10, 0.1), has_settled(climb / 100, 10, 0.1)
    (False, True)
    """
    if len(trace) < 2 * stretch or epsilon == 0:
        return False
    earlier, later = (_slope(part) for part in np.reshape(trace[-2 * stretch :], (2, stretch)))
    change = later[0] - earlier[0], np.hypot(earlier[1], later[1])
    return all(
        abs(slope) <= max(epsilon, _STANDARD_ERRORS * error)
        for slope, error in (earlier, later, change)
    )


def _slope(values: np.ndarray) -> tuple[float, float]:
    """Return the least-squares slope of the values inside the quantiles, and its standard error."""
    low, high = np.quantile(values, [_TRIMMED, 1 - _TRIMMED])
    kept = np.flatnonzero((low <= values) & (values <= high))
    x, y = kept - kept.mean(), values[kept] - values[kept].mean()
    slope = x @ y / (x @ x)
    return slope, np.sqrt(np.sum((y - slope * x) ** 2) / (len(x) - 2) / (x @ x))
