"""The q-variate normal cdf along a whole ray, P(s) = Phi_q(s z; C) for all s > 0 at once.

A scale mixture needs just this: its cdf is a mean of P(s). On each face A of the orthant, with
standardised bounds h, the conditional probability obeys

    dP_A/ds = sum over free i of h_i phi(s h_i) P_(A + i)(s),

so 2^q running integrals on one grid give P, and the first two levels of faces give its gradient.
Where P_A stays large it is integrated outwards from s = 0. Where it decays like exp(-rate s^2 / 2)
that would cancel, so the decay is divided out and the rest is integrated inwards.
"""

import math
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from ssg_bayes.special import faces

# Panel edges in x = s^2. Inner panels are polynomial in s and outer ones in x.
INNER = np.array([0, 3e-8, 1e-6, 2.5e-5, 4e-4, 4e-3, 1 / 32])
OUTER = np.array([1 / 32, 1 / 10, 1 / 4, 1 / 2, 1, 2, 4.5, 11, 30])
_SWITCH = 14.0  # a face is integrated inwards if its decay over the grid exceeds this exponent


class Grid(NamedTuple):
    """The nodes at which a ray is known, each of shape (panels, n)."""

    x: np.ndarray  # s^2
    width: np.ndarray  # ds per unit of the panel's own variable
    outer_x: np.ndarray  # x on the outer panels, 0 on the inner


@cache
def grid(n: int) -> Grid:
    """Return the grid with n nodes to a panel."""
    nodes = faces.radau(n).nodes
    inner = np.array([a + (b - a) * nodes for a, b in pairwise(np.sqrt(INNER))])
    outer = np.array([a + (b - a) * nodes for a, b in pairwise(OUTER)])
    widths = np.diff(np.sqrt(INNER))[:, None] + 0 * inner, np.diff(OUTER)[:, None] / 2 / outer**0.5
    return Grid(np.vstack([inner**2, outer]), np.vstack(widths), np.vstack([0 * inner, outer]))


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


class _Modes(NamedTuple):
    """The eigenvectors of the matrix K that integrates from each node to 1, in real arithmetic.

    Eigenvalues come in conjugate pairs. One of each is kept: real parts first, then imaginary.
    """

    real: np.ndarray  # (n,)
    imaginary: np.ndarray  # (n,)
    constant: np.ndarray  # (n,): the modes of the constant 1
    source: np.ndarray  # (n, n): takes a slope to the modes of -slope K
    back: np.ndarray  # (n, n): takes modes to values


@cache
def _modes(n: int) -> _Modes:
    rule = faces.radau(n)
    remaining = rule.weights[:, None] - rule.running
    values, vectors = np.linalg.eig(remaining)
    kept = values.imag > 0
    values, back = values[kept], 2 * np.linalg.inv(vectors)[kept]
    into = np.hstack([vectors[:, kept].real, vectors[:, kept].imag])
    parts = np.tile(values.real, 2), np.concatenate([values.imag, -values.imag])
    return _Modes(*parts, into.sum(0), -remaining @ into, np.vstack([back.real, -back.imag]))


