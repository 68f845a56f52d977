"""The three stable laws against reference values, closed forms, SciPy and their own samplers."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from scipy import integrate, special, stats
from stable_oracle import CHUNK, in_chunks

from ssg_bayes.distributions.positive_stable import PositiveStable
from ssg_bayes.distributions.skew_sub_gaussian import SkewSubGaussian
from ssg_bayes.distributions.symmetric_stable import SymmetricStable
from ssg_bayes.special.positive_stable import log_density, sample_log

pytestmark = pytest.mark.usefixtures("x64")
REFERENCE = np.loadtxt(
    Path(__file__).parents[1] / "reference" / "positive_stable.csv", delimiter=",", skiprows=1
)
DRAWS = 4096
LEVEL = 1e-3  # of each goodness-of-fit test
LOC, DISPERSION, SKEW = np.array([1.0, -2]), np.array([[2.0, 0.6], [0.6, 1]]), np.array([3.0, -1])


def call(law, method, *columns):
    """Evaluate law(*parameters).method(value), the value being the last column."""
    return in_chunks(lambda *x: getattr(law(*x[:-1]), method)(x[-1]), *columns)


def error(ours, exact):
    return np.max(np.abs(ours - exact) / np.maximum(1, np.abs(exact)))


def test_positive_density_matches_the_reference():
    alpha, p, exact = REFERENCE.T
    assert error(call(PositiveStable, "log_prob", alpha, p), exact) < 1e-10
    alpha, p = np.float32([alpha, p])
    single = call(PositiveStable, "log_prob", alpha, p)
    assert single.dtype == np.float32
    assert error(single, call(PositiveStable, "log_prob", *np.float64([alpha, p]))) < 1e-4


def test_positive_alpha_one_is_levy():
    p = np.logspace(-12, 200, 250)
    exact = -1 / (4 * p) - 1.5 * np.log(p) - np.log(4 * np.pi) / 2
    assert error(call(PositiveStable, "log_prob", 1.0, p), exact) < 1e-10
    p = np.logspace(-3, 12, 250)
    np.testing.assert_allclose(
        call(PositiveStable, "cdf", 1.0, p), special.erfc(0.5 / p**0.5), 1e-10
    )


def test_positive_cdf_reproduces_table_1_of_teimouri_2022():
    printed = [
        [0.5134, 0.4375, 0.3236, 0.2219, 0.0973, 0.0497, 0.0250],
        [0.4331, 0.3193, 0.1821, 0.0962, 0.0305, 0.0138, 0.0065],
        [0.3777, 0.2485, 0.1181, 0.0537, 0.0147, 0.0064, 0.0029],
        [0.3276, 0.1919, 0.0769, 0.0307, 0.0075, 0.0031, 0.0014],
        [0.2312, 0.1035, 0.0287, 0.0088, 0.0016, 0.0006, 0.0002],
    ]
    alpha, p = np.array([0.5, 0.8, 1.2, 1.5, 1.8, 1.9, 1.95]), np.array([2.0, 5, 10, 20, 100])
    survival = 1 - call(PositiveStable, "cdf", alpha, p[:, None])
    np.testing.assert_allclose(survival, printed, rtol=0, atol=1.1e-4)  # the table is truncated


def test_positive_gradient_and_no_seam():
    gradient = jax.jit(jax.grad(lambda x: log_density(*x).sum()))
    point = np.array(
        [np.resize(column, CHUNK) for column in REFERENCE[REFERENCE[:, 0] > 0.2].T[:2]]
    )
    for axis, step in enumerate(1e-5 * (2 - point[0]) * np.array([np.ones(CHUNK), point[1]])):
        shift = np.eye(2)[axis][:, None] * step
        exact = (log_density(*point + shift) - log_density(*point - shift)) / (2 * step)
        assert error(gradient(point)[axis], exact) < 1e-5

    alpha = np.linspace(0.2, 1.9999, CHUNK)
    below, above = (np.array([alpha, 4 ** (2 / alpha) * (1 + h)]) for h in (-1e-13, 1e-13))
    assert error(log_density(*below), log_density(*above)) < 1e-10
    assert error(gradient(below), gradient(above)) < 1e-7
    np.testing.assert_allclose(*(call(PositiveStable, "cdf", *x) for x in (below, above)), 1e-11)


def test_positive_edges():
    p = np.array([0, 0.5, 1, 2, np.inf])
    assert call(PositiveStable, "cdf", 2.0, p).tolist() == [0, 0, 1, 1, 1]
    assert call(PositiveStable, "cdf", 1.5, np.array([-1, 0, np.inf])).tolist() == [0, 0, 1]
    assert in_chunks(log_density, 2.0, p).tolist() == [-np.inf, -np.inf, np.inf, -np.inf, -np.inf]
    assert (in_chunks(log_density, 1.5, np.array([-1, 0, 1e-300, np.inf])) == -np.inf).all()
    assert (sample_log(jax.random.key(0), 2.0, (DRAWS,)) == 0).all()


@pytest.mark.parametrize("law", [PositiveStable, SymmetricStable])
@pytest.mark.parametrize("alpha", [0.2, 1.3, 1.99])
def test_univariate_samplers_fit_their_cdf(law, alpha):
    draws = np.asarray(law(alpha).sample(jax.random.key(1), (DRAWS,)))
    assert stats.kstest(call(law, "cdf", alpha, draws), "uniform").pvalue > LEVEL


def test_draws_are_finite_in_float32_and_have_a_density():
    alpha, key = np.array(0.2, np.float32), jax.random.key(2)
    p = PositiveStable(alpha).sample(key, (100_000,))
    assert p.dtype == np.float32
    assert 0 < p.min() < p.max() < np.inf
    y = np.asarray(SymmetricStable(alpha).sample(key, (100_000,)))
    far = y[np.argsort(np.abs(y))[-50:]]
    assert np.abs(far).max() > 2e19  # its square overflows
    exact = call(SymmetricStable, "log_prob", np.float64(alpha), np.float64(far))
    assert error(call(SymmetricStable, "log_prob", alpha, far), exact) < 1e-4


def test_pathwise_gradient_of_the_sampler():
    def draw(alpha):
        return sample_log(jax.random.key(3), alpha, (DRAWS,))

    slopes = jax.jit(jax.jacfwd(draw))(1.4)
    exact = -2 * np.euler_gamma / 1.4**2  # E log P = gamma (2 / alpha - 1)
    assert abs(slopes.mean() - exact) < 4 * slopes.std() / np.sqrt(DRAWS)


@pytest.mark.slow
def test_positive_stable_is_a_latent_site_under_nuts():
    def model():
        numpyro.sample("p", PositiveStable(1.5))

    mcmc = MCMC(NUTS(model), num_warmup=500, num_samples=4000, progress_bar=False)
    mcmc.run(jax.random.key(4))
    log_p = np.log(mcmc.get_samples()["p"])
    standard_error = log_p.std() / np.sqrt(effective_sample_size(log_p[None]))
    assert abs(log_p.mean() - np.euler_gamma / 3) < 4 * standard_error


@pytest.mark.parametrize(
    ("alpha", "exact"), [(1.0, stats.cauchy(1, 3)), (2.0, stats.norm(1, 3 * np.sqrt(2)))]
)
def test_symmetric_closed_forms(alpha, exact):
    y = np.r_[-np.logspace(-3, 12, 100), 1, np.logspace(-3, 12, 100)]
    assert error(call(SymmetricStable, "log_prob", alpha, 1.0, 3.0, y), exact.logpdf(y)) < 1e-7
    ours = call(SymmetricStable, "cdf", alpha, 1.0, 3.0, y)
    np.testing.assert_allclose(ours, exact.cdf(y), rtol=1e-7, atol=1e-300)


@pytest.mark.parametrize("alpha", [0.6, 1.5, 1.9])
def test_symmetric_matches_scipy(alpha):
    y, exact = np.array([-30, -4, -0.5, 0, 1, 7.0]), stats.levy_stable(alpha, 0)
    assert error(call(SymmetricStable, "log_prob", alpha, y), exact.logpdf(y)) < 1e-6
    np.testing.assert_allclose(call(SymmetricStable, "cdf", alpha, y), exact.cdf(y), rtol=1e-6)


def test_symmetric_cdf_in_the_tails_and_its_slope():
    alpha = np.linspace(0.2, 1.99, 20)
    for y in (1e60, 1e200):
        exact = special.gamma(alpha) * np.sin(np.pi * alpha / 2) / np.pi * y**-alpha
        ours = call(SymmetricStable, "cdf", alpha, -y)
        np.testing.assert_allclose(ours, exact, rtol=1e-7, atol=1e-300)
    y = np.array([-np.inf, 0, np.inf])
    np.testing.assert_allclose(call(SymmetricStable, "cdf", 0.7, y), [0, 0.5, 1], rtol=1e-14)
    y = np.array([-1e6, -3, 0, 0.2, 50])
    slope = jax.jit(jax.grad(lambda y: SymmetricStable(1.6).cdf(y).sum()))(y)
    np.testing.assert_allclose(np.log(slope), call(SymmetricStable, "log_prob", 1.6, y), atol=1e-5)


def test_ssg_at_alpha_two_is_the_skew_normal():
    y = np.random.default_rng(0).normal(0, 4, (50, 2))
    omega = DISPERSION + np.outer(SKEW, SKEW)
    slant = np.linalg.solve(omega, SKEW)
    exact = np.log(2) + stats.multivariate_normal(LOC, omega).logpdf(y)
    exact += special.log_ndtr((y - LOC) @ slant / np.sqrt(1 - SKEW @ slant))
    assert error(SkewSubGaussian(2.0, LOC, DISPERSION, SKEW).log_prob(y), exact) < 1e-11


@pytest.mark.parametrize("alpha", [0.6, 1.7])
def test_ssg_sampler_fits_its_density(alpha):
    """Count draws in the cells of a grid, and integrate the density over the same cells."""
    law, edges = SkewSubGaussian(alpha, LOC, DISPERSION, SKEW), np.array([-4.0, -1, 0, 1, 3, 8])
    nodes, weights = special.roots_legendre(24)
    half = np.diff(edges)[:, None] / 2
    x, w = (edges[:-1, None] + half * (1 + nodes)).ravel(), half * weights
    density = np.exp(law.log_prob(LOC + np.stack(np.meshgrid(x, x, indexing="ij"), -1)))
    mass = np.einsum("aibj,ai,bj->ab", density.reshape(5, 24, 5, 24), w, w).ravel()
    draws = np.asarray(law.sample(jax.random.key(5), (100_000,))) - LOC
    counts = np.histogram2d(*draws.T, [edges, edges])[0].ravel()
    test = stats.chisquare([*counts, 1e5 - counts.sum()], 1e5 * np.r_[mass, 1 - mass.sum()])
    assert test.pvalue > LEVEL


def test_ssg_in_one_dimension_integrates_to_one():
    t = np.linspace(-40, 40, 4001)
    law = SkewSubGaussian(0.8, [0.0], [[1.0]], [-2.0])
    density = np.exp(law.log_prob(np.sinh(t)[:, None]))
    assert integrate.trapezoid(density * np.cosh(t), t) == pytest.approx(1, abs=1e-7)


def test_ssg_gradients_at_the_centre_zero_skew_far_out_and_zero_weight():
    def log_likelihood(x, weight):
        law = SkewSubGaussian(x[0], x[1:3], x[3] * DISPERSION, x[4:6])
        return jnp.logaddexp(jnp.log(weight) + law.log_prob(x[6:]), -1e3)

    both = jax.jit(jax.value_and_grad(log_likelihood))
    for skew, y in [(SKEW, LOC), ([0, 0], LOC), ([0, 0], [3, 1]), (SKEW, [-1e6, 1e6])]:
        x = np.r_[1.6, LOC, 1, skew, y]
        exact = [(both(x + h, 1.0)[0] - both(x - h, 1.0)[0]) / 2e-6 for h in 1e-6 * np.eye(8)]
        np.testing.assert_allclose(both(x, 1.0)[1], exact, atol=1e-5)
        for x[0] in (0.2, 2.0):
            assert np.isfinite(both(x, 1.0)[1]).all()
            assert (both(x, 0.0)[1] == 0).all()


@pytest.mark.parametrize("alpha", [0.1, 2.1, np.nan, [1.5, 3.0]])
@pytest.mark.parametrize(
    "law", [PositiveStable, SymmetricStable, lambda a: SkewSubGaussian(a, LOC, DISPERSION, SKEW)]
)
def test_alpha_out_of_range_is_a_clear_error(law, alpha):
    with pytest.raises(ValueError, match=r"alpha must be between 0\.2 and 2"):
        law(alpha)
