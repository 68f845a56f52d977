"""Many starts, and the distinct maxima that they lead to."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ssg_bayes.inference.clustering import SAME_CLUSTERING, disagreement
from ssg_bayes.inference.em.ascent import Limits, Run
from ssg_bayes.inference.em.objective import Objective
from ssg_bayes.inference.em.starts import Strategy
from ssg_bayes.models.params import Params

_SAME_HEIGHT = 0.02  # of the log-likelihood, within which two runs may share a maximum


class Maximum(NamedTuple):
    """The highest of the runs that ended at one maximum."""

    run: Run
    n_starts: int


def search(
    objective: Objective, starts: Iterator[Params], strategy: Strategy, limits: Limits, bar: tqdm
) -> list[Maximum]:
    """Run every start a little way and the promising ones to the end. Return the best first.

    A collapsed run is returned only if all of them collapsed.
    """
    quota = n_finished(strategy)
    runs = []
    for start in islice(starts, strategy.n_init):
        runs.append(Run(objective, start, limits))
        runs[-1].warm_up(strategy.short_run)
        bar.update()

    finished: list[Run] = []
    for run in _most_promising(objective, [run for run in runs if run.reason != "collapsed"]):
        run.finish()
        if run.reason != "collapsed":
            finished.append(run)
            bar.update()
        if len(finished) == quota:
            break
    if not finished:
        return [Maximum(max(runs, key=_height), len(runs))]

    maxima: list[tuple[Maximum, np.ndarray]] = []
    for run in sorted(finished, key=_height, reverse=True):
        member = objective.responsibilities(run.point.params)
        for i, (other, other_member) in enumerate(maxima):
            level = _height(other.run) - _height(run) < max(_SAME_HEIGHT, 1e-6 * abs(_height(run)))
            if level and disagreement(member, other_member) < SAME_CLUSTERING:
                maxima[i] = other._replace(n_starts=other.n_starts + 1), other_member
                break
        else:
            maxima.append((Maximum(run, 1), member))
    return [maximum for maximum, _ in maxima]


def n_finished(strategy: Strategy) -> int:
    """How many starts run to the end."""
    return max(math.ceil(strategy.finished * strategy.n_init), min(strategy.n_init, 3))


def _height(run: Run) -> float:
    return run.point.value


def _most_promising(objective: Objective, runs: list[Run]) -> Iterator[Run]:
    """Alternate between the highest run left and the highest with a clustering not yet tried."""
    runs = sorted(runs, key=_height, reverse=True)
    waiting = [(run, objective.responsibilities(run.point.params)) for run in runs]
    tried: list[np.ndarray] = []
    while waiting:
        novel = (
            i
            for i, (_, member) in enumerate(waiting)
            if all(disagreement(member, other) > 2 * SAME_CLUSTERING for other in tried)
        )
        run, member = waiting.pop(next(novel, 0) if len(tried) % 2 else 0)
        tried.append(member)
        yield run
