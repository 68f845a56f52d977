"""Heavy-tailed, skewed mixtures by EM and by MCMC."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from ssg_bayes import datasets, mixssg, models
from ssg_bayes.data.reading import read_table
from ssg_bayes.distributions import (
    FundamentalSkewSubGaussian,
    FundamentalSkewT,
    GeneralizedHyperbolic,
    GeneralizedInverseGaussian,
    PositiveStable,
    SkewSubGaussian,
    SymmetricStable,
)
from ssg_bayes.inference.clustering import adjusted_rand_index, misclassification_rate
from ssg_bayes.inference.em.fit import fit_em
from ssg_bayes.inference.em.result import EMFit
from ssg_bayes.inference.mcmc.fit import fit_mcmc
from ssg_bayes.inference.mcmc.laplace import fit_laplace
from ssg_bayes.inference.mcmc.posterior import Posterior
from ssg_bayes.inference.progress import FitWarning
from ssg_bayes.inference.selection import Selection, select
from ssg_bayes.inference.stable import fit_stable
from ssg_bayes.inference.storage import load
from ssg_bayes.models.prior import Prior
from ssg_bayes.reporting.comparison import Comparison, compare

if TYPE_CHECKING:
    from ssg_bayes import plots as plots

__version__ = version("ssg-bayes")

__all__ = [
    "Comparison",
    "EMFit",
    "FitWarning",
    "FundamentalSkewSubGaussian",
    "FundamentalSkewT",
    "GeneralizedHyperbolic",
    "GeneralizedInverseGaussian",
    "PositiveStable",
    "Posterior",
    "Prior",
    "Selection",
    "SkewSubGaussian",
    "SymmetricStable",
    "adjusted_rand_index",
    "compare",
    "datasets",
    "fit_em",
    "fit_laplace",
    "fit_mcmc",
    "fit_stable",
    "load",
    "misclassification_rate",
    "mixssg",
    "models",
    "read_table",
    "select",
]


def __getattr__(name: str) -> Any:
    """Import ``plots``, and with it Matplotlib, on first use."""
    if name == "plots":
        return import_module("ssg_bayes.plots")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
