"""The modified Bessel function K of real order, differentiable in order and argument.

K_v(x) = (1/2) int exp(v t - x cosh t) dt over the real line. The integrand is log-concave and
entire, so the trapezoid rule between the points where it has fallen by e^-30 converges
geometrically. The derivatives are means under the same weights.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

_NODES = 64
_DEPTH = 30.0


def fall(order: Array, x: Array, step: Array) -> Array:
    """Return how far order t - x cosh t lies below its maximum, a step past it; order >= 0."""
    curvature = jnp.hypot(order, x)
    rising, sinking = (curvature + order) / 2, x * (x / (curvature + order)) / 2
    growth, u2 = jnp.exp(step), step**2
    far = rising * (growth - 1 - step) + sinking * (1 / growth - 1 + step)
    even = u2 * (1 / 2 + u2 * (1 / 24 + u2 * (1 / 720 + u2 * (1 / 40320))))
    odd = step * u2 * (1 / 6 + u2 * (1 / 120 + u2 * (1 / 5040 + u2 * (1 / 362880))))
    return jnp.where(u2 < 0.01, curvature * even + order * odd, far)


def reach(order: Array, x: Array, depth: float) -> tuple[Array, Array]:
    """Return distances to the left and right of the maximum where ``fall`` just exceeds depth."""
    curvature = jnp.hypot(order, x)
    ratio = depth / curvature
    by_slope = (ratio + jnp.sqrt(ratio) * jnp.sqrt(ratio + 8)) / 2
    by_wall = 2 * jnp.arcsinh(jnp.sqrt(depth / 2 * (curvature + order)) / x)
    return jnp.minimum(by_slope, by_wall), 2 * jnp.arcsinh(jnp.sqrt(ratio / 2))


def _integrate(order: Array, x: Array) -> tuple[Array, Array, Array]:
    """Return log(e^x K) and its derivatives in order and x."""
    sign = jnp.where(order < 0, -1, 1).astype(x.dtype)
    order = sign * order
    left, right = jax.lax.stop_gradient(reach(order, x, _DEPTH))
    spacing = (left + right) / (_NODES - 1)
    step = spacing[..., None] * np.arange(_NODES, dtype=x.dtype) - left[..., None]
    fallen = fall(order[..., None], x[..., None], step)
    weight = jnp.exp(-fallen)
    total = weight.sum(-1)
    mean_step, mean_fall = (weight * step).sum(-1) / total, (weight * fallen).sum(-1) / total
    peak = jnp.arcsinh(order / x)
    excess = order * (order / (jnp.hypot(order, x) + x))  # x cosh(peak) - x
    value = order * peak - excess + jnp.log(total * spacing / 2)
    return value, sign * (peak + mean_step), -(excess + mean_fall + order * mean_step) / x


@jax.custom_jvp
def _log_scaled(order: Array, x: Array) -> Array:
    return _integrate(order, x)[0]


@_log_scaled.defjvp
def _log_scaled_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    value, by_order, by_x = _integrate(*primals)
    return value, by_order * tangents[0] + by_x * tangents[1]


@jax.jit
def log_scaled_bessel_k(order: ArrayLike, x: ArrayLike) -> Array:
    """Return log K_order(x) + x, which keeps its digits when x is large."""
    dtype = jnp.result_type(order, x, 1.0)
    return _log_scaled(jnp.asarray(order, dtype), jnp.asarray(x, dtype))


@jax.jit
def log_bessel_k(order: ArrayLike, x: ArrayLike) -> Array:
    """Return log K_order(x) for real order and finite x > 0; the arguments broadcast.

    Examples
    --------
    >>> round(float(log_bessel_k(0.5, 2.0)), 4)  # log(pi / 4) / 2 - 2
    -2.1208
    """
    return log_scaled_bessel_k(order, x) - x
