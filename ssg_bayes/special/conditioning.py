"""The normal law of each row's holes given its other cells, from the precision matrix P.

With m the holes of a row, their conditional covariance is C = (P_mm)^-1. It is held as a *root*:
vectors b_1, b_2, ..., one for each hole, which are zero at the observed cells and have
sum b b' = C. Gram-Schmidt finds them, with u' P v as the inner product.

The rows of a call share their number of holes, but not their places. That number is an array, and
bounds the loops, so one compiled function serves every pattern. Rows are on the last axis.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import fori_loop, stop_gradient


class Root(NamedTuple):
    """The roots of C for K components and n rows. They carry no gradient."""

    vectors: Array  # (d, K, d, n); those past ``n_holes`` are zero
    n_holes: Any  # ()
    log_determinant: Array  # (K, n): half of log |C|

    @classmethod
    def of(cls, whitener: Array, missing: Array, n_holes: Any) -> "Root":
        """Find the roots, given any U (K, ., d) with U'U = P, and where the holes are (d, n)."""
        whitener = stop_gradient(whitener)
        precision, k, (d, n) = whitener.mT @ whitener, len(whitener), missing.shape

        def next_hole(j: Array, carried: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            vectors, log_determinant, waiting = carried
            place = jnp.min(jnp.where(waiting, jnp.arange(d)[:, None], d - 1), 0)
            unit = jnp.arange(d)[:, None] == place
            column = precision.at[:, :, place].get(mode="promise_in_bounds")

            def without(i: Array, vector: Array) -> Array:
                return vector - vectors[i] * jnp.sum(vectors[i] * column, 1, keepdims=True)

            vector = fori_loop(0, j, without, jnp.broadcast_to(1.0 * unit, (k, d, n)))
            inverse_length = jax.lax.rsqrt(jnp.sum(vector * column, 1))
            vectors = vectors.at[j].set(vector * inverse_length[:, None])
            return vectors, log_determinant + jnp.log(inverse_length), waiting & ~unit

        start = jnp.zeros((d, k, d, n)), jnp.zeros((k, n)), missing
        vectors, log_determinant, _ = fori_loop(0, n_holes, next_hole, start)
        return cls(vectors, n_holes, log_determinant)

    def times(self, columns: Array) -> Array:
        """Return C v for some vectors v of each component and row, (vectors, K, d, n)."""
        columns = stop_gradient(columns)

        def add(j: Array, total: Array) -> Array:
            return total + self.vectors[j] * jnp.sum(self.vectors[j] * columns, 2, keepdims=True)

        return fori_loop(0, self.n_holes, add, jnp.zeros_like(columns))

    def weighted_sum(self, weights: Array) -> Array:
        """Return the sum of C over the rows, (K, d, d), given their weights (K, n)."""

        def add(j: Array, total: Array) -> Array:
            return total + (weights[:, None] * self.vectors[j]) @ self.vectors[j].mT

        _, k, d, _ = self.vectors.shape
        return fori_loop(0, self.n_holes, add, jnp.zeros((k, d, d)))


@jax.custom_vjp
def log_determinant(whitener: Array, root: Root) -> Array:
    """Return the root's own log determinant, with its gradient in the whitener U: that is -U C."""
    return root.log_determinant


def _forward(whitener: Array, root: Root) -> tuple[Array, tuple[Array, Root]]:
    return root.log_determinant, (whitener, root)


def _backward(saved: tuple[Array, Root], cotangent: Array) -> tuple[Array, None]:
    whitener, root = saved
    return -whitener @ root.weighted_sum(cotangent), None


log_determinant.defvjp(_forward, _backward)
