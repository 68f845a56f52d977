"""Time and peak memory of fits as n and d grow. Each runs in a process of its own."""

import multiprocessing
import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from benchmarks.timing import Row, clusters, timed

SHORT = {"n_init": 1, "max_iter": 5}  # the same work for every d
SIZES = [
    *((n, 5, {}) for n in (10**4, 10**5, 10**6, 10**7)),
    *((10**5, d, SHORT) for d in (5, 20, 50)),
]


def _em(n: int, d: int, options: dict) -> Row:
    import ssg_bayes as sb

    # This compiles the passes over the sample and over all the rows, and the step between them.
    timed(lambda _: sb.fit_em(clusters(10**5, d, 4), 4, n_init=2, max_iter=12), 0)
    rows = clusters(n, d, 4)
    ours = timed(lambda _: sb.fit_em(rows, 4, **options), 0)
    fit = ours.results[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    held = rows.nbytes + fit.responsibilities.nbytes + fit.labels.nbytes
    remark = f"{fit.n_iter} iterations, {fit.stop_reason}; peak {peak / 1e6:,.0f} MB, "
    remark += f"data and results {held / 1e6:,.0f} MB"
    return Row(
        f"{'One start' if options else 'Default `fit_em`'}, K = 4, n = {n:,}, d = {d}",
        ours.compiled,
        remark=remark,
    )


def _laplace(n: int) -> Row:
    import ssg_bayes as sb

    rows = clusters(n, 2, 2)
    ours = timed(lambda _: sb.fit_laplace(rows, 2), 0)
    remark = f"with compilation; Pareto k {ours.results[0].pareto_k:.2f}"
    return Row(f"`fit_laplace`, K = 2, n = {n:,}, d = 2", ours.compiled, remark=remark)


def run() -> Iterator[Row]:
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        for size in SIZES:
            yield pool.submit(_em, *size).result()
        yield pool.submit(_laplace, 10**6).result()
