"""A posterior as an ArviZ container, with its prior and predictive draws."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpyro import handlers

from ssg_bayes.inference import arviz_bridge, predictive
from ssg_bayes.inference.arviz_bridge import Group
from ssg_bayes.inference.jax_settings import own_settings
from ssg_bayes.inference.problem import Problem, overlay
from ssg_bayes.inference.summary import dims_of
from ssg_bayes.models.parameters import sample_parameters
from ssg_bayes.models.params import Params
from ssg_bayes.models.spec import Spec

if TYPE_CHECKING:
    from ssg_bayes.inference.mcmc.posterior import Posterior

_PRIOR_DRAWS = 500
_LEAD = ("chain", "draw")


def to_container(post: Posterior, log_likelihood: bool, predictives: bool, seed: int) -> Any:
    groups = core_groups(post)
    if log_likelihood:
        groups["log_likelihood"] = {"y": ((*_LEAD, "row"), post.pointwise_log_likelihood())}
    if predictives:
        seeds = np.random.default_rng(seed).integers(2**32, size=3).tolist()
        prior = sample_prior(post._problem, _PRIOR_DRAWS, seeds[0]).map(lambda field: field[None])
        groups["prior"] = _parameters(post._present(prior))
        groups["prior_predictive"] = _replicates(post._problem, prior, seeds[1])
        groups["posterior_predictive"] = _replicates(post._problem, post._params, seeds[2])
    return arviz_bridge.container(groups, coordinates(post))


def core_groups(post: Posterior) -> dict[str, Group]:
    """Return the groups that cost nothing to make."""
    return {
        "posterior": _parameters(post.draws),
        "sample_stats": {name: (_LEAD, value.copy()) for name, value in post.sample_stats.items()},
        "observed_data": {"y": (("row", "feature"), post._problem.table.values)},
    }


def coordinates(post: Posterior) -> dict[str, Any]:
    rows = np.flatnonzero(post._problem.table.kept)
    return {"feature": post.columns, "feature_2": post.columns, "row": rows}


def sample_prior(problem: Problem, count: int, seed: int) -> Params:
    """Draw parameters from a problem's prior, in the data's units, with the fixed ones held."""
    fixed, spec = problem.standard(problem.fixed), problem.sampled_spec
    held = {"dispersion": fixed.dispersion} if "dispersion" in problem.fixed else {}
    with own_settings():
        keys = np.random.default_rng(seed).integers(2**32, size=(count, 2), dtype=np.uint32)
        draws = jax.device_get(_sample_prior(spec, problem.hyperparameters, held, keys))
    return problem.reported(overlay(draws, fixed))


@partial(jax.jit, static_argnums=0)
def _sample_prior(spec: Spec, prior: Any, held: dict[str, Any], keys: jax.Array) -> Params:
    model = handlers.substitute(sample_parameters, held)
    return jax.lax.map(lambda key: handlers.seed(model, key)(spec, prior), keys)


def _parameters(named: Any) -> Group:
    return {name: ((*_LEAD, *dims_of(name, x.ndim - 2)), np.array(x)) for name, x in named.items()}


def _replicates(problem: Problem, draws: Params, seed: int) -> Group:
    """Simulate a whole data set under each of the draws (chain, draw)."""
    chains, count = draws.weights.shape[:2]
    flat = draws.map(lambda field: field.reshape(chains * count, *field.shape[2:]))
    which = np.repeat(np.arange(chains * count), len(problem.weights))
    rows, _ = predictive.simulate(problem.spec, flat, which, seed)
    return {
        "y": ((*_LEAD, "row", "feature"), rows.reshape(chains, count, *problem.table.values.shape))
    }
