"""The prior as NumPyro sample statements, which the marginal and hierarchical models share."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from ssg_bayes.distributions.conjugate import InverseWishart, MultivariateNormal, NormalColumns
from ssg_bayes.models.params import Params
from ssg_bayes.models.prior import Hyperparameters
from ssg_bayes.models.spec import Spec
from ssg_bayes.special.linalg import cholesky, diagonal


def sample_parameters(spec: Spec, prior: Hyperparameters) -> Params:
    """Draw the parameters of a mixture from their prior. ``Prior`` states it in symbols."""
    weights = jnp.ones(1)
    if spec.n_components > 1:
        concentration = jnp.full(spec.n_components, prior.weights)
        weights = numpyro.sample("weights", dist.Dirichlet(concentration))
    else:
        numpyro.deterministic("weights", weights)

    components = numpyro.plate("component", spec.n_components)
    named, tail = {"weights": weights}, jnp.zeros((spec.n_components, 0))
    with components:
        for name, law in zip(spec.tail_names, prior.tails, strict=True):
            named[name] = numpyro.sample(name, law)
            tail = jnp.column_stack([tail, named[name]])
    named["dispersion"] = dispersion = _sample_dispersion(spec, prior, tail, components)
    with components:
        named["loc"] = numpyro.sample("loc", dist.Normal(prior.loc_mean, prior.loc_sd).to_event(1))
        if spec.skew_dim:
            named["skew"] = _sample_skew(spec, prior.skew_sd**2 * dispersion)
    return spec.unnamed(named)


def _sample_dispersion(
    spec: Spec, prior: Hyperparameters, tail: Array, components: numpyro.plate
) -> Array:
    k, d, nu = spec.n_components, spec.n_features, prior.dispersion_df
    typical = mean_typical_variance(spec, prior)
    if prior.scale_shape is not None:
        typical = numpyro.sample("typical_variance", hyperprior(spec, prior).to_event(1))
        typical = typical + variance_floor(spec, prior, tail)

    law: dist.Distribution
    if spec.structure.endswith("I"):
        law = dist.InverseGamma(nu / 2, nu * typical / 2).to_event(1)
    else:
        root = jnp.sqrt(nu * typical)[..., None] * jnp.eye(d)
        law = InverseWishart(nu + d - 1, scale_tril=root, validate_args=False)

    if spec.structure.startswith("E"):
        drawn = numpyro.sample(dispersion_site(spec), law)
    else:
        with components:
            drawn = numpyro.sample(dispersion_site(spec), law)
    if spec.structure == "VVV":
        return drawn
    matrix = drawn[..., None] * jnp.eye(d) if spec.structure.endswith("I") else drawn
    return numpyro.deterministic("dispersion", jnp.broadcast_to(matrix, (k, d, d)))


def _sample_skew(spec: Spec, covariance: Array) -> Array:
    d, q = spec.n_features, spec.skew_dim
    if spec.diagonal_skew:
        sd = jnp.sqrt(diagonal(covariance))
        entries = numpyro.sample("skew_diagonal", dist.Normal(0.0, sd).to_event(1))
        return numpyro.deterministic("skew", entries[..., None] * jnp.eye(d))
    root = cholesky(covariance)
    if spec.skew_is_vector:
        return numpyro.sample(
            "skew", MultivariateNormal(jnp.zeros(d), scale_tril=root, validate_args=False)
        )
    return numpyro.sample("skew", NormalColumns(root, q))


def dispersion_site(spec: Spec) -> str:
    kind = "variance" if spec.structure.endswith("I") else "dispersion"
    return f"common_{kind}" if spec.structure.startswith("E") else kind


def hyperprior(spec: Spec, prior: Hyperparameters) -> dist.Distribution:
    """The law of v, the variance around which the components' own variances scatter."""
    return dist.Gamma(prior.scale_shape, prior.scale_shape / mean_typical_variance(spec, prior))


def variance_floor(spec: Spec, prior: Hyperparameters, tail: Array) -> Array:
    """What is added to v for components with these tails (K, T), so that ties make no spike.

    Heavy tails also sharpen a component's peak, and the floor rises to offset that. A common
    dispersion has one floor. A spherical one can only shrink onto ties in all the columns.
    """
    floor = jnp.asarray(prior.scale_floor) ** 2
    if spec.structure.endswith("II"):
        floor = floor.min(keepdims=True)
    if spec.structure.startswith("E"):
        return floor
    return spec.family.sharpness(tail, spec.n_features)[..., None] * floor


def mean_typical_variance(spec: Spec, prior: Hyperparameters) -> Array:
    """The prior mean of v: one for each column, or a single one for spherical components."""
    variance = jnp.asarray(prior.dispersion_scale) ** 2
    return variance.mean(keepdims=True) if spec.structure.endswith("II") else variance
