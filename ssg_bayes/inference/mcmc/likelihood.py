"""``models.marginal_mixture`` as the samplers run it: with row weights, labels and any n.

The rows come in chunks, and the number of chunks in use is an argument. So one compiled sampler
serves data of any length. JAX cannot reverse such a loop, but the likelihood is a sum over chunks,
and so is its gradient.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
from jax import Array

from ssg_bayes.inference.blocks import Block
from ssg_bayes.inference.em.e_step import within_labels
from ssg_bayes.models.parameters import sample_parameters
from ssg_bayes.models.params import Params
from ssg_bayes.models.prior import Hyperparameters
from ssg_bayes.models.spec import Spec
from ssg_bayes.special.linalg import cholesky


class _Components(NamedTuple):
    """The parameters in the form that every chunk needs, with an axis for the rows."""

    log_weights: Any
    tail: Any
    loc: Any
    scale_tril: Any
    skew: Any


def chunked_mixture(spec: Spec, prior: Hyperparameters, block: Block, held_tail: Array) -> None:
    """The NumPyro model. ``held_tail`` (K, T) replaces the tail parameters where it is not NaN."""
    weights, tail, loc, dispersion, skew = hold(sample_parameters(spec, prior), held_tail)
    fields = jnp.log(weights), tail, loc, cholesky(dispersion), skew
    components = _Components(*(field[:, None] for field in fields))
    numpyro.factor("y", _log_likelihood(spec, components, block))


def hold(params: Params, held_tail: Array) -> Params:
    return params._replace(tail=jnp.where(jnp.isnan(held_tail), params.tail, held_tail))


def _of_chunk(spec: Spec, components: _Components, chunk: tuple[Array, ...]) -> Array:
    """Return sum_i w_i log sum_k weights[k] f_k(y_i), with k only the label if that is known."""
    (log_weights, tail, loc, scale_tril, skew), (rows, weights, labels) = components, chunk
    reduced = spec.family.reduce(rows - loc, scale_tril, skew)
    log_joint = log_weights + spec.family.log_density(tail, spec.n_features, reduced)
    log_joint = within_labels(log_joint, labels)
    largest = jax.lax.stop_gradient(log_joint.max(0))
    return jnp.sum(weights * (largest + jnp.log(jnp.exp(log_joint - largest).sum(0))))


def _sum_over_chunks(function: Callable[..., Any], block: Block, zero: Any) -> Any:
    def add(i: Array, total: Any) -> Any:
        return jax.tree.map(jnp.add, total, function(block.chunk(i)))

    return jax.lax.fori_loop(0, block.n_chunks, add, zero)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _log_likelihood(spec: Spec, components: _Components, block: Block) -> Array:
    return _sum_over_chunks(partial(_of_chunk, spec, components), block, jnp.zeros(()))


def _with_gradient(spec: Spec, components: _Components, block: Block) -> tuple[Array, _Components]:
    both = partial(jax.value_and_grad(_of_chunk, 1), spec, components)
    return _sum_over_chunks(both, block, (jnp.zeros(()), jax.tree.map(jnp.zeros_like, components)))


def _pull_back(spec: Spec, gradient: _Components, cotangent: Array) -> tuple[_Components, None]:
    return _Components(*(cotangent * field for field in gradient)), None


_log_likelihood.defvjp(_with_gradient, _pull_back)
