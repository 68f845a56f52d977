"""The one place that knows how ArviZ 0.23 and ArviZ 1.x differ. It imports ArviZ on first use."""

import re
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ssg_bayes.pickles import by_name

Group = Mapping[str, tuple[Sequence[str], np.ndarray]]
"""Variables by name, each with the names of its axes."""

_FILTERS = threading.RLock()  # two threads that each restore the filters could leave the other's


class Loo(NamedTuple):
    """Leave-one-out cross-validation, by Pareto smoothed importance sampling.

    Attributes
    ----------
    elpd, se
        The expected log predictive density, in which higher is better, and its standard error.
    effective_params
        The effective number of parameters.
    pareto_k
        A check on each row's estimate, (n,). Above 0.7 it is unreliable.
    pointwise
        Each row's part of ``elpd``, (n,).

    Examples
    --------
    >>> import ssg_bayes as sb
    >>> post = sb.fit_mcmc(sb.datasets.load("faithful")["waiting"], 2, family="normal")
    >>> loo = post.loo()
    >>> loo.pointwise.shape, bool(loo.pareto_k.max() < 0.7)
    ((272,), True)
    """

    elpd: float
    se: float
    effective_params: float
    pareto_k: np.ndarray
    pointwise: np.ndarray

    def __reduce_ex__(self, protocol: Any) -> Any:
        return by_name(self, protocol)


@cache
def arviz() -> ModuleType:
    """Import ArviZ, even where the user's home cannot be written."""
    with _quietly():  # 0.23 announces 1.x
        try:
            return import_module("arviz")
        except OSError:  # 0.23 notes the day of that announcement in the user's cache folder
            from unittest import mock

            with (
                TemporaryDirectory() as folder,
                mock.patch("platformdirs.user_cache_dir", return_value=folder),
            ):
                for name in [name for name in sys.modules if name.startswith("arviz.")]:
                    del sys.modules[name]  # the failed import left these without their package
                return import_module("arviz")


@contextmanager
def _quietly() -> Iterator[None]:
    """Hide ArviZ's warnings. Filters belong to the process, so other threads' notes must pass."""
    with _FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", module=rf"(arviz|numpy|scipy|xarray|{__name__})")
        yield


def _is_old() -> bool:
    return arviz().__version__.startswith("0.")


def rows_group(values: np.ndarray, columns: Sequence[str], *lead: str) -> Group:
    """Return rows (..., n, d) as ``y``, laid out for LOO-PIT, which needs one number for each row.

    So a lone column loses its axis. Of several, ArviZ 0.23 also gets each as ``y_<name>``. ArviZ
    1.x would look for a log-likelihood of that name, so there users select a ``feature``.
    """
    if len(columns) == 1:
        return {"y": ((*lead, "row"), values[..., 0])}
    group: dict[str, Any] = {"y": ((*lead, "row", "feature"), values)}
    if _is_old():
        for j, column in enumerate(columns):
            name = "y_" + re.sub(r"[/\0]", "_", column)  # a netCDF name holds neither
            while name in group:
                name += "_"
            group[name] = ((*lead, "row"), values[..., j])
    return group


def container(groups: Mapping[str, Group], coords: Mapping[str, Sequence[Any]]) -> Any:
    """Return an InferenceData under ArviZ 0.23, and a DataTree under 1.x."""
    import xarray

    datasets = {name: dataset(group, coords) for name, group in groups.items()}
    if _is_old():
        return arviz().InferenceData(**datasets)
    return xarray.DataTree.from_dict(datasets)


def dataset(group: Group, coords: Mapping[str, Sequence[Any]]) -> Any:
    """Return a group as a Dataset. Axes that ``coords`` leaves out are numbered from 0."""
    import xarray

    data = xarray.Dataset({name: (tuple(dims), value) for name, (dims, value) in group.items()})
    labels = {dim: np.array(coords.get(str(dim), range(size))) for dim, size in data.sizes.items()}
    return data.assign_coords(labels).assign_attrs(inference_library="ssg_bayes")


def convergence(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rank-normalised split R-hat, bulk ESS and tail ESS of draws (chain, draw, m).

    A single chain is judged by its two halves. A constant gets NaN.
    """
    n_chains, n_draws, size = draws.shape
    result = np.full((3, size), np.nan)
    varies = (draws != draws[0, 0]).any((0, 1))
    if varies.any() and n_draws >= 8:
        az, moving = arviz(), draws[..., varies]
        halves = (
            moving if n_chains > 1 else moving[0, : n_draws // 2 * 2].reshape(2, n_draws // 2, -1)
        )
        whole, split = (dataset({"x": (("chain", "draw", "m"), x)}, {}) for x in (moving, halves))
        with _quietly():
            each = az.rhat(split), az.ess(whole), az.ess(whole, method="tail", prob=(0.05, 0.95))
        result[:, varies] = [np.asarray(value["x"]) for value in each]
    return result[0], result[1], result[2]


def loo(
    log_likelihood: np.ndarray, weights: np.ndarray | None = None, posterior: Group | None = None
) -> Loo:
    """Return PSIS-LOO from a pointwise log-likelihood (chain, draw, n) and the rows' counts.

    How many draws PSIS smooths depends on their efficiency. ArviZ measures that on ``posterior``,
    which is by default the total log-likelihood.
    """
    total = log_likelihood.sum(-1)
    # A row that no draw affects, such as an empty one, has no tail that PSIS could smooth.
    varies = ~(np.ptp(log_likelihood, (0, 1)) < 1e-12)
    each, pareto_k = log_likelihood[0, 0].copy(), np.zeros(len(varies))
    if varies.any():
        smoothed = log_likelihood if varies.all() else log_likelihood[..., varies]
        groups: dict[str, Group] = {
            "posterior": posterior or {"total": (("chain", "draw"), total)},
            "log_likelihood": {"y": (("chain", "draw", "row"), smoothed)},
        }
        with _quietly():  # the caller reports a high Pareto k in its own words
            result = arviz().loo(container(groups, {}), pointwise=True)
        each[varies] = np.asarray(result.loo_i if _is_old() else result.elpd_i)
        pareto_k[varies] = np.asarray(result.pareto_k)
    weights = np.ones(len(each)) if weights is None else weights
    fitted = logsumexp(log_likelihood, (0, 1)) - np.log(total.size)
    se = error_of_sum(each, weights)
    pareto_k = np.where(weights > 0, pareto_k, 0.0)
    return Loo(float(weights @ each), se, float(weights @ (fitted - each)), pareto_k, each)


def power_sensitivity(draws: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """Return how sensitive draws (chain, draw, m) are to a power of a density (chain, draw)."""
    groups: dict[str, Group] = {
        "posterior": {"x": (("chain", "draw", "m"), draws)},
        "log_prior": {"total": (("chain", "draw"), log_density)},
    }
    measure = arviz().psens if _is_old() else arviz().psense
    with _quietly():
        return np.asarray(measure(container(groups, {}))["x"])


def error_of_sum(each: np.ndarray, weights: np.ndarray) -> float:
    """Return the standard error of a sum of scores (n,), each counted as often as its weight."""
    return float(np.sqrt(weights @ (each - np.average(each, weights=weights)) ** 2))
