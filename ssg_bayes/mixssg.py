"""The functions of the R package mixSSG, under their R names and with their R arguments.

They compute in float64 and return NumPy values. Those that draw random numbers also take a
``seed``. In ``rssg``, ``rpstable`` and ``dssg_paper`` it is None by default, which gives fresh
draws as in R. In the estimators it is 0, so that a call repeats itself.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import jax
import numpy as np

from ssg_bayes.data.options import check_count, check_option
from ssg_bayes.data.table import as_table
from ssg_bayes.distributions.positive_stable import PositiveStable
from ssg_bayes.distributions.skew_sub_gaussian import SkewSubGaussian
from ssg_bayes.inference.em.fit import fit_em
from ssg_bayes.inference.em.result import EMFit
from ssg_bayes.inference.problem import Problem
from ssg_bayes.inference.progress import warn
from ssg_bayes.inference.result import check_seed
from ssg_bayes.inference.stochastic.chain import random_key
from ssg_bayes.inference.stochastic.driver import fit_stochastic, sub_gaussian_start
from ssg_bayes.inference.stochastic.penalised import Penalty, penalised
from ssg_bayes.inference.stochastic.tail_index import estimate_alpha
from ssg_bayes.models.params import Params
from ssg_bayes.special.geometry import geometry
from ssg_bayes.special.paper_density import paper_kernel

__all__ = ["dssg", "dssg_paper", "fitBayes", "fitmssg", "rpstable", "rssg", "stoch"]

_R_NAMES = {
    "weights": "omega",
    "alpha": "alpha",
    "loc": "Mu",
    "dispersion": "Sigma",
    "skew": "Lambda",
}


def dssg(Y: Any, alpha: float, Mu: Any, Sigma: Any, Lambda: Any) -> np.ndarray:
    """Return the exact density (n,) of Mu + sqrt(P) (Lambda |Z0| + Sigma^(1/2) Z1).

    ``Y`` is (n, d), or one point (d,). ``Mu`` and ``Lambda`` are (d,), and ``Sigma`` is (d, d).

    Examples
    --------
    >>> dssg([0, 0], 1.5, [0, 0], np.eye(2), [0, 0]).round(4)
    array([0.1895])
    """
    with jax.enable_x64(True):
        law = _law(alpha, Mu, Sigma, Lambda)
        return np.exp(np.asarray(law.log_prob(_rows(Y, law))))


def dssg_paper(
    Y: Any,
    alpha: float,
    Mu: Any,
    Sigma: Any,
    Lambda: Any,
    *,
    n_draws: int = 3000,
    n_terms: int = 80,
    seed: int | None = None,
) -> np.ndarray:
    """Return the 2022 paper's approximation (n,) to ``dssg``, to see how far off it is.

    Far from ``Mu`` it sums ``n_terms`` of a series. Nearer, it averages over ``n_draws`` of P.

    Examples
    --------
    >>> law = 1.5, [0, 0], np.eye(2), [2, 2]
    >>> bool(abs(dssg_paper([1, 1], *law, seed=0) / dssg([1, 1], *law) - 1)[0] < 0.05)
    True
    """
    draws = rpstable(check_count("n_draws", n_draws, 1), alpha, seed=seed)
    with jax.enable_x64(True):
        law = _law(alpha, Mu, Sigma, Lambda)
        where = jax.jit(geometry)(_rows(Y, law) - law.loc, law.scale_tril, law.skew[:, None])
    distance, shift, spread, log_constant = map(np.asarray, where)
    z, d = shift[:, 0] / np.sqrt(spread.item()), law.event_shape[0]
    kernel = paper_kernel(alpha, d, distance, z, draws, check_count("n_terms", n_terms, 1))
    return np.exp(log_constant) * kernel


def rssg(
    n: int, alpha: float, Mu: Any, Sigma: Any, Lambda: Any, *, seed: int | None = None
) -> np.ndarray:
    """Draw (n, d) from the law of ``dssg``.

    Examples
    --------
    >>> rssg(4, 1.4, [0, 0], np.eye(2), [2, 2], seed=0).shape
    (4, 2)
    """
    with jax.enable_x64(True):
        law = _law(alpha, Mu, Sigma, Lambda)
        return np.array(law.sample(random_key(_generator(seed)), (check_count("n", n, 0),)))


def rpstable(n: int, alpha: float, *, seed: int | None = None) -> np.ndarray:
    """Draw (n,) of the positive stable P, which has E exp(-sP) = exp(-s^(alpha/2)).

    Examples
    --------
    >>> rpstable(10, alpha=1.2, seed=0).shape
    (10,)
    """
    with jax.enable_x64(True):
        law = PositiveStable(_number("alpha", alpha))
        return np.array(law.sample(random_key(_generator(seed)), (check_count("n", n, 0),)))


def stoch(
    Y: Any, alpha0: float, Mu0: Any, Sigma0: Any, Lambda0: Any, *, seed: int | None = 0
) -> dict[str, float]:
    """Estimate alpha from ``Y`` (n, d) by the Weibull stochastic step, the rest being known.

    It makes 40 updates from ``alpha0``, and ``alphahat`` is the median of the last 15.

    Examples
    --------
    >>> law = 1.4, [0, 0], np.eye(2), [2, 2]
    >>> 1.0 < stoch(rssg(100, *law, seed=0), *law)["alphahat"] < 1.8
    True
    """
    with jax.enable_x64(True):
        law = _law(alpha0, Mu0, Sigma0, Lambda0)
        fields = 1.0, [law.alpha], law.loc, law.dispersion, np.asarray(law.skew)[:, None]
        params = Params(*(np.array([field]) for field in fields))
        return {"alphahat": estimate_alpha(_rows(Y, law), params, _generator(seed))}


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
    >>> from ssg_bayes import datasets
    >>> fit = fitmssg(datasets.load("ais")[["BMI", "Bfat"]], K=2)
    >>> fit["Sigma1"].shape, np.unique(fit["cluster"]).tolist()
    ((2, 2), [1, 2])
    """
    check_option("method", method, ("moment", "em"))
    eps, K = _number("eps", eps, positive=True), check_count("K", K, 1)
    table, rng, init = as_table(Y), _generator(seed), None
    initial = initial.item() if isinstance(initial, np.bool_) else initial
    if check_option("initial", initial, ("TRUE", "FALSE", True, False)) in ("TRUE", True):
        init = _named_starts(starts, K, len(table.columns))
    elif method == "em":
        with jax.enable_x64(True):
            init = sub_gaussian_start(Problem.checked(table, K), rng)
    fit = fit_em(
        table, K, method="stochastic", init=init, tol=eps, seed=_integer(seed), progress=False
    )
    estimates = {
        f"{r_name}{k + 1}": value.copy()
        for name, r_name in _R_NAMES.items()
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
    """Estimate a symmetric stable law from ``y`` (n,), with priors on its location and scale.

    The characteristic function is exp(i mu t - |sigma t|^alpha). The priors are
    mu ~ N(mu0, sigma0^2) and sigma^2 ~ InverseGamma(gamma0, delta0), and ``epsilon`` is the
    threshold of the slope rule. As in R this is a point estimate; ``fit_stable`` gives the
    posterior.

    Returns
    -------
    dict
        ``alpha``, ``sigma``, ``mu``, ``max.iter`` (the iterations run), ``log.likelihood``, ``BIC``
        and ``AIC``.

    Examples
    --------
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> fit = fitBayes(y, mu0=0, sigma0=0.2, gamma0=1e-4, delta0=1e-4, epsilon=0.005)
    >>> fit["alpha"] > 1.7
    True
    """
    positive = {"sigma0": sigma0, "gamma0": gamma0, "delta0": delta0, "epsilon": epsilon}
    sd, shape, rate, epsilon = (_number(*item, positive=True) for item in positive.items())
    penalty, table = Penalty(_number("mu0", mu0), sd, shape, rate), as_table(y)
    if len(table.columns) != 1:
        raise ValueError(f"y must be one column of numbers, not {len(table.columns)}.")
    problem = Problem.checked(table, 1, family="sub_gaussian")
    with jax.enable_x64(True):
        algorithm = penalised(penalty, problem.units)
        fit = fit_stochastic(
            problem, tol=epsilon, seed=_integer(seed), progress=False, algorithm=algorithm
        )
    warn(fit.notes)
    alpha, mu, dispersion = (fit.params[name].item() for name in ("alpha", "loc", "dispersion"))
    estimates = {"alpha": alpha, "sigma": (dispersion / 2) ** 0.5, "mu": mu, "max.iter": fit.n_iter}
    return estimates | _criteria(fit)


def _criteria(fit: EMFit) -> dict[str, float]:
    return {"log.likelihood": fit.log_likelihood, "BIC": fit.bic, "AIC": fit.aic}


def _generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(_integer(seed))


def _integer(seed: int | None) -> int:
    return int(np.random.default_rng().integers(2**63)) if seed is None else check_seed(seed)


def _number(name: str, value: Any, *, positive: bool = False) -> float:
    value = value.item() if getattr(value, "shape", None) in ((), (1,)) else value
    if not (isinstance(value, Real) and np.isfinite(float(value))) or (positive and value <= 0):
        raise ValueError(f"{name} must be one {'positive ' * positive}number, not {value!r}.")
    return float(value)


def _floats(name: str, value: Any) -> np.ndarray:
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a rectangular array of numbers.") from None


def _law(alpha: Any, Mu: Any, Sigma: Any, Lambda: Any) -> SkewSubGaussian:
    """Build the law, with plain numbers allowed where there is one dimension."""
    loc, skew = np.atleast_1d(_floats("Mu", Mu), _floats("Lambda", Lambda))
    dispersion = np.atleast_2d(_floats("Sigma", Sigma))
    if (loc.ndim, skew.shape, dispersion.shape) != (1, loc.shape, 2 * loc.shape):
        raise ValueError(
            "Mu, Sigma and Lambda must have the shapes (d,), (d, d) and (d,), not "
            f"{loc.shape}, {dispersion.shape} and {skew.shape}."
        )
    return SkewSubGaussian(_number("alpha", alpha), loc, dispersion, skew, validate_args=True)


def _rows(Y: Any, law: SkewSubGaussian) -> np.ndarray:
    """Return (n, d). A vector is one point, unless d is 1."""
    d = law.event_shape[0]
    rows = as_table([Y] if np.ndim(Y) == (d > 1) else Y).values
    if rows.shape[1] != d:
        raise ValueError(f"Y has {rows.shape[1]} columns, but Mu has {d} entries.")
    return rows


def _named_starts(starts: Any, k: int, d: int) -> dict[str, np.ndarray]:
    if not isinstance(starts, Sequence) or len(starts) != len(_R_NAMES):
        raise ValueError("With initial='TRUE', starts must be [omega, alpha, Mu, Sigma, Lambda].")
    shapes = (k,), (k,), (k, d), (k, d, d), (k, d)
    named = {}
    for (name, r_name), value, shape in zip(_R_NAMES.items(), starts, shapes, strict=True):
        array = _floats(f"{r_name} in starts", value)
        # If K = d both layouts fit. Then either one alone has symmetric matrices, or they agree.
        if name == "dispersion" and array.shape == (d, d, k):
            stacked = np.moveaxis(array, -1, 0)
            array = stacked if k != d or np.allclose(stacked, stacked.mT, atol=0) else array
        if array.squeeze().shape != np.empty(shape).squeeze().shape:
            wanted = f"{(d, d, k)} or {shape}" if name == "dispersion" else shape
            raise ValueError(f"{r_name} in starts must have the shape {wanted}, not {array.shape}.")
        named[name] = array.reshape(shape)
    return named
