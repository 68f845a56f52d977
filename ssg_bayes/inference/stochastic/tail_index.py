"""The procedure of mixSSG's ``stoch``: the stochastic step alone, with the rest known."""

import jax
import numpy as np

from ssg_bayes.inference.stochastic.chain import pad, random_key
from ssg_bayes.inference.stochastic.weibull import update_alpha
from ssg_bayes.models.params import Params

_BURN_IN = 25
_KEPT = 15

_update = jax.jit(update_alpha)


def estimate_alpha(rows: np.ndarray, params: Params, rng: np.random.Generator) -> float:
    """Return the median of the later updates of one component's alpha, from rows (n, d)."""
    rows, real = pad(rows)
    path = []
    for _ in range(_BURN_IN + _KEPT):
        tail = np.asarray(_update(random_key(rng), params, rows, real[None]))
        params = params._replace(tail=tail)
        path.append(tail.item())
    return float(np.median(path[_BURN_IN:]))
