"""How far each row inflates its latent scale W, for any family and without random numbers."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssg_bayes.inference.em.e_step import within_labels
from ssg_bayes.models.params import Params
from ssg_bayes.models.spec import Spec
from ssg_bayes.runtime.compiling import kept
from ssg_bayes.runtime.jax_settings import own_settings
from ssg_bayes.special.linalg import cholesky

_MOST_DRAWS = 200
_ROWS, _MANY_ROWS = 256, 8192  # in a compiled block


def outlier_scores(spec: Spec, draws: Params, rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return 1 / E[1/W | y], (n,), with the mean taken over labels and evenly thinned draws."""
    spec = spec.unstructured
    which = range(0, len(draws.weights), -(-len(draws.weights) // _MOST_DRAWS))
    length = _MANY_ROWS if len(rows) > _MANY_ROWS else _ROWS
    total = np.zeros(len(rows))
    with own_settings():
        for first in range(0, len(rows), length):
            these = np.arange(first, min(first + length, len(rows)))
            padded = np.resize(these, length)
            block = jax.device_put((rows[padded], labels[padded].astype(int)))
            for s in which:
                precision = _precision(spec, Params(*(field[s] for field in draws)), *block)
                total[these] += np.asarray(precision)[: len(these)]
    return len(which) / total


@kept
def _precision(spec: Spec, params: Params, rows: Array, labels: Array) -> Array:
    family = spec.family
    weights, tail, loc, dispersion, skew = params.map(lambda field: field[:, None])
    reduced = family.reduce(rows - loc, cholesky(dispersion), skew)
    log_density, pull_back = jax.vjp(partial(family.log_density, tail, spec.n_features), reduced)
    member = jax.nn.softmax(within_labels(jnp.log(weights) + log_density, labels), 0)
    precision = family.moments(reduced, pull_back(member)[0], member).precision
    gauge = family.gauge(tail, jnp)
    return jnp.sum(precision * (1 if gauge is None else gauge.scale), 0)
