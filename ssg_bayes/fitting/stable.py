"""``fit_stable``: the posterior of one symmetric stable law."""

from typing import Any

from ssg_bayes.data.options import check_option
from ssg_bayes.data.table import as_table
from ssg_bayes.fitting.mcmc import sample_posterior
from ssg_bayes.inference.mcmc.sampler import Settings
from ssg_bayes.inference.problem import Problem
from ssg_bayes.models.stable import GAMMA0, stable_prior
from ssg_bayes.results.posterior import Posterior
from ssg_bayes.results.stable_posterior import StablePosterior

_TARGET_ACCEPT = 0.8


def fit_stable(
    y: Any,
    *,
    mu0: float | None = None,
    sigma0: float | None = None,
    gamma0: float = GAMMA0,
    delta0: float | None = None,
    method: str = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 600,
    missing: str = "raise",
    seed: int = 0,
    progress: bool | None = None,
) -> Posterior:
    r"""Sample the posterior of a symmetric stable law, under the priors of mixSSG's ``fitBayes``.

    ::

        alpha   ~ Uniform(0.2, 2)
        loc     ~ Normal(mu0, sigma0)
        scale^2 ~ InverseGamma(gamma0, delta0)
        y[i]    has the characteristic function exp(i loc t - |scale t|^alpha)

    Parameters
    ----------
    y
        One column of numbers, (n,).
    mu0, sigma0
        By default the median, and the distance from it to the farther end of the bulk of the data.
    gamma0, delta0
        The prior of the scale is worth 2 gamma0 rows. By default delta0 is
        :math:`\gamma_0 (1.4826 \, \mathrm{MAD})^2 / 2`, which centres it on the data's own spread.
        MAD is the median absolute deviation.
    method
        "nuts" integrates the latent scales P out. "gibbs" keeps them in the chain. The posterior is
        the same.
    chains, draws, warmup, missing, seed, progress
        As for ``fit_mcmc``.

    Examples
    --------
    >>> import ssg_bayes as sb
    >>> post = sb.fit_stable(sb.datasets.load("sp500")["returns"][:300])
    >>> list(post.draws), post.draws["alpha"].shape
    (['alpha', 'loc', 'scale'], (4, 1000))
    """
    check_option("method", method, ("nuts", "gibbs"))
    settings = Settings.checked(chains, draws, warmup, _TARGET_ACCEPT)
    prior = stable_prior(mu0, sigma0, gamma0, delta0)
    if (width := len(as_table(y, missing=missing).columns)) != 1:
        raise ValueError(
            f"y must be one column of numbers, not {width}. For several, call "
            "fit_mcmc(X, 1, family='sub_gaussian')."
        )
    problem = Problem.checked(y, 1, family="sub_gaussian", prior=prior, missing=missing)
    return sample_posterior(problem, method, settings, None, seed, progress, StablePosterior)
