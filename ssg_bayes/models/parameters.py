"""The prior as NumPyro sample statements, which the marginal and hierarchical models share."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from ssg_bayes.data.table import as_table
from ssg_bayes.distributions.conjugate import InverseWishart, MultivariateNormal, NormalColumns
from ssg_bayes.models.params import Params
from ssg_bayes.models.prior import Hyperparameters, Prior, hyperparameters
from ssg_bayes.models.spec import Spec
from ssg_bayes.special.linalg import cholesky, diagonal, invert_lower

SAMPLED_STRUCTURES = ("VVV", "EEE", "VVI", "EEI", "VII", "EII")


def sample_parameters(spec: Spec, prior: Hyperparameters) -> Params:
    """Draw the parameters of a mixture from their prior. ``Prior`` states it in symbols."""
    weights = jnp.ones(1)
    if spec.n_components > 1:
        concentration = jnp.full(spec.n_components, prior.weights)
        weights = numpyro.sample("weights", dist.Dirichlet(concentration))
    else:
        numpyro.deterministic("weights", weights)

    components = numpyro.plate("component", spec.n_components)
    dispersion = _sample_dispersion(spec, prior, components)
    named = {"weights": weights, "dispersion": dispersion}
    with components:
        for name, law in zip(spec.tail_names, prior.tails, strict=True):
            named[name] = numpyro.sample(name, law)
        named["loc"] = numpyro.sample("loc", dist.Normal(prior.loc_mean, prior.loc_sd).to_event(1))
        if spec.skew_dim:
            named["skew"] = _sample_skew(spec, prior.skew_sd**2 * dispersion)
    return spec.unnamed(named)


def _sample_dispersion(spec: Spec, prior: Hyperparameters, components: numpyro.plate) -> Array:
    k, d, nu = spec.n_components, spec.n_features, prior.dispersion_df
    typical = mean_typical_variance(spec, prior)
    if prior.scale_shape is not None:
        hyperprior = dist.Gamma(prior.scale_shape, prior.scale_shape / typical)
        typical = numpyro.sample("typical_variance", hyperprior.to_event(1))

    law: dist.Distribution
    if spec.structure.endswith("I"):
        law = dist.InverseGamma(nu / 2, nu * typical / 2).to_event(1)
    else:
        root = jnp.sqrt(nu * typical) * jnp.eye(d)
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


def mean_typical_variance(spec: Spec, prior: Hyperparameters) -> Array:
    """The prior mean of v: one for each column, or a single one for spherical components."""
    variance = jnp.asarray(prior.dispersion_scale) ** 2
    return variance.mean(keepdims=True) if spec.structure.endswith("II") else variance


def site_values(spec: Spec, prior: Hyperparameters, params: Params) -> dict[str, Array]:
    """Return the values of the sample sites that give these parameters.

    The hyperparameter v is set to its conditional mean, which is also the mode of log v.
    """
    sites = spec.named(params)
    dispersion = sites.pop("dispersion")
    if spec.n_components == 1:
        del sites["weights"]
    if spec.diagonal_skew:
        sites["skew_diagonal"] = diagonal(sites.pop("skew"))

    shared = spec.structure.startswith("E")
    dispersion = dispersion[:1] if shared else dispersion
    precision = jnp.sum(invert_lower(cholesky(dispersion)) ** 2, -2)
    degrees = prior.dispersion_df + spec.n_features - 1
    if spec.structure.endswith("I"):
        precision = precision[:, :1] if spec.structure.endswith("II") else precision
        dispersion, degrees = 1 / precision, prior.dispersion_df
    sites[dispersion_site(spec)] = dispersion[0] if shared else dispersion

    if prior.scale_shape is not None:
        shape = prior.scale_shape + len(precision) * degrees / 2
        rate = prior.scale_shape / mean_typical_variance(spec, prior)
        sites["typical_variance"] = shape / (rate + prior.dispersion_df * precision.sum(0) / 2)
    return sites


def check_sampled_structure(spec: Spec) -> None:
    """Refuse a structure that has no prior here."""
    if spec.structure not in SAMPLED_STRUCTURES:
        raise ValueError(
            f"MCMC supports the structures {', '.join(SAMPLED_STRUCTURES)}, "
            f"not {spec.structure}. fit_em supports all 14."
        )


def prepare(
    data: Any, n_components: int, prior: Prior | None, n_rows: int | None, **options: Any
) -> tuple[Spec, Hyperparameters, Array | None, int]:
    """Turn the arguments of a public model function into a Spec, a prior, rows and their count."""
    prior = Prior() if prior is None else prior
    if data is None:
        if n_rows is None:
            raise ValueError("With data=None, give n_rows: the number of rows to simulate.")
        per_column = (prior.loc_mean, prior.loc_sd, prior.dispersion_scale)
        n_features = max(len(value) if getattr(value, "ndim", 0) else 1 for value in per_column)  # type: ignore[arg-type]
    else:
        if not isinstance(data, jax.core.Tracer):
            data = as_table(data).values
            prior = prior.for_data(data)
        data = jnp.asarray(data).reshape(len(data), -1)
        n_rows, n_features = data.shape
    spec = Spec.checked(n_components=n_components, n_features=n_features, **options)
    check_sampled_structure(spec)
    return spec, hyperparameters(prior, spec), data, n_rows
