"""The kernels F = log E[W^(-d/2) exp(-D / 2W) Phi_q(z / sqrt W; C)] of three laws of W.

Each takes (tail, d, distance, z, correlation), with shapes (...), int, (...), (..., q) and
(..., q, q). Leading axes broadcast. Leave the tail and the correlation unbroadcast where rows share
them: the work that depends on them alone is then done once. The dimension d may also be a
``Dimension``.

For q >= 2, the cdf's decay exp(-rate / 2W) is moved into the distance. What is left varies slowly
in W, and ``orthant`` gives it on ``ray``'s fixed grid in x = (1/W) / E[1/W]. A family only has to
supply its weights on that grid.
"""

import math
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from ssg_bayes.special import orthant, ray
from ssg_bayes.special.dimension import Dimension, jit_kernel, size_of
from ssg_bayes.special.normal import log_ndtr
from ssg_bayes.special.ssg_kernel import promote_floats, ssg_kernel, symmetric_kernel
from ssg_bayes.special.student_t import skew_student_kernel, symmetric_student_kernel


def _nodes(z: Array, d: int | Dimension) -> int:
    """Return the nodes to a panel."""
    if z.dtype == jnp.float32:
        return 6  # more would only amplify its rounding
    if z.shape[-1] < 4 or d == 1:  # tail probabilities, with d = 1, are worth the extra time
        return 10
    return 8


def _log_mean(weights: Array, precision: Array, z: Array, correlation: Array, rate: Array) -> Array:
    """Return the log mean of Phi_q(z / sqrt W) exp(rate / 2W), for 1/W = precision x."""
    scaled = z * jnp.sqrt(precision)[..., None]
    mean = orthant.ray_mean(weights, scaled, correlation, rate * precision)
    floor = jnp.finfo(z.dtype).tiny ** 0.45  # for when rounding has eaten every digit
    return jnp.log(jnp.where(mean < floor, floor, mean))


def _point_weights(n: int, dtype: np.dtype) -> Array:
    return jnp.asarray(ray.grid(n)[0] == 1, dtype)


def _gamma_weights(n: int, shape: Array) -> Array:
    """Return the weights (..., panels, n) that average over a gamma law with mean 1."""
    dtype = shape.dtype
    steps = np.linspace(-4.1, 11.5, 56, dtype=dtype)  # a trapezoid rule, stretched to the left
    log_x = (steps + 1 - np.exp(-steps)) / (2 * jnp.sqrt(shape[..., None]))
    mass = jnp.exp(shape[..., None] * (log_x - jnp.expm1(log_x))) * (1 + np.exp(-steps))
    # Each of its nodes hands its mass to the nodes of one panel, by polynomial interpolation.
    starts = np.concatenate([ray.INNER[:-1], ray.OUTER[:-1]], dtype=dtype)
    widths = np.concatenate([np.diff(ray.INNER), np.diff(ray.OUTER)], dtype=dtype)
    root = jnp.exp(jnp.minimum(log_x, math.log(ray.OUTER[-1])) / 2)[..., None]
    numbers = np.arange(len(starts))
    past = (jnp.where(numbers < ray.SPLIT, root, root**2) - starts) / widths
    panel = (past >= 0).sum(-1, keepdims=True) - 1 == numbers
    place = jnp.where(panel, 2 * past - 1, 0).sum(-1)
    legendre = [jnp.ones_like(place), place]
    for k in range(1, n - 1):
        legendre.append(((2 * k + 1) * place * legendre[k] - k * legendre[k - 1]) / (k + 1))
    shares = jnp.stack(legendre, -1) @ ray.radau(n).to_legendre.astype(dtype)
    return (panel * (mass / mass.sum(-1, keepdims=True))[..., None]).mT @ shares


