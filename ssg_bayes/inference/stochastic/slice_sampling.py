"""Neal's (2003) slice sampler, for many independent one-dimensional laws at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_TRIES = 100  # for each transition. A bracket is a point by then, unless the density is NaN


class _State(NamedTuple):
    point: Array
    height: Array  # the log density there
    level: Array  # the slice is where the log density exceeds this
    left: Array
    right: Array
    moved: Array  # whether the last try was accepted, so that a new slice is due
    remaining: Array  # transitions
    tries: Array


def slice_sample(
    key: Array, log_density: Callable[[Array], Array], start: Array, width: Array, transitions: int
) -> Array:
    """Move every entry of ``start`` by some transitions that keep its law invariant.

    A transition draws a level under the density and lays a bracket of the given ``width`` at
    random over the point. It then tries points of the bracket, shrinking it after each miss. The
    entries do not wait for each other: one that has moved begins its next transition at once.
    """

    def try_once(state: _State) -> _State:
        depth, offset, place = jax.random.uniform(
            jax.random.fold_in(key, state.tries), (3, *start.shape), start.dtype
        )
        level = jnp.where(state.moved, state.height + jnp.log(depth), state.level)
        left = jnp.where(state.moved, state.point - offset * width, state.left)
        right = jnp.where(state.moved, left + width, state.right)
        trial = left + place * (right - left)
        height = log_density(trial)
        moved = (height >= level) & (state.remaining > 0)
        return _State(
            point=jnp.where(moved, trial, state.point),
            height=jnp.where(moved, height, state.height),
            level=level,
            left=jnp.where(trial < state.point, trial, left),
            right=jnp.where(trial < state.point, right, trial),
            moved=moved,
            remaining=state.remaining - moved,
            tries=state.tries + 1,
        )

    def unfinished(state: _State) -> Array:
        return state.remaining.any() & (state.tries < _MOST_TRIES * transitions)

    height = log_density(start)
    due, remaining = jnp.ones(start.shape, bool), jnp.where(jnp.isnan(height), 0, transitions)
    first = _State(start, height, height, start, start, due, remaining, jnp.zeros((), int))
    return lax.while_loop(unfinished, try_once, first).point
