"""Many starts, and the distinct maxima that they lead to."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ssg_bayes.inference.clustering import SAME_CLUSTERING, disagreement
from ssg_bayes.inference.em.ascent import Run
from ssg_bayes.inference.em.objective import Objective
from ssg_bayes.inference.em.starts import Strategy, varied_starts
from ssg_bayes.inference.em.stopping import Limits
from ssg_bayes.inference.problem import Problem
from ssg_bayes.models.params import Params
from ssg_bayes.runtime.threads import in_threads

_SAME_HEIGHT = 0.02  # of the log-likelihood, within which two runs may share a maximum
_CLOSE = 20.0  # and within which a lesser maximum is worth finding on all the rows
_SHORT_LEG = 16  # quasi-Newton trials that every start gets
_FREE_CYCLES = 2  # that a finalist gets before it must keep up with the leader


class Maximum(NamedTuple):
    """The highest of the runs that ended at one maximum."""

    run: Run
    n_starts: int


def search(
    problem: Problem,
    objective: Objective,
    starts: Iterator[Params],
    strategy: Strategy,
    limits: Limits,
    rng: np.random.Generator,
    bar: tqdm,
) -> list[Maximum]:
    """Return the distinct maxima on the problem's sample, best first.

    A collapsed run is returned only if all of them collapsed.
    """
    again = strategy._replace(n_init=int(strategy.second_round * strategy.n_init))
    rounds = [strategy, again] if again.n_init and problem.spec.skew_dim else [strategy]
    bar.total = sum(each.n_init + _n_finalists(each) for each in rounds)
    finished: list[Run] = []
    for each in rounds:
        runs = _round(objective, starts, each, limits, bar)
        finished += [run for run in runs if run.reason in ("converged", "max_iter")]
        if not finished:
            return [Maximum(max(runs, key=_height), len(runs))]
        best = max(finished, key=_height).point.params
        starts = varied_starts(problem, best, objective.responsibilities(best), rng)
    return _distinct(objective, [Maximum(run, 1) for run in finished])


def finish(objective: Objective, rivals: list[Maximum], bar: tqdm) -> list[Maximum]:
    """Carry the maxima of a sample to their ends on all the rows, unless they start far behind."""
    rivals = sorted(rivals, key=lambda rival: -_height(rival.run))
    ended: list[Maximum] = []
    gain = 0.0
    for rival in rivals:
        run, start = rival.run, _height(rival.run)
        if ended and start + 2 * gain + _CLOSE < _height(ended[0].run):
            break
        run.on_step = bar.update
        while not run.reason:
            run.cycle()
        if run.reason != "collapsed":
            ended, gain = [*ended, rival], max(gain, _height(run) - start)
    return _distinct(objective, ended) or rivals[:1]


def _round(
    objective: Objective, starts: Iterator[Params], strategy: Strategy, limits: Limits, bar: tqdm
) -> list[Run]:
    """Run every start a little way, and the promising ones to the end."""

    def begin(run: Run) -> None:
        run.ecme(strategy.short_run)
        run.cycle(_SHORT_LEG)
        bar.update()

    runs = [Run(objective, start, limits) for start in islice(starts, strategy.n_init)]
    in_threads(begin, runs)
    waiting = _most_promising(objective, [run for run in runs if run.reason != "collapsed"])
    places = _n_finalists(strategy)
    while places and (finalists := list(islice(waiting, places))):
        _race(finalists, bar)
        places = sum(run.reason == "collapsed" for run in finalists)
        if all(run.reason in (None, "collapsed") for run in runs):
            # The leaders collapsed, so those that they outran get their turn
            waiting = iter([run for run in finalists if not run.reason] + list(waiting))
    return runs


def _n_finalists(strategy: Strategy) -> int:
    """How many starts run on after the first few steps."""
    return max(math.ceil(strategy.finalists * strategy.n_init), min(strategy.n_init, 3))


def _height(run: Run) -> float:
    return run.trace[-1]


def _race(runs: list[Run], bar: tqdm) -> None:
    """Cycle until the runs end, dropping any that is slow and too far behind to win."""
    running, n_cycles = [run for run in runs if not run.reason], 0
    while running:
        before = [_height(run) for run in running]
        in_threads(Run.cycle, running)
        n_cycles += 1
        best = max((_height(run) for run in runs if run.reason != "collapsed"), default=-np.inf)
        running = [
            run
            for run, start in zip(running, before, strict=True)
            if not run.reason and (n_cycles < _FREE_CYCLES or 2 * _height(run) - start >= best)
        ]
        bar.update(len(before) - len(running))


def _most_promising(objective: Objective, runs: list[Run]) -> Iterator[Run]:
    """Alternate between the highest run left and the highest with a clustering not yet tried."""
    runs = sorted(runs, key=_height, reverse=True)
    waiting = [(run, objective.responsibilities(run.point.params)) for run in runs]
    novel = [True] * len(runs)
    for turn in range(len(runs)):
        chosen = novel.index(True) if turn % 2 and any(novel) else 0
        (run, member), _ = waiting.pop(chosen), novel.pop(chosen)
        yield run
        novel = [
            new and disagreement(other, member) > 2 * SAME_CLUSTERING
            for new, (_, other) in zip(novel, waiting, strict=True)
        ]


def _distinct(objective: Objective, ended: list[Maximum]) -> list[Maximum]:
    """Merge the runs that share a height and a clustering."""
    if len(ended) == 1:
        return ended
    maxima: list[tuple[Maximum, np.ndarray]] = []
    for run, n_starts in sorted(ended, key=lambda maximum: -_height(maximum.run)):
        member = objective.responsibilities(run.point.params)
        for i, (other, other_member) in enumerate(maxima):
            level = _height(other.run) - _height(run) < max(_SAME_HEIGHT, 1e-6 * abs(_height(run)))
            if level and objective.agree(disagreement(member, other_member)) < SAME_CLUSTERING:
                maxima[i] = other._replace(n_starts=other.n_starts + n_starts), other_member
                break
        else:
            maxima.append((Maximum(run, n_starts), member))
    return [maximum for maximum, _ in maxima]