@cache
def _laplace_rule(n: int, single: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return rates r, and two factors of the matrix that takes E exp(-r x / 2) to weights.

    What is averaged is close to a sum of such exponentials, so weights that average them all
    correctly average it too. Of those weights these are the smallest, most so at the grid's ends.
    """
    x, width = ray.grid(n)
    steps = np.arange(-7, 35.0)  # evenly spaced in log r, and thinning out at both ends
    log_rates = 0.3 * steps + 0.9 * np.logaddexp(0, steps / 2 - 9) - np.exp(-0.35 * (steps + 3))
    rates = np.append(0, np.exp(log_rates))
    size = (np.sqrt(width * ray.radau(n).weights * np.sqrt(x)) * np.exp(-x / 3)).ravel()
    left, values, right = np.linalg.svd(np.exp(-np.outer(rates, x) / 2) * size, False)
    kept = values > (1e-4 if single else 1e-9) * values[0]
    return rates, left[:, kept], right[kept] * size / values[kept, None]


def _stable_weights(
    n: int, alpha: Array, d: int | Dimension, distance: Array
) -> tuple[Array, Array]:
    """Return the weights and E[1/W], from the symmetric kernel as a Laplace transform."""
    dtype, normal = alpha.dtype, alpha == 2
    kernel = partial(symmetric_kernel, stop_gradient(alpha), d)
    precision = -2 * jax.jvp(kernel, (stop_gradient(distance),), (jnp.ones_like(distance),))[1]
    # At alpha = 2 the weights are a point mass. Their slope in alpha is read just below 2.
    alpha = alpha - jnp.where(normal, jnp.finfo(dtype).eps, 0)
    distance = jnp.where(normal, stop_gradient(distance), distance)
    rates, left, right = (a.astype(dtype) for a in _laplace_rule(n, dtype == jnp.float32))
    logs = symmetric_kernel(alpha[..., None], d, distance[..., None] + rates / precision[..., None])
    point = _point_weights(n, dtype)
    weights = (jnp.exp(logs - logs[..., :1]) @ left @ right).reshape(precision.shape + point.shape)
    at_two = point + (weights - stop_gradient(weights))
    return jnp.where(normal[..., None, None], at_two, weights), precision


@jit_kernel
def normal_kernel(
    tail: Array, d: int | Dimension, distance: Array, z: Array, correlation: Array
) -> Array:
    """Return F for W = 1; the tail is ignored."""
    distance, z, correlation = promote_floats(distance, z, correlation)
    if z.shape[-1] < 2:
        return log_ndtr(z).sum(-1) - distance / 2
    rate = orthant.decay_rate(z, correlation)
    weights = _point_weights(_nodes(z, d), z.dtype)
    return _log_mean(weights, jnp.ones_like(rate), z, correlation, rate) - (distance + rate) / 2


@jit_kernel
def student_kernel(
    tail: Array, d: int | Dimension, distance: Array, z: Array, correlation: Array
) -> Array:
    """Return F for 1/W gamma with shape and rate df / 2, where the tail is df."""
    df, distance, z, correlation = promote_floats(tail, distance, z, correlation)
    nodes, size = _nodes(z, d), size_of(d)
    if z.shape[-1] == 0:
        return symmetric_student_kernel(df, size, distance) + z.sum(-1)
    if z.shape[-1] == 1:
        return skew_student_kernel(df, size, distance, z[..., 0])
    rate = orthant.decay_rate(z, correlation)
    weights, precision = (
        _gamma_weights(nodes, (df + size) / 2),
        (df + size) / (df + distance + rate),
    )
    log_mean = _log_mean(weights, precision, z, correlation, rate)
    return symmetric_student_kernel(df, size, distance + rate) + log_mean


@jit_kernel
def stable_kernel(
    tail: Array, d: int | Dimension, distance: Array, z: Array, correlation: Array
) -> Array:
    """Return F for W positive stable with index alpha / 2, where the tail is alpha."""
    alpha, distance, z, correlation = promote_floats(tail, distance, z, correlation)
    if z.shape[-1] == 0:
        return symmetric_kernel(alpha, d, distance) + z.sum(-1)
    if z.shape[-1] == 1:
        return ssg_kernel(alpha, d, distance, z[..., 0])
    rate = orthant.decay_rate(z, correlation)
    weights, precision = _stable_weights(_nodes(z, d), alpha, d, distance + rate)
    log_mean = _log_mean(weights, precision, z, correlation, rate)
    return symmetric_kernel(alpha, d, distance + rate) + log_mean
