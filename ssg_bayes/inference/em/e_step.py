"""The E-step: responsibilities, and the sufficient statistics that the M-step consumes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ssg_bayes.inference import holes
from ssg_bayes.models.family import Moments
from ssg_bayes.models.params import Params
from ssg_bayes.models.spec import Spec
from ssg_bayes.special.dimension import Dimension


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
    spec: Spec,
    params: Params,
    scale_tril: Array,
    rows: Array,
    weights: Array,
    labels: Array,
    dimension: Dimension | None = None,
) -> tuple[Statistics, Array]:
    """Return the statistics of rows (n, d), and log(weight f) (K, n) for each of them.

    ``scale_tril`` is the Cholesky factor of the dispersion. A row whose label is not -1 belongs
    to that component for certain. Rows with holes come with their ``dimension``.
    """
    family, tail = spec.family, params.tail[:, None]
    if dimension is None:
        residual = rows - params.loc[:, None]
        reduced = family.reduce(residual, scale_tril[:, None], params.skew[:, None])
    else:
        observed = holes.Observed.of(params, scale_tril, rows, dimension.size)
        reduced = observed.reduce(family)
    log_density, change = jax.linearize(
        lambda t, r: holes.log_density(spec, t, dimension, r), tail, reduced
    )

    log_joint = within_labels(jnp.log(params.weights)[:, None] + log_density, labels)
    largest = log_joint.max(0)
    joint = jnp.exp(log_joint - largest)
    mixture = joint.sum(0)
    responsibilities = joint / mixture
    weight = weights * responsibilities

    # The latents' moments are derivatives of the log density, so one linearisation gives them all.
    (gradient,) = jax.linear_transpose(lambda r: change(jnp.zeros_like(tail), r), reduced)(weight)
    if dimension is None:
        moments = family.moments(reduced, gradient, weight)
        square, cross = _products(residual, moments)
    else:
        moments = holes.row_moments(family, reduced, gradient, weight)
        square, cross = _products_with_holes(observed, moments, weight)
        moments = moments._replace(skewing_square=moments.skewing_square.sum(1))
    still = jax.tree.map(jnp.zeros_like, reduced)
    scores = [change(jnp.broadcast_to(e, tail.shape), still) for e in jnp.eye(tail.shape[-1])]
    score = jnp.stack(scores, 1) if scores else jnp.zeros((len(weight), 0, len(rows)))
    score *= responsibilities[:, None]

    first = _latent(moments).sum(1)
    design = jnp.block([[first[:, None]], [first[:, 1:, None], moments.skewing_square]])
    statistics = Statistics(
        log_likelihood=jnp.sum(weights * (largest + jnp.log(mixture))),
        count=weight.sum(1),
        square=square,
        cross=cross,
        design=design,
        tail_score=jnp.sum(weights * score, -1),
        tail_information=jnp.sum(weights * score[:, None] * score[:, :, None], -1),
    )
    return statistics, log_joint


def _latent(moments: Moments) -> Array:
    """Return E[u/W], (K, n, 1 + q)."""
    return jnp.concatenate([moments.precision[..., None], moments.skewing], -1)


def _products(residual: Array, moments: Moments) -> tuple[Array, Array]:
    """Return the sums of E[r r'/W] and E[r u'/W], given the residuals (K, n, d)."""
    square = jnp.einsum("kni,knj->kij", moments.precision[..., None] * residual, residual)
    return square, jnp.einsum("kni,knj->kij", residual, _latent(moments))


def _products_with_holes(
    observed: holes.Observed, moments: Moments, weight: Array
) -> tuple[Array, Array]:
    """The same where r is not all known: given W and T it is N(A u, W C).

    The columns of A are the completed residual and the gain. So E[r u'/W] = A E[u u'/W], and
    E[r r'/W] = A E[u u'/W] A' + C.
    """
    columns = jnp.concatenate([observed.residual[None], observed.gain])  # (1 + q, K, d, n)
    below = jnp.concatenate([moments.skewing[..., None], moments.skewing_square], -1)
    design = jnp.concatenate([_latent(moments)[:, :, None], below], 2).transpose(2, 3, 0, 1)
    cross = jnp.sum(columns[:, None] * design[:, :, :, None], 0)
    square = jnp.sum(cross @ columns.mT, 0) + observed.root.weighted_sum(weight)
    return (square + square.mT) / 2, jnp.moveaxis(cross.sum(-1), 0, -1)
