"""NUTS with jumps, on the marginal mixture of a problem."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro import handlers
from tqdm import tqdm

from ssg_bayes.inference.blocks import one_block
from ssg_bayes.inference.mcmc.gauged import GaugedTarget
from ssg_bayes.inference.mcmc.likelihood import chunked_mixture
from ssg_bayes.inference.mcmc.nuts import NutsChain
from ssg_bayes.inference.mcmc.sampler import Chain, Settings, sample
from ssg_bayes.inference.mcmc.target import Arguments, Target
from ssg_bayes.inference.problem import Problem, Rows
from ssg_bayes.models.arguments import check_sampled_structure
from ssg_bayes.models.parameters import sample_parameters
from ssg_bayes.models.params import Params
from ssg_bayes.models.sites import site_values
from ssg_bayes.models.spec import Spec

_site_values = jax.jit(site_values, static_argnums=0)


class Draws(NamedTuple):
    """What a sampler hands back, in standard units, with leading axes (chain, draw)."""

    params: Params
    stats: dict[str, np.ndarray]


class MarginalPosterior:
    """The posterior of a problem as a Target, and the maps between its points and parameters."""

    def __init__(self, problem: Problem, example: Params) -> None:
        self._problem, self._spec = problem, problem.sampled_spec
        self._prior = problem.hyperparameters
        values = self._values(example)
        self._held_tail = problem.standard(problem.fixed).tail
        held = {name for name, value in problem.fixed.items() if not np.isnan(value).any()}
        held |= {"skew_diagonal"} if "skew" in held else set()
        self._held = {name: values[name] for name in sorted(held & set(values))}
        prior_alone = Arguments((self._prior,), self._held)
        sites = Target.of(sample_parameters, self._spec, prior_alone, values).sites
        if not sites:
            raise ValueError("Every parameter is fixed, so there is nothing to sample.")
        gauged = self._spec.family.gauge(example.tail, np) is not None
        gauged = gauged and self._spec.structure == "VVV" and not problem.fixed
        self.target = (GaugedTarget if gauged else Target)(chunked_mixture, self._spec, sites)

    def arguments(self, index: np.ndarray | slice = slice(None)) -> Arguments:
        """Return the model's arguments, with all the rows or some of them."""
        problem = self._problem
        values = problem.units.standard_rows(problem.table.values[index])
        block = one_block(Rows(values, problem.weights[index], problem.labels[index]))
        return Arguments((self._prior, block, self._held_tail), self._held)

    def point(self, params: Params) -> np.ndarray:
        """Return the unconstrained point of some parameters, in standard units."""
        return self.target.unconstrain(self._values(params))

    def params(self, points: np.ndarray) -> Params:
        """Return the parameters at points (..., size)."""
        values = self.target.constrain(points.reshape(-1, points.shape[-1]))
        flat = jax.device_get(_params(self._spec, self._prior, self._held, values))
        flat = flat._replace(tail=np.where(np.isnan(self._held_tail), flat.tail, self._held_tail))
        return flat.map(lambda field: field.reshape(points.shape[:-1] + field.shape[1:]))

    def _values(self, params: Params) -> dict[str, np.ndarray]:
        return jax.device_get(_site_values(self._spec, self._prior, params))


def check_samplable(problem: Problem) -> None:
    """Refuse what only EM can do."""
    check_sampled_structure(problem.spec)
    if problem.placement.distributed:
        raise ValueError("A posterior needs all the rows in one process. fit_em can span several.")


def sample_marginal(
    problem: Problem,
    starts: list[Params],
    settings: Settings,
    rng: np.random.Generator,
    bar: tqdm,
    new_chain: Callable[..., Chain] | None = None,
) -> Draws:
    """Sample from starting parameters in standard units, by NUTS unless given other chains."""
    posterior, spec = MarginalPosterior(problem, starts[0]), problem.spec
    draws, statistics = sample(
        new_chain or partial(NutsChain, target_accept=settings.target_accept),
        posterior.target,
        posterior.arguments(),
        np.array([posterior.point(start) for start in starts]),
        settings,
        rng,
        bar,
        n_exchangeable=spec.n_components if problem.exchangeable else 1,
        cost=len(problem.weights) * spec.n_components * max(1, spec.skew_dim) ** 4,
    )
    return Draws(posterior.params(draws), statistics)


@partial(jax.jit, static_argnums=0)
def _params(spec: Spec, prior: Any, held: dict[str, Any], values: dict[str, Any]) -> Params:
    def one(own: dict[str, Any]) -> Params:
        return handlers.substitute(sample_parameters, held | own)(spec, prior)

    return jax.vmap(one)(values)
