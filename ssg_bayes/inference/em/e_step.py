"""The E-step: responsibilities, and the sufficient statistics that the M-step consumes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ssg_bayes.models.params import Params
from ssg_bayes.models.spec import Spec


class Statistics(NamedTuple):
    """Sums over rows, for each component, with r = y - loc and u = (1, T).

    Each row counts with its weight times its responsibility. Sums about the current loc keep
    their precision however far a cluster lies from the origin.
    """

    log_likelihood: Any  # ()
    count: Any  # (K,)
    square: Any  # E[r r'/W], (K, d, d)
    cross: Any  # E[r u'/W], (K, d, 1 + q)
    design: Any  # E[u u'/W], (K, 1 + q, 1 + q)
    tail_score: Any  # the gradient of the log-likelihood in the tail parameters, (K, T)
    tail_information: Any  # the outer product of the rows' scores, (K, T, T)

    @classmethod
    def shapes(cls, spec: Spec) -> "Statistics":
        k, d, u, t = spec.n_components, spec.n_features, 1 + spec.skew_dim, len(spec.tail_names)
        return cls((), (k,), (k, d, d), (k, d, u), (k, u, u), (k, t), (k, t, t))

    def scatter(self, coefficients: Any) -> Any:
        """Return sum E[(r - B u)(r - B u)'/W] for B = (change of loc, skew), (K, d, 1 + q)."""
        half = coefficients @ (self.design @ coefficients.mT / 2 - self.cross.mT)
        return self.square + half + half.mT


def within_labels(log_joint: Array, labels: Array) -> Array:
    """Rule out, in log(weight f) (K, n), all but a row's own component where its label is known."""
    possible = (labels < 0) | (labels == jnp.arange(len(log_joint))[:, None])
    return jnp.where(possible, log_joint, -jnp.inf)


def e_step(
    spec: Spec, params: Params, scale_tril: Array, rows: Array, weights: Array, labels: Array
) -> tuple[Statistics, Array]:
    """Return the statistics of rows (n, d), and log(weight f) (K, n) for each of them.

    ``scale_tril`` is the Cholesky factor of the dispersion. A row whose label is not -1 belongs
    to that component for certain.
    """
    family, d = spec.family, spec.n_features
    residual = rows - params.loc[:, None]
    reduced = family.reduce(residual, scale_tril[:, None], params.skew[:, None])
    tail = params.tail[:, None]
    log_density, change = jax.linearize(lambda t, r: family.log_density(t, d, r), tail, reduced)

    log_joint = within_labels(jnp.log(params.weights)[:, None] + log_density, labels)
    largest = log_joint.max(0)
    joint = jnp.exp(log_joint - largest)
    mixture = joint.sum(0)
    responsibilities = joint / mixture
    weight = weights * responsibilities

    # The latents' moments are derivatives of the log density, so one linearisation gives them all.
    (gradient,) = jax.linear_transpose(lambda r: change(jnp.zeros_like(tail), r), reduced)(weight)
    moments = family.moments(reduced, gradient, weight)
    still = jax.tree.map(jnp.zeros_like, reduced)
    scores = [change(jnp.broadcast_to(e, tail.shape), still) for e in jnp.eye(tail.shape[-1])]
    score = jnp.stack(scores, 1) if scores else jnp.zeros((len(weight), 0, len(rows)))
    score *= responsibilities[:, None]

    latent = jnp.concatenate([moments.precision[..., None], moments.skewing], -1)
    first = latent.sum(1)
    design = jnp.block([[first[:, None]], [first[:, 1:, None], moments.skewing_square]])
    statistics = Statistics(
        log_likelihood=jnp.sum(weights * (largest + jnp.log(mixture))),
        count=weight.sum(1),
        square=jnp.einsum("kni,knj->kij", moments.precision[..., None] * residual, residual),
        cross=jnp.einsum("kni,knj->kij", residual, latent),
        design=design,
        tail_score=jnp.sum(weights * score, -1),
        tail_information=jnp.sum(weights * score[:, None] * score[:, :, None], -1),
    )
    return statistics, log_joint
