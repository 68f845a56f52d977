"""Moves that small steps cannot make: to another shape of a component, and to another basin."""

from typing import NamedTuple

import numpy as np

from ssg_bayes.inference.mcmc.atlas import Atlas, Basin, body_mask
from ssg_bayes.inference.mcmc.target import Target

TRIES = 8
"""The candidates for each choice."""


def jump_shapes(
    target: Target, basin: Basin, x: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """Let each component choose a new shape, while its mean and covariance stay.

    It chooses among its present shape and candidates from the basin's proposal q, in proportion to
    posterior / q. Return the new point, and whether any component jumped.
    """
    present = target.coordinates.split(x)[1]
    options, log_q = _options(basin, present, rng)
    bonus = rng.gumbel(size=log_q.shape) - log_q
    new, compared = target.choose_blocks(x, options[:, 1:], bonus, np.arange(len(present)))
    return new, bool(np.argmax(compared + bonus, 1).any())


def _options(
    basin: Basin, blocks: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each block followed by copies with new shapes (K, 1 + TRIES, .), and their log q."""
    options, n_shape = np.repeat(blocks[:, None], 1 + TRIES, 1), basin.plain_shapes.shape[1]
    options[:, 1:, :n_shape] = basin.shapes.draw(TRIES, rng)
    return options, basin.shapes.log_density(options[..., :n_shape])


class Weighed(NamedTuple):
    """A point, with an unbiased estimate of the posterior mass of its address."""

    position: np.ndarray
    log_mass: float
    log_share: float  # log r of its address


def weigh(
    target: Target, atlas: Atlas, index: int, x: np.ndarray, rng: np.random.Generator, *, keep: bool
) -> Weighed:
    """Grow shapes on the body of x, one component at a time, and weigh the result.

    The weight is posterior r / proposal, with the shapes summed out by importance sampling: the
    Rosenbluth weight of configurational-bias Monte Carlo. With ``keep``, the shapes of x are among
    the candidates and are the ones chosen, which gives the weight of x itself.
    """
    coordinates, basin = target.coordinates, atlas.basins[index]
    if coordinates.n_shape:
        options, log_q = _options(basin, coordinates.split(x)[1], rng)
        bonus = rng.gumbel(size=log_q.shape) - log_q
        if keep:
            options[:, 1], log_q[:, 1], bonus[:, 1] = options[:, 0], log_q[:, 0], 1e300
        bonus[:, 0] = -np.inf  # the plain shape only holds the place until the component's turn
        plain = x.copy()
        coordinates.split(plain)[1][:, : coordinates.n_shape] = basin.plain_shapes
        turns = np.arange(len(options))
        grown, compared = target.choose_blocks(plain, options[:, 1:], bonus, turns)
        if not np.isfinite(compared[:, 0]).all():
            return Weighed(x, -np.inf, -np.inf)
        # Each turn's mean weight is relative to the density at which the turn before it ended.
        means = np.logaddexp.reduce((compared - log_q)[:, 1:], 1) - np.log(TRIES)
        x, log_weight = grown, means.sum() - compared[1:, 0].sum()
    else:
        log_weight = float(target.log_density(x))

    white = basin.body_whitener @ (x[body_mask(coordinates)] - basin.body_mean)
    log_normal = -(white @ white + len(white) * np.log(2 * np.pi)) / 2
    log_normal -= np.log(basin.body_root.diagonal()).sum()
    log_share = atlas.log_share(index, x)
    return Weighed(x, log_weight + log_share - log_normal, log_share)


def place_body(target: Target, basin: Basin, white: np.ndarray) -> np.ndarray:
    """Return the point of a basin whose body has these standard scores. Its shapes are zero."""
    x = np.zeros(target.coordinates.size)
    x[body_mask(target.coordinates)] = basin.body_mean + basin.body_root @ white
    return x


def jump_basins(
    target: Target, atlas: Atlas, index: int, x: np.ndarray, rng: np.random.Generator
) -> tuple[int, Weighed] | None:
    """Try to carry x to another basin. Return that basin and the new point, or None.

    The body keeps its standard scores, so a typical point of one basin becomes a typical point of
    the other, in any number of dimensions. The shapes have several modes, so they are grown anew.
    """
    other = (index + int(rng.integers(1, len(atlas.basins)))) % len(atlas.basins)
    basin = atlas.basins[index]
    white = basin.body_whitener @ (x[body_mask(target.coordinates)] - basin.body_mean)
    new = place_body(target, atlas.basins[other], white)
    there = weigh(target, atlas, other, new, rng, keep=False)
    here = weigh(target, atlas, index, x, rng, keep=True)
    if np.isfinite(here.log_mass) and -rng.exponential() < there.log_mass - here.log_mass:
        return other, there
    return None
