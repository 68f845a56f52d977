"""The parameters given the latents: a weighted regression of y on (1, T) in each component.

With weights 1/P, every conditional law under ``Prior`` is a standard one. The skew's prior,
N(0, tau^2 dispersion), acts as one more row: it has y = loc, T = 1/tau and no intercept.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ssg_bayes.inference.mcmc.gibbs.latents import Latents
from ssg_bayes.models.parameters import dispersion_site, mean_typical_variance
from ssg_bayes.models.params import Params
from ssg_bayes.models.prior import Hyperparameters
from ssg_bayes.models.spec import Spec
from ssg_bayes.special.linalg import cholesky, diagonal, invert_lower, matmul, matvec


def draw_parameters(
    key: Array,
    spec: Spec,
    prior: Hyperparameters,
    params: Params,
    free: frozenset[str],
    rows: Array,
    latents: Latents,
) -> dict[str, Array]:
    """Return new values of the sample sites named in ``free``, apart from alpha.

    A row whose label is -1 is padding.
    """
    weights_key, regression_key, typical_key, dispersion_key = jax.random.split(key, 4)
    member = latents.label == jnp.arange(spec.n_components)[:, None]
    count, precision = member.sum(1), jnp.where(member, 1 / latents.scale, 0)

    gammas = jax.random.gamma(weights_key, prior.weights + count)
    loc, skew = _regress(regression_key, prior, params, free, rows, precision, latents.skewing)
    typical = _draw_typical_variance(typical_key, spec, prior, params.dispersion)

    residual = rows - loc[:, None] - skew[:, None] * latents.skewing[:, None]
    scatter = jnp.sum(precision[..., None, None] * _outer(residual), 1)
    scatter += _outer(skew) / prior.skew_sd**2
    sites = {
        "weights": gammas / gammas.sum(),
        "loc": loc,
        "skew": skew,
        "typical_variance": typical,
        dispersion_site(spec): _draw_dispersion(
            dispersion_key, spec, prior, typical, scatter, count + spec.skew_dim
        ),
    }
    return {name: value for name, value in sites.items() if name in free}


def _regress(
    key: Array,
    prior: Hyperparameters,
    params: Params,
    free: frozenset[str],
    rows: Array,
    precision: Array,
    skewing: Array,
) -> tuple[Array, Array]:
    """Draw loc with a free skew integrated out, then the skew given loc. Each is (K, d)."""
    loc, skew, root = params.loc, params.skew.sum(-1), cholesky(params.dispersion)
    noise = jax.random.normal(key, (2, *loc.shape))
    # Sums about the present loc keep their precision however far a cluster is from the origin.
    residual, lever = rows - loc[:, None], precision * skewing
    pull, skew_pull = (jnp.sum(w[..., None] * residual, 1) for w in (precision, lever))
    total, cross, square = (w.sum(1)[:, None] for w in (precision, lever, lever * skewing))
    square += 1 / prior.skew_sd**2

    if "skew" in free:
        total, pull = total - cross**2 / square, pull - cross / square * skew_pull
    else:
        pull -= cross * skew
    step = jnp.zeros_like(loc)
    if "loc" in free:
        inverse = _inverse(root)
        information = total[..., None] * inverse + jnp.eye(loc.shape[1]) / prior.loc_sd**2
        score = matvec(inverse, pull) + (prior.loc_mean - loc) / prior.loc_sd**2
        whitener = invert_lower(cholesky(information))
        step = matvec(whitener.mT, matvec(whitener, score) + noise[0])
    if "skew" in free:
        skew = (skew_pull - cross * step) / square + matvec(root, noise[1]) / jnp.sqrt(square)
    return loc + step, skew


def _draw_typical_variance(
    key: Array, spec: Spec, prior: Hyperparameters, dispersion: Array
) -> Array:
    """Draw the hyperparameter v from its gamma law given the dispersions (K, d, d)."""
    mean = mean_typical_variance(spec, prior)
    if prior.scale_shape is None:
        return mean
    distinct = dispersion[:1] if spec.structure.startswith("E") else dispersion
    precision = diagonal(_inverse(cholesky(distinct)))[:, : len(mean)]
    degrees = prior.dispersion_df + (0 if spec.structure.endswith("I") else spec.n_features - 1)
    shape = prior.scale_shape + len(distinct) * degrees / 2
    rate = prior.scale_shape / mean + prior.dispersion_df * precision.sum(0) / 2
    return jax.random.gamma(key, shape, rate.shape) / rate


def _draw_dispersion(
    key: Array, spec: Spec, prior: Hyperparameters, typical: Array, scatter: Array, count: Array
) -> Array:
    """Draw the structure's own site, given each component's scatter (K, d, d) of ``count`` rows."""
    d, nu = spec.n_features, prior.dispersion_df
    if spec.structure.startswith("E"):
        scatter, count = scatter.sum(0), count.sum()
    count = count[..., None]
    if spec.structure.endswith("I"):  # inverse gamma
        squares = diagonal(scatter)
        if spec.structure.endswith("II"):
            squares, count = squares.sum(-1, keepdims=True), count * d
        return (nu * typical + squares) / 2 / jax.random.gamma(key, (nu + count) / 2, squares.shape)

    # Inverse Wishart, by Bartlett's triangular factor of a standard Wishart matrix.
    gamma_key, normal_key = jax.random.split(key)
    chi = jnp.sqrt(2 * jax.random.gamma(gamma_key, (nu + d - 1 + count - jnp.arange(d)) / 2))
    below = jnp.tril(jax.random.normal(normal_key, scatter.shape), -1)
    factor = below + chi[..., None] * jnp.eye(d)
    root = matmul(cholesky(nu * typical * jnp.eye(d) + scatter), invert_lower(factor).mT)
    return matmul(root, root.mT)


def _outer(vector: Array) -> Array:
    return vector[..., :, None] * vector[..., None, :]


def _inverse(root: Array) -> Array:
    """Invert a matrix, given its Cholesky factor."""
    whitener = invert_lower(root)
    return matmul(whitener.mT, whitener)