def _inwards(slope: Array, rate: Array) -> Array:
    """Solve dM/dx = rate M / 2 + forcing on the outer panels, by Radau collocation from the end.

    ``slope`` is the forcing times the panel's width, of shape (..., panels, n). The method is
    L-stable, so it is as good for a rate of 1e20 as for a rate of 1.
    """
    dtype, (panels, n) = slope.dtype, slope.shape[-2:]
    real, imaginary, constant, source, back = (a.astype(dtype) for a in _modes(n))
    swap = np.roll(np.arange(n), n // 2)
    stiffness = (rate[..., None] * (np.diff(OUTER) / 2).astype(dtype))[..., None]
    unit = 1 / (1 + stiffness)  # keeps the squares below in range
    along, across = unit + stiffness * unit * real, stiffness * unit * imaginary
    norm = unit / (along**2 + across**2)
    forced = norm * (along * (slope @ source) + across * (slope @ source[:, swap]))
    free = norm * (along * constant + across * constant[swap])
    gain, offset = free @ back[:, 0], forced @ back[:, 0]
    ends = [-slope[..., -1, -1] / stiffness[..., -1, 0]]
    for panel in range(panels - 1, 0, -1):
        ends.insert(0, gain[..., panel] * ends[0] + offset[..., panel])
    return (forced + free * jnp.stack(ends, -1)[..., None]) @ back


def _sweep(n: int, z: Array, correlation: Array, rate: Array) -> tuple[Array, Array, Array]:
    """Return the scaled ray, and its derivatives in z and in the upper correlations."""
    q, dtype = z.shape[-1], z.dtype
    x, width, outer_x = (a.astype(dtype) for a in grid(n))
    split = len(INNER) - 1
    correlations = faces.partial_correlations(correlation)
    bounds = faces.standard_bounds(z, correlations)
    central = faces.central_probabilities(correlation)
    rates = _rates(bounds, 2 * _SWITCH / OUTER[-1])

    def normal(square: Array, own: Array, wanted: Array) -> Array:
        """Return exp(-x square / 2), and trade a face's own scaling for the wanted one."""
        gap = square + own - wanted
        tied = jnp.abs(gap) < 64 * jnp.finfo(dtype).eps * wanted
        gap -= stop_gradient(jnp.where(tied, gap, 0))
        return jnp.exp(
            -(gap[..., None, None] * outer_x + square[..., None, None] * (x - outer_x)) / 2
        )

    rays = {q: jnp.ones((1, *x.shape), dtype)}
    for level in reversed(range(q)):
        below, h, own = faces.children(q, level), bounds[level], rates[level]
        density = normal(h**2, faces.pick(rates[level + 1], below), own[..., None])
        flux = h[..., None, None] * density * rays[level + 1][..., below, :, :]
        slope = sum(flux[..., i, :, :] for i in range(q - level)) * (width / math.sqrt(2 * math.pi))
        outwards = central[level][..., None, None] + faces.accumulate(slope)
        inwards = _inwards(slope[..., split:, :], jnp.where(own > 0, own, 1))
        outer = jnp.where(own[..., None, None] > 0, inwards, outwards[..., split:, :])
        rays[level] = jnp.concatenate([outwards[..., :split, :], outer], -2)

    rate = rate[..., None]  # equal to the top face's own, but for rounding
    rate = jnp.where(rates[0] > 0, rates[0] + (rate - stop_gradient(rate)), rate)
    value = (rays[0] * normal(0 * rate, rates[0], rate))[..., 0, :, :]
    by_z = rays[1] * normal(z**2, rates[1], rate) * np.sqrt(x / (2 * math.pi))
    first, second = np.triu_indices(q, 1)
    link = faces.pick(correlations[0][..., 0, :, :], first, second)
    square = faces.pick(z, first) ** 2 + faces.pick(bounds[1], first, second - 1) ** 2
    height = jax.lax.rsqrt((1 - link) * (1 + link))[..., None, None] / (2 * math.pi)
    return value, by_z, rays[2] * normal(square, rates[2], rate) * height


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def scaled_ray(n: int, z: Array, correlation: Array, rate: Array) -> Array:
    """Return Phi_q(sqrt(x) z; C) exp(rate outer_x / 2) on ``grid(n)``, as (..., panels, n).

    z is (..., q) with q >= 2, C is (..., q, q), and rate (...) has the value of ``decay_rate``.
    """
    return _sweep(n, z, correlation, rate)[0]


@scaled_ray.defjvp
def _scaled_ray_jvp(n: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value, by_z, by_correlation = _sweep(n, *primals)
    z, correlation, rate = tangents
    upper = faces.pick(correlation + correlation.mT, *np.triu_indices(z.shape[-1], 1)) / 2
    change = (by_z * z[..., None, None]).sum(-3) + (by_correlation * upper[..., None, None]).sum(-3)
    return value, change + value * (grid(n).outer_x / 2).astype(value.dtype) * rate[..., None, None]
