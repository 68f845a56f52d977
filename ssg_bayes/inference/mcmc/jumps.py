"""Moves that small steps cannot make: to another shape of a component, and to another basin."""

from typing import NamedTuple

import numpy as np

from ssg_bayes.inference.mcmc.atlas import Atlas, Basin, body_mask
from ssg_bayes.inference.mcmc.shapes import Shapes
from ssg_bayes.inference.mcmc.target import Target

TRIES = 8
"""The candidates for each choice."""


def jump_shapes(
    target: Target, basin: Basin, x: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Let each component choose a new shape, while its mean and covariance all but stay.

    It chooses among its present shape and candidates from the basin's proposal q, in proportion to
    posterior / q. The components take turns in a random order, which makes the move reversible.
    """
    present = target.coordinates.split(x)[1]
    options, log_q = _options(basin.shapes, present, rng)
    bonus = rng.gumbel(size=log_q.shape) - log_q
    return target.choose_blocks(x, options[:, 1:], bonus, rng.permutation(len(present)))[0]


def _options(
    shapes: Shapes, blocks: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each block followed by copies with new shapes (K, 1 + TRIES, .), and their log q."""
    options, n_shape = np.repeat(blocks[:, None], 1 + TRIES, 1), shapes.plain.shape[1]
    options[:, 1:, :n_shape] = shapes.law.draw(TRIES, rng)
    log_q, shifts = shapes.describe(options[..., :n_shape])
    options[..., n_shape:] += shifts - shifts[:, :1]
    return options, log_q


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
    white = standard_scores(target, basin, x)
    if coordinates.n_shape:
        options, log_q = _options(basin.shapes, coordinates.split(x)[1], rng)
        bonus = rng.gumbel(size=log_q.shape) - log_q
        if keep:
            options[:, 1], log_q[:, 1], bonus[:, 1] = options[:, 0], log_q[:, 0], 1e300
        bonus[:, 0] = -np.inf  # the plain shape only holds the place until the component's turn
        plain, turns = place_body(target, basin, white), np.arange(len(options))
        grown, compared = target.choose_blocks(plain, options[:, 1:], bonus, turns)
        if not np.isfinite(compared[:, 0]).all():
            return Weighed(x, -np.inf, -np.inf)
        # Each turn's mean weight is relative to the density at which the turn before it ended.
        means = np.logaddexp.reduce((compared - log_q)[:, 1:], 1) - np.log(TRIES)
        x, log_weight = grown, means.sum() - compared[1:, 0].sum()
    else:
        log_weight = float(target.log_density(x))

    log_normal = -(white @ white + len(white) * np.log(2 * np.pi)) / 2
    log_normal -= np.log(basin.body_root.diagonal()).sum()
    log_share = atlas.log_share(index, x)
    return Weighed(x, log_weight + log_share - log_normal, log_share)


def standard_scores(target: Target, basin: Basin, x: np.ndarray) -> np.ndarray:
    """Return the body of x, whitened by a basin's mean and covariance."""
    shared, blocks = target.coordinates.split(x)
    unshifted = np.append(shared, basin.shapes.unshifted(blocks[None]))
    return basin.body_whitener @ (unshifted[body_mask(target.coordinates)] - basin.body_mean)


def place_body(target: Target, basin: Basin, white: np.ndarray) -> np.ndarray:
    """Return the point of a basin whose body has these standard scores, with plain shapes."""
    coordinates, x = target.coordinates, np.zeros(target.coordinates.size)
    x[body_mask(coordinates)] = basin.body_mean + basin.body_root @ white
    blocks, plain = coordinates.split(x)[1], basin.shapes.plain
    blocks[:, : coordinates.n_shape] = plain
    blocks[:, coordinates.n_shape :] += basin.shapes.describe(plain[:, None])[1][:, 0]
    return x


def jump_basins(
    target: Target, atlas: Atlas, index: int, x: np.ndarray, rng: np.random.Generator
) -> tuple[int, Weighed] | None:
    """Try to carry x to another basin. Return that basin and the new point, or None.

    The body keeps its standard scores, so a typical point of one basin becomes a typical point of
    the other, in any number of dimensions. The shapes have several modes, so they are grown anew.
    """
    other = (index + int(rng.integers(1, len(atlas.basins)))) % len(atlas.basins)
    new = place_body(target, atlas.basins[other], standard_scores(target, atlas.basins[index], x))
    there = weigh(target, atlas, other, new, rng, keep=False)
    here = weigh(target, atlas, index, x, rng, keep=True)
    if np.isfinite(here.log_mass) and -rng.exponential() < there.log_mass - here.log_mass:
        return other, there
    return None
