"""The modified Bessel function K of real order, differentiable in order and argument.

K_v(x) = (1/2) int exp(v t - x cosh t) dt over the real line. The integrand is log-concave and
entire, so the trapezoid rule between the points where it has fallen by e^-30 converges
geometrically. The derivatives are means under the same weights.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

_MOST_NODES = 64
_DEPTH = 30.0


def fall(order: Array, x: Array, step: Array) -> Array:
    """Return how far order t - x cosh t lies below its maximum, a step past it; order >= 0."""
    return _fall(order, *_walls(order, x), step, jnp.exp(step))


def _walls(order: Array, x: Array) -> tuple[Array, Array]:
    """Return the coefficients of e^step and e^-step in x cosh t."""
    rising = (jnp.hypot(order, x) + order) / 2
    return rising, x * (x / rising) / 4


def _fall(order: Array, rising: Array, sinking: Array, step: Array, growth: Array) -> Array:
    u2 = step**2
    far = rising * (growth - 1 - step) + sinking * (1 / growth - 1 + step)
    even = u2 * (1 / 2 + u2 * (1 / 24 + u2 * (1 / 720 + u2 * (1 / 40320))))
    odd = step * u2 * (1 / 6 + u2 * (1 / 120 + u2 * (1 / 5040 + u2 * (1 / 362880))))
    return jnp.where(u2 < 0.01, (rising + sinking) * even + order * odd, far)


def reach(order: Array, x: Array, depth: float) -> tuple[Array, Array]:
    """Return distances to the left and right of the maximum where ``fall`` just exceeds depth."""
    curvature = jnp.hypot(order, x)
    ratio = depth / curvature
    by_slope = (ratio + jnp.sqrt(ratio) * jnp.sqrt(ratio + 8)) / 2
    by_wall = 2 * jnp.arcsinh(jnp.sqrt(depth / 2 * (curvature + order)) / x)
    return jnp.minimum(by_slope, by_wall), 2 * jnp.arcsinh(jnp.sqrt(ratio / 2))


def _decay(fallen: Array) -> Array:
    """Return exp(-fallen) to an absolute 1e-14, in arithmetic that runs several times as fast."""
    if fallen.dtype != np.float64:
        return jnp.exp(-fallen)
    small, series = jnp.minimum(fallen, 64.0) / -64, jnp.ones_like(fallen)
    for n in range(8, 0, -1):
        series = 1 + series * small * (1 / n)
    return series**64


def _integrate(order: Array, x: Array, nodes: Any = None) -> tuple[Array, Array, Array]:
    """Return log(e^x K) and its derivatives in order and x.

    By default there are enough nodes for the hardest entry: 21 if every peak is narrow.
    """
    sign = jnp.where(order < 0, -1, 1).astype(x.dtype)
    order = sign * order
    left, right = jax.lax.stop_gradient(reach(order, x, _DEPTH))
    if nodes is None:
        needed = 2 + (left + right) * jnp.sqrt(1.6 * jnp.hypot(order, x) + 14)
        nodes = jnp.fmin(needed, _MOST_NODES).max(initial=2).astype(jnp.int32)
    spacing = (left + right) / jnp.asarray(nodes - 1, x.dtype)
    walls, ratio = _walls(order, x), jnp.exp(-spacing)

    # A loop over the nodes, from right to left, as a pipeline: each turn finds one node's fall,
    # weighs the node before it and sums the one before that. XLA would otherwise work out a
    # node's weight afresh for each of the three sums.
    def turn(i: Array, carried: tuple[Array, ...]) -> tuple[Array, ...]:
        growth, fallen, weighed, weight, total, steps, falls = carried
        step = right - jnp.asarray(i, x.dtype) * spacing
        sums = total + weight, steps + weight * (step + 2 * spacing), falls + weight * weighed
        return growth * ratio, _fall(order, *walls, step, growth), fallen, _decay(fallen), *sums

    zero = jnp.zeros_like(spacing)
    start = (jnp.exp(right), zero + 64, *[zero] * 5)
    *_, total, steps, falls = jax.lax.fori_loop(0, nodes + 2, turn, start)
    mean_step, mean_fall = steps / total, falls / total
    peak = jnp.arcsinh(order / x)
    excess = order * (order / (jnp.hypot(order, x) + x))  # x cosh(peak) - x
    value = order * peak - excess + jnp.log(total * spacing / 2)
    return value, sign * (peak + mean_step), -(excess + mean_fall + order * mean_step) / x


@jax.custom_jvp
def _with_slopes(order: Array, x: Array) -> tuple[Array, Array, Array]:
    return _integrate(order, x)


@_with_slopes.defjvp
def _with_slopes_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """Second derivatives use a fixed number of nodes: JAX cannot reverse any other loop."""
    return jax.jvp(lambda order, x: _integrate(order, x, _MOST_NODES), primals, tangents)


@jax.custom_jvp
def _log_scaled(order: Array, x: Array) -> Array:
    return _with_slopes(order, x)[0]


@_log_scaled.defjvp
def _log_scaled_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    value, by_order, by_x = _with_slopes(*primals)
    return value, by_order * tangents[0] + by_x * tangents[1]


@jax.jit
def log_scaled_bessel_k(order: ArrayLike, x: ArrayLike) -> Array:
    """Return log K_order(x) + x, which keeps its digits when x is large.

    The order is real, x is finite and positive, and the two broadcast.

    Examples
    --------
    >>> round(float(log_scaled_bessel_k(0.5, 2.0)), 4)  # log(pi / 4) / 2
    -0.1208
    """
    dtype = jnp.result_type(order, x, 1.0)
    return _log_scaled(jnp.asarray(order, dtype), jnp.asarray(x, dtype))
