"""Accelerated ECME from many starts: on a sample of the rows first, if there are many."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ssg_bayes.data.options import check_count, check_option
from ssg_bayes.inference.em import starts
from ssg_bayes.inference.em.ascent import Limits, Run
from ssg_bayes.inference.em.objective import Objective
from ssg_bayes.inference.em.report import Ending, report
from ssg_bayes.inference.em.result import EMFit
from ssg_bayes.inference.em.search import Maximum, n_finished, search
from ssg_bayes.inference.em.stopping import RULES, default_tolerance
from ssg_bayes.inference.problem import Problem
from ssg_bayes.inference.progress import progress_bar
from ssg_bayes.models.params import Params

_MAX_ITER = 2000
_RIVALS = 3  # of the sample's maxima, that are weighed on all the rows
_SAMPLE_TOLERANCE = 100.0  # times looser, since the climb goes on with all the rows


def fit_ecme(
    problem: Problem,
    *,
    init: Any = None,
    n_init: int | None = None,
    stop: str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> EMFit:
    """Maximise the likelihood, or the posterior density. The options are those of ``fit_em``."""
    stop = "aitken" if stop is None else stop
    check_option("stop", stop, tuple(RULES))
    tol = default_tolerance(stop, problem.total_weight) if tol is None else tol
    limits = Limits(stop, tol, _MAX_ITER if max_iter is None else max_iter)
    init = "auto" if init is None else init
    candidates, strategy = _plan(problem, init, np.random.default_rng(seed))
    if n_init is not None:
        strategy = strategy._replace(n_init=check_count("n_init", n_init, 1))

    sampled = len(problem.sample.values) < problem.n_rows
    whole = Objective(problem, whole=True)
    total = strategy.n_init + n_finished(strategy)
    with progress_bar(progress, total, "EM", "run") as bar:
        if not sampled:
            # Across processes, each holds the whole of a small sample and needs no messages.
            local = Objective(problem, whole=False) if problem.placement.distributed else whole
            maxima = search(local, candidates, strategy, limits, bar)
        elif strategy.n_init == 1:
            maxima = [Maximum(Run(whole, next(candidates), limits), 1)]
        else:
            loose = limits._replace(tol=_SAMPLE_TOLERANCE * tol)
            found = search(Objective(problem, whole=False), candidates, strategy, loose, bar)
            maxima = [
                Maximum(Run(whole, run.point.params, limits), n) for run, n in found[:_RIVALS]
            ]
            maxima.sort(key=lambda maximum: -maximum.run.point.value)
    if sampled:
        with progress_bar(progress, None, "EM on all rows", "step") as bar:
            maxima[0].run.finish(bar.update)

    endings = [
        Ending(run.point.params, n_starts, run.trace, run.reason or "max_iter", run.collapsed)
        for run, n_starts in maxima
    ]
    return report(problem, whole, endings, "ecme", sort=isinstance(init, str))


def _plan(
    problem: Problem, init: Any, rng: np.random.Generator
) -> tuple[Iterator[Params], starts.Strategy]:
    """Return the starts that ``init`` asks for, and the effort to spend on them."""
    if isinstance(init, str):
        check_option("init", init, tuple(starts.STRATEGIES))
        strategy = starts.STRATEGIES[init]
        if problem.spec.n_components == 1 or problem.sample.labels.min() >= 0:
            # There is only one partition, so starts can differ only in their skew.
            n_init = min(strategy.n_init, 6) if problem.spec.skew_dim else 1
            strategy = strategy._replace(n_init=n_init, finished=1.0)
        return starts.automatic_starts(problem, strategy, rng), strategy
    single = starts.Strategy((), (), n_init=1, finished=1.0)
    if isinstance(init, EMFit):
        spec = init.problem.spec
        n_init = 6 if spec.skew_dim < problem.spec.skew_dim else 1
        nested = starts.nested_starts(problem, spec, spec.unnamed(init.params), rng)
        return nested, single._replace(n_init=n_init)
    if isinstance(init, Mapping):
        return starts.given_starts(problem, init, rng), single
    return starts.partition_starts(problem, init, rng), single
