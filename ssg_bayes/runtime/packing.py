"""Several small arrays as one vector.

Each array that enters or leaves compiled code costs microseconds, which on small data is as much
as the arithmetic. A vector is also what optimisers, samplers and sums across processes want.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np


class Layout:
    """Where arrays of the given shapes lie in a vector. It works on NumPy and JAX arrays alike."""

    def __init__(self, shapes: Iterable[tuple[int, ...]]) -> None:
        self.shapes = tuple(shapes)
        ends = list(accumulate(map(math.prod, self.shapes), initial=0))
        self.slices = tuple(map(slice, ends[:-1], ends[1:]))
        self.size = ends[-1]

    def unpack(self, vector: Any) -> list[Any]:
        """Split the last axis into the arrays, keeping any leading axes."""
        lead = vector.shape[:-1]
        parts = zip(self.slices, self.shapes, strict=True)
        return [vector[..., part].reshape(lead + shape) for part, shape in parts]


def pack(arrays: Sequence[Any], xp: Any = np) -> Any:
    """Join arrays into one vector, with ``xp`` either NumPy or ``jax.numpy``."""
    return xp.concatenate([array.reshape(-1) for array in arrays])
