"""``fit_stable`` against a posterior integrated on a grid."""

import jax
import numpy as np
import pytest
from hierarchy_checks import batch_error
from mixtures import quietly
from numpyro.infer.util import log_density
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import softmax

import ssg_bayes as sb
from ssg_bayes.models import symmetric_stable
from ssg_bayes.models.stable import stable_prior

# Firm enough to move loc and scale by about a posterior sd, so that a wrong prior shows.
PRIOR = {"mu0": 0.2, "sigma0": 0.1, "gamma0": 20.0, "delta0": 6.0}


@pytest.fixture(scope="module")
def returns():
    return sb.datasets.load("sp500")["returns"][:300]


@pytest.fixture(scope="module", params=["nuts", "gibbs"])
def post(request, returns):
    return sb.fit_stable(returns, method=request.param, chains=2, warmup=300, **PRIOR)


def standard_log_density(alpha):
    """Invert the characteristic function exp(-|t|^alpha), for 0 <= z <= 10."""
    z, root = np.linspace(0, 10, 201), np.linspace(0, 4, 1501)  # t = root^2 smooths the cusp
    integrand = np.cos(z[:, None] * root**2) * np.exp(-(root ** (2 * alpha))) * 2 * root
    return CubicSpline(z, np.log((integrand.sum(1) + root[1] / 6) * root[1] / np.pi))


def log_prior(loc, scale):
    variance = stats.invgamma(PRIOR["gamma0"], scale=PRIOR["delta0"])
    return stats.norm(PRIOR["mu0"], PRIOR["sigma0"]).logpdf(loc) + variance.logpdf(scale**2)


@pytest.fixture(scope="module")
def grid(returns):
    """Each parameter's nodes, and its marginal posterior mass on them."""
    alphas = np.arange(1.305, 2, 0.01)
    loc, scale = np.linspace(-0.25, 0.37, 25), np.linspace(0.47, 0.87, 25)
    z = np.abs(returns.to_numpy() - loc[:, None, None]) / scale[:, None]
    log_mass = np.array([standard_log_density(alpha)(z).sum(-1) for alpha in alphas])
    mass = softmax(log_mass + log_prior(loc[:, None], scale) + (1 - len(returns)) * np.log(scale))
    marginals = mass.sum((1, 2)), mass.sum((0, 2)), mass.sum((0, 1))
    assert max(marginals[0][0], *marginals[1][[0, -1]], *marginals[2][[0, -1]]) < 1e-5
    nodes = {"alpha": alphas, "loc": loc, "scale": scale}
    return {name: (x, own) for (name, x), own in zip(nodes.items(), marginals, strict=True)}


def test_the_posterior_is_the_one_integrated_on_a_grid(post, grid):
    assert post.diagnostics["r_hat"].max() <= 1.02
    for name, (nodes, mass) in grid.items():
        draws, mean = post.draws[name], mass @ nodes
        for power in (1, 2, 3):
            values = (draws - mean) ** power
            assert abs(values.mean() - mass @ (nodes - mean) ** power) < 4 * batch_error(values)


def test_it_shows_three_scalars(post):
    assert list(post.summary().index) == ["alpha", "loc", "scale"]
    assert post.idata.posterior["scale"].dims == ("chain", "draw")
    squares = post.idata.prior["scale"].values.ravel() ** 2
    assert stats.kstest(squares, stats.invgamma(20.0, scale=6.0).cdf).pvalue > 1e-4


def test_the_largest_move_has_the_largest_latent_scale(post, returns):
    latents = post.latents(draws=100)
    assert list(latents) == ["label", "P"]
    wildest = np.abs(returns - post.draws["loc"].mean()).argmax()
    assert post.outlier_scores().argmax() == wildest
    assert wildest in np.argsort(-np.median(latents["P"], (0, 1)))[:3]


def test_compare_takes_a_symmetric_fit_and_names_it_otherwise(post, returns):
    fit = sb.fit_em(returns, 1, family="sub_gaussian")
    table = sb.compare(fit, post).table
    assert table.loc["scale", "em"] == pytest.approx(np.sqrt(fit.params["dispersion"].item() / 2))
    assert table["em_z"].abs().max() < 3


def test_compare_says_what_to_call_in_place_of_another_fit(post, ais_em):
    with pytest.raises(ValueError, match=r"fit_em\(y, 1, family='sub_gaussian'\)"):
        sb.compare(ais_em, post)


def test_the_defaults_suit_any_units(returns):
    options = {"chains": 2, "draws": 200, "warmup": 100}
    plain, moved = (
        quietly(sb.fit_stable, y, **options).draws for y in (returns, 3e-4 + 1e-7 * returns)
    )
    back = {
        "alpha": moved["alpha"],
        "loc": (moved["loc"] - 3e-4) / 1e-7,
        "scale": moved["scale"] / 1e-7,
    }
    for name, draws in plain.items():
        assert abs(back[name].mean() - draws.mean()) < 4 * draws.std() * np.sqrt(2 / 200)


def test_the_plain_model_has_the_same_density(returns, x64):
    y, point = returns.to_numpy(), {"alpha": 1.7, "loc": 0.1, "scale_squared": 0.49}
    found = jax.jit(lambda point: log_density(symmetric_stable, (y,), PRIOR, point)[0])(point)
    likelihood = np.sum(standard_log_density(1.7)(np.abs(y - 0.1) / 0.7) - np.log(0.7))
    assert found == pytest.approx(likelihood + log_prior(0.1, 0.7) - np.log(1.8), abs=1e-4)


def test_the_default_delta0_is_as_documented(returns):
    prior = stable_prior(None, None, 3.0, None).for_data(returns)
    delta0 = 3.0 * (1.4826 * stats.median_abs_deviation(returns)) ** 2 / 2
    given = stable_prior(None, None, 3.0, delta0)
    assert prior.dispersion_scale == pytest.approx(given.dispersion_scale)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "em"}, "method"),
        ({"sigma0": 0}, "sigma0 must be one positive"),
        ({"gamma0": None}, "gamma0"),
        ({"delta0": [1, 2]}, "delta0"),
        ({"mu0": np.nan}, "mu0 must be one finite"),
        ({"y": np.eye(30)[:, :2]}, "one column"),
    ],
)
def test_bad_input_is_named(returns, options, message):
    with pytest.raises(ValueError, match=message):
        sb.fit_stable(**{"y": returns} | options)
