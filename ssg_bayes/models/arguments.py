"""Checking the arguments of the NumPyro models, and which mixtures they can express."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssg_bayes.data.table import as_table
from ssg_bayes.models.families import FAMILIES
from ssg_bayes.models.families.stable import ALPHA
from ssg_bayes.models.prior import Hyperparameters, Prior, hyperparameters
from ssg_bayes.models.spec import Spec
from ssg_bayes.runtime.messages import Message, Option, Term

SAMPLED_STRUCTURES = ("VVV", "EEE", "VVI", "EEI", "VII", "EII")


def check_sampled_structure(spec: Spec) -> None:
    """Refuse a structure that has no prior here."""
    if spec.structure not in SAMPLED_STRUCTURES:
        raise ValueError(
            f"MCMC supports the structures {', '.join(SAMPLED_STRUCTURES)}, "
            f"not {spec.structure}. " + Message(Term("fit_em"), " supports all 14.")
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
        n_features = max(np.asarray(value).size for value in per_column)
    else:
        if not isinstance(data, jax.core.Tracer):
            data = as_table(data).values
            prior = prior.for_data(data)
        data = jnp.asarray(data).reshape(len(data), -1)
        n_rows, n_features = data.shape
    spec = Spec.checked(n_components=n_components, n_features=n_features, **options)
    check_sampled_structure(spec)
    return spec, hyperparameters(prior, spec), data, n_rows


def has_hierarchy(spec: Spec) -> bool:
    """Whether a mixture's latent variables are one stable P and at most one T."""
    return spec.family.tails == (ALPHA,) and spec.skew_dim <= 1


def check_hierarchy(spec: Spec, user: str) -> None:
    """Refuse any other mixture, on behalf of the function or option ``user``."""
    if has_hierarchy(spec):
        return
    fault = Message(Option("skew_dim", 1), f", not {spec.skew_dim} skewing variables")
    if spec.family.tails != (ALPHA,):
        names = " and ".join(repr(f.name) for f in FAMILIES.values() if f.tails == (ALPHA,))
        fault = Message(f"the families {names}, not {spec.family_name!r}")
    raise ValueError(
        Message(
            user,
            " is for ",
            fault,
            ". ",
            Term("The marginal model and outlier_scores() serve"),
            " every mixture.",
        )
    )
