"""SSG fits on AIS beside mixSSG's recorded time, and the bootstrap."""

import tempfile
from collections.abc import Iterator
from statistics import median

import ssg_bayes as sb
from benchmarks.processes import new_process, release
from benchmarks.starting import AIS, FIT
from benchmarks.timing import MIXSSG_SECONDS, Row, timed

REPLICATES = 200


def run() -> Iterator[Row]:
    ais = sb.datasets.load("ais")[["BMI", "Bfat"]]
    for work, method in (("Default `fit_em`", "ecme"), ("Stochastic EM", "stochastic")):
        ours = timed(lambda seed, method=method: sb.fit_em(ais, 2, method=method, seed=seed), 10)
        yield Row(f"{work} on AIS, against mixSSG", ours.compiled, MIXSSG_SECONDS, ours.first_call)

    fit = timed(lambda _: sb.fit_em(ais, 2), 0).results[0]
    ours = timed(lambda seed: fit.bootstrap(REPLICATES, seed), 1)
    with release() as source, tempfile.TemporaryDirectory() as cache:
        one_fit = median(new_process(source, cache, AIS, FIT, repeats=10).later_calls)
    work = f"{REPLICATES} bootstrap replicates on AIS, against 20 default fits of release 0.1.0"
    yield Row(work, ours.compiled, 20 * one_fit, ours.first_call)
