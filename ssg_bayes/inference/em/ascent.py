"""One run of accelerated ECME, from a start to a maximum.

ECME steps are sure-footed and settle the clustering quickly, but they crawl along the ridge between
loc and skew. Once they slow down, L-BFGS takes over, on the gradient that the E-step gives for
free. The two alternate until neither gains, and a step is only ever taken uphill.
"""

from collections.abc import Callable

import numpy as np

from ssg_bayes.inference.em.bounds import collapsed
from ssg_bayes.inference.em.chart import log_scaled
from ssg_bayes.inference.em.m_step import m_step, tail_step
from ssg_bayes.inference.em.objective import Objective
from ssg_bayes.inference.em.stopping import RULES, Limits
from ssg_bayes.models.params import Params
from ssg_bayes.runtime.packing import Layout

_PATIENCE = 3  # the stopping rule must hold this many times in a row
_CRAWL = 0.5  # ECME crawls once a step gains more than this share of the one before
_LEG = 160  # quasi-Newton trials on one chart, after which its scaling is stale


class Run:
    """A climb that can be paused. ``reason`` is None until it has ended."""

    def __init__(self, objective: Objective, start: Params, limits: Limits) -> None:
        self.objective, self.limits = objective, limits
        self.on_step: Callable[[], object] = lambda: None
        start = start._replace(tail=np.clip(start.tail, *objective.tail_bounds))
        self._recent = objective.record(start)[None]  # the last two records
        self._n_values = Layout(objective.spec.shapes).size
        self._streak = 0
        self.point = objective.point(self._recent[0])
        self.trace = [float(self.point.value)]
        self.collapsed: int | None = None  # the component that did
        self.reason: str | None = None if np.isfinite(self.point.value) else "collapsed"

    @property
    def _settled(self) -> bool:
        return self._streak >= _PATIENCE

    def ecme(self, most: int) -> None:
        """Take ECME steps, until they stop gaining."""
        for _ in range(most):
            if self.reason or self._settled or not self._ecme_step():
                break

    def cycle(self, trials: int = _LEG) -> None:
        """Take ECME steps until they crawl, then quasi-Newton steps. End if neither gains."""
        before = len(self.trace)
        while not (self.reason or self._settled) and self._ecme_step() and not self._crawling():
            pass
        if not self.reason:
            self._quasi_newton(trials)
        if not self.reason and self._settled:
            self._ecme_step()
        if not self.reason and (self._settled or len(self.trace) == before):
            self.reason = "converged"

    def _crawling(self) -> bool:
        trace = self.trace
        return len(trace) > 2 and trace[-1] - trace[-2] > _CRAWL * (trace[-2] - trace[-3])

    def _ecme_step(self) -> bool:
        """Update everything from one E-step; if the tails overshoot, everything else."""
        objective, old, statistics = self.objective, self.point.params, self.point.statistics
        tail = tail_step(old.tail, statistics, log_scaled(objective.spec), objective.tail_bounds)
        try:
            with np.errstate(all="ignore"):
                new = m_step(objective.spec, old, statistics, objective.free)
            if self._accept(objective.record(new._replace(tail=tail))[None]):
                return True
            retry = not self.reason and not np.array_equal(tail, old.tail)
            return retry and self._accept(objective.record(new)[None])
        except np.linalg.LinAlgError:
            if objective.prior is None:
                self.reason = "collapsed"
            return False

    def _quasi_newton(self, trials: int) -> None:
        for records in self.objective.climb(self.objective.chart(self.point)):
            moved = self._accept(records)
            trials -= len(records)
            if self.reason or trials <= 0 or (self._settled and (moved or len(records) > 1)):
                break

    def _accept(self, records: np.ndarray) -> bool:
        """Walk through the records that go higher, and stop short of a collapse."""
        self.on_step()
        values = self.objective.values(records)
        rising = values > np.maximum.accumulate(np.append(self.trace[-1], values[:-1]))
        records = records[rising][: self.limits.max_iter + 1 - len(self.trace)]
        if not len(records):
            return False
        failed = np.argwhere(collapsed(self.objective, self.objective.point(records)))
        if len(failed):
            self.reason, self.collapsed = "collapsed", int(failed[0, 1])
            records = records[: failed[0, 0]]

        path = np.concatenate([self._recent, records])
        for measure in RULES[self.limits.stop](path[:, 0], path[:, -self._n_values :]):
            self._streak = self._streak + 1 if measure < self.limits.tol else 0
        self._recent, self.point = path[-2:], self.objective.point(path[-1])
        self.trace += records[:, 0].tolist()
        if not self.reason and len(self.trace) > self.limits.max_iter:
            self.reason = "converged" if self._settled else "max_iter"
        return not len(failed)
