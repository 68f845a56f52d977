"""When to stop climbing.

A rule takes the objective (m,) and the packed parameters (m, size) at successive iterations, in
standard units. For each from the third on, it measures what must fall below ``tol``.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssg_bayes.data.options import check_option

MAX_ITER = 2000

_SLOWEST_RATE = 0.99


class Limits(NamedTuple):
    """When a run ends."""

    stop: str
    tol: float
    max_iter: int

    @classmethod
    def checked(
        cls, stop: str | None, tol: float | None, max_iter: int | None, total_weight: float
    ) -> "Limits":
        """Fill in the defaults."""
        stop = "aitken" if stop is None else stop
        check_option("stop", stop, tuple(RULES))
        tol = _default_tolerance(stop, total_weight) if tol is None else tol
        return cls(stop, tol, MAX_ITER if max_iter is None else max_iter)


def _aitken(values: np.ndarray, params: np.ndarray) -> np.ndarray:
    """The last gain and all those to come, if gains go on shrinking at their present rate."""
    gains = values[1:] - values[:-1]
    return gains[1:] / (1 - np.minimum(gains[1:] / gains[:-1], _SLOWEST_RATE))


def _likelihood(values: np.ndarray, params: np.ndarray) -> np.ndarray:
    """The last gain, relative to the log-likelihood."""
    return (values[2:] - values[1:-1]) / np.maximum(np.abs(values[2:]), 1.0)


def _parameters(values: np.ndarray, params: np.ndarray) -> np.ndarray:
    """The largest relative change of a parameter."""
    return np.max(np.abs(params[2:] - params[1:-1]) / (np.abs(params[2:]) + 1e-3), 1)


RULES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "aitken": _aitken,
    "likelihood": _likelihood,
    "parameters": _parameters,
}


def _default_tolerance(stop: str, total_weight: float) -> float:
    """Return a tolerance far below any statistical error, yet above rounding."""
    if stop == "aitken":
        return 1e-8 * total_weight
    return 1e-9 if stop == "likelihood" else 1e-6
