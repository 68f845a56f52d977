"""Exact draws from the generalized inverse Gaussian law."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ssg_bayes.special.bessel import fall, reach


@jax.jit(static_argnames="shape")
def sample_log(
    key: Array, index: ArrayLike, concentration: ArrayLike, shape: tuple[int, ...]
) -> Array:
    """Draw log W, where W has density proportional to w^(index - 1) exp(-omega (w + 1/w) / 2).

    log W has a log-concave density, so a flat top and two tangents bound its logarithm, and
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
