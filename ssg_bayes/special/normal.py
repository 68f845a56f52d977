"""The normal tail, with no branch, no overflow and derivatives that do not cancel.

Everything follows from the mean excess g(x) = E[Z - x | Z > x] = phi(x) / Phi(-x) - x, which one
polynomial gives to rounding error on the whole of x >= 0.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

_PIVOT = 5.0  # the polynomial's variable is (x - pivot) / (x + pivot)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def _slow_mean_excess(x: float) -> float:
    if x < 1.5:
        return 2 * math.exp(-x * x / 2) / (_ROOT_TWO_PI * math.erfc(x / math.sqrt(2))) - x
    fraction = 0.0  # Laplace's continued fraction
    for k in range(300, 0, -1):
        fraction = k / (x + fraction)
    return fraction


@functools.cache
def _coefficients(degree: int) -> list[float]:
    """Interpolate (x + pivot) g(x) at Chebyshev points; the lowest power comes first."""
    nodes = np.polynomial.chebyshev.chebpts1(degree + 1)
    values = [(x + _PIVOT) * _slow_mean_excess(x) for x in _PIVOT * (1 + nodes) / (1 - nodes)]
    return np.linalg.solve(np.vander(nodes, increasing=True), values).tolist()


@jax.custom_jvp
@jax.jit
def mean_excess(x: Array) -> Array:
    """Return g(x) = phi(x) / Phi(-x) - x for x >= 0; it falls from 0.8 like 1 / x."""
    inverse = 1 / (x + _PIVOT)
    t = 1 - 2 * _PIVOT * inverse
    total = jnp.zeros_like(t)
    for coefficient in reversed(_coefficients(24 if x.dtype == jnp.float64 else 10)):
        total = total * t + coefficient
    return total * inverse


@mean_excess.defjvp
def _mean_excess_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (dx,) = primals, tangents
    excess = mean_excess(x)
    return excess, (excess * (x + excess) - 1) * dx


def _floating(x: ArrayLike) -> Array:
    return jnp.asarray(x, jnp.result_type(x, float))


@jax.jit
def _log_ndtr_and_slope(z: Array) -> tuple[Array, Array]:
    left = z <= 0
    size = jnp.where(left, -z, z)  # unlike abs, this has a one-sided derivative at 0
    hazard = size + mean_excess(size)
    density = jnp.exp(-z * z / 2) / _ROOT_TWO_PI
    tail = density / hazard
    logarithm = jnp.log1p(jnp.where(left, _ROOT_TWO_PI * hazard - 1, -tail))
    value = jnp.where(left, -z * z / 2 - logarithm, logarithm)
    return value, jnp.where(left, hazard, density / (1 - tail))


@jax.custom_jvp
def log_ndtr(z: ArrayLike) -> Array:
    """Return log Phi(z), with full relative accuracy in both tails."""
    return _log_ndtr_and_slope(_floating(z))[0]


@log_ndtr.defjvp
def _log_ndtr_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value, slope = _log_ndtr_and_slope(_floating(primals[0]))
    return value, slope * tangents[0]
