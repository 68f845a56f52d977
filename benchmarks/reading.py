"""``read_table`` on clean CSV files, beside ``pandas.read_csv`` with its defaults."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import Row, timed
from ssg_bayes import read_table


def run() -> Iterator[Row]:
    for n, d in (1_000_000, 5), (500, 2000):
        values = np.random.default_rng(0).normal(size=(n, d))
        for digits, form in (6, "%.6g"), (17, "%.17g"):
            with tempfile.TemporaryDirectory() as folder:
                path, names = Path(folder, "clean.csv"), ",".join(f"v{j}" for j in range(d))
                np.savetxt(path, values, form, ",", header=names, comments="")
                ours = timed(lambda _, path=path: read_table(path).shape, 3)
                peer = timed(lambda _, path=path: pd.read_csv(path).shape, 3)
            work = f"`read_table`, {n:,} x {d:,} with {digits} digits, against `pandas.read_csv`"
            yield Row(work, ours.compiled, peer.compiled, ours.first_call)
