"""The prior and the marginal model, against SciPy."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from mixtures import scipy_log_likelihood
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from scipy import stats

import ssg_bayes as sb
from ssg_bayes.models import marginal_mixture

PRIOR = sb.Prior(
    loc_mean=[1.0, -2.0],
    loc_sd=[3.0, 4.0],
    dispersion_scale=[0.5, 2.0],
    scale_floor=0.0,
    skew_sd=2.0,
)
SITES = {
    "weights": np.array([0.3, 0.7]),
    "typical_variance": np.array([0.4, 3.0]),
    "df": np.array([4.0, 9.0]),
    "loc": np.array([[0.0, 1.0], [2.0, -3.0]]),
    "dispersion": np.array([[[1.0, 0.3], [0.3, 0.8]], [[0.7, -0.2], [-0.2, 1.2]]]),
    "skew": np.array([[[2.0], [1.0]], [[1.0], [-2.0]]]),
}


def test_the_joint_density_is_the_documented_prior_times_the_likelihood(x64):
    rows = np.random.default_rng(0).normal(size=(15, 2))
    options = {"family": "skew_t", "prior": PRIOR}
    joint = jax.jit(lambda sites: log_density(marginal_mixture, (rows, 2), options, sites)[0])
    v = SITES["typical_variance"]
    expected = (
        stats.dirichlet.logpdf(SITES["weights"], [4, 4])
        + stats.gamma.logpdf(v, 0.5, scale=np.array([0.25, 4.0]) / 0.5).sum()
        + stats.gamma.logpdf(SITES["df"], 2, scale=10).sum()
        + stats.norm.logpdf(SITES["loc"], [1, -2], [3, 4]).sum()
        + scipy_log_likelihood(SITES, rows)
    )
    for dispersion, skew in zip(SITES["dispersion"], SITES["skew"], strict=True):
        expected += stats.invwishart.logpdf(dispersion, 4, 3 * np.diag(v))
        expected += stats.multivariate_normal.logpdf(skew[:, 0], cov=4 * dispersion)
    assert joint(SITES) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("structure", ["VVV", "EEI"])
def test_prior_draws_have_the_documented_laws(structure):
    prior = sb.Prior(**(vars(PRIOR) | {"scale_shape": None}))
    draw = Predictive(marginal_mixture, num_samples=2000)
    options = {"prior": prior, "n_rows": 3, "structure": structure, "family": "skew_normal"}
    sites = jax.device_get(draw(jax.random.key(0), None, 2, **options))
    variance = sites["dispersion"][:, 1, 1, 1]
    assert sites["y"].shape == (2000, 3, 2)
    assert stats.kstest(variance, stats.invgamma(1.5, scale=1.5 * 4).cdf).pvalue > 1e-3
    assert stats.kstest(sites["skew"][:, 1, 1, 0] / np.sqrt(4 * variance), "norm").pvalue > 1e-3
    assert (structure == "EEI") == np.array_equal(*sites["dispersion"].swapaxes(0, 1))


@pytest.mark.slow
def test_stock_nuts_samples_the_model():
    """With a fixed scale and a vague mean, the variance of one normal has a known posterior."""
    y = np.random.default_rng(0).normal(5, 2, size=30)
    prior = sb.Prior(loc_sd=1000.0, dispersion_scale=1.0, scale_shape=None)
    mcmc = MCMC(NUTS(marginal_mixture), num_warmup=300, num_samples=3000, progress_bar=False)
    mcmc.run(jax.random.key(0), y, 1, family="normal", prior=prior)
    exact = stats.invgamma((3 + 29) / 2, scale=(3 + 30 * y.var()) / 2)
    assert stats.kstest(mcmc.get_samples()["dispersion"].ravel()[::5], exact.cdf).pvalue > 1e-3


def test_defaults_follow_the_units_and_ignore_one_wild_value(ais):
    plain, scale = sb.Prior().for_data(ais), np.array([1e6, -1e-3])
    moved = sb.Prior().for_data(ais * scale + 7)
    np.testing.assert_allclose(moved.loc_mean, plain.loc_mean * scale + 7)
    np.testing.assert_allclose(moved.loc_sd, plain.loc_sd * np.abs(scale))
    np.testing.assert_allclose(
        plain.dispersion_scale, stats.median_abs_deviation(ais, scale="normal"), 1e-4
    )
    assert sb.Prior().for_data(np.r_[ais, [[1e12, 1e12]]]).loc_sd.max() < 30
    assert sb.Prior(loc_sd=2.0).for_data(ais).loc_sd == 2.0
    assert sb.Prior().for_data([1, 2, 3], sample_weight=[1, 1, 9]).loc_mean == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loc_sd": -1}, "loc_sd must be positive"),
        ({"weights": [1, 2]}, "weights must be a number"),
        ({"loc_mean": "centre"}, "loc_mean must be a number or one for each column"),
        ({"skew_sd": np.inf}, "finite"),
        ({"tails": {"alfa": dist.Uniform(1, 2)}}, "no family has a tail 'alfa'"),
        ({"tails": {"alpha": (1, 2)}}, "scalar NumPyro distribution"),
    ],
)
def test_a_bad_prior_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        sb.Prior(**options)


def test_a_prior_that_cannot_be_used_says_why(ais):
    with pytest.raises(ValueError, match=r"alpha must stay between 0\.2 and 2"):
        sb.fit_mcmc(ais, 2, prior=sb.Prior(tails={"alpha": dist.Uniform(0, 2)}))
    with pytest.raises(ValueError, match=r"Prior\(\).for_data"):
        marginal_mixture(None, 2, n_rows=5)
