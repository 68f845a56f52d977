"""mixSSG's estimators."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssg_bayes.data.options import check_count, check_option
from ssg_bayes.data.table import as_table
from ssg_bayes.fitting.em import fit_em
from ssg_bayes.fitting.em_report import report
from ssg_bayes.inference.problem import Problem
from ssg_bayes.inference.stochastic.driver import fit_stochastic, sub_gaussian_start
from ssg_bayes.inference.stochastic.penalised import Penalty, penalised
from ssg_bayes.inference.stochastic.tail_index import estimate_alpha
from ssg_bayes.mixssg.arguments import (
    R_NAMES,
    as_law,
    as_number,
    as_rows,
    generator,
    integer_seed,
    named_starts,
)
from ssg_bayes.models.params import Params
from ssg_bayes.results.em_fit import EMFit
from ssg_bayes.results.warning import warn
from ssg_bayes.runtime.jax_settings import own_settings


def stoch(
    Y: Any, alpha0: float, Mu0: Any, Sigma0: Any, Lambda0: Any, *, seed: int | None = 0
) -> dict[str, float]:
    """Estimate alpha from ``Y`` (n, d) by the Weibull stochastic step, the rest being known.

    It makes 40 updates from ``alpha0``, and ``alphahat`` is the median of the last 15.

    Examples
    --------
    >>> import numpy as np
    >>> from ssg_bayes.mixssg import rssg, stoch
    >>> law = 1.4, [0, 0], np.eye(2), [2, 2]
    >>> 1.0 < stoch(rssg(100, *law, seed=0), *law)["alphahat"] < 1.8
    True
    """
    with own_settings():
        law = as_law(alpha0, Mu0, Sigma0, Lambda0)
        fields = 1.0, [law.alpha], law.loc, law.dispersion, np.asarray(law.skew)[:, None]
        params = Params(*(np.array([field]) for field in fields))
        return {"alphahat": estimate_alpha(as_rows(Y, law), params, generator(seed))}


def fitmssg(
    Y: Any,
    K: int,
    eps: float = 0.15,
    initial: bool | str = "FALSE",
    method: str = "moment",
    starts: Sequence[Any] | None = None,
    *,
    seed: int | None = 0,
) -> dict[str, Any]:
    """Fit K skewed sub-Gaussian stable components to ``Y`` (n, d) by the stochastic EM.

    Parameters
    ----------
    eps
        The threshold of the slope rule, which stops the iterations.
    initial
        Whether to begin at ``starts``: "TRUE", "FALSE" or a bool.
    method
        Otherwise, how each k-medoids group gives its start: by "moment" estimates, or by an "em"
        fit of one symmetric component.
    starts
        The list [omega (K,), alpha (K,), Mu (K, d), Sigma, Lambda (K, d)]. Sigma is R's array
        (d, d, K), or K matrices.

    Returns
    -------
    dict
        ``omega1``, ``alpha1``, ``Mu1``, ``Sigma1``, ``Lambda1`` and so on for each component;
        ``cluster`` (n,), counted from 1; and ``log.likelihood``, ``BIC`` and ``AIC``.

    Examples
    --------
    >>> import numpy as np
    >>> from ssg_bayes import datasets
    >>> from ssg_bayes.mixssg import fitmssg
    >>> fit = fitmssg(datasets.load("ais")[["BMI", "Bfat"]], K=2)
    >>> fit["Sigma1"].shape, np.unique(fit["cluster"]).tolist()
    ((2, 2), [1, 2])
    """
    check_option("method", method, ("moment", "em"))
    eps, K = as_number("eps", eps, positive=True), check_count("K", K, 1)
    table, rng, init = as_table(Y), generator(seed), None
    initial = initial.item() if isinstance(initial, np.bool_) else initial
    if check_option("initial", initial, ("TRUE", "FALSE", True, False)) in ("TRUE", True):
        init = named_starts(starts, K, len(table.columns))
    elif method == "em":
        with own_settings():
            init = sub_gaussian_start(Problem.checked(table, K), rng)
    fit = fit_em(
        table, K, method="stochastic", init=init, tol=eps, seed=integer_seed(seed), progress=False
    )
    estimates = {
        f"{r_name}{k + 1}": value.copy()
        for name, r_name in R_NAMES.items()
        for k, value in enumerate(fit.params[name])
    }
    return estimates | {"cluster": fit.labels + 1} | _criteria(fit)


def fitBayes(
    y: Any,
    mu0: float,
    sigma0: float,
    gamma0: float,
    delta0: float,
    epsilon: float,
    *,
    seed: int | None = 0,
) -> dict[str, Any]:
    r"""Estimate a symmetric stable law from ``y`` (n,), with priors on its location and scale.

    The characteristic function is :math:`\exp(i \mu t - |\sigma t|^\alpha)`. The prior of mu is
    normal, with mean ``mu0`` and standard deviation ``sigma0``. That of sigma squared is
    InverseGamma(gamma0, delta0). The run stops once the log-likelihood's slope is below
    ``epsilon``. As in R this is a point estimate; ``fit_stable`` gives the posterior.

    Returns
    -------
    dict
        ``alpha``, ``sigma``, ``mu``, ``max.iter`` (the iterations run), ``log.likelihood``, ``BIC``
        and ``AIC``.

    Examples
    --------
    >>> import numpy as np
    >>> from ssg_bayes.mixssg import fitBayes
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> fit = fitBayes(y, mu0=0, sigma0=0.2, gamma0=1e-4, delta0=1e-4, epsilon=0.005)
    >>> fit["alpha"] > 1.7
    True
    """
    positive = {"sigma0": sigma0, "gamma0": gamma0, "delta0": delta0, "epsilon": epsilon}
    sd, shape, rate, epsilon = (as_number(*item, positive=True) for item in positive.items())
    penalty, table = Penalty(as_number("mu0", mu0), sd, shape, rate), as_table(y)
    if len(table.columns) != 1:
        raise ValueError(f"y must be one column of numbers, not {len(table.columns)}.")
    problem = Problem.checked(table, 1, family="sub_gaussian")
    with own_settings():
        algorithm = penalised(penalty, problem.units)
        solution = fit_stochastic(
            problem, tol=epsilon, seed=integer_seed(seed), progress=False, algorithm=algorithm
        )
    fit = report(problem, solution, "stochastic")
    warn(fit.notes)
    alpha, mu, dispersion = (fit.params[name].item() for name in ("alpha", "loc", "dispersion"))
    estimates = {"alpha": alpha, "sigma": (dispersion / 2) ** 0.5, "mu": mu, "max.iter": fit.n_iter}
    return estimates | _criteria(fit)


def _criteria(fit: EMFit) -> dict[str, float]:
    return {"log.likelihood": fit.log_likelihood, "BIC": fit.bic, "AIC": fit.aic}
