"""One run of accelerated ECME, from a start to a maximum.

ECME steps are sure-footed and settle the clustering quickly, but they crawl along the ridge between
loc and skew. Once they slow down, L-BFGS takes over, on the gradient that the E-step gives for
free. The two alternate until neither gains, and a step is only ever taken uphill.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from ssg_bayes.inference.em.bounds import collapsed_component
from ssg_bayes.inference.em.chart import log_scaled
from ssg_bayes.inference.em.m_step import m_step, tail_step
from ssg_bayes.inference.em.objective import Objective, Point
from ssg_bayes.inference.em.stopping import RULES
from ssg_bayes.models.params import Params

_PATIENCE = 3  # the stopping rule must hold this many times in a row
_CRAWL = 0.7  # ECME crawls once a step gains more than this share of the one before
_LEG = 100  # quasi-Newton steps on one chart, after which its scaling is stale
_MEMORY = 30


class Limits(NamedTuple):
    """When a run ends."""

    stop: str
    tol: float
    max_iter: int


class Run:
    """A climb that can be paused. ``reason`` is None until it has ended."""

    def __init__(self, objective: Objective, start: Params, limits: Limits) -> None:
        self.objective, self.limits = objective, limits
        self._on_step: Callable[[], object] = lambda: None
        self._recent = deque([objective.at(start)], maxlen=3)
        self._streak = 0
        self.trace = [self.point.value]
        self.collapsed: int | None = None  # the component that did
        self.reason: str | None = None if np.isfinite(self.point.value) else "collapsed"

    @property
    def point(self) -> Point:
        return self._recent[-1]

    @property
    def _settled(self) -> bool:
        return self._streak >= _PATIENCE

    def warm_up(self, n_steps: int) -> None:
        """Take up to ``n_steps`` ECME steps."""
        for _ in range(n_steps):
            if self.reason or self._settled or not self._ecme_step():
                break

    def finish(self, on_step: Callable[[], object] = lambda: None) -> None:
        """Climb until the stopping rule holds for both kinds of step."""
        self._on_step = on_step
        while not self.reason:
            before = len(self.trace)
            while not (self.reason or self._settled) and self._ecme_step() and not self._crawling():
                pass
            if not self.reason:
                self._quasi_newton_leg()
            if not self.reason and self._settled:
                self._ecme_step()
            if not self.reason and (self._settled or len(self.trace) == before):
                self.reason = "converged"

    def _crawling(self) -> bool:
        gains = np.diff(self.trace[-3:])
        return len(gains) == 2 and gains[1] > _CRAWL * gains[0]

    def _accept(self, point: Point) -> bool:
        """Move to a point if it is higher, unless a component has collapsed there."""
        if not point.value > self.point.value:
            return False
        self.collapsed = collapsed_component(self.objective, point)
        if self.collapsed is not None:
            self.reason = "collapsed"
            return False
        self._recent.append(point)
        self.trace.append(point.value)
        rule, tol = RULES[self.limits.stop], self.limits.tol
        holds = len(self._recent) == 3 and rule(self._recent) < tol
        self._streak = self._streak + 1 if holds else 0
        if len(self.trace) > self.limits.max_iter:
            self.reason = "converged" if self._settled else "max_iter"
        self._on_step()
        return True

    def _ecme_step(self) -> bool:
        """Update everything from one E-step; if the tails overshoot, everything else."""
        objective, old, statistics = self.objective, self.point.params, self.point.statistics
        try:
            with np.errstate(all="ignore"):
                new = m_step(objective.spec, old, statistics, objective.free)
            tail = tail_step(
                old.tail, statistics, log_scaled(objective.spec), objective.tail_bounds
            )
            if self._accept(objective.at(new._replace(tail=tail))):
                return True
            retry = not self.reason and not np.array_equal(tail, old.tail)
            return retry and self._accept(objective.at(new))
        except np.linalg.LinAlgError:
            if objective.prior is None:
                self.reason = "collapsed"
            return False

    def _quasi_newton_leg(self) -> None:
        chart, base = self.objective.chart(self.point), self.point.value
        latest = self.point

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal latest
            latest = self.objective.on_chart(chart, x)
            if latest.value == -np.inf:  # a steep bowl sends the line search back
                return 1e3 * (1 + x @ x), 2e3 * x
            return base - latest.value, -chart.gradient(latest.gradient)

        def after_step(intermediate_result: object) -> None:
            if not self._accept(latest) or self.reason or self._settled:
                raise StopIteration

        if chart.size:
            options = {"maxiter": _LEG, "maxcor": _MEMORY, "ftol": 0, "gtol": 1e-7, "maxls": 15}
            minimize(
                loss,
                np.zeros(chart.size),
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(chart.lower, chart.upper),
                callback=after_step,
                options=options,
            )
