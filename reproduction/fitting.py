"""Fits and printed parameters, each reduced to the few figures that the page needs."""

import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from scipy.special import logsumexp

import ssg_bayes as sb
from reproduction.experiment import Record


def estimate(rows: Any, n_components: int, **options: Any) -> sb.EMFit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.FitWarning)
        return sb.fit_em(rows, n_components, progress=False, **options)


def fit(rows: Any, n_components: int, classes: Any = None, **options: Any) -> Record:
    """Call ``fit_em``. Its warnings become the ``status``, which the page shows."""
    cpu = time.process_time()
    em = estimate(rows, n_components, **options)
    return {
        "cpu": time.process_time() - cpu,
        "n_components": n_components,
        "log_likelihood": em.log_likelihood,
        "bic": em.bic,
        "n_params": em.n_params,
        "n_iter": em.n_iter,
        "status": "bound" if em.converged and em.bounds else em.stop_reason,
        "params": {name: values.tolist() for name, values in em.params.items()},
        "labels": em.labels.tolist(),
        **agreement(classes, em.labels),
        "modes": [
            {"log_likelihood": mode.log_likelihood, **agreement(classes, mode.labels)}
            for mode in em.modes
        ],
    }


def at_parameters(
    law: Callable[..., Any], params: Mapping[str, Any], rows: Any, classes: Any = None
) -> Record:
    """Evaluate a mixture whose ``params`` are laid out like those of a fit."""
    arguments = dict(params)
    weights = np.array(arguments.pop("weights"), float)
    joint = np.log(weights / weights.sum()) + log_densities(law, arguments, rows)
    return {
        "log_likelihood": float(logsumexp(joint, axis=1).sum()),
        **agreement(classes, joint.argmax(1)),
    }


def log_densities(law: Callable[..., Any], arguments: Mapping[str, Any], rows: Any) -> np.ndarray:
    """Return the (n, K) log density of each row under each of a batch of laws."""
    arrays = {name: np.array(values, float) for name, values in arguments.items()}
    with jax.enable_x64(True):
        return np.asarray(_log_densities(law, arrays, np.asarray(rows, float)))


@jax.jit(static_argnums=0)
def _log_densities(law: Callable[..., Any], arguments: dict[str, Any], rows: Any) -> Any:
    return law(**arguments).log_prob(rows[:, None])


def agreement(classes: Any, labels: Any) -> Record:
    """Return the adjusted Rand index and the number of misclassified rows, given the classes."""
    if classes is None:
        return {}
    return {
        "ari": sb.adjusted_rand_index(classes, labels),
        "wrong": round(len(labels) * sb.misclassification_rate(classes, labels)),
    }


def best_by_bic(fits: list[Record]) -> Record:
    """As in ``sb.select``, a collapsed fit never wins."""
    return min(fits, key=lambda each: (each["status"] == "collapsed", each["bic"]))
