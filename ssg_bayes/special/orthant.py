"""Means of the q-variate normal cdf along a ray, P(s) = Phi_q(s z; C) for s > 0.

A scale mixture's cdf is such a mean. On each face A of the orthant, with standardised bounds h,
the conditional probability obeys

    dP_A/ds = sum over free i of h_i phi(s h_i) P_(A + i)(s),

so 2^q running integrals on one grid give P, and the first two levels of faces give its gradient.
Where P_A stays large it is integrated outwards from s = 0. Where it decays like exp(-rate s^2 / 2)
that would cancel, so on the outer panels the decay is divided out and the rest integrated inwards.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from ssg_bayes.special import faces, ray

_SETTLED = 28 / ray.OUTER[-1]  # beyond this rate, a face is within e^-14 of its limit at the end
_BLOCK = 64  # rows at a time: this bounds the memory, and keeps the work in cache


class _Rows(NamedTuple):
    """What the sweep needs. Lists run over levels, and the rows are the last axis."""

    weights: Array  # (panels, n, rows)
    bounds: list[Array]  # (faces, free, rows)
    rates: list[Array]  # (faces, rows)
    central: list[Array]  # (faces, rows)
    rate: Array  # (rows,)


def _rates(bounds: list[Array], negligible: float) -> list[Array]:
    """Return each face's squared distance from its own centre, for levels 0 to q."""
    q = len(bounds)
    rates = [jnp.zeros(1, bounds[0].dtype)]
    for level in reversed(range(q)):
        nearest = (bounds[level] ** 2 + faces.pick(rates[0], faces.children(q, level))).min(-1)
        rates.insert(0, jnp.where((bounds[level] < 0).any(-1), nearest, 0))
    return [stop_gradient(jnp.where(rate > negligible, rate, 0)) for rate in rates]


def decay_rate(z: Array, correlation: Array) -> Array:
    """Return the least of u' C^-1 u over u <= z, as a constant: log P(s) is about -rate s^2 / 2."""
    z, correlation = stop_gradient((z, correlation))
    return _rates(faces.standard_bounds(z, faces.partial_correlations(correlation)), 0)[0][..., 0]


def _sweep(rows: _Rows) -> tuple[Array, ...]:
    """Return the mean, and its derivatives in weights, z, the pairs' densities and the rate."""
    weights, bounds, rates, central, rate = rows
    q, n, dtype = len(bounds), weights.shape[1], weights.dtype
    largest = jnp.concatenate([jnp.abs(h).reshape(-1, len(rate)) for h in bounds]).max(0)
    inner_x, inner_width = ray.inner_grid(n, stop_gradient(largest))
    outer_x, outer_width = (jnp.asarray(a[ray.SPLIT :, :, None], dtype) for a in ray.grid(n))

    def bell(x: Array, square: Array) -> Array:
        return jnp.exp(x * (-square / 2)[..., None, None, :])

    def gap(square: Array, wanted: Array) -> Array:
        """Subtract a face's rate, which equals the least of these squares but for rounding."""
        tied = jnp.abs(square - wanted) < 64 * jnp.finfo(dtype).eps * wanted
        return square - wanted - stop_gradient(jnp.where(tied, square - wanted, 0))

    inner: dict[int, Array] = {}
    outer: dict[int, Array] = {}

    def solve(level: int, face: tuple[Array, ...]) -> tuple[Array, Array]:
        """Integrate one face, given those of the next level."""
        h, own, gaps, start, below = face
        height = h[:, None, None] / math.sqrt(2 * math.pi)
        near = height * inner_width * bell(inner_x, h**2)
        far = height * outer_width * bell(outer_x, gaps)
        if level < q - 1:
            near, far = near * inner[level + 1][below], far * outer[level + 1][below]
        near, far = near.sum(0), far.sum(0)
        near, reached = ray.outwards(start, near)
        # A decaying face ends where its forcing balances its rate, and a filling one at 1.
        balance = -2 * far[-1, -1] / float(np.diff(ray.OUTER)[-1]) / jnp.where(own > 0, own, 1)
        inwards = ray.inwards(jnp.where(own > 0, balance, 1), far, own)
        settled = (own > 0) | (h.min(0) > math.sqrt(_SETTLED))
        return near, jnp.where(settled, inwards, ray.outwards(reached, far)[0])

    for level in reversed(range(q)):
        h, own, below = bounds[level], rates[level], faces.children(q, level)
        gaps = gap(h**2 + rates[level + 1][below], own[:, None])
        each = h, own, gaps, central[level], below
        inner[level], outer[level] = jax.lax.map(partial(solve, level), each)

    # Equal to the top face's own rate but for rounding, this one carries a tangent.
    rate = jnp.where(rates[0][0] > 0, rates[0][0] + (rate - stop_gradient(rate)), rate)
    lift = jnp.exp(jnp.minimum(inner_x * rate / 2, 5))  # a larger rate leaves no weight here

    def scaled(level: int, square: Array) -> tuple[Array, Array]:
        """Return exp(x (rate - square) / 2) P_A for the faces of a level."""
        near, far = lift * bell(inner_x, square), bell(outer_x, gap(square + rates[level], rate))
        return (near, far) if level == q else (near * inner[level], far * outer[level])

    def mean(near: Array, far: Array) -> Array:
        return (weights[: ray.SPLIT] * near).sum((1, 2)) + (weights[ray.SPLIT :] * far).sum((1, 2))

    z, (first, second) = bounds[0][0], np.triu_indices(q, 1)
    top, single = scaled(0, jnp.zeros_like(z[:1])), scaled(1, z**2)
    by_z = mean(single[0] * jnp.sqrt(inner_x), single[1] * jnp.sqrt(outer_x))
    by_pair = mean(*scaled(2, z[first] ** 2 + bounds[1][first, second - 1] ** 2))
    by_rate = mean(top[0] * inner_x, top[1] * outer_x)[0] / 2
    return (
        mean(*top)[0],
        jnp.concatenate(top, 1)[0],
        by_z / math.sqrt(2 * math.pi),
        by_pair,
        by_rate,
    )


