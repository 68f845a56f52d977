"""A 1% quantile with its interval and shortfall, from 4,000 draws. There is no peer."""

from collections.abc import Iterator

import ssg_bayes as sb
from benchmarks.timing import Row, timed


def run() -> Iterator[Row]:
    post = sb.fit_mcmc(sb.datasets.load("ais")[["BMI", "Bfat"]], 2, progress=False)
    ours = timed(lambda _: post.project([1, 1]).summary(0.01))
    work = "`project(a).summary(0.01)` of the AIS posterior"
    yield Row(work, ours.compiled, first_call=ours.first_call)
