"""The kernel of the generalized hyperbolic law."""

import jax.numpy as jnp
from jax import Array

from ssg_bayes.special.bessel import log_scaled_bessel_k


def hyperbolic_kernel(
    index: Array, concentration: Array, d: int, distance: Array, cross: Array, slant: Array
) -> Array:
    """Return log E[W^(-d/2) exp(-distance / 2W + cross - slant W / 2)] for W ~ GIG.

    For a residual r and skew beta, distance = r' Sigma^-1 r, cross = beta' Sigma^-1 r and
    slant = beta' Sigma^-1 beta. All arguments broadcast. The derivatives in distance and slant
    are -E[1/W | y] / 2 and -E[W | y] / 2.
    """
    argument, log_bessel = _bessel_factor(index, concentration, d, distance, slant)
    # argument - concentration, in a form that does not cancel near the normal limit
    excess = (concentration * (distance + slant) + distance * slant) / (argument + concentration)
    return cross - excess + log_bessel


def hyperbolic_kernel_of_vectors(
    index: Array, concentration: Array, residual: Array, skew: Array
) -> Array:
    """Return the same from r and beta themselves, whitened, of shape (..., d).

    At a large concentration omega the law sits near r = beta, where the three products are huge
    and all but cancel. Single precision cannot bear that. With e = r - beta and u the part of e
    across beta, the exponent is also -(omega e'e + slant u'u) / (argument + omega + cross).
    """
    distance, cross, slant = (residual**2).sum(-1), (residual * skew).sum(-1), (skew**2).sum(-1)
    d = residual.shape[-1]
    argument, log_bessel = _bessel_factor(index, concentration, d, distance, slant)
    gap = residual - skew
    along = (gap * skew).sum(-1) / jnp.where(slant > 0, slant, 1)
    across = gap - along[..., None] * skew
    total = argument + jnp.abs(concentration + cross)
    near = concentration / total * (gap**2).sum(-1)
    if d > 1:
        near += slant / total * (across**2).sum(-1)
    return log_bessel - jnp.where(concentration + cross > 0, near, total)


def _bessel_factor(
    index: Array, concentration: Array, d: int, distance: Array, slant: Array
) -> tuple[Array, Array]:
    """Return K's argument, and the kernel less its exponent cross + concentration - argument."""
    order = index - d / 2
    inner, outer = jnp.sqrt(concentration + distance), jnp.sqrt(concentration + slant)
    argument = inner * outer
    bessel = log_scaled_bessel_k(order, argument) - log_scaled_bessel_k(index, concentration)
    return argument, order * jnp.log(inner / outer) + bessel
