"""Default fits of the other families, beside Python peers run here and R peers' recorded times."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import ssg_bayes as sb
from benchmarks.timing import Row, clusters, timed

# The log-likelihood and seconds of MixGHD 2.3.7, then of EMMIXcskew 0.9-5 with q = 1, from one
# start on one core of this kind of machine.
R_PEERS = {
    "ais": (["BMI", "Bfat"], 2, (-1074.94, 6), (-1068.98, 6)),
    "bankruptcy": (["RE", "EBIT"], 2, (-629.97, 4), (-628.32, 2)),
    "faithful": (["eruptions", "waiting"], 2, (-1111.20, 7), (-1218.89, 7)),
    "crabs": (["FL", "RW", "CL", "CW", "BD"], 4, (-1281.15, 12), (-1283.71, 10)),
    "banknote": (["Left", "Bottom"], 2, (-381.12, 6), (-396.24, 5)),
    "geyser": (["waiting", "duration"], 3, (-1336.19, 12), (-1416.21, 12)),
}


def reached(rows: Any, k: int, family: str, seed: int, n_init: int | None = None) -> float:
    """Return the log-likelihood that our fit reaches."""
    return sb.fit_em(rows, k, family=family, seed=seed, n_init=n_init).log_likelihood


def _student_mixture(rows: np.ndarray, k: int, seed: int) -> float:
    from studenttmixture import EMStudentMixture

    model = EMStudentMixture(k, fixed_df=False, random_state=seed)
    model.fit(rows)
    return model.score(rows) * len(rows)


def _fmvmm(skewed: bool, rows: np.ndarray, k: int, seed: int) -> float:
    from fmvmm.mixtures.skewtmix_smsn import SkewTMix
    from fmvmm.mixtures.tmix_smsn import TMix

    # Its defaults stop after 25 iterations, well short of a maximum.
    model = (SkewTMix if skewed else TMix)(k, tol=1e-6, max_iter=500, verbose=False)
    model.fit(rows)
    return model.log_likelihood_new


PYTHON_PEERS: list[tuple[str, str, Callable[..., float]]] = [
    ("t", "studenttmixture", _student_mixture),
    ("t", "fmvmm", partial(_fmvmm, False)),
    ("skew_t", "fmvmm", partial(_fmvmm, True)),
]


def run() -> Iterator[Row]:
    for name, (columns, k, *peers) in R_PEERS.items():
        try:
            rows = sb.datasets.load(name, download=False)[columns]
        except (OSError, ValueError):
            yield Row(f"{name}: the data is not at hand", float("nan"))
            continue
        for family, (height, seconds) in zip(("hyperbolic", "skew_t"), peers, strict=True):
            ours = timed(partial(reached, rows, k, family), 5)
            remark = f"{min(ours.results):.2f} against {height:.2f}"
            yield Row(f"`{family}` on {name}", ours.compiled, seconds, ours.first_call, remark)

    yield from python_peers()


def python_peers() -> Iterator[Row]:
    """The peers make one start, so ours is timed both with one and with the default search."""
    ais = sb.datasets.load("ais")[["BMI", "Bfat"]].to_numpy()
    for name, rows in (("AIS", ais), ("5,000 rows", clusters(5_000, 2, 2))):
        for family, package, peer in PYTHON_PEERS:
            theirs = timed(partial(peer, rows, 2), 3)
            for effort, n_init in (("one start", 1), ("default search", None)):
                ours = timed(partial(reached, rows, 2, family, n_init=n_init), 3)
                remark = f"{min(ours.results):.2f} against {max(theirs.results):.2f}"
                work = f"`{family}` on {name}, {effort}, against {package}"
                yield Row(work, ours.compiled, theirs.compiled, remark=remark)
