"""Heavy-tailed, skewed mixtures by EM and by MCMC."""

from importlib.metadata import version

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
from ssg_bayes.inference.mcmc.posterior import Posterior
from ssg_bayes.inference.progress import FitWarning
from ssg_bayes.inference.selection import Selection, select
from ssg_bayes.models.prior import Prior
from ssg_bayes.reporting.comparison import Comparison, compare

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
    "fit_mcmc",
    "misclassification_rate",
    "mixssg",
    "models",
    "read_table",
    "select",
]
