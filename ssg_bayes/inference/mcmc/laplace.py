"""A normal approximation to the posterior, for data too large for NUTS."""

from typing import Any

import jax
import numpy as np
from jax import Array

from ssg_bayes.inference.mcmc.marginal import (
    Draws,
    MarginalPosterior,
)
from ssg_bayes.inference.mcmc.sampler import conditional_widths
from ssg_bayes.inference.mcmc.starts import off_the_bounds
from ssg_bayes.inference.mcmc.target import Arguments, Target
from ssg_bayes.inference.problem import Problem
from ssg_bayes.models.params import Params
from ssg_bayes.runtime.compiling import one_kernel
from ssg_bayes.runtime.progress import progress_bar
from ssg_bayes.runtime.threads import in_threads

_BLOCK = 2**16
_CURVATURE_BLOCKS = 2  # the curvature of more rows than these hold is scaled up from them
_WEIGHED = 400  # draws, whose importance ratios give the Pareto k
_NEWTON_STEPS = 40


def sample_laplace(
    problem: Problem, mode: Params, count: int, rng: np.random.Generator, progress: bool | None
) -> Draws:
    """Draw from the normal law at the posterior's peak, given EM's mode in standard units."""
    start = off_the_bounds(problem, mode)
    posterior = MarginalPosterior(problem, start)
    potential = _Potential(posterior, problem.weights)
    centre, root = _find_mode(potential, posterior.point(start))

    noise = rng.normal(size=(count, len(centre)))
    points, log_ratios = centre + noise @ root.T, np.full(len(noise), np.nan)
    weighed = min(count, _WEIGHED)
    with progress_bar(progress, weighed, "Checking the approximation", "draw") as bar:
        for some in np.array_split(np.arange(weighed), 40):
            log_ratios[some] = np.sum(noise[some] ** 2, 1) / 2 - potential.values(points[some])
            bar.update(len(some))
    stats = {"log_importance_ratio": (log_ratios - np.nanmax(log_ratios))[None]}
    return Draws(posterior.params(points[None]), stats)


class _Potential:
    """Minus the log posterior, as a sum over blocks of rows."""

    def __init__(self, posterior: MarginalPosterior, weights: np.ndarray) -> None:
        self.target, n = posterior.target, len(weights)
        # Each block takes rows from all over the data, so that a few can stand in for the rest.
        order = np.random.default_rng(0).permutation(n)
        parts = [np.sort(part) for part in np.array_split(order, -(-n // _BLOCK))]
        self.blocks = [jax.device_put(posterior.arguments(part)) for part in parts]
        prior, block, held_tail = self.blocks[0].data
        empty = block._replace(n_rows=0 * block.n_rows)
        self.prior_alone = self.blocks[0]._replace(data=(prior, empty, held_tail))
        self.few = self.blocks[:_CURVATURE_BLOCKS]
        self.few_share = sum(weights[part].sum() for part in parts[: len(self.few)]) / weights.sum()

    def values(self, points: np.ndarray, rough: bool = False) -> np.ndarray:
        return self._total(lambda block: self.target.potentials(points, block), rough)

    def slope(self, point: np.ndarray, rough: bool = False) -> np.ndarray:
        return self._total(lambda block: np.asarray(_slope(self.target, point, block)), rough)

    def _total(self, evaluate: Any, rough: bool) -> np.ndarray:
        prior = evaluate(self.prior_alone)  # first, so that no thread traces the model
        with np.errstate(invalid="ignore"):
            likelihood = sum(
                x - prior for x in in_threads(evaluate, self.few if rough else self.blocks)
            )
            total = prior + likelihood / (self.few_share if rough else 1)
        return np.where(np.isnan(total), np.inf, total)


def _find_mode(potential: _Potential, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mode, and a root of the inverse curvature there, by Newton's method."""
    widths = conditional_widths(lambda points: potential.values(points, rough=True), point)
    root, moved, value = np.diag(widths), np.inf, potential.values(point)
    for _ in range(_NEWTON_STEPS):
        if moved > 0.3:  # posterior sds since the curvature was last measured
            root, moved = _whiten(potential, point, root), 0.0
        step = -root.T @ potential.slope(point)
        if step @ step < 1e-4:
            break
        for length in 0.5 ** np.arange(20):
            trial = point + length * root @ step
            if (lower := potential.values(trial)) < value:
                point, value, moved = trial, lower, moved + length * np.linalg.norm(step)
                break
        else:
            break
    return point, root


def _whiten(potential: _Potential, point: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Measure the curvature along the columns of ``root``, and return a root of its inverse."""
    falls = [
        potential.slope(point + h, True) - potential.slope(point - h, True) for h in root.T / 100
    ]
    curvature = 50 * np.array(falls) @ root
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # Short of the mode the curvature may be negative, and its size still sets a fair step.
    return root @ vectors / np.sqrt(np.maximum(np.abs(values), 1e-6))


@one_kernel
def _slope(target: Target, point: Array, arguments: Arguments) -> Array:
    return jax.grad(target.potential)(point, arguments)
