"""What warm-up learns from its draws: the basins, the tuning of each, and their masses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ssg_bayes.inference.mcmc import metric
from ssg_bayes.inference.mcmc.atlas import Atlas, Basin
from ssg_bayes.inference.mcmc.basins import History, find_basins
from ssg_bayes.inference.mcmc.masses import estimate_mass
from ssg_bayes.inference.mcmc.target import Target
from ssg_bayes.runtime.threads import in_threads

_MOST_DRAWS = 4000  # of one basin, that are remembered
_RAREST_JUMP = 0.1
_WEIGHED = 50  # draws, from which a basin's mass is estimated


class Adaptation(NamedTuple):
    """The basins that are worth visiting, the heaviest first."""

    atlas: Atlas
    log_steps: np.ndarray
    draws: tuple[History, ...]  # of each
    log_masses: np.ndarray  # relative to the first
    errors: np.ndarray  # of those

    @property
    def shares(self) -> np.ndarray:
        return softmax(self.log_masses)

    @property
    def jump_rates(self) -> np.ndarray:
        """The probability of trying a jump from basin i to basin j.

        Few jumps to a much lighter basin could be accepted, so fewer are tried.
        """
        rise = self.log_masses + self.errors - self.log_masses[:, None]
        rates = np.exp(np.clip(rise / 2, np.log(_RAREST_JUMP), 0)) * (1 - np.eye(len(rise)))
        return rates / np.maximum(rates.sum(1, keepdims=True), 1)

    @property
    def history(self) -> History:
        """All the draws, each marked with its basin."""
        marked = [x._replace(source=np.full(len(x.source), i)) for i, x in enumerate(self.draws)]
        return History.join(marked)


def adapt(
    target: Target,
    history: History,
    roots: Sequence[np.ndarray],
    log_steps: np.ndarray,
    hopeless: float,
    rng: np.random.Generator,
) -> Adaptation:
    """Learn from draws, given the metric's root and the log step size of each of their sources.

    Drop a basin whose log mass lies more than ``hopeless``, and two errors, below the best.
    """
    coordinates, interchangeable = target.coordinates, target.problem.interchangeable
    groups = find_basins(coordinates, history, interchangeable)
    groups = [x.rows(slice(None, None, -(-len(x.source) // _MOST_DRAWS))) for x in groups]
    sources = [int(np.bincount(group.source).argmax()) for group in groups]
    basins = []
    for (positions, _, gradients, _), source in zip(groups, sources, strict=True):
        root = metric.from_draws(positions, gradients, roots[source])
        basins.append(Basin.fit(coordinates, positions, root, rng))

    log_masses, errors = np.zeros(1), np.zeros(1)
    if len(basins) > 1:
        atlas, rngs = Atlas(target, basins, interchangeable), rng.spawn(len(basins))

        def weigh(i: int) -> tuple[float, float]:
            draws = rngs[i].choice(groups[i].positions, _WEIGHED)
            return estimate_mass(atlas, i, draws, rngs[i])

        log_masses, errors = np.transpose(in_threads(weigh, range(len(basins))))
        best = np.argmax(log_masses)
        log_masses, errors = log_masses - log_masses[best], np.hypot(errors, errors[best])
        errors[best] = 0
    kept = [i for i in np.argsort(-log_masses) if log_masses[i] + 2 * errors[i] > -hopeless]
    return Adaptation(
        atlas=Atlas(target, [basins[i] for i in kept], interchangeable),
        log_steps=log_steps[sources][kept],
        draws=tuple(groups[i] for i in kept),
        log_masses=log_masses[kept],
        errors=errors[kept],
    )
