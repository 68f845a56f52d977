"""NUTS with jumps, on the marginal mixture of a problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro import handlers
from tqdm import tqdm

from ssg_bayes.inference.mcmc.gauged import GaugedTarget
from ssg_bayes.inference.mcmc.nuts import NutsChain
from ssg_bayes.inference.mcmc.sampler import Chain, Settings, sample
from ssg_bayes.inference.mcmc.target import Arguments, Target
from ssg_bayes.inference.problem import Problem
from ssg_bayes.models.marginal import weighted_mixture
from ssg_bayes.models.parameters import check_sampled_structure, sample_parameters, site_values
from ssg_bayes.models.params import Params
from ssg_bayes.models.spec import Spec

_site_values = jax.jit(site_values, static_argnums=0)


class Draws(NamedTuple):
    """What a sampler hands back, in standard units, with leading axes (chain, draw)."""

    params: Params
    stats: dict[str, np.ndarray]


class MarginalPosterior:
    """The posterior of a problem as a Target, and the maps between its points and parameters."""

    def __init__(self, problem: Problem, example: Params) -> None:
        # A given dispersion need not have the structure's form.
        self._spec = (
            replace(problem.spec, structure="VVV")
            if "dispersion" in problem.fixed
            else problem.spec
        )
        self._prior = problem.hyperparameters
        values = self._values(example)
        self._held_tail = problem.standard(problem.fixed).tail
        held = {name for name, value in problem.fixed.items() if not np.isnan(value).any()}
        held |= {"skew_diagonal"} if "skew" in held else set()
        self._partly_held = len(held & set(problem.fixed)) < len(problem.fixed)
        self._held = {name: values[name] for name in sorted(held & set(values))}
        self._problem, self._labelled = problem, problem.labels.max() >= 0
        prior_alone = Arguments((self._prior,), self._held)
        sites = Target.of(sample_parameters, self._spec, prior_alone, values).sites
        if not sites:
            raise ValueError("Every parameter is fixed, so there is nothing to sample.")
        gauged = self._spec.family.gauge(example.tail, np) is not None
        gauged = gauged and self._spec.structure == "VVV" and not problem.fixed
        self.target = (GaugedTarget if gauged else Target)(weighted_mixture, self._spec, sites)

    @cached_property
    def arguments(self) -> Arguments:
        """The model's arguments, with all the rows."""
        n = len(self._problem.weights)
        return self.arguments_for(np.arange(n), padded_length(n))

    def arguments_for(self, rows: np.ndarray, length: int) -> Arguments:
        """Return the model's arguments with some of the rows, padded to a length."""
        problem, index = self._problem, np.pad(rows, (0, length - len(rows)))
        data = (
            self._prior,
            problem.units.standard_rows(problem.table.values[index]),
            np.pad(problem.weights[rows], (0, length - len(rows))),
            problem.labels[index].astype(np.int32) if self._labelled else None,
            self._held_tail if self._partly_held else None,
        )
        return Arguments(data, self._held)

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
        posterior.arguments,
        np.array([posterior.point(start) for start in starts]),
        settings,
        rng,
        bar,
        n_exchangeable=spec.n_components if problem.exchangeable else 1,
        cost=len(problem.weights) * spec.n_components * max(1, spec.skew_dim) ** 4,
    )
    return Draws(posterior.params(draws), statistics)


def padded_length(n: int) -> int:
    """Round up to one of 64, 96, 128, 192, 256, ..., so that similar sizes share compiled code."""
    step = 1 << max(5, n.bit_length() - 2)
    return max(64, -(-n // step) * step)


@partial(jax.jit, static_argnums=0)
def _params(spec: Spec, prior: Any, held: dict[str, Any], values: dict[str, Any]) -> Params:
    return jax.vmap(lambda own: handlers.substitute(sample_parameters, held | own)(spec, prior))(
        values
    )
