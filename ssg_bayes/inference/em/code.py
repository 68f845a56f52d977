"""The compiled passes as one mixture sees them: its arrays go in padded, and come back trimmed."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from ssg_bayes.inference.blocks import Block
from ssg_bayes.inference.em import passes
from ssg_bayes.inference.em.chart import Chart, Step
from ssg_bayes.inference.em.components import places
from ssg_bayes.inference.em.quasi_newton import Packed, State
from ssg_bayes.models.spec import Spec
from ssg_bayes.runtime.packing import Layout


class Code:
    """Charts, steps and records are packed for the mixture's own K. States are left as they are."""

    def __init__(self, spec: Spec, room: int) -> None:
        self._k = spec.n_components
        self.roomy = roomy = replace(spec, n_components=room)
        self.fresh = _fresh_state(Layout(Step.shapes(roomy)).size)
        self._chart_size = Layout(Chart.shapes(roomy)).size
        self._record_size = Layout(passes.record_parts(roomy)).size
        self._in_chart = places(Chart.parts(spec), Chart.parts(roomy))
        self._in_record = places(passes.record_parts(spec), passes.record_parts(roomy))
        self._in_state = places(Step.shapes(spec), Step.shapes(roomy))  # of its trial

    def state_at(self, step: np.ndarray) -> Packed:
        """Return a fresh state whose first trial is a step."""
        return self.fresh._replace(rest=_spread(step, self._in_state, len(self.fresh.rest)))

    def trial(self, state: Packed) -> np.ndarray:
        """Return the step that a state tries next."""
        return np.asarray(state.rest)[self._in_state]

    def climb(
        self, chart: np.ndarray, state: Packed, block: Block, n_passes: int
    ) -> tuple[np.ndarray, Packed]:
        """Return the records of some passes, with NaN for those not made, and the new state."""
        records, state, _ = self._call(chart, state, block, n_passes, 0, len(block.weights))
        return np.asarray(records)[:n_passes].take(self._in_record, 1), state

    def advance(self, chart: np.ndarray, state: Packed, record: np.ndarray) -> Packed:
        """Return the state after a record that was summed elsewhere."""
        chart = _spread(chart, self._in_chart, self._chart_size)
        record = _spread(record, self._in_record, self._record_size)
        return passes.advance_once(self.roomy, chart, state, record)

    def log_joint(self, chart: np.ndarray, block: Block) -> np.ndarray:
        """Return log(weight f), (n, K), at a chart's anchor."""
        windows = [
            self._call(chart, self.fresh, block, 1, first, first + passes.WINDOW)[2]
            for first in range(0, -(-int(block.n_rows) // block.weights.shape[1]), passes.WINDOW)
        ]
        return block.in_given_order(np.concatenate([np.asarray(x)[:, : self._k] for x in windows]))

    def _call(self, chart: np.ndarray, state: Packed, block: Block, *counts: int) -> Any:
        chart = _spread(chart, self._in_chart, self._chart_size)
        return passes.climb(self.roomy, chart, state, block, np.array([self._k, *counts], np.int32))


code_for = lru_cache(256)(Code)


@lru_cache(8)
def _fresh_state(size: int) -> Packed:
    return jax.device_put(State._make(map(np.zeros, State.shapes(size))).packed(np))


def _spread(values: np.ndarray, where: np.ndarray, size: int) -> np.ndarray:
    padded = np.zeros(size)
    padded[where] = values
    return padded
