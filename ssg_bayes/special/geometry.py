"""The few numbers through which a row enters a skewed normal scale mixture.

For Y = mu + sqrt(W) (Lambda |Z0| + Sigma^(1/2) Z1), with Lambda a d x q matrix, put
Omega = Sigma + Lambda Lambda' and r = y - mu. Then

    distance  D     = r' Omega^-1 r
    shift     m     = Lambda' Omega^-1 r
    spread    delta = (I + Lambda' Sigma^-1 Lambda)^-1

    log f(y) = q log 2 - (d/2) log 2 pi - (1/2) log |Omega| + F
    F        = log E[ W^(-d/2) exp(-D / 2W) Phi_q(z / sqrt W; C) ]

where z and C are m and delta scaled to unit variances. A family is its *kernel* F.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ssg_bayes.special.dimension import Dimension
from ssg_bayes.special.linalg import cholesky, diagonal, invert_lower, log_diagonal, matmul, matvec

Kernel = Callable[[Array, int | Dimension, Array, Array, Array], Array]
"""F(tail, d, distance, z, correlation), with shapes (...), int, (...), (..., q), (..., q, q).

The leading axes broadcast, and q may be 0.
"""


class Geometry(NamedTuple):
    """D, m and delta, with the log of the density's constant factor."""

    distance: Array  # (...)
    shift: Array  # (..., q)
    spread: Array  # (..., q, q)
    log_constant: Array  # (...)


def whiten(residual: Array, scale_tril: Array, skew: Array) -> tuple[Array, Array, Array]:
    """Return L^-1 r, L^-1 Lambda and the log constant of N(0, L L')."""
    inverse = invert_lower(scale_tril)
    log_constant = -0.5 * residual.shape[-1] * math.log(2 * math.pi) - log_diagonal(scale_tril)
    return matvec(inverse, residual), matmul(inverse, skew), log_constant


def geometry(residual: Array, scale_tril: Array, skew: Array) -> Geometry:
    """Reduce residuals (..., d), given Sigma's Cholesky factor (..., d, d) and Lambda (..., d, q).

    D is a sum of squares and delta an inverse, so neither cancels when the skew is strong.
    """
    white, slant, log_constant = whiten(residual, scale_tril, skew)
    q = skew.shape[-1]
    root = cholesky(jnp.eye(q, dtype=slant.dtype) + matmul(slant.mT, slant))
    inverse_root = invert_lower(root)
    spread = matmul(inverse_root.mT, inverse_root)
    shift = matvec(matmul(spread, slant.mT), white)
    distance = jnp.sum((white - matvec(slant, shift)) ** 2, -1) + jnp.sum(shift**2, -1)
    return Geometry(distance, shift, spread, log_constant + q * math.log(2) - log_diagonal(root))


def whitened_geometry(white: Array, slant: Array, log_constant: Array) -> Geometry:
    """The same for K components and n rows, given what ``whiten`` returns, but with the rows last.

    The shapes are (K, d, n), (K, d, q) and (K,). The geometry's leading axes are (K, n).
    """
    q = slant.shape[-1]
    root = cholesky(jnp.eye(q, dtype=slant.dtype) + matmul(slant.mT, slant))
    inverse_root = invert_lower(root)
    spread, log_constant = matmul(inverse_root.mT, inverse_root), log_constant - log_diagonal(root)
    shift = jnp.sum(matmul(spread, slant.mT)[..., None] * white[:, None], 2)
    rest = white - jnp.sum(slant[..., None] * shift[:, None], 2)
    distance = jnp.sum(rest**2, 1) + jnp.sum(shift**2, 1)
    return Geometry(distance, shift.mT, spread[:, None], log_constant[:, None] + q * math.log(2))


def row_geometry(white: Array, slant: Array, log_constant: Array) -> Geometry:
    """The same where each row has its own skew and constant: (K, d, n), (q, K, d, n) and (K, n)."""
    q = len(slant)
    products = jnp.sum(slant[:, None] * slant, 3).transpose(2, 3, 0, 1)
    root = cholesky(jnp.eye(q, dtype=slant.dtype) + products)
    inverse_root = invert_lower(root)
    spread = matmul(inverse_root.mT, inverse_root)
    shift = matvec(spread, jnp.moveaxis(jnp.sum(slant * white, 2), 0, -1))
    rest = white - jnp.sum(slant * jnp.moveaxis(shift, -1, 0)[:, :, None], 0)
    distance = jnp.sum(rest**2, 1) + jnp.sum(shift**2, -1)
    return Geometry(distance, shift, spread, log_constant + q * math.log(2) - log_diagonal(root))


def log_density(kernel: Kernel, tail: Array, d: int | Dimension, where: Geometry) -> Array:
    """Return log f(y) for the family with this kernel and tail parameter."""
    sd = jnp.sqrt(diagonal(where.spread))
    correlation = where.spread / (sd[..., :, None] * sd[..., None, :])
    return where.log_constant + kernel(tail, d, where.distance, where.shift / sd, correlation)
