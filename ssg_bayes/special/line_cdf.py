"""The cdf of a scale mixture on the line, as a differentiable integral of its density.

Distances are measured from loc, where a strongly skewed density has a sharp edge. The smaller tail
is always the one that is integrated, so it keeps its relative accuracy. The rule is the trapezoid
rule in the log of the distance, in which an edge, a bell and a power law are all about equally
smooth. Its nodes are evenly spaced over the law's own scales, and thin out quickly beyond them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_EVEN = 88  # nodes over the law's own scales
_PLACES = np.arange(-20.0, _EVEN + 32)
_THINNING = 0.25


class Landmarks(NamedTuple):
    """Roughly where the density of a law on the line changes, in distances from its loc."""

    narrow: Any  # the width of its sharpest feature
    centre: Any  # a point in its bulk, of either sign
    wide: Any  # where its tails begin
    tail_index: Any  # far out the density falls like |x|^-(1 + tail_index); infinite if faster


def _rule(low: Array, high: Array, rank: int) -> tuple[Array, Array]:
    """Return nodes and weights for the whole line, on a new first axis before ``rank`` others."""
    places = _PLACES.reshape(-1, *[1] * rank).astype(low.dtype)
    left, right = np.exp(-_THINNING * places), np.exp(_THINNING * (places - _EVEN))
    step = (high - low) / _EVEN
    return low + step * places + (right - left) / 4, step + _THINNING * (right + left) / 4


def _mass_beyond(
    log_density: Callable[[Array], Array], size: Array, side: Array, marks: Landmarks
) -> Array:
    """Return the probability of lying farther from loc than ``size``, on the side -1 or 1."""
    fixed = jax.lax.stop_gradient(size)
    # Farther out than this the density would overflow inside, and its tail is a plain power.
    limit = marks.wide * (1e60 if size.dtype == jnp.float64 else 1e12)
    log_t, weights = _rule(
        jnp.log(marks.narrow + 1e-4 * fixed) - 2, jnp.log(marks.wide + fixed) + 2, size.ndim
    )
    past = jnp.logaddexp(jnp.log(jnp.maximum(size, marks.narrow)), log_t) - jnp.log(limit)
    points = jnp.where(past > 0, limit, size + jnp.exp(jnp.where(past > 0, 0, log_t)))
    decay = (1 + jnp.minimum(marks.tail_index, 1e3)) * jnp.maximum(past, 0)
    return jnp.sum(weights * jnp.exp(log_density(side * points) - decay + log_t), 0)


def _mass_within(log_density: Callable[[Array], Array], x: Array, marks: Landmarks) -> Array:
    """Return the integral of the density from loc to x, by a rule that crowds at both ends."""
    low = jnp.log(marks.narrow / (marks.narrow + jnp.abs(marks.centre))) - 2
    logits, weights = _rule(low, jnp.full_like(low, 8), x.ndim)
    share, rest = jax.nn.sigmoid(logits), jax.nn.sigmoid(-logits)
    return x * jnp.sum(weights * share * rest * jnp.exp(log_density(x * share)), 0)


def line_cdf(log_density: Callable[[Array], Array], x: Array, marks: Landmarks) -> Array:
    """Return Pr(X - loc <= x). The landmarks broadcast to the shape of x.

    ``log_density`` takes distances from loc, with one more leading axis than x.
    """
    marks = jax.lax.stop_gradient(marks)._replace(tail_index=marks.tail_index)
    infinite = jnp.isinf(x)
    finite = jnp.where(infinite, 0, x)
    side = jnp.where(finite > marks.centre, 1, -1).astype(x.dtype)  # of the smaller tail
    spans_loc = side * finite < 0
    mass = _mass_beyond(log_density, jnp.where(spans_loc, 0, side * finite), side, marks)
    mass -= side * _mass_within(log_density, jnp.where(spans_loc, finite, 0), marks)
    return jnp.where(infinite, x > 0, jnp.where(side < 0, mass, 1 - mass))
