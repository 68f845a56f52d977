"""Slow, plainly right kernels for one-factor correlations, C = v v' off the diagonal.

Given the factor the coordinates are independent, so Phi_q is a single integral of a positive
function for every q, with loadings of either sign, and keeps its digits in the tails.
"""

import numpy as np
from scipy import special
from stable_oracle import law_of_log_p

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)


def one_factor(loadings):
    correlation = loadings[..., :, None] * loadings[..., None, :]
    return np.where(np.eye(loadings.shape[-1], dtype=bool), 1.0, correlation)


def log_normal_cdf(z, loadings):
    """Return log Phi_q for z of shape (..., q), on panels graded about the mode and each step."""
    z, spread = np.asarray(z, float)[..., None, :], np.sqrt((1 - loadings) * (1 + loadings))

    def log_integrand(u):
        return special.log_ndtr((z - loadings * u[..., None]) / spread).sum(-1) - u**2 / 2

    high = 10 + (np.abs(z) / spread).sum(-1)
    low = -high
    for _ in range(60):  # the integrand is log-concave
        middle = (low + high) / 2
        t = (z - loadings * middle[..., None]) / spread
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2))
        rising = -(hazard * loadings / spread).sum(-1) > middle
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    graded = np.geomspace(spread.min() / 4, 10, 8 - int(2 * np.log10(spread.min())))
    steps = (z / loadings).mT + (spread / loadings)[:, None] * np.array([-7, -2.5, 0, 2.5, 7])
    steps = np.clip(steps.reshape(*low.shape[:-1], -1), low - 10, low + 10)
    edges = np.sort(np.concatenate([low - graded, low + graded, steps], -1))
    half = np.diff(edges)[..., None] / 2
    u = (edges[..., :-1, None] + half * (NODES + 1)).reshape(*low.shape[:-1], -1)
    weights = (half * WEIGHTS).reshape(u.shape)
    return special.logsumexp(log_integrand(u), -1, weights) - np.log(2 * np.pi) / 2


def mixture_kernel(log_density, log_w, d, distance, z, loadings):
    """Return F by the trapezoid rule, given the log density of log W on an even grid."""
    terms = log_density - d / 2 * log_w - distance / 2 * np.exp(-log_w)
    used = terms > -1e4
    cdf = log_normal_cdf(z * np.exp(-log_w[used, None] / 2), loadings)
    return special.logsumexp(terms[used] + cdf) + np.log(log_w[1] - log_w[0])


def student_kernel(df, d, distance, z, loadings):
    a = (df + d) / 2
    rate = -2 * log_normal_cdf(1e3 * z, loadings) / 1e6
    grid = np.arange(-8 / a**0.5, 8 / a**0.5 + 28 / a, min(0.28, 0.5 / a**0.5))
    grid = grid[grid > -np.log(2 + 45 / a)]
    log_w = np.log((df + distance + rate) / (2 * a)) + grid
    log_density = df / 2 * (np.log(df / 2) - log_w - np.exp(-log_w)) - special.gammaln(df / 2)
    return mixture_kernel(log_density, log_w, d, distance, z, loadings)


def stable_kernel(alpha, d, distance, z, loadings):
    log_p, log_weight = law_of_log_p(alpha)
    terms = log_weight - d / 2 * log_p - distance / 2 * np.exp(-log_p)
    scaled = z * np.exp(-log_p[:, None] / 2)
    reached = (terms + special.log_ndtr(scaled).sum(-1)).max()
    used = terms > reached - 40  # ample, unless the correlations are strongly negative
    return special.logsumexp(terms[used] + log_normal_cdf(scaled[used], loadings))
