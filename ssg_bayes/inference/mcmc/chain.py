"""One chain. A transition jumps between basins, jumps the shapes, and then makes a local move."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ssg_bayes.inference.mcmc.addresses import Located
from ssg_bayes.inference.mcmc.atlas import Atlas
from ssg_bayes.inference.mcmc.jumps import jump_basins, jump_shapes
from ssg_bayes.inference.mcmc.local import LocalMove, locate, move_locally

_TYPES = {"diverging": bool, "n_steps": int, "tree_depth": int}


@dataclass
class Kernel:
    """What NUTS and the Gibbs sampler each supply."""

    move: LocalMove
    target_accept: float  # the acceptance rate to which step sizes are tuned
    # A further move, which needs no tuning and treats every numbering alike; with its statistics.
    refresh: Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, dict]] | None = None


class Tuning(NamedTuple):
    """What a chain is told for a stretch of transitions."""

    atlas: Atlas
    shape_jump_rate: float  # the share of transitions that try one
    adapting: bool  # whether the step sizes still move
    rough: bool = False  # whether the metric is only a guess
    basin_jump_rates: np.ndarray | None = None  # (from, to); None if no jump is tried


class Stretch(NamedTuple):
    """The draws that a chain kept; or several chains, along a first axis."""

    positions: np.ndarray  # (draws, size)
    statistics: dict[str, np.ndarray]  # each (draws,)


class Chain:
    """A point, its random numbers, and a step size for each basin."""

    def __init__(self, kernel: Kernel, position: np.ndarray, rng: np.random.Generator) -> None:
        self.kernel, self.position, self.rng = kernel, position, rng
        self.restart_steps(np.log([0.3]))

    def restart_steps(self, log_steps: np.ndarray, settled: int = 0) -> None:
        """Set each basin's log step size. It adapts as if it had ``settled`` updates behind it."""
        self.log_steps, self.n_updates = log_steps.copy(), np.full(len(log_steps), settled)

    def run(self, tuning: Tuning, count: int, thin: int, tick: Callable[[], object]) -> Stretch:
        """Keep ``count`` draws, ``thin`` transitions apart. Call ``tick`` after each transition."""
        here = locate(tuning.atlas, self.position, self.rng)
        positions, records = np.empty((count, len(self.position))), []
        for i in range(count):
            crossings = 0
            for _ in range(thin):
                here, statistics = self.transition(here, tuning)
                crossings += statistics["crossings"]
                tick()
            positions[i] = self.position = here.position
            records.append(statistics | {"crossings": crossings})
        by_name = {
            name: np.array([record[name] for record in records], _TYPES.get(name))
            for name in records[0]
        }
        return Stretch(positions, by_name)

    def transition(self, here: Located, tuning: Tuning) -> tuple[Located, dict[str, Any]]:
        """Move once. Return the new point and the statistics."""
        kernel, atlas, rng = self.kernel, tuning.atlas, self.rng
        crossed = jumped = None
        if tuning.basin_jump_rates is not None:
            crossed = jump_basins(atlas, here, tuning.basin_jump_rates, rng)
            here = crossed or here
        if rng.random() < tuning.shape_jump_rate:
            jumped = jump_shapes(atlas, here, rng)
            here = jumped or here

        index, size = here.basin, np.exp(self.log_steps[here.basin])
        here, statistics = move_locally(atlas, kernel.move, here, size, tuning.rough, rng)
        if kernel.refresh is not None:
            x, more = kernel.refresh(here.position, rng)
            here, statistics = locate(atlas, x, rng), statistics | more

        if tuning.adapting:  # Robbins and Monro's stochastic approximation
            self.n_updates[index] += 1
            error = statistics["acceptance_rate"] - kernel.target_accept
            self.log_steps[index] += 2 * error / (self.n_updates[index] + 3) ** 0.6
        moves = {"jumped": jumped is not None, "crossings": 0 if crossed is None else 1}
        return here, statistics | moves | {"basin": here.basin}
