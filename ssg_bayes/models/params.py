"""The parameters of a mixture, in the one shape that every family shares."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Params(NamedTuple):
    """K components in d dimensions. Leading axes, such as chain and draw, may come first.

    The fields are NumPy arrays on the host and JAX arrays inside compiled code. A symmetric family
    has q = 0 skewing variables, and a normal one has no tail parameters.
    """

    weights: Any  # (K,)
    tail: Any  # (K, number of tail parameters)
    loc: Any  # (K, d)
    dispersion: Any  # (K, d, d)
    skew: Any  # (K, d, q)

    def map(self, function: Callable[[Any], Any]) -> "Params":
        """Apply a function to every field."""
        return Params(*map(function, self))

    def reorder(self, order: np.ndarray) -> "Params":
        """Put component ``order[..., k]`` in place k."""
        axis = order.ndim - 1
        return self.map(
            lambda x: np.take_along_axis(x, order[(...,) + (None,) * (x.ndim - order.ndim)], axis)
        )
