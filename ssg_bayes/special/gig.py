"""The generalized inverse Gaussian law, through log W, whose density is log-concave.

W has density proportional to w^(index - 1) exp(-omega (w + 1/w) / 2), and 1 / W has the opposite
index. A *step* is the distance of log W from its mode, asinh(index / omega).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ssg_bayes.special.bessel import fall, reach

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_DEPTH = 36.0  # an integral ends where the density has fallen by e^-36


def _rule(order: Array, x: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Return steps (..., nodes) from start to end, and their masses but for a constant factor."""
    half = (end - start)[..., None] / 2
    steps = start[..., None] + half * (1 + _NODES.astype(x.dtype))
    density = jnp.exp(-fall(order[..., None], x[..., None], steps))
    return steps, jnp.abs(half) * _WEIGHTS.astype(x.dtype) * density


def _outer_mass(order: Array, x: Array, step: Array, side: Array | int) -> Array:
    """Return the mass past a step, going away from the mode on the side -1 or 1."""
    fixed = jax.lax.stop_gradient((order, x, step))
    height, slope = jax.jvp(lambda u: fall(*fixed[:2], u), fixed[2:], (jnp.ones_like(step),))
    left, right = reach(*fixed[:2], height + _DEPTH)
    by_reach = jnp.where(side < 0, left, right) - jnp.abs(fixed[2])
    length = jnp.minimum(by_reach, _DEPTH / jnp.abs(slope))
    return _rule(order, x, step, step + side * length)[1].sum(-1)


@jax.jit
def cdf(index: Array, concentration: Array, w: Array) -> Array:
    """Return Pr(W <= w). The lower tail keeps its relative accuracy."""
    index, x = jnp.broadcast_arrays(index, concentration)
    sign = jnp.where(index < 0, -1, 1).astype(x.dtype)
    order, zero, outside = sign * index, jnp.zeros_like(x), (w <= 0) | jnp.isposinf(w)
    step = sign * jnp.log(jnp.where(outside, 1, w)) - jnp.arcsinh(order / x)
    left, right = jax.lax.stop_gradient(reach(order, x, 800.0))  # past these the mass underflows
    side = jnp.where(step < 0, -1, 1).astype(x.dtype)
    total = _outer_mass(order, x, zero, -1) + _outer_mass(order, x, zero, 1)
    tail = _outer_mass(order, x, jnp.clip(step, -left, right), side) / total
    return jnp.where(outside, w > 0, jnp.where(side * sign < 0, tail, 1 - tail))


def log_range(index: Array, concentration: Array) -> tuple[Array, Array, Array]:
    """Return a low value of log W, its mode, and a high value."""
    mode = jnp.arcsinh(index / concentration)
    left, right = reach(jnp.abs(index), concentration, 1.0)
    return mode - jnp.where(index < 0, right, left), mode, mode + jnp.where(index < 0, left, right)


@jax.jit
def relative_variance(index: Array, concentration: Array) -> Array:
    """Return Var[W] / E[W]^2 as a mean of squares, for a law that is narrow."""
    sign = jnp.where(index < 0, -1, 1).astype(index.dtype)
    left, right = jax.lax.stop_gradient(reach(sign * index, concentration, _DEPTH))
    steps, mass = _rule(sign * index, concentration, -left, right)
    mass /= mass.sum(-1, keepdims=True)
    excess = jnp.expm1(sign[..., None] * steps)
    mean = (mass * excess).sum(-1)
    return (mass * (excess - mean[..., None]) ** 2).sum(-1) / (1 + mean) ** 2


@jax.jit(static_argnames="shape")
def sample_log(
    key: Array, index: ArrayLike, concentration: ArrayLike, shape: tuple[int, ...]
) -> Array:
    """Draw log W exactly.

    A flat top and two tangents bound the logarithm of its density, and
    rejection from that hat is quick for every index and concentration omega. The parameters
    broadcast to ``shape``. The draws carry no gradient.
    """
    dtype = jnp.result_type(index, concentration, 1.0)
    index, x = (jax.lax.stop_gradient(jnp.asarray(a, dtype)) for a in (index, concentration))
    order = jnp.abs(index)  # 1 / W has the opposite index

    def tangent(step: Array) -> tuple[Array, Array]:
        """Return where the tangent at this step meets the flat top, and its decay length."""
        height, slope = jax.jvp(lambda u: fall(order, x, u), (step,), (jnp.ones_like(step),))
        return step - height / slope, 1 / jnp.abs(slope)

    left, right = reach(order, x, 1.0)
    (start, left_tail), (end, right_tail) = tangent(-left), tangent(right)

    def propose(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        key, kept, done = state
        key, place_key, depth_key = jax.random.split(key, 3)
        area = left_tail + end - start + right_tail
        place = start - left_tail + area * jax.random.uniform(place_key, shape, dtype)
        depth, slack = jax.random.exponential(depth_key, (2, *shape), dtype)
        step = jnp.where(place > end, end + right_tail * depth, place)
        step = jnp.where(place < start, start - left_tail * depth, step)
        hat = jnp.where((place < start) | (place > end), depth, 0)
        rejected = fall(order, x, step) - hat > slack  # False for NaN, so that the loop ends
        return key, jnp.where(done, kept, step), done | ~rejected

    state = (key, jnp.zeros(shape, dtype), jnp.zeros(shape, bool))
    _, step, _ = jax.lax.while_loop(lambda state: ~state[2].all(), propose, state)
    log_draw = jnp.where(x > 0, jnp.arcsinh(order / x) + step, jnp.nan)
    return jnp.where(index < 0, -log_draw, log_draw)
