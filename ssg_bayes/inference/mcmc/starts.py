"""Where chains start: at the modes that EM finds, moved off any bound."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ssg_bayes.inference.clustering import match
from ssg_bayes.inference.em.ecme import fit_ecme
from ssg_bayes.inference.em.starts import aligned, given_starts
from ssg_bayes.inference.initial import EarlierFit
from ssg_bayes.inference.predictive import all_memberships
from ssg_bayes.inference.problem import Problem, overlay
from ssg_bayes.models.params import Params
from ssg_bayes.models.prior import support

_HOPELESS = 25.0  # how far below the best log-likelihood a mode is still explored
COMPETITIVE = 5.0  # and how far it is expected to be visited
_STEEPEST = 100.0  # slant of a start


def starting_points(
    problem: Problem, init: Any, rng: np.random.Generator, progress: bool | None
) -> tuple[list[Params], list[Params]]:
    """Return starts in standard units, numbered alike, and the competitive EM modes."""
    if isinstance(init, Mapping | Sequence) and not isinstance(init, str):
        given = [init] if isinstance(init, Mapping) else list(init)
        if not given:
            raise ValueError("init is empty. Give a mapping of parameters for each start.")
        starts, n_competitive = [next(given_starts(problem, each, rng)) for each in given], 0
    else:
        fit = _em_fit(problem, init, int(rng.integers(2**32)), progress)
        gaps = [fit.log_likelihoods[0] - height for height in fit.log_likelihoods]
        modes = [mode for mode, gap in zip(fit.params, gaps, strict=True) if gap < _HOPELESS]
        starts = [aligned(problem, problem.units.standard_params(mode)) for mode in modes]
        n_competitive = sum(gap < COMPETITIVE for gap in gaps)
    competitive = starts[:n_competitive]
    starts = [off_the_bounds(problem, start) for start in starts]
    if len(starts) > 1:
        stacked = Params(*map(np.array, zip(*starts, strict=True)))
        member = all_memberships(problem.spec, stacked, problem.sample.values)
        starts = [
            start.reorder(match(own, member[0], problem.interchangeable))
            for start, own in zip(starts, member, strict=True)
        ]
    return starts, competitive


def _em_fit(problem: Problem, init: Any, seed: int, progress: bool | None) -> EarlierFit:
    if init is None:
        fit = fit_ecme(replace(problem, prior=None), seed=seed, progress=progress)
        # Where the likelihood alone has no maximum, the posterior still has one.
        if fit.stop_reason == "collapsed":
            fit = fit_ecme(problem, seed=seed, progress=progress)
        return fit.as_start(problem)
    if not isinstance(init, EarlierFit):
        raise ValueError("init must be an EMFit, a mapping of parameters, or a list of mappings.")
    if (theirs := init.problem.spec) != problem.spec:
        raise ValueError(
            f"init is a fit of {theirs.describe()} to {theirs.n_features} columns, but "
            f"this model has {problem.spec.describe()} and {problem.spec.n_features} columns."
        )
    init.check_suits(problem)
    return init


def off_the_bounds(problem: Problem, params: Params) -> Params:
    """Move off the bounds, where the likelihood may peak but the posterior has little mass."""
    spec, prior = problem.spec, problem.hyperparameters
    tail = params.tail.copy()
    for i, law in enumerate(() if prior is None else prior.tails):
        (low, high), own = support(law), spec.family.tails[i]
        if np.isfinite(high - low):
            tail[:, i] = np.clip(tail[:, i], low + (high - low) / 50, high - (high - low) / 50)
        elif own.log_scale:
            tail[:, i] = np.clip(tail[:, i], own.start / 10, own.start * 10)
        else:
            tail[:, i] = np.clip(tail[:, i], own.start - 10, own.start + 10)
    before, after = spec.family.gauge(params.tail, np), spec.family.gauge(tail, np)
    if before is not None and after is not None and spec.structure[0] == "V":
        # Moving the tails has resized the latents: keep each component's centre and spread.
        skew = params.skew * (before.skewing_sd / after.skewing_sd)[:, None, None]
        drift = skew * after.scale[:, None, None] - params.skew * before.scale[:, None, None]
        dispersion = params.dispersion * (before.scale / after.scale)[:, None, None]
        params = params._replace(loc=params.loc - drift.sum(-1), dispersion=dispersion, skew=skew)
    dispersion = params.dispersion
    if spec.structure == "VVV":
        whitened = np.linalg.solve(np.linalg.cholesky(dispersion), params.skew)
        slant = spec.family.slant(tail, whitened, np)
        # Adding c skew skew' to the dispersion adds c to the reciprocal of the unscaled slant.
        excess = np.maximum(slant / _STEEPEST - 1, 0) / (np.sum(whitened**2, (1, 2)) + 1e-300)
        dispersion = dispersion + excess[:, None, None] * params.skew @ params.skew.mT
    moved = params._replace(tail=tail, dispersion=dispersion)
    return overlay(moved, problem.standard(problem.fixed))
