"""From parameters back to the values of the prior's sample sites, to start or score a model."""

import jax.numpy as jnp
from jax import Array

from ssg_bayes.models.parameters import (
    dispersion_site,
    least_typical_variance,
    mean_typical_variance,
)
from ssg_bayes.models.params import Params
from ssg_bayes.models.prior import Hyperparameters
from ssg_bayes.models.spec import Spec
from ssg_bayes.special.linalg import cholesky, diagonal, invert_lower


def site_values(spec: Spec, prior: Hyperparameters, params: Params) -> dict[str, Array]:
    """Return the values of the sample sites that give these parameters.

    The hyperparameter v is set to the conditional mode of log v, which may be on its floor.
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
        rate += prior.dispersion_df * precision.sum(0) / 2
        just_above_floor = least_typical_variance(spec, prior) * (1 + 1e-9)
        sites["typical_variance"] = jnp.maximum(shape / rate, just_above_floor)
    return sites
