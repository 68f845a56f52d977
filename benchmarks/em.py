"""SSG fits by EM, beside mixSSG's recorded time and scikit-learn's Gaussian mixture."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from sklearn.mixture import GaussianMixture

import ssg_bayes as sb
from benchmarks.release import release_seconds
from benchmarks.timing import MIXSSG_SECONDS, Row, clusters, timed

FEW, MANY = 1, 9  # iterations, whose difference leaves out the set-up


def bootstrap(ais: pd.DataFrame) -> Row:
    """Time 200 replicates against 20 default fits of release 0.1.0."""
    fit = timed(lambda _: sb.fit_em(ais, 2), 0).results[0]
    ours = timed(lambda seed: fit.bootstrap(200, seed), 1)
    one_fit = release_seconds(
        'ais = sb.datasets.load("ais")[["BMI", "Bfat"]]', "sb.fit_em(ais, 2, seed=seed)"
    )
    work = "200 bootstrap replicates on AIS, against 20 default fits of release 0.1.0"
    return Row(work, ours.compiled, 20 * one_fit, 1, ours.first_call)


def run() -> Iterator[Row]:
    ais = sb.datasets.load("ais")[["BMI", "Bfat"]]
    for work, method, target in (
        ("Default `fit_em`", "ecme", 200),
        ("Stochastic EM", "stochastic", 100),
    ):
        ours = timed(lambda seed, method=method: sb.fit_em(ais, 2, method=method, seed=seed), 10)
        yield Row(
            f"{work} on AIS, against mixSSG", ours.compiled, MIXSSG_SECONDS, target, ours.first_call
        )

    yield bootstrap(ais)

    rows = clusters(10**6, 5, 4)
    start = dict(timed(lambda _: sb.fit_em(rows[:2000], 4, n_init=3), 0).results[0].params)
    start["alpha"] = np.full(4, 1.3)

    def fit(n_iter: int, _: int) -> sb.EMFit:
        return sb.fit_em(rows, 4, init=start, max_iter=n_iter, tol=0)

    def peer(n_iter: int, _: int) -> GaussianMixture:
        return GaussianMixture(4, tol=0, max_iter=n_iter, init_params="random_from_data").fit(rows)

    short, long = (timed(partial(fit, n), 2) for n in (FEW, MANY))
    theirs = timed(partial(peer, MANY), 1).compiled - timed(partial(peer, FEW), 1).compiled
    work = "One SSG iteration, n = 1e6, d = 5, K = 4, against scikit-learn"
    each = (long.compiled - short.compiled) / (long.results[0].n_iter - FEW)
    yield Row(work, each, theirs / (MANY - FEW), 1, short.first_call)
