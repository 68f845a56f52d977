"""Means and variances, and the hyperbolic law near its normal limit in single precision."""

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import ssg_bayes as sb

SHAPE = {"loc": [0.3, -0.2], "dispersion": [[1.0, 0.3], [0.3, 0.7]]}
MATRIX = [[1.2, 0.5], [-0.6, 0.9]]


def test_the_skew_normal_has_scipys_moments(x64):
    law, exact = sb.SkewSubGaussian(2.0, [1.0], [[4.0]], [3.0]), stats.skewnorm(1.5, 1, 13**0.5)
    np.testing.assert_allclose([law.mean[0], law.variance[0]], [exact.mean(), exact.var()])


def test_moments_of_a_skew_matrix_match_draws(x64):
    law, n = sb.FundamentalSkewT(9.0, skew=MATRIX, **SHAPE), 20_000
    draws = np.asarray(law.sample(jax.random.key(0), (n,)))
    for values, exact in (draws, law.mean), ((draws - law.mean) ** 2, law.variance):
        assert (np.abs(values.mean(0) - exact) < 4 * values.std(0) / n**0.5).all()


def test_the_stable_mean_follows_from_the_laplace_transform(x64):
    """E sqrt(P) is the integral of (1 - E exp(-sP)) s^(-3/2), over 2 sqrt(pi)."""
    root = integrate.quad(lambda u: -np.expm1(-np.exp(0.75 * u)) * np.exp(-u / 2), -150, 150)[0]
    expected = root / (2 * np.sqrt(np.pi)) * stats.halfnorm.mean() * np.sum(MATRIX, 1)
    law = sb.FundamentalSkewSubGaussian(1.5, skew=MATRIX, **SHAPE)
    np.testing.assert_allclose(law.mean, SHAPE["loc"] + expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("law", "tails"),
    [(sb.FundamentalSkewT, [1.0, 2.0, 2.1]), (sb.FundamentalSkewSubGaussian, [1.0, 1.9, 2.0])],
)
def test_moments_that_do_not_exist(x64, law, tails):
    batch = law(tails, skew=MATRIX, **SHAPE)
    assert np.isnan(batch.mean).tolist() == [[True] * 2, [False] * 2, [False] * 2]
    assert np.isposinf(batch.variance).tolist() == [[True] * 2, [True] * 2, [False] * 2]


def test_the_hyperbolic_law_in_float32_at_a_large_concentration():
    """The normal inverse Gaussian law, at its mean, has a density and a variance in closed form."""
    a = np.array([10, 1e2, 1e4, 1e6, 1e8])
    omega, x, s = 0.8 * a, 0.75, 1.25
    exact = np.log(a / np.pi * special.k1e(a * s) / s)
    with jax.enable_x64(False):
        law = sb.GeneralizedHyperbolic(-0.5, omega, [0.0], 1 / omega[:, None, None], [x])
        np.testing.assert_allclose(law.log_prob([x]), exact, atol=1e-4)
        np.testing.assert_allclose(law.variance[:, 0], a**2 / omega**3, rtol=1e-4)
