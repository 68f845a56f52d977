"""The dimension of a kernel, where it is known only when the compiled code runs.

A row with missing cells has the density of fewer dimensions. If that number were a Python integer,
the compiled code would hold one copy of the kernel for each of its values.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array


class Dimension(NamedTuple):
    """A number of dimensions as an array, with whatever the kernel must look up for it."""

    size: Any  # (), an integer
    tables: Any  # of every size that may occur; None if the kernel has no tables


def size_of(d: int | Dimension) -> Any:
    """Return the number itself."""
    return d.size if isinstance(d, Dimension) else d


def jit_kernel(kernel: Callable[..., Array]) -> Callable[..., Array]:
    """Compile ``kernel(tail, d, ...)`` for each integer d, and once for any ``Dimension``."""
    for_each, for_any = jax.jit(kernel, static_argnums=1), jax.jit(kernel)

    @functools.wraps(kernel)
    def call(tail: Array, d: int | Dimension, *arguments: Array) -> Array:
        return (for_any if isinstance(d, Dimension) else for_each)(tail, d, *arguments)

    return call
