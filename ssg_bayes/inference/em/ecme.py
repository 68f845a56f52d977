"""Accelerated ECME from many starts: on a sample of the rows first, if there are many."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ssg_bayes.data.options import check_count, check_option
from ssg_bayes.inference.em import starts
from ssg_bayes.inference.em.ascent import Run
from ssg_bayes.inference.em.objective import Objective
from ssg_bayes.inference.em.search import Maximum, finish, search
from ssg_bayes.inference.em.solution import Ending, Solution, solution
from ssg_bayes.inference.em.stopping import RULES, Limits, default_tolerance
from ssg_bayes.inference.initial import EarlierFit
from ssg_bayes.inference.problem import Problem
from ssg_bayes.models.params import Params
from ssg_bayes.runtime.progress import progress_bar

_MAX_ITER = 2000
_RIVALS = 3  # of the sample's maxima, that are weighed on all the rows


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
) -> Solution:
    """Maximise the likelihood, or the posterior density. The options are those of ``fit_em``."""
    stop = "aitken" if stop is None else stop
    check_option("stop", stop, tuple(RULES))
    tol = default_tolerance(stop, problem.total_weight) if tol is None else tol
    limits = Limits(stop, tol, _MAX_ITER if max_iter is None else max_iter)
    init = "auto" if init is None else init
    rng = np.random.default_rng(seed)
    candidates, strategy = _plan(problem, init, rng)
    if n_init is not None:
        strategy = strategy._replace(n_init=check_count("n_init", n_init, 1))

    whole = Objective(problem, whole=True)
    complete = len(problem.sample.values) == problem.n_rows and bool(problem.weights.all())
    complete = complete and not problem.placement.distributed
    with progress_bar(progress, None, "EM", "run") as bar:
        if complete:
            maxima = search(problem, whole, candidates, strategy, limits, rng, bar)
        elif strategy.n_init == 1:
            maxima = [Maximum(Run(whole, next(candidates), limits), 1)]
        else:
            part = Objective(problem, whole=False)
            found = search(problem, part, candidates, strategy, limits, rng, bar)
            rivals = found[:_RIVALS] if len(problem.sample.values) < problem.n_rows else found
            maxima = [Maximum(Run(whole, run.point.params, limits), n) for run, n in rivals]
    if not complete:
        with progress_bar(progress, None, "EM on all rows", "pass") as bar:
            maxima = finish(whole, maxima, bar)

    endings = [
        Ending(run.point.params, n_starts, run.trace, str(run.reason), run.collapsed)
        for run, n_starts in maxima
    ]
    result = solution(problem, whole, endings, sort=isinstance(init, str))
    return result if problem.prior is not None else _without_the_wall(result)


def _without_the_wall(result: Solution) -> Solution:
    """End the trace on the plain log-likelihood. The climb counts the wall, a trifle lower."""
    trace = result.trace.copy()
    trace[-1] = result.estimates[0].log_likelihood
    rounding = np.isclose(trace, trace[-1], rtol=1e-11, atol=1e-9)
    trace[rounding] = np.minimum(trace[rounding], trace[-1])
    return result._replace(trace=trace)


def _plan(
    problem: Problem, init: Any, rng: np.random.Generator
) -> tuple[Iterator[Params], starts.Strategy]:
    """Return the starts that ``init`` asks for, and the effort to spend on them."""
    if isinstance(init, str):
        check_option("init", init, tuple(starts.STRATEGIES))
        strategy = starts.STRATEGIES[init]
        if init == "auto" and problem.spec.skew_dim > 2:  # each pass costs tens of times more
            strategy = strategy._replace(n_init=9, second_round=0.0)
        if problem.spec.n_components == 1 or problem.sample.labels.min() >= 0:
            # There is only one partition, so starts can differ only in their skew.
            n_init = min(strategy.n_init, 6) if problem.spec.skew_dim else 1
            strategy = strategy._replace(n_init=n_init, finalists=1.0)
        return starts.automatic_starts(problem, strategy, rng), strategy
    single = starts.Strategy((), (), n_init=1, finalists=1.0)
    if isinstance(init, EarlierFit):
        init.check_suits(problem)
        spec = init.problem.spec
        n_init = 6 if spec.skew_dim < problem.spec.skew_dim else 1
        nested = starts.nested_starts(problem, spec, init.params[0], rng)
        return nested, single._replace(n_init=n_init)
    if isinstance(init, Mapping):
        return starts.given_starts(problem, init, rng), single
    return starts.partition_starts(problem, init, rng), single
