"""Fits with 20% of the cells missing. The peer is the same work on the complete rows."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import ssg_bayes as sb
from benchmarks.timing import Row, clusters, timed


def _punched(rows: np.ndarray) -> np.ndarray:
    return np.where(np.random.default_rng(1).random(rows.shape) < 0.2, np.nan, rows)


def _fit(rows: np.ndarray, seed: int, **options: object) -> sb.EMFit:
    return sb.fit_em(rows, 2, missing="integrate", seed=seed, progress=False, **options)


def run() -> Iterator[Row]:
    whole = clusters(5000, 5, 2)
    holed = _punched(whole)
    peer, ours = (timed(partial(_fit, rows), 3) for rows in (whole, holed))
    remark = f"complete rows' first call: {peer.first_call:.3g} s"
    work = "`fit_em`, 5,000 x 5, K = 2, against the complete rows"
    yield Row(work, ours.compiled, peer.compiled, ours.first_call, remark)

    medians = timed(lambda _: ours.results[0].impute(holed), 1)
    work = f"`impute` of its {np.isnan(holed).sum():,} holes"
    yield Row(work, medians.compiled, first_call=medians.first_call)

    rough = timed(partial(_fit, _punched(clusters(4000, 20, 2)), n_init=1, max_iter=5), 0)
    start = dict(rough.results[0].params)
    for n in (10_000, 40_000):
        whole = clusters(n, 20, 2)
        steps = [partial(_fit, rows, init=start, max_iter=5) for rows in (whole, _punched(whole))]
        peer, ours = (timed(each, 1) for each in steps)
        yield Row(f"Five iterations, {n:,} x 20", ours.compiled, peer.compiled)
