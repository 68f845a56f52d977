"""Time the stochastic EM on the AIS data beside mixSSG: ``python benchmarks/stochastic_em.py``.

R is not run. Its figure is a recorded one: the median of 61, 117 and 207 CPU seconds, which
mixSSG 2.1.1 took for three seeds on one core of a two-core machine. On faster hardware the ratio
flatters us.
"""

import time

import numpy as np

import ssg_bayes as sb

MIXSSG_SECONDS = 117.0
SEEDS = 10


def _seconds(rows: np.ndarray, seed: int) -> float:
    start = time.process_time()
    sb.fit_em(rows, 2, method="stochastic", seed=seed, progress=False)
    return time.process_time() - start


def run() -> list[dict]:
    """Return the median CPU seconds of a whole fit over ten seeds, after a call that compiles."""
    rows = sb.datasets.load("ais")[["BMI", "Bfat"]].to_numpy()
    first_call = _seconds(rows, 0)
    ours = float(np.median([_seconds(rows, seed) for seed in range(SEEDS)]))
    return [
        {
            "work": "Stochastic EM on AIS, against mixSSG's recorded time",
            "ours": ours,
            "peer": MIXSSG_SECONDS,
            "ratio": MIXSSG_SECONDS / ours,
            "target": 100,
            "first_call": first_call,
        }
    ]


if __name__ == "__main__":
    for row in run():
        print(
            "{work}\n  ours {ours:.3g} s (first call {first_call:.2f} s), peer {peer:.3g} s: "
            "ratio {ratio:,.1f}, target {target:,}".format(**row)
        )
