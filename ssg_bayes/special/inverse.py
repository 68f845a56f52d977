"""The inverse of a cdf, with the derivatives that the implicit function theorem gives it."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

_HALVINGS = 64  # enough to pin down every digit of a float64


def inverse_cdf(cdf: Callable[[Array], Array], p: Array, *, positive: bool) -> Array:
    """Solve cdf(x) = p for each entry of p, which has the shape of the result.

    Bisection runs over log x for a positive law, and otherwise over asinh x, so it covers the whole
    range of the floating type. A p of 0 or 1 gives an end of the support, and one outside gives
    NaN. The derivative in a parameter is minus the cdf's, divided by the density.
    """
    to_x = jnp.exp if positive else jnp.sinh
    inside = (p > 0) & (p < 1)
    target = jnp.where(inside, p, 0.5)

    def bisect(excess: Callable[[Array], Array], zero: Array) -> Array:
        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) / 2
            too_low = excess(to_x(middle)) < 0
            return jnp.where(too_low, middle, low), jnp.where(too_low, high, middle)

        limit = -math.log(jnp.finfo(p.dtype).tiny) - 1
        return to_x(jax.lax.fori_loop(0, _HALVINGS, halve, (zero - limit, zero + limit))[1])

    def divide_by_density(linear: Callable[[Array], Array], change: Array) -> Array:
        return change / linear(jnp.ones_like(change))

    root = jax.lax.custom_root(
        lambda x: cdf(x) - target, jnp.zeros_like(p), bisect, divide_by_density
    )
    end = jnp.select([p == 0, p == 1], [0.0 if positive else -jnp.inf, jnp.inf], jnp.nan)
    return jnp.where(inside, root, end.astype(p.dtype))
