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
    order = index - d / 2
    inner, outer = jnp.sqrt(concentration + distance), jnp.sqrt(concentration + slant)
    argument = inner * outer
    # argument - concentration, in a form that does not cancel near the normal limit
    excess = (concentration * (distance + slant) + distance * slant) / (argument + concentration)
    bessel = log_scaled_bessel_k(order, argument) - log_scaled_bessel_k(index, concentration)
    return cross - excess + order * jnp.log(inner / outer) + bessel
