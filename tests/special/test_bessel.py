"""log K against mpmath, and the sampler that shares its integrand."""

import jax
import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from ssg_bayes.special import gig
from ssg_bayes.special.bessel import log_scaled_bessel_k

pytestmark = pytest.mark.usefixtures("x64")


def exact(order, x):
    return mpmath.log(mpmath.besselk(order, x)) + x


def test_values():
    orders = [0, 1e-3, 0.3, -1.1, 1.7, 2.5, 4.2, -9.6, 33.3, 120.4, 199.9, 200]
    order, x = (a.ravel() for a in np.meshgrid(orders, np.geomspace(1e-3, 1e10, 14)))
    with mpmath.workdps(30):
        scaled = np.array([float(exact(*pair)) for pair in zip(order, x, strict=True)])
    np.testing.assert_allclose(log_scaled_bessel_k(order, x), scaled, rtol=1e-10)
    # Alone, each point gets only the nodes that it needs.
    alone = jax.lax.map(lambda pair: log_scaled_bessel_k(*pair), (order, x))
    np.testing.assert_allclose(alone, scaled, rtol=1e-10)


def test_first_and_second_derivatives():
    def function(point):
        return log_scaled_bessel_k(*point)

    both = jax.jit(lambda point: (jax.grad(function)(point), jax.hessian(function)(point)))
    for point in [(0.0, 30.0), (-1.3, 1e-3), (2.6, 0.7), (150.2, 3.0), (0.4, 1e6)]:
        gradient, hessian = jax.device_get(both(np.array(point)))
        orders = [(1, 0), (0, 1), (2, 0), (1, 1), (1, 1), (0, 2)]
        expected = [float(mpmath.diff(exact, point, order)) for order in orders]
        np.testing.assert_allclose([*gradient, *hessian.ravel()], expected, 1e-7, 1e-14)


@pytest.mark.parametrize("index", [-80.0, -0.5, 0.0, 0.05, 3.0])
@pytest.mark.parametrize("concentration", [1e-6, 0.3, 1e4])
def test_sampler(index, concentration):
    draws = np.asarray(gig.sample_log(jax.random.key(0), index, concentration, (20_000,)))
    grid = np.linspace(draws.min() - 4 * draws.std(), draws.max() + 4 * draws.std(), 20_000)
    log_density = index * grid - concentration * np.cosh(grid)
    cdf = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)
    assert stats.kstest(draws, lambda u: np.interp(u, grid, cdf / cdf[-1])).pvalue > 1e-4


@pytest.mark.parametrize("concentration", [np.nan, 0.0, -1.0])
def test_sampler_gives_nan_for_a_bad_concentration(concentration):
    assert np.isnan(gig.sample_log(jax.random.key(0), 1.0, concentration, (20_000,))).all()
