"""Simulated mixtures and slow, plainly right densities, for tests to compare with."""

import warnings

import numpy as np
from scipy import stats
from scipy.special import logsumexp

import ssg_bayes as sb
from ssg_bayes.inference.problem import Problem
from ssg_bayes.results.immutable import Arrays

TWO_CLUSTERS = {
    "weights": np.array([0.6, 0.4]),
    "alpha": np.array([1.6, 1.3]),
    "loc": np.array([[0.0, 0.0], [14.0, -12.0]]),
    "dispersion": np.array([[[1.0, 0.3], [0.3, 0.8]], [[0.7, -0.2], [-0.2, 1.2]]]),
    "skew": np.array([[2.0, 1.0], [1.0, -2.0]]),
}


def quietly(fitter, *arguments, **options):
    """Fit without warnings, for tests that are about something else."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.FitWarning)
        return fitter(*arguments, **options)


def posterior_of(rows, draws, **model):
    """Return a posterior of one chain that holds made-up draws (S, K, ...), given by name."""
    problem = Problem.checked(rows, draws["weights"].shape[1], **{"prior": sb.Prior()} | model)
    params = problem.spec.unnamed(draws).map(lambda field: field[None])
    return sb.Posterior(problem, "nuts", params, Arrays({}), ())


def simulate(n, seed, params=TWO_CLUSTERS):
    """Draw rows and labels from an SSG mixture with SciPy's sampler of the stable law."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(len(params["weights"]), n, p=params["weights"])
    rows = np.empty((n, params["loc"].shape[1]))
    for k, alpha in enumerate(params["alpha"]):
        count, size = np.sum(labels == k), np.cos(np.pi * alpha / 4) ** (2 / alpha)
        scale = np.ones(count)
        if alpha < 2:
            scale = stats.levy_stable.rvs(alpha / 2, 1, scale=size, size=count, random_state=rng)
        noise = rng.multivariate_normal(0 * params["loc"][k], params["dispersion"][k], count)
        skewing = np.abs(rng.normal(size=(count, 1))) * params["skew"][k]
        rows[labels == k] = params["loc"][k] + np.sqrt(scale)[:, None] * (skewing + noise)
    return rows, labels


def scipy_log_joint(params, rows):
    """Return log(weight f) (n, K) of a normal, t, skew normal or restricted skew t mixture."""
    rows, columns = np.asarray(rows, float), []
    for k, weight in enumerate(params["weights"]):
        loc, d = params["loc"][k], rows.shape[1]
        skew = params["skew"][k].reshape(d) if "skew" in params else np.zeros(d)
        omega = params["dispersion"][k] + np.outer(skew, skew)
        solved = np.linalg.solve(omega, (rows - loc).T).T
        z = solved @ skew / np.sqrt(1 - skew @ np.linalg.solve(omega, skew))
        if "df" in params:
            df, distance = params["df"][k], np.sum(solved * (rows - loc), 1)
            tilt = stats.t.logcdf(z * np.sqrt((df + d) / (df + distance)), df + d)
            core = stats.multivariate_t(loc, omega, df).logpdf(rows)
        else:
            tilt, core = stats.norm.logcdf(z), stats.multivariate_normal(loc, omega).logpdf(rows)
        columns.append(np.log(2 * weight) + core + tilt)
    return np.stack(columns, 1)


def scipy_log_likelihood(params, rows):
    return logsumexp(scipy_log_joint(params, rows), 1).sum()
