"""What the moves know of the posterior: its basins, and how each numbers the components.

A *basin* is a region that chains seldom leave by small steps, as a rule one clustering. Each has
tuning of its own, which suits one numbering of the components. So before it moves, a chain draws an
*address* for its point x, a basin and a numbering, from a law r(address | x) that favours the
tuning made for points like x. It then moves so as to keep posterior(x) r(address | x) invariant.

Since r sums to 1 over the addresses, that keeps the posterior itself invariant, up to the numbering
of the components. A poor r only costs efficiency. Nothing here enumerates the K! numberings.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ssg_bayes.inference.mcmc.coordinates import Coordinates
from ssg_bayes.inference.mcmc.proposal import TMixtures, shrunk_covariance
from ssg_bayes.inference.mcmc.shapes import Shapes


class Basin(NamedTuple):
    """The tuning for one basin. A point's *body* is all its coordinates but the shapes.

    The body's mean and covariance are those that it has without the shapes' shifts.
    """

    root: np.ndarray  # (size, size): of the inverse mass matrix
    body_mean: np.ndarray
    body_root: np.ndarray  # of the body's covariance; lower triangular
    body_whitener: np.ndarray  # its inverse
    landmark_means: np.ndarray  # (K, features)
    landmark_covariances: np.ndarray  # (K, features, features)
    shapes: Shapes

    @classmethod
    def fit(
        cls, coordinates: Coordinates, draws: np.ndarray, root: np.ndarray, rng: np.random.Generator
    ) -> "Basin":
        """Describe draws (S, size), given the root of their local covariance."""
        unshifted, blocks = draws.copy(), coordinates.split(draws)[1]
        shapes = Shapes.fit(blocks, len(coordinates.supports), coordinates.n_shape, rng)
        coordinates.split(unshifted)[1][:] = shapes.unshifted(blocks)
        body = body_mask(coordinates)
        # Few draws lean on the local covariance, which their gradients have sharpened.
        residuals, lean = (unshifted - draws.mean(0))[:, body], 5 * body.sum()
        stacked = np.vstack([residuals, np.sqrt(lean) * root[body].T]) / np.sqrt(len(draws) + lean)
        # Cholesky's method would fail on a very thin basin.
        upper = np.asarray(np.linalg.qr(stacked, mode="r"))
        body_root = upper.T * np.sign(upper.diagonal())

        guesses = draws.mean(0) + rng.normal(size=(10 + 2 * len(root), len(root))) @ root.T
        features = landmarks(coordinates, np.concatenate([draws, guesses]))
        spreads = [shrunk_covariance(x - x.mean(0)) for x in features.swapaxes(0, 1)]

        return cls(
            root=root,
            body_mean=draws.mean(0)[body],
            body_root=body_root,
            body_whitener=np.linalg.inv(body_root),
            landmark_means=features.mean(0),
            landmark_covariances=np.array(spreads),
            shapes=shapes,
        )


def body_mask(coordinates: Coordinates) -> np.ndarray:
    mask = np.ones(coordinates.size, bool)
    coordinates.split(mask)[1][:, : coordinates.n_shape] = False
    return mask


def landmarks(coordinates: Coordinates, x: np.ndarray) -> np.ndarray:
    """Return what tells components apart (..., K, features): weight, centre and covariance."""
    shared, blocks = coordinates.split(x)
    log_weights = np.zeros(blocks.shape[:-1])
    ratios = shared[..., coordinates.shared_layout.slices[0]]
    log_weights[..., : ratios.shape[-1]] = ratios
    log_weights -= np.logaddexp.reduce(log_weights, -1, keepdims=True)
    features = np.concatenate([log_weights[..., None], blocks[..., coordinates.n_shape :]], -1)
    return features if ratios.size else features[..., 1:]


def renumbered(coordinates: Coordinates, x: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Put component ``order[k]`` of points (..., size) in place k."""
    result = x.copy()
    (shared, blocks), ratios = coordinates.split(result), coordinates.shared_layout.slices[0]
    blocks[:] = blocks[..., order, :]
    if ratios.stop:
        logs = np.concatenate([shared[..., ratios], np.zeros((*x.shape[:-1], 1))], -1)[..., order]
        shared[..., ratios] = logs[..., :-1] - logs[..., -1:]
    return result


class Atlas:
    """Some basins, and the law r of an address.

    Each place k of a basin has a t law of the landmarks of the component that sits there. The basin
    is drawn by how well its places explain the components, in any order. Then each place in turn
    draws one of the components that are left, by how surely that component belongs to it.
    """

    def __init__(
        self, coordinates: Coordinates, basins: Sequence[Basin], interchangeable: np.ndarray
    ) -> None:
        self.coordinates, self.basins = coordinates, tuple(basins)
        self._forbidden = np.where(interchangeable, 0, -np.inf)
        self._later = np.where(np.tri(len(interchangeable), dtype=bool).T, 0, -np.inf)
        means = np.array([basin.landmark_means for basin in basins])
        covariances = np.array([basin.landmark_covariances for basin in basins])
        self._places = TMixtures.of(np.ones(means.shape[:2]), means, covariances)

    def scores(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return log r of each basin (C,), and how surely component j belongs to k, (C, k, j)."""
        fit = self._places.log_parts(landmarks(self.coordinates, x)[None]) + self._forbidden
        explained = np.logaddexp.reduce(fit, 1, keepdims=True)
        by_basin = explained.sum((1, 2))
        return by_basin - np.logaddexp.reduce(by_basin), fit - explained

    def log_share(self, basin: int, x: np.ndarray) -> float:
        """Return log r of a basin together with the numbering that x has."""
        by_basin, belonging = self.scores(x)
        return by_basin[basin] + self._log_share_of_order(belonging[basin])

    def draw_address(
        self, x: np.ndarray, rng: np.random.Generator
    ) -> tuple[int, np.ndarray, float]:
        """Return a basin, x in the drawn numbering, and the log r of the two."""
        by_basin, belonging = self.scores(x)
        basin = int(np.argmax(by_basin + rng.gumbel(size=len(by_basin))))
        noisy = belonging[basin] + rng.gumbel(size=self._later.shape)
        order = np.arange(len(noisy))
        for place, row in enumerate(noisy):
            order[place] = row.argmax()
            noisy[:, order[place]] = -np.inf
        log_share = by_basin[basin] + self._log_share_of_order(belonging[basin][:, order])
        return basin, renumbered(self.coordinates, x, order), log_share

    def _log_share_of_order(self, belonging: np.ndarray) -> float:
        return np.sum(belonging.diagonal() - np.logaddexp.reduce(belonging + self._later, 1))
