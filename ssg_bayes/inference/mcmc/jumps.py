"""Moves that small steps cannot make: to another shape of a component, and to another basin."""

import numpy as np

from ssg_bayes.inference.mcmc.addresses import Located
from ssg_bayes.inference.mcmc.atlas import Atlas
from ssg_bayes.inference.mcmc.regrowth import Task, regrow


def jump_shapes(atlas: Atlas, here: Located, rng: np.random.Generator) -> Located | None:
    """Let each component choose a new shape, while its mean and covariance all but stay.

    The components take turns in a random order, which makes that reversible for the posterior.
    A Metropolis test on r completes the move. Return None if nothing changes.
    """
    if not (atlas.coordinates.n_shape or atlas.basins[here.basin].vacant.any()):
        return None
    new = regrow(atlas, here.basin, Task.JUMP, here.position, rng)
    changed = np.abs(new.position - here.position).max() > 1e-9  # by more than rounding
    if changed and -rng.exponential() < new.log_share - here.log_share:
        return Located(new.position, here.basin, new.log_share)
    return None


def jump_basins(
    atlas: Atlas, here: Located, rates: np.ndarray, rng: np.random.Generator
) -> Located | None:
    """Try to carry a point to another basin. Return None if it stays.

    From basin i, basin j is tried with probability ``rates[i, j]``. The body keeps its standard
    scores, so a typical point of one basin becomes a typical point of the other, in any number of
    dimensions. The shapes have several modes, so they are grown anew.
    """
    other = int(np.searchsorted(rates[here.basin].cumsum(), rng.random(), side="right"))
    if other == len(rates):
        return None
    old = regrow(atlas, here.basin, Task.RETRACE, here.position, rng)
    new = regrow(atlas, other, Task.GROW, old.scores, rng)
    log_odds = np.log(rates[other, here.basin] / rates[here.basin, other])
    if old.log_weight > -np.inf and -rng.exponential() < new.log_weight - old.log_weight + log_odds:
        return Located(new.position, other, new.log_share)
    return None