def _in_blocks(weights: Array, z: Array, correlation: Array, rate: Array) -> list[Array]:
    """Run the sweep on blocks of rows, and return its results with the batch axes first."""
    batch = rate.shape
    bounds = faces.standard_bounds(z, faces.partial_correlations(correlation))
    count = math.prod(batch)
    blocks = max(math.ceil(count / _BLOCK), 1)
    size = max(math.ceil(count / blocks / 4), 1) * 4

    def split(array: Array, rank: int) -> Array:
        shape = array.shape[array.ndim - rank :]
        flat = jnp.broadcast_to(array, batch + shape).reshape(count, *shape)
        padded = jnp.pad(flat, [(0, blocks * size - count)] + [(0, 0)] * rank)
        return jnp.moveaxis(padded.reshape(blocks, size, *shape), 1, -1)

    def join(array: Array) -> Array:
        shape = array.shape[1:-1]
        return jnp.moveaxis(array, -1, 1).reshape(-1, *shape)[:count].reshape(batch + shape)

    rows = _Rows(
        split(weights, 2),
        [split(level, 2) for level in bounds],
        [split(level, 1) for level in _rates(bounds, _SETTLED)],
        [split(level, 1) for level in faces.central_probabilities(correlation)],
        split(rate, 0),
    )
    return [join(result) for result in jax.lax.map(jax.checkpoint(_sweep), rows)]


@jax.custom_jvp
def ray_mean(weights: Array, z: Array, correlation: Array, rate: Array) -> Array:
    """Return the sum over ``ray.grid`` of weights Phi_q(sqrt(x) z; C) exp(rate x / 2).

    The weights are (..., panels, n), z is (..., q) with q >= 2 and C is (..., q, q). The rate has
    the value of ``decay_rate``, and the batch shape to which the others broadcast.
    """
    return _in_blocks(weights, z, correlation, rate)[0]


@ray_mean.defjvp
def _ray_mean_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value, by_weights, by_z, by_pair, by_rate = _in_blocks(*primals)
    weights, z, correlation, rate = tangents
    pairs = np.triu_indices(z.shape[-1], 1)
    link = faces.pick(faces.partial_correlations(primals[2])[0][..., 0, :, :], *pairs)
    turn = faces.pick(correlation + correlation.mT, *pairs) * jax.lax.rsqrt((1 - link) * (1 + link))
    change = (by_weights * weights).sum((-2, -1)) + (by_z * z).sum(-1) + by_rate * rate
    return value, change + (by_pair * turn).sum(-1) / (4 * math.pi)
