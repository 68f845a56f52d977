"""A mixture of multivariate t laws, fitted to warm-up draws, from which chains propose jumps."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ssg_bayes.inference.em.partitions import k_means

SIZE = 8  # components; those not in use have weight zero
_DF = 8.0
_EM_STEPS = 15
_MOST_DRAWS = 3000
_DRAWS_PER_DIMENSION = 10  # that each component needs


class Proposal(NamedTuple):
    """The mixture q, and its images under each renumbering of the mixture's components."""

    log_heights: Any  # (SIZE,): log weight less log |root|
    weights: Any  # (SIZE,)
    means: Any  # (SIZE, size)
    roots: Any  # (SIZE, size, size): Cholesky factors
    whiteners: Any  # (renumberings * SIZE * size, size): renumber, then multiply by root^-1
    offsets: Any  # (SIZE, size): root^-1 mean
    renumberings: Any  # (renumberings, size, size), the identity first

    @classmethod
    def of(
        cls, weights: np.ndarray, means: np.ndarray, scales: np.ndarray, renumberings: np.ndarray
    ) -> "Proposal":
        """Build it from up to SIZE weights, means and scale matrices."""
        filled = np.arange(SIZE) % len(weights)
        weights = np.where(np.arange(SIZE) < len(weights), weights[filled], 0) / weights.sum()
        roots = np.linalg.cholesky(scales[filled])
        inverses = np.linalg.inv(roots)
        return cls(
            log_heights=np.log(weights + 1e-300) - np.log(roots.diagonal(0, 1, 2)).sum(1),
            weights=weights,
            means=means[filled],
            roots=roots,
            whiteners=(inverses @ renumberings[:, None]).reshape(-1, means.shape[1]),
            offsets=(inverses @ means[filled, :, None])[..., 0],
            renumberings=renumberings,
        )

    def log_density(self, x: Any, xp: Any) -> Any:
        """Return log q, up to a constant, at each renumbering of x: (..., renumberings)."""
        white = (x @ self.whiteners.T).reshape(*x.shape[:-1], -1, *self.offsets.shape)
        distance = xp.sum((white - self.offsets) ** 2, -1)
        terms = self.log_heights - (_DF + x.shape[-1]) / 2 * xp.log(1 + distance / _DF)
        largest = terms.max(-1, keepdims=True)
        return largest[..., 0] + xp.log(xp.exp(terms - largest).sum(-1))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return points (count, size) from q, and the log of q summed over their renumberings."""
        which = rng.choice(SIZE, count, p=self.weights)
        points = rng.normal(size=(count, self.means.shape[1]))
        points /= np.sqrt(rng.chisquare(_DF, (count, 1)) / _DF)
        for i in range(SIZE):
            points[which == i] = self.means[i] + points[which == i] @ self.roots[i].T
        return points, logsumexp(self.log_density(points, np), -1)


def fit_proposal(
    stretches: list[np.ndarray],
    floor: np.ndarray,
    renumberings: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Proposal, np.ndarray]:
    """Fit q to stretches (draws, size) of chains. Also return the covariance within its components.

    That covariance suits NUTS better than the overall one, which distant modes would stretch.
    ``floor`` (size,) holds small standard deviations that keep every matrix regular.
    """
    size, points = len(floor), np.concatenate(stretches)
    points = points[:: -(-len(points) // _MOST_DRAWS)]
    centre = points.mean(0)
    within = np.concatenate([stretch - stretch.mean(0) for stretch in stretches])
    prior_rows = size + 5
    base = _shrunk(within.T @ within, len(within), floor)
    root = np.linalg.cholesky(base)
    white = np.linalg.solve(root, (points - centre).T).T

    # Whitened by the spread within chains, chains that sit in different modes lie far apart.
    count = int(
        np.clip(len(points) // (_DRAWS_PER_DIMENSION * size), min(len(stretches), SIZE), SIZE)
    )
    member = np.eye(count)[k_means(white, np.ones(len(white)), count, rng)].T
    inverse_scale = np.ones_like(member)
    for _ in range(_EM_STEPS):
        weight, totals = member * inverse_scale + 1e-12, member.sum(1)
        means = weight @ white / weight.sum(1)[:, None]
        residual = white - means[:, None]
        scatter = (weight[:, None] * residual.mT) @ residual
        pooled = (scatter.sum(0) + prior_rows * np.eye(size)) / (totals.sum() + prior_rows)
        scales = (scatter + prior_rows * pooled) / (totals + prior_rows)[:, None, None]
        roots = np.linalg.cholesky(scales)
        distance = np.sum((residual @ np.linalg.inv(roots).mT) ** 2, -1)
        height = np.log(totals + 1e-12) - np.log(roots.diagonal(0, 1, 2)).sum(1)
        member = softmax(height[:, None] - (_DF + size) / 2 * np.log1p(distance / _DF), 0)
        inverse_scale = (_DF + size) / (_DF + distance)

    # Flattened weights keep proposing the modes that warm-up happened to visit little.
    weights = totals + len(points) / (4 * count)
    proposal = Proposal.of(weights, centre + means @ root.T, root @ scales @ root.T, renumberings)
    return proposal, root @ pooled @ root.T


def _shrunk(scatter: np.ndarray, count: int, floor: np.ndarray) -> np.ndarray:
    """Estimate a covariance, pulling it toward its diagonal when there are few draws."""
    covariance = scatter / count
    share = len(floor) / (len(floor) + 2 * count)
    return (1 - share) * covariance + np.diag(share * covariance.diagonal() + floor**2)
