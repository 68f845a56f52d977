"""Batched linear algebra that stays quick on tiny matrices.

A LAPACK call costs more than the whole of a 2 x 2 problem, and XLA cannot fuse across it. Up to
``UNROLLED`` columns these functions are written out as elementwise arithmetic instead.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

UNROLLED = 8


def matvec(matrix: Array, vector: Array) -> Array:
    """Multiply (..., m, k) by (..., k), broadcasting the leading axes."""
    inner = vector.shape[-1]
    if not 0 < inner <= UNROLLED:
        return jnp.einsum("...ij,...j->...i", matrix, vector)
    total = matrix[..., 0] * vector[..., :1]
    for j in range(1, inner):
        total += matrix[..., j] * vector[..., j : j + 1]
    return total


def matmul(left: Array, right: Array) -> Array:
    """Multiply (..., m, k) by (..., k, n), broadcasting the leading axes."""
    return matvec(left[..., None, :, :], right.mT).mT


def diagonal(matrix: Array) -> Array:
    """Return the diagonal (..., d), in a form whose gradient needs no scatter."""
    return jnp.sum(jnp.where(jnp.eye(matrix.shape[-1], dtype=bool), matrix, 0), -1)


def log_diagonal(matrix: Array) -> Array:
    """Return the log determinant of a triangular matrix with a positive diagonal."""
    return jnp.sum(jnp.log(diagonal(matrix)), -1)


def _one_at_a_time(function: Callable[[Array], Array], matrices: Array) -> Array:
    """Map a LAPACK routine over a batch.

    Given a whole batch, JAX spreads it over its thread pool and waits. Two such calls at once can
    then hold every thread of the pool, and wait for ever.
    """
    flat = jnp.reshape(matrices, (-1, *matrices.shape[-2:]))
    return jax.lax.map(function, flat).reshape(matrices.shape)


def cholesky(matrix: Array) -> Array:
    """Return the lower Cholesky factor of (..., d, d); NaN where it is not positive definite."""
    d = matrix.shape[-1]
    if d == 0:
        return matrix
    if d > UNROLLED:
        return _one_at_a_time(jnp.linalg.cholesky, matrix)
    rest, columns = (matrix + matrix.mT) / 2, []
    for j in range(d):
        column = jnp.where(jnp.arange(d) >= j, rest[..., j], 0) / jnp.sqrt(rest[..., j, j, None])
        rest = rest - column[..., :, None] * column[..., None, :]
        columns.append(column)
    return jnp.stack(columns, -1)


def invert_lower(lower: Array) -> Array:
    """Invert lower triangular matrices (..., d, d) by forward substitution."""
    d = lower.shape[-1]
    identity = jnp.eye(d, dtype=lower.dtype)
    if d == 0:
        return lower
    if d > UNROLLED:
        return _one_at_a_time(lambda one: solve_triangular(one, identity, lower=True), lower)
    rows: list[Array] = []
    for i in range(d):
        known = sum(lower[..., i, j, None] * rows[j] for j in range(i))
        rows.append((identity[i] - known) / lower[..., i, i, None])
    return jnp.stack(rows, -2)
