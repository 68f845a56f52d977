"""One chain. A transition draws an address, jumps, and then makes a local move."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ssg_bayes.inference.mcmc.atlas import Atlas
from ssg_bayes.inference.mcmc.jumps import jump_basins, jump_shapes
from ssg_bayes.inference.mcmc.target import Target


class Step(NamedTuple):
    """Where a local move ends, and its statistics under ArviZ's names."""

    position: np.ndarray
    statistics: dict[str, Any]  # "acceptance_rate" is one of them
    unmoved: dict[str, Any]  # what replaces some of them if the move is then refused


class Kernel(Protocol):
    """What NUTS and the Gibbs sampler each supply."""

    target_accept: float  # the acceptance rate to which step sizes are tuned

    def step(
        self, x: np.ndarray, root: np.ndarray, size: float, rough: bool, rng: np.random.Generator
    ) -> Step:
        """Make a reversible move, given a metric's root. A ``rough`` metric earns less effort."""

    def refresh(self, x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
        """Make any further move that needs no tuning and treats every numbering alike."""


class Tuning(NamedTuple):
    """What a chain is told for a stretch of transitions."""

    atlas: Atlas
    shape_jump_rate: float  # the share of transitions that try one
    adapting: bool  # whether the step sizes still move
    rough: bool = False  # whether the metric is only a guess
    crossing: bool = True  # whether to try jumps between basins


class Stretch(NamedTuple):
    """The draws that a chain kept; or several chains, along a first axis."""

    positions: np.ndarray  # (draws, size)
    statistics: dict[str, np.ndarray]  # each (draws,)


class Chain:
    """A point, its random numbers, and a step size for each basin."""

    def __init__(
        self, target: Target, kernel: Kernel, position: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.target, self.kernel, self.position, self.rng = target, kernel, position, rng
        self.restart_steps(np.log([0.3]))

    def restart_steps(self, log_steps: np.ndarray, settled: int = 0) -> None:
        """Set each basin's log step size. It adapts as if it had ``settled`` updates behind it."""
        self.log_steps, self.n_updates = log_steps.copy(), np.full(len(log_steps), settled)

    def run(self, tuning: Tuning, count: int, thin: int, tick: Callable[[], object]) -> Stretch:
        """Keep ``count`` draws, ``thin`` transitions apart. Call ``tick`` after each transition."""
        positions, records = np.empty((count, len(self.position))), []
        for i in range(count):
            crossings = 0
            for _ in range(thin):
                statistics = self.transition(tuning)
                crossings += statistics["crossings"]
                tick()
            positions[i] = self.position
            records.append(statistics | {"crossings": crossings})
        by_name = {name: np.array([record[name] for record in records]) for name in records[0]}
        return Stretch(positions, by_name)

    def transition(self, tuning: Tuning) -> dict[str, Any]:
        """Move once, and return the statistics."""
        target, atlas, rng = self.target, tuning.atlas, self.rng
        index, x, log_share = atlas.draw_address(self.position, rng)
        crossed = None
        if tuning.crossing and len(atlas.basins) > 1:
            crossed = jump_basins(target, atlas, index, x, rng)
        if crossed is not None:
            index, (x, _, log_share) = crossed
        basin, jumped = atlas.basins[index], False

        # The next moves are reversible for the posterior, so a Metropolis test on r completes each.
        if rng.random() < tuning.shape_jump_rate:
            new = jump_shapes(target, basin, x, rng)
            new_share = atlas.log_share(index, new)
            if -rng.exponential() < new_share - log_share:
                x, log_share, jumped = new, new_share, not np.array_equal(new, x)
        step = self.kernel.step(x, basin.root, np.exp(self.log_steps[index]), tuning.rough, rng)
        statistics = step.statistics
        if -rng.exponential() < atlas.log_share(index, step.position) - log_share:
            x = step.position
        else:
            statistics |= step.unmoved
        self.position, more = self.kernel.refresh(x, rng)

        if tuning.adapting:  # Robbins and Monro's stochastic approximation
            self.n_updates[index] += 1
            error = statistics["acceptance_rate"] - self.kernel.target_accept
            self.log_steps[index] += 2 * error / (self.n_updates[index] + 3) ** 0.6
        moves = {"jumped": jumped, "basin": index, "crossings": 0 if crossed is None else 1}
        return statistics | more | moves
