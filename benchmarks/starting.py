"""The import and the first fit of a new process, beside those of release 0.1.0."""

from collections.abc import Iterator
from statistics import median

from benchmarks.processes import ROOT, new_processes, release
from benchmarks.timing import Row

AIS = 'ais = sb.datasets.load("ais")[["BMI", "Bfat"]]'
FIT = "sb.fit_em(ais, 2, seed=seed).log_likelihood"


def run() -> Iterator[Row]:
    with release() as source:
        (cold, *warm), (old_cold, *old_warm) = (
            new_processes(each, 4, AIS, FIT) for each in (ROOT, source)
        )
    imports = (median(each.imports for each in runs) for runs in (warm, old_warm))
    yield Row("Importing `fit_em` and `select`, with JAX, NumPyro and pandas", *imports)
    remark = f"log-likelihood {cold.value:.2f} against {old_cold.value:.2f}"
    work = "First `fit_em` on AIS"
    yield Row(f"{work}, empty caches", cold.first_call, old_cold.first_call, remark=remark)
    calls = (median(each.first_call for each in runs) for runs in (warm, old_warm))
    yield Row(f"{work}, a later process", *calls, remark=remark)
