"""The skew t and hyperbolic laws against the special cases that SciPy has."""

import jax
import numpy as np
import pytest
from scipy import stats

from ssg_bayes.distributions import (
    FundamentalSkewT,
    GeneralizedHyperbolic,
    GeneralizedInverseGaussian,
)

pytestmark = pytest.mark.usefixtures("x64")

LINE = np.array([-30, -2, 0, 0.4, 1, 5, 200])[:, None]


@pytest.mark.parametrize("q", [0, 1, pytest.param(3, marks=pytest.mark.slow)])
def test_zero_skew_is_the_t_with_its_gradient_in_df(q):
    dispersion, y = np.eye(3) + 0.4, np.array([0.5, -2.0, 4.0])

    @jax.jit
    @jax.value_and_grad
    def log_prob(df):
        return FundamentalSkewT(df, np.zeros(3), dispersion, np.zeros((3, q))).log_prob(y)

    for df in [0.3, 1.0, 4.0, 29.9, 30.1, 200.0]:
        low, mid, high = (
            stats.multivariate_t.logpdf(y, shape=dispersion, df=df * k) for k in (0.9999, 1, 1.0001)
        )
        value, slope = log_prob(df)
        assert value == pytest.approx(mid, abs=1e-11 if q < 2 else 1e-6)
        assert slope == pytest.approx((high - low) / (2e-4 * df), rel=1e-6)


def test_skew_t_tends_to_the_skew_normal():
    law = FundamentalSkewT(1e16, [0.4], [[0.64]], [[1.5]])
    expected = stats.skewnorm.logpdf(LINE[:, 0], 1.5 / 0.8, 0.4, 1.7)
    np.testing.assert_allclose(law.log_prob(LINE), expected, rtol=1e-10)


@pytest.mark.parametrize(("index", "omega"), [(-0.5, 1.0), (1.0, 0.05), (-6.0, 2.0), (3.0, 40.0)])
def test_hyperbolic_and_its_mixing_law_are_scipys(index, omega):
    law = GeneralizedHyperbolic(index, omega, [0.4], [[4.0]], [-1.0])
    b = -0.5 * np.sqrt(omega)
    peer = stats.genhyperbolic(index, np.hypot(omega, b), b, 0.4, 2 * np.sqrt(omega))
    np.testing.assert_allclose(law.log_prob(LINE), peer.logpdf(LINE[:, 0]), rtol=1e-10)
    np.testing.assert_allclose([law.mean[0], law.variance[0]], peer.stats(), rtol=1e-8)

    law = GeneralizedInverseGaussian(index, omega, 3.0, validate_args=False)
    peer = stats.geninvgauss(index, omega, scale=3.0)
    np.testing.assert_allclose(law.log_prob(LINE), peer.logpdf(LINE), rtol=1e-10)
    np.testing.assert_allclose([law.mean, law.variance], peer.stats(), rtol=1e-8)
