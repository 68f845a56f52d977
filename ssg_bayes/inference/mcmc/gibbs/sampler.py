"""Gibbs chains on the hierarchical mixture of a problem."""

from functools import partial
from typing import Any, ClassVar

import jax
import numpy as np
from tqdm import tqdm

from ssg_bayes.inference.mcmc.gibbs.transition import Moves, Observed, advance
from ssg_bayes.inference.mcmc.marginal import Draws, sample_marginal
from ssg_bayes.inference.mcmc.sampler import BLOCK, Candidates, Chain, Lesson, Settings
from ssg_bayes.inference.mcmc.target import Target
from ssg_bayes.inference.problem import Problem
from ssg_bayes.models.arguments import check_hierarchy
from ssg_bayes.models.params import Params
from ssg_bayes.runtime.messages import Message, Option

_RIDGE_STEPS = 16  # Metropolis steps of all the parameters at once, in each draw
_MOST_REPEATED = 10**6  # rows that weights may add


def check_gibbs(problem: Problem) -> None:
    """Refuse a problem that has no hierarchy of label, P and T."""
    model = Message(Option("model", "hierarchical"))
    check_hierarchy(problem.spec, model)
    weights = problem.weights
    if np.any(weights % 1) or weights.sum() > len(weights) + _MOST_REPEATED:
        raise ValueError(
            Message(model, " repeats each row ", Option("sample_weight"), " times, so the weights ")
            + f"must be whole numbers that add at most {_MOST_REPEATED:,} rows. "
            + Message(Option("model", "marginal"), " takes any.")
        )


def observed_rows(problem: Problem) -> Observed:
    """Return the rows in standard units, repeated by their weights and padded."""
    index = np.repeat(np.arange(len(problem.weights)), problem.weights.astype(int))
    padded = np.resize(index, _padded_length(len(index)))
    rows = problem.units.standard_rows(problem.table.values[padded])
    return Observed(rows, problem.labels[padded].astype(int), np.int32(len(index)))


def _padded_length(n: int) -> int:
    """Round up to one of 64, 96, 128, 192, 256, ..., so that similar sizes share compiled code."""
    step = 1 << max(5, n.bit_length() - 2)
    return max(64, -(-n // step) * step)


class GibbsChain(Chain):
    """A chain of the draws of ``gibbs.transition``."""

    tries = 16
    statistics: ClassVar[dict[str, type]] = {
        "jumped": bool,
        "acceptance_rate": float,
        "sweep_failed": bool,
    }

    def __init__(self, *arguments: Any, observed: Observed) -> None:
        super().__init__(*arguments)
        self._observed = observed

    def advance(self, lesson: Lesson, candidates: Candidates, count: int) -> np.ndarray:
        keys = self.rng.integers(2**32, size=(BLOCK, 2), dtype=np.uint32)
        steps = metropolis_steps(self.target, lesson.covariance, BLOCK, self.rng)
        given = self.target, self.arguments, self._observed, lesson.proposal, self.position
        return np.asarray(advance(*given, Moves(keys, *candidates, steps), np.int32(count)))


def metropolis_steps(
    target: Target, covariance: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return steps (count, steps, size): some of everything, then one for each alpha alone.

    Their sizes vary at random around the 2.4 / sqrt(dimension) that is best for a normal law.
    """
    size = len(covariance)
    places = zip(target.sites, target.layout.unpack(np.arange(size)), strict=True)
    alphas = [i for site, place in places if site.name == "alpha" for i in place]
    together = rng.normal(size=(count, _RIDGE_STEPS, size)) @ np.linalg.cholesky(covariance).T
    alone = (np.eye(size) / np.sqrt(np.linalg.inv(covariance).diagonal()))[alphas]
    steps = np.hstack([together / np.sqrt(size), rng.normal(size=(count, len(alone), 1)) * alone])
    return 2.4 * steps * np.exp(rng.uniform(-1.0, 0.4, (*steps.shape[:2], 1)))


def sample_hierarchical(
    problem: Problem, starts: list[Params], settings: Settings, rng: np.random.Generator, bar: tqdm
) -> Draws:
    """Sample from starting parameters in standard units."""
    new_chain = partial(GibbsChain, observed=jax.device_put(observed_rows(problem)))
    return sample_marginal(problem, starts, settings, rng, bar, new_chain)
