"""An SSG mixture of a million rows in 5 columns, beside the normal mixtures of two peers."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.mixture import GaussianMixture

import ssg_bayes as sb
from benchmarks.timing import Row, Timing, clusters, timed

K = 4
FEW, MANY = 3, 13  # iterations, whose difference leaves out the set-up


def _each(fit: Callable[[int, int], int]) -> float:
    """Return the seconds of one iteration, given a fit that returns how many it made."""
    short, long = (timed(partial(fit, n), 1) for n in (FEW, MANY))
    return (long.compiled - short.compiled) / (long.results[-1] - short.results[-1])


def _gmmx(rows: np.ndarray) -> tuple[float, Timing] | None:
    """Return the seconds of an iteration in its default float32, and its default fit."""
    try:
        from gmmx import EMFitter, GaussianMixtureModelJax, GaussianMixtureSKLearn
    except ImportError:
        return None
    single = rows.astype(np.float32)
    start = GaussianMixtureModelJax.from_k_means(single[:2000], K, random_state=0)

    def whole(seed: int) -> float:
        fit = GaussianMixtureSKLearn(K, random_state=seed).fit(single)
        return float(fit.score(single))

    each = _each(lambda n, _: int(EMFitter(max_iter=n, tol=0).fit(single, start).n_iter))
    return each, timed(whole, 1)


def run() -> Iterator[Row]:
    rows = clusters(10**6, 5, K)
    start = dict(timed(lambda _: sb.fit_em(rows[:2000], K, n_init=3), 0).results[0].params)
    start["alpha"] = np.full(K, 1.3)

    def scikit_learn(n: int, _: int) -> int:
        options: dict[str, Any] = {"init_params": "random_from_data", "random_state": 0}
        return GaussianMixture(K, tol=0, max_iter=n, **options).fit(rows).n_iter_

    each = _each(lambda n, _: sb.fit_em(rows, K, init=start, max_iter=n, tol=0).n_iter)
    yield Row("One SSG iteration, against scikit-learn's normal one", each, _each(scikit_learn))
    if (gmmx := _gmmx(rows)) is None:
        return
    yield Row("One SSG iteration, against gmmx's normal one", each, gmmx[0])
    for family in "ssg", "normal":
        ours = timed(lambda seed, name=family: sb.fit_em(rows, K, family=name, seed=seed), 1)
        height = ours.results[-1].log_likelihood / len(rows)
        remark = f"log-likelihood a row {height:.4f} against {gmmx[1].results[-1]:.4f}"
        work = f"Default `{family}` fit to convergence, against gmmx's default fit"
        yield Row(work, ours.compiled, gmmx[1].compiled, ours.first_call, remark)
