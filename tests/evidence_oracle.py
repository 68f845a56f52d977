"""The evidence of a few rows, by plain Monte Carlo over the prior."""

import jax
import numpy as np
from scipy import stats
from scipy.special import logsumexp

import ssg_bayes as sb

ROWS = np.array([-1.9, -1.2, -0.8, -0.1, 1.3, 2.1, 2.4, 3.2])
PRIOR = sb.Prior(
    weights=2, loc_mean=0.5, loc_sd=2.0, dispersion_scale=0.9, scale_shape=2.0, skew_sd=1.0
)


def component_densities(family, count, rng, variance=None):
    """Return the density (count, 3, rows) of three components from the prior, which share v."""
    shape, nu = (count, 3, 1), PRIOR.dispersion_df
    typical = rng.gamma(2.0, 0.9**2 / 2.0, (count, 1, 1))
    if variance is None:
        variance = nu * typical / rng.chisquare(nu, shape)
    loc = rng.normal(0.5, 2.0, shape)
    if family == "normal":
        return stats.norm.pdf(ROWS, loc, np.sqrt(variance))
    skew = rng.normal(0, np.sqrt(variance))
    if family == "ssg":
        law, tails = sb.SkewSubGaussian, [rng.uniform(0.2, 2, shape)]
    else:
        law, tails = (
            sb.GeneralizedHyperbolic,
            [rng.normal(0, 3, shape), rng.lognormal(0.5, 1, shape)],
        )
    given = (*tails, loc[..., None], variance[..., None, None], skew[..., None])
    with jax.enable_x64(True):
        each = jax.jit(lambda given: law(*given).log_prob(ROWS[:, None]))
        parts = zip(*(np.split(x, count // 10_000) for x in given), strict=True)
        return np.exp(np.concatenate([each(part) for part in parts]))


def plain_monte_carlo(densities, k, rng, allowed=True):
    """Return the log evidence of k components, and its error. Labels may limit what is allowed."""
    weights = rng.dirichlet([PRIOR.weights] * k, len(densities))
    each = np.log(np.sum(weights[..., None] * densities[:, :k] * allowed, 1) + 1e-300).sum(1)
    log_mean = logsumexp(each) - np.log(len(each))
    return log_mean, np.exp(each - log_mean).std() / np.sqrt(len(each))
