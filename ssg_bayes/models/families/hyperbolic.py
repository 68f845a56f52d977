"""Generalized hyperbolic components: the latent scale W is GIG, and T = W does the skewing."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from ssg_bayes.distributions.generalized_hyperbolic import GeneralizedHyperbolic
from ssg_bayes.models.family import Family, Gauge, Moments, Tail
from ssg_bayes.special.bessel import log_scaled_bessel_k
from ssg_bayes.special.dimension import Dimension, size_of
from ssg_bayes.special.geometry import whiten
from ssg_bayes.special.hyperbolic import hyperbolic_kernel

_NEARLY_NORMAL = "its latent scale hardly varies, so it is close to normal"

INDEX = Tail(
    name="index",
    low=-50.0,
    high=50.0,
    start=-0.5,
    log_scale=False,
    information=0.005,
    prior=lambda: dist.Normal(0.0, 3.0),
    at_low=_NEARLY_NORMAL,
    at_high=_NEARLY_NORMAL,
)

CONCENTRATION = Tail(
    name="concentration",
    low=0.05,
    high=500.0,
    start=2.0,
    log_scale=True,
    information=0.02,
    prior=lambda: dist.LogNormal(0.5, 1.0),
    at_low="it is close to a limit of the family: skew t if its index is negative, "
    "variance-gamma if positive",
    at_high=_NEARLY_NORMAL,
)


class _Products(NamedTuple):
    """Inner products under dispersion^-1, of r = y - loc and the skew beta."""

    distance: Array  # r with r
    cross: Array  # r with beta
    slant: Array  # beta with beta
    log_constant: Array


@dataclass(frozen=True)
class _Hyperbolic(Family):
    def reduce(self, residual: Array, scale_tril: Array, skew: Array) -> _Products:
        white, beta, log_constant = whiten(residual, scale_tril, skew)
        beta = beta[..., 0]
        pairs = (white * white, white * beta, beta * beta)
        distance, cross, slant = (jnp.sum(pair, -1) for pair in pairs)
        return _Products(distance, cross, slant, log_constant)

    def reduce_whitened(self, white: Array, slant: Array, log_constant: Array) -> _Products:
        return self.reduce_by_row(white, slant[None], log_constant[:, None])

    def reduce_by_row(self, white: Array, slant: Array, log_constant: Array) -> _Products:
        pairs = (white * white, white * slant[0], slant[0] * slant[0])
        distance, cross, square = (jnp.sum(pair, 1) for pair in pairs)
        return _Products(distance, cross, square, log_constant)

    def log_density(self, tail: Array, d: int | Dimension, reduced: _Products) -> Array:
        kernel = hyperbolic_kernel(tail[..., 0], tail[..., 1], size_of(d), *reduced[:3])
        return reduced.log_constant + kernel

    def moments(self, reduced: _Products, gradient: _Products, weight: Array) -> Moments:
        """E[1/W] = -2 dF/ddistance, E[T/W] = 1 and E[T^2/W] = E[W] = -2 dF/dslant."""
        return Moments(-2 * gradient.distance, weight[..., None], -2 * gradient.slant[..., None])

    def gauge(self, tail: Any, xp: Any) -> Gauge:
        """log W peaks at asinh(index / concentration); its curvature is their hypotenuse."""
        index, concentration = tail[..., 0], tail[..., 1]
        scale = xp.exp(xp.arcsinh(index / concentration))
        return Gauge(scale, scale, scale / xp.sqrt(1 + xp.hypot(index, concentration)))


def _distribution(
    index: Array, concentration: Array, loc: Array, dispersion: Array, skew: Array
) -> dist.Distribution:
    return GeneralizedHyperbolic(index, concentration, loc, dispersion, skew[..., 0])


def _sharpness(tail: Array, d: int) -> Array:
    order, concentration = tail[..., 0] - d / 2, tail[..., 1]
    lower, own = log_scaled_bessel_k(jnp.stack([order - 1, order]), concentration)
    return jnp.exp(lower - own)


HYPERBOLIC = _Hyperbolic(
    name="hyperbolic",
    tails=(INDEX, CONCENTRATION),
    max_skew_dim=1,
    max_slant=300.0,  # T has no sharp edge, so the limit is approached sooner
    skew_vector=True,
    distribution=_distribution,
    sharpness=_sharpness,
)
