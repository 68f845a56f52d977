"""When to stop climbing."""

from collections.abc import Callable, Sequence

import numpy as np

from ssg_bayes.inference.em.objective import Point
from ssg_bayes.inference.packing import pack

_SLOWEST_RATE = 0.99


def _aitken(points: Sequence[Point]) -> float:
    """The gain still to come, if gains go on shrinking at their present rate."""
    earlier, gain = points[-2].value - points[-3].value, points[-1].value - points[-2].value
    rate = min(gain / earlier, _SLOWEST_RATE) if earlier > 0 else _SLOWEST_RATE
    return gain / (1 - rate)


def _likelihood(points: Sequence[Point]) -> float:
    """The last gain, relative to the log-likelihood in standard units."""
    return (points[-1].value - points[-2].value) / max(abs(points[-1].value), 1.0)


def _parameters(points: Sequence[Point]) -> float:
    """The largest relative change of a parameter, in standard units."""
    before, after = pack(points[-2].params), pack(points[-1].params)
    return float(np.max(np.abs(after - before) / (np.abs(after) + 1e-3)))


RULES: dict[str, Callable[[Sequence[Point]], float]] = {
    "aitken": _aitken,
    "likelihood": _likelihood,
    "parameters": _parameters,
}
"""Each rule measures, from the last three points, what must fall below ``tol``."""


def default_tolerance(stop: str, total_weight: float) -> float:
    """Return a tolerance far below any statistical error, yet above rounding."""
    if stop == "aitken":
        return 1e-8 * total_weight
    return 1e-9 if stop == "likelihood" else 1e-6
