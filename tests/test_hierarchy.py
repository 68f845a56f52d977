"""The hierarchy of label, P and T: its model, exact draws of its latents, and its Gibbs sampler."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from hierarchy_checks import Geweke, largest_disagreement
from mixtures import TWO_CLUSTERS, quietly
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import log_ndtr, logsumexp, softmax
from stable_oracle import law_of_log_p, slow_kernel

import ssg_bayes as sb
from ssg_bayes.inference.mcmc.gibbs.latents import sample_latents
from ssg_bayes.inference.mcmc.gibbs.stable_scale import draw_log_scale
from ssg_bayes.inference.problem import Problem
from ssg_bayes.models import hierarchical_mixture, marginal_mixture
from ssg_bayes.models.spec import Spec
from ssg_bayes.runtime.compiling import one_kernel
from ssg_bayes.special.positive_stable import zolotarev_rise

pytestmark = pytest.mark.usefixtures("x64")

PRIOR = sb.Prior(loc_mean=[0.0, 0.0], loc_sd=10.0, dispersion_scale=1.0)
SPEC = Spec("ssg", 2, 2, 1)
LEVEL = 1e-5  # of each goodness-of-fit test; there are about two hundred
N = 4000


@one_kernel
def scale_kernel(d, key, alpha, distance, z, count):
    return draw_log_scale(key, alpha[None], jnp.zeros(N, int), d, distance, z, count)


def log_scales(seed, alpha, d, distance, z, count):
    rows = np.resize(np.float64(distance), N), np.full(N, float(z))
    key = np.array([0, seed], np.uint32)
    return np.asarray(scale_kernel(d, key, np.float64(alpha), *rows, count))[:count]


def repeated(params, count):
    return SPEC.unnamed(params).map(lambda field: np.repeat(field[None], count, 0))


def test_integrating_the_latents_out_gives_the_marginal_model():
    sites = TWO_CLUSTERS | {"typical_variance": np.ones(2)}
    nodes, weights = np.polynomial.legendre.leggauss(12)
    edges = np.r_[np.arange(-4.0, 2, 0.25), np.arange(2.0, 25)]
    log_p = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + nodes) / 2).ravel()
    log_dp = np.log(np.diff(edges)[:, None] * weights / 2).ravel() + log_p
    nodes, weights = np.polynomial.legendre.leggauss(80)
    t = 5 * (1 + nodes) * np.exp(log_p / 2)[:, None]  # T / sqrt P runs from 0 to 10
    log_dt = np.log(5 * weights) + log_p[:, None] / 2

    @jax.jit
    def both(row):
        def joint(k, p, t):
            latents = {"label": k[None], "P": p[None], "T": t[None]}
            options = {"prior": PRIOR}
            return log_density(hierarchical_mixture, (row, 2), options, sites | latents)[0]

        grid = jax.vmap(jax.vmap(jax.vmap(joint, (None, None, 0)), (None, 0, 0)), (0, None, None))
        marginal = log_density(marginal_mixture, (row, 2), {"prior": PRIOR}, sites)[0]
        return grid(jnp.arange(2), np.exp(log_p), t), marginal

    for row in ([1.0, 0.5], [-3.0, -2.0], [8.0, -7.0], [15.0, -14.0], [60.0, 40.0]):
        joint, marginal = jax.device_get(both(np.array([row])))
        assert logsumexp(joint + log_dp[:, None] + log_dt) == pytest.approx(marginal, abs=1e-6)


def test_the_model_simulates_its_own_equations():
    params = {name: value[None] for name, value in TWO_CLUSTERS.items()}
    simulate = partial(Predictive(hierarchical_mixture, params), prior=PRIOR, n_rows=N)
    drawn = jax.jit(lambda key: simulate(key, None, 2))(jax.random.key(0))
    k, p, t, y = (np.asarray(drawn[name][0]) for name in ("label", "P", "T", "y"))
    residual = y - TWO_CLUSTERS["loc"][k] - TWO_CLUSTERS["skew"][k] * t[:, None]
    distance = np.einsum(
        "ni,nij,nj->n", residual, np.linalg.inv(params["dispersion"][0])[k], residual
    )
    assert stats.kstest(distance / p, stats.chi2(2).cdf).pvalue > LEVEL
    assert stats.kstest(t / np.sqrt(p), stats.halfnorm.cdf).pvalue > LEVEL
    assert stats.ttest_1samp(np.exp(-2 * p[k == 1]), np.exp(-(2**0.65))).pvalue > LEVEL


def test_the_graph_is_the_hierarchy():
    def parents(family):
        model = partial(hierarchical_mixture, None, 2, family=family, prior=PRIOR, n_rows=3)
        found = numpyro.infer.inspect.get_model_relations(model)["sample_sample"]
        return {name: set(sites) for name, sites in found.items()}

    skewed = parents("ssg")
    assert (skewed["P"], skewed["T"]) == ({"alpha", "label"}, {"P"})
    assert skewed["y"] == {"label", "P", "T", "loc", "skew", "dispersion"}
    assert parents("sub_gaussian")["y"] == {"label", "P", "loc", "dispersion"}


@pytest.mark.parametrize("alpha", [0.2, 0.6, 1.0, 1.5, 1.9, 1.999])
@pytest.mark.parametrize("d", [1, 20])
def test_the_scale_follows_its_conditional_law(alpha, d):
    log_p, log_weight = law_of_log_p(alpha)
    cases = [
        (1e-3, 0),
        (1, 0.7),
        (2, -2),
        (d + 15, 0),
        (d + 25, 4),
        (30, -9),
        (1e4, 50),
        (1e14, -1e7),
    ]
    for seed, (distance, z) in enumerate(cases):
        drawn = log_scales(seed, alpha, d, distance, z, N if z > -9 else N // 10)  # slow rows
        terms = -d / 2 * log_p - distance / 2 * np.exp(-log_p) + log_ndtr(z * np.exp(-log_p / 2))
        mass = softmax(log_weight + terms)
        cdf = partial(np.interp, xp=log_p, fp=mass.cumsum() - mass / 2)
        assert stats.kstest(drawn, cdf).pvalue > LEVEL, (distance, z)


@pytest.mark.parametrize("alpha", [2 - 1e-9, np.nextafter(2, 0)])
def test_the_scale_just_below_two_is_one_or_inverse_gamma(alpha):
    """The law of P is then a spike at 1, and a faint tail with density (1 - alpha/2) / p^2."""
    distance = np.resize([0.0, 10.0, 1e6, 1e200], 1000)
    drawn = np.exp(log_scales(0, alpha, 1, distance, 0, 1000))
    far = distance > 10
    assert np.allclose(drawn[~far], 1, atol=1e-2)
    assert stats.kstest((distance / drawn)[far], stats.chi2(3).cdf).pvalue > LEVEL


def test_the_bound_on_the_last_cell_holds():
    """The envelope needs w B^a to rise with w."""
    b, w = np.linspace(1e-4, 0.9, 60)[:, None], np.geomspace(1e-9, 0.999, 400)
    assert np.diff(jax.jit(zolotarev_rise)(b, 1 - w, w) + np.log(w)).min() > -1e-13


@pytest.mark.parametrize("alpha", [(0.2, 1.95), (1.6, 1.3)])
def test_latents_have_the_moments_of_the_e_step(alpha):
    params = TWO_CLUSTERS | {"alpha": np.array(alpha)}
    rows = np.array([[1.0, 0.5], [-3, -2], [8, -7], [8, -7], [15, -14], [-3e5, 1e6]])
    labels = np.array([-1, -1, -1, 0, 0, -1])
    drawn = sample_latents(SPEC, repeated(params, N), rows, labels, 0)
    log_joint, moments = [], []
    for k in range(2):
        skew, residual = params["skew"][k], rows - params["loc"][k]
        omega = params["dispersion"][k] + np.outer(skew, skew)
        solved = np.linalg.solve(omega, residual.T).T
        shift, sd = solved @ skew, np.sqrt(1 - skew @ np.linalg.solve(omega, skew))
        value, by_distance, by_z = slow_kernel(alpha[k], 2, (solved * residual).sum(1), shift / sd)
        value += np.log(params["weights"][k]) - np.linalg.slogdet(omega)[1] / 2
        log_joint.append(np.where((labels < 0) | (labels == k), value, -np.inf))
        skewing = -2 * by_distance * shift + sd * by_z
        moments.append([-2 * by_distance, skewing, sd**2 + shift * skewing])
    member = softmax(log_joint, 0)
    counts = (drawn["label"] == 0).sum(0)
    assert (
        min(stats.binomtest(c, N, p).pvalue for c, p in zip(counts, member[0], strict=True)) > LEVEL
    )
    for power, expected in enumerate(np.einsum("kn,kjn->jn", member, moments)):
        values = drawn["T"] ** power / drawn["P"]
        assert np.all(np.abs(values.mean(0) - expected) < 4.5 * stats.sem(values))


@pytest.mark.parametrize("along", [3.0, -5.0, -70.0, -1e4])
def test_at_alpha_two_only_a_truncated_normal_is_left(along):
    params = TWO_CLUSTERS | {"alpha": np.full(2, 2.0)}
    skew = params["skew"][0]
    drawn = sample_latents(SPEC, repeated(params, N), along * skew[None], np.zeros(1, int), 0)
    spread = 1 / (1 + skew @ np.linalg.solve(params["dispersion"][0], skew))
    mean, sd = along * (1 - spread), np.sqrt(spread)
    assert np.all(drawn["P"] == 1)
    law = stats.truncnorm(-mean / sd, np.inf, mean, sd)
    assert stats.kstest(drawn["T"][:, 0], law.cdf).pvalue > LEVEL


def test_latents_of_a_posterior_agree_with_its_memberships_and_scores(ais_post):
    latents = ais_post.latents(draws=250)
    assert {name: x.shape for name, x in latents.items()} == dict.fromkeys(
        ("label", "P", "T"), (4, 250, 202)
    )
    assert not latents["P"].flags.writeable
    share = (latents["label"] == 1).mean((0, 1))
    assert np.abs(share - ais_post.responsibilities[:, 1]).max() < 5 * 0.5 / np.sqrt(1000)
    precision = 1 / latents["P"].reshape(1000, -1)
    error = precision.std(0) * np.sqrt(1 / 1000 + 1 / 200)  # the scores average 200 draws
    assert np.all(np.abs(precision.mean(0) - 1 / ais_post.outlier_scores()) < 5 * error)
    again, other = (ais_post.latents(draws=250, seed=seed)["T"] for seed in (0, 1))
    assert np.array_equal(again, latents["T"]) and not np.any(other == again)
    with pytest.raises(ValueError, match="draws"):
        ais_post.latents(draws=1001)


def test_dropped_rows_keep_their_places(ais, ais_post):
    holed = np.insert(ais.to_numpy(), 3, np.nan, 0)
    post = replace(ais_post, _problem=Problem.checked(holed, 2, prior=sb.Prior(), missing="drop"))
    latents = post.latents(draws=2)
    assert np.all(latents["label"][..., 3] == -1)
    assert np.array_equal(np.delete(latents["P"], 3, 2), ais_post.latents(draws=2)["P"])
    assert np.flatnonzero(np.isnan(post.outlier_scores())).tolist() == [3]


def test_outlier_scores_of_a_t_mixture_have_their_closed_form(ais):
    fit = quietly(sb.fit_em, ais, 2, family="t")
    residual, df = ais.to_numpy()[:, None] - fit.params["loc"], fit.params["df"]
    inverse = np.linalg.inv(fit.params["dispersion"])
    precision = (df + 2) / (df + np.einsum("nki,kij,nkj->nk", residual, inverse, residual))
    np.testing.assert_allclose(1 / fit.outlier_scores(), (fit.responsibilities * precision).sum(1))


@pytest.mark.slow
def test_the_sweep_passes_gewekes_test_and_a_wrong_prior_fails_it():
    geweke = Geweke(SPEC, chains=3000)
    assert geweke.largest_z() < 4.5
    assert geweke.largest_z(dispersion_df=5.0) > 6


@pytest.mark.slow
def test_gibbs_agrees_with_nuts(ais, ais_em, ais_post):
    options = {"init": ais_em, "chains": 2, "draws": 600, "warmup": 400}
    post = quietly(sb.fit_mcmc, ais, 2, model="hierarchical", **options)
    assert post.method == "gibbs" and not post.sample_stats["sweep_failed"].any()
    assert post.diagnostics["ess_bulk"].min() > 40
    assert largest_disagreement(post, ais_post) < 4.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "skew_t"}, "'ssg' and 'sub_gaussian', not 'skew_t'"),
        ({"skew_dim": 2}, "skew_dim=1, not 2"),
        ({"structure": "VEV"}, "not VEV"),
        ({"sample_weight": np.full(202, 1.5)}, "whole numbers"),
        ({"sample_weight": np.full(202, 1e6)}, "at most 1,000,000"),
    ],
)
def test_what_has_no_hierarchy_is_refused_before_em_runs(ais, monkeypatch, options, message):
    monkeypatch.setattr("ssg_bayes.fitting.mcmc.starting_points", None)
    with pytest.raises(ValueError, match=message):
        sb.fit_mcmc(ais, 2, model="hierarchical", **options)


def test_other_families_have_no_latents_and_no_hierarchical_model(ais):
    with pytest.raises(ValueError, match="not 't'"):
        hierarchical_mixture(ais, 2, family="t")
    with pytest.raises(ValueError, match=r"latents\(\).*outlier_scores"):
        sample_latents(Spec("normal", 2, 2, 0), None, None, None, 0)
