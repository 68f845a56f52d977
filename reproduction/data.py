"""The two data sets that the package does not ship, samples from mixtures, and R's k-medoids."""

import io
import subprocess
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import ssg_bayes as sb
from reproduction.experiment import Unavailable

_EXPORT = 'data("DowJones30", package = "fBasics"); write.csv(DowJones30, row.names = FALSE)'
_PAM = 'cat(cluster::pam(read.csv(file("stdin")), 2, metric = "manhattan")$clustering)'


def bankruptcy() -> pd.DataFrame:
    try:
        return sb.datasets.load("bankruptcy")
    except OSError as why:
        raise Unavailable(
            "The bankruptcy data could not be loaded. To see why, and how to supply them offline, "
            'call `ssg_bayes.datasets.load("bankruptcy")`.'
        ) from why


def dow_jones() -> pd.DataFrame:
    """Return daily closing prices, indexed by date."""
    return pd.read_csv(io.StringIO(_run_r(_EXPORT, "fBasics")), index_col=0)


def pam(rows: np.ndarray) -> np.ndarray:
    """Split rows (n, d) in two with R's k-medoids, as Teimouri (2022) does. Return (n,) labels."""
    text = pd.DataFrame(rows).to_csv(index=False)
    return np.array(_run_r(_PAM, "cluster", text).split(), int) - 1


def _run_r(code: str, package: str, given: str = "") -> str:
    command = ["Rscript", "-e", code]
    try:
        done = subprocess.run(
            command, input=given, capture_output=True, text=True, check=True, timeout=120
        )
    except (OSError, subprocess.SubprocessError) as why:
        raise Unavailable(
            f"This needs `Rscript` and the R package {package}. On Debian, install "
            f"`r-cran-{package.lower()}`."
        ) from why
    return done.stdout


def ssg_sample(params: Mapping[str, Any], n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw rows (n, d) and their classes (n,) from an SSG mixture."""
    rng = np.random.default_rng(seed)
    classes = rng.choice(len(params["weights"]), n, p=params["weights"])
    laws = zip(*(params[name] for name in ("alpha", "loc", "dispersion", "skew")), strict=True)
    draws = np.array([sb.mixssg.rssg(n, *law, seed=int(rng.integers(2**31))) for law in laws])
    return draws[classes, np.arange(n)], classes


def t_sample(params: Mapping[str, Any], classes: np.ndarray, seed: int) -> np.ndarray:
    """Draw loc + W skew + sqrt(W) N(0, dispersion), where 1 / W is Gamma(df / 2, rate df / 2).

    This is the skew t of the hyperbolic family. Without ``df`` W is 1, and the rows are normal.
    """
    rng = np.random.default_rng(seed)
    of = {name: np.array(values, float)[classes] for name, values in params.items()}
    noise = np.linalg.cholesky(of["dispersion"]) @ rng.standard_normal((*of["loc"].shape, 1))
    scale = (of["df"] / rng.chisquare(of["df"]))[:, None] if "df" in of else 1.0
    return of["loc"] + scale * of["skew"] + np.sqrt(scale) * noise[..., 0]
