"""The stable kernel by plain quadrature over log P.

It rests on Zolotarev's integral, and shares no step with the tables' Mellin inversion.
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from ssg_bayes.special.positive_stable import log_density

CHUNK = 256


def in_chunks(function, *columns):
    """Apply an elementwise function at one fixed shape, so that it compiles once."""
    columns = np.broadcast_arrays(*columns)
    size = columns[0].size
    padded = [np.resize(column, (-(-size // CHUNK), CHUNK)) for column in columns]
    parts = [function(*chunk) for chunk in zip(*padded, strict=True)]
    return np.concatenate(parts)[:size].reshape(columns[0].shape)


def law_of_log_p(alpha):
    """Return nodes and log weights: Gauss-Legendre panels, refined around the spike."""
    width = 1 - alpha / 2
    spike = width * (np.log(width) + np.r_[np.arange(-7, 8, 0.5), 8 * 1.5 ** np.arange(60)])
    even = np.r_[np.arange(-120 * width / alpha**0.5, 40, 0.5), np.arange(44, 320, 4)]
    edges = np.union1d(even, spike[spike < 2])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    log_p = (edges[:-1, None] + half * (1 + nodes)).ravel()
    log_weight = np.log(half * weights).ravel() + log_p
    return log_p, log_weight + in_chunks(log_density, alpha, np.exp(log_p))


def slow_kernel(alpha, d, distance, z):
    """Return F, dF/dD and dF/dz for one alpha below 2 and vectors D and z."""
    log_p, log_weight = law_of_log_p(alpha)
    base = log_weight - d / 2 * log_p - distance[:, None] / 2 * np.exp(-log_p)
    scaled = z[:, None] * np.exp(-log_p / 2)
    terms = base + log_ndtr(scaled)
    value = logsumexp(terms, 1)
    by_distance = -np.exp(logsumexp(terms - log_p, 1) - value) / 2
    by_z = np.exp(logsumexp(base - scaled**2 / 2 - log_p / 2, 1) - value) / np.sqrt(2 * np.pi)
    return value, by_distance, by_z
