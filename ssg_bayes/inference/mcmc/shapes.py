"""Proposing a component's shape, and the small change of its centre and covariance that goes along.

If a cluster is exactly of the family, its mean and covariance hardly depend on its shape. A real
cluster is not, and each rival shape prefers its own. So the *shift* of the rest of the block is
regressed on the shape. Moves then hold the rest less its shift, which changes no volume.
"""

from typing import Any, NamedTuple

import numpy as np

from ssg_bayes.inference.mcmc.proposal import TMixtures, fit_t_mixtures


class Shapes(NamedTuple):
    """For each of K components, a law q of its shape, and the regression of the rest on that."""

    law: TMixtures
    plain: np.ndarray  # (K, shape): typical tails and no skew
    mean: np.ndarray  # (K, 1, shape), and sd, that standardise a shape
    sd: np.ndarray
    intercept: np.ndarray  # (K, 1, rest)
    slopes: np.ndarray  # (K, features, rest)

    @classmethod
    def fit(
        cls, blocks: np.ndarray, n_tails: int, n_shape: int, rng: np.random.Generator
    ) -> "Shapes":
        """Learn from draws of the blocks (S, K, block), which begin with the tails."""
        shapes, rest = np.split(blocks.swapaxes(0, 1), [n_shape], -1)
        mean, sd = shapes.mean(1, keepdims=True), shapes.std(1, keepdims=True) + 1e-100
        plain = np.where(np.arange(n_shape) < n_tails, mean[:, 0], 0)
        law = fit_t_mixtures(shapes, plain, rng)
        features = _features(law.log_parts(shapes), (shapes - mean) / sd)[1]

        centre, (count, width) = features.mean(1, keepdims=True), features.shape[1:]
        features, rest = features - centre, rest - rest.mean(1, keepdims=True)
        slopes = np.linalg.solve(features.mT @ features + np.eye(width), features.mT @ rest)
        # Noise alone explains a share of about used / count, and more if the draws are correlated.
        used = np.count_nonzero(law.weights[0]) + n_shape
        explained = (features @ slopes).var(1, keepdims=True) / (
            rest.var(1, keepdims=True) + 1e-300
        )
        slopes *= np.maximum(1 - 2 * used / (count * explained + 1e-300), 0)
        return cls(law, plain, mean, sd, -centre @ slopes, slopes)

    def describe(self, shapes: Any, xp: Any = np) -> tuple[Any, Any]:
        """Return log q (K, N) of shapes (K, N, shape), and their shifts (K, N, rest)."""
        log_parts, scores = self.law.log_parts(shapes, xp), (shapes - self.mean) / self.sd
        log_q, features = _features(log_parts, scores, xp)
        return log_q, self.intercept + features @ self.slopes

    def unshifted(self, blocks: np.ndarray) -> np.ndarray:
        """Take from blocks (S, K, block) the shifts of their shapes."""
        n_shape, result = self.plain.shape[1], blocks.copy()
        shifts = self.describe(blocks[..., :n_shape].swapaxes(0, 1))[1]
        result[..., n_shape:] -= shifts.swapaxes(0, 1)
        return result


def _features(log_parts: Any, scores: Any, xp: Any = np) -> tuple[Any, Any]:
    """Return log q, and bounded regressors: the shares of q's parts, and tamed standard scores."""
    log_q = xp.logaddexp.reduce(log_parts, 1)
    shares = xp.exp(log_parts - log_q[:, None]).mT
    return log_q, xp.concatenate([shares, xp.tanh(scores / 3)], -1)
