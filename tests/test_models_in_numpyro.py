"""The shipped models under NumPyro's own tools: Predictive, and MCMC with traced arguments."""

from functools import partial

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density

import ssg_bayes as sb
from ssg_bayes.models import hierarchical_mixture, marginal_mixture, symmetric_stable
from ssg_bayes.models.arguments import SAMPLED_STRUCTURES

quick_jit = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})

WIDE = sb.Prior(loc_mean=0.0, loc_sd=1.0, dispersion_scale=1e3)  # far from any draw below
STABLE_PRIOR = {"mu0": 0.0, "sigma0": 1.0, "gamma0": 2.0, "delta0": 1e6}


def one_draw(structure, skew):
    """Return parameters as a posterior names them, with a dispersion of this structure."""
    shape = np.array([[1.0, 0.5], [0.5, 3.0]])
    if structure.endswith("I"):
        shape = np.eye(2) if structure.endswith("II") else np.diag([1.0, 3.0])
    volumes = [2.0, 2.0] if structure.startswith("E") else [2.0, 5.0]
    return {
        "weights": np.array([0.4, 0.6]),
        "alpha": np.array([1.5, 1.8]),
        "loc": np.array([[0.0, 1.0], [5.0, 6.0]]),
        "dispersion": np.multiply.outer(volumes, shape),
        "skew": np.array(skew),
    }


SKEWS = {
    1: [[1.0, 2.0], [3.0, -1.0]],
    2: [[[1.0, 2.0], [3.0, -1.0]]] * 2,
    "diagonal": [np.diag([1.0, 2.0]), np.diag([3.0, -1.0])],
}


@pytest.mark.parametrize(
    ("model", "structure", "skew_dim"),
    [
        *((marginal_mixture, structure, 1) for structure in SAMPLED_STRUCTURES),
        *((hierarchical_mixture, structure, 1) for structure in ("EEE", "VII")),
        *((marginal_mixture, "EEI", skew_dim) for skew_dim in (2, "diagonal")),
    ],
)
def test_predictive_uses_the_given_dispersion_and_skew(x64, model, structure, skew_dim):
    draw = one_draw(structure, SKEWS[skew_dim])
    options = {"structure": structure, "skew_dim": skew_dim, "prior": WIDE, "n_rows": 1}
    predict = Predictive(
        model, {name: value[None] for name, value in draw.items()}, return_sites=list(draw)
    )
    used = quick_jit(lambda key: predict(key, None, 2, **options))(jax.random.key(0))
    for name, value in draw.items():
        np.testing.assert_allclose(used[name][0], value)


def test_a_sampled_site_comes_before_the_one_derived_from_it(x64):
    given = one_draw("EEE", SKEWS[1]) | {"common_dispersion": 7 * np.eye(2)}
    model = handlers.scope(marginal_mixture, "inner")
    for sites, expected in (given, 7 * np.eye(2)), (one_draw("EEE", SKEWS[1]), None):
        predict = Predictive(model, {f"inner/{name}": x[None] for name, x in sites.items()})
        run = partial(predict, data=None, n_components=2, structure="EEE", prior=WIDE, n_rows=1)
        used = quick_jit(lambda key, run=run: run(key)["inner/dispersion"])(jax.random.key(0))[0, 1]
        np.testing.assert_allclose(used, given["dispersion"][1] if expected is None else expected)


def test_a_posteriors_draws_go_into_predictive_as_they_are(x64, ais_post):
    options = {"prior": ais_post.prior, "n_rows": 1}
    predict = Predictive(marginal_mixture, ais_post.draws, batch_ndims=2)
    rows = quick_jit(lambda key: predict(key, None, 2, **options)["y"])(jax.random.key(0))
    rows = np.reshape(rows, (-1, 2))
    below = (rows < np.median(ais_post.sample(100_000), 0)).mean(0)
    assert (np.abs(below - 0.5) < 4 * 0.5 / np.sqrt(len(rows))).all()
    with pytest.raises(ValueError, match="batch_ndims=2"):
        Predictive(marginal_mixture, ais_post.draws)(jax.random.key(0), None, 2, **options)


def test_predictive_uses_a_stable_posteriors_scale():
    draws = {"alpha": np.array([1.5]), "loc": np.array([0.0]), "scale": np.array([0.25])}
    run = partial(Predictive(symmetric_stable, draws), y=None, n_rows=1, **STABLE_PRIOR)
    assert quick_jit(run)(jax.random.key(0))["scale"] == pytest.approx([0.25])


def test_traced_arguments_give_the_same_joint_density(x64):
    rows = np.random.default_rng(0).normal(size=(15, 2)).round(1)
    sites = one_draw("VVV", SKEWS[1]) | {"typical_variance": np.ones(2)}

    def joint(rows, k, prior):
        options = {"family": "normal", "prior": prior}
        return log_density(marginal_mixture, (rows, k), options, sites)[0]

    traced, prior = quick_jit(joint), sb.Prior(loc_sd=4.0)
    for data in rows, 3 * rows + 1:  # the second reuses the code, and the prior must still adapt
        assert traced(data, 2, prior) == pytest.approx(quick_jit(partial(joint, data, 2, prior))())
    with pytest.raises(ValueError, match=r"functools.partial\(model, n_components"):
        jax.eval_shape(marginal_mixture, rows, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "arguments", "options"),
    [
        (partial(marginal_mixture, family="normal"), (2,), {}),
        (symmetric_stable, (), STABLE_PRIOR | {"delta0": 1.0}),
    ],
)
def test_mcmc_with_jit_model_args_follows_new_data(x64, model, arguments, options):
    y = np.random.default_rng(0).normal(size=60)
    run = {"num_warmup": 150, "num_samples": 100, "progress_bar": False}
    mcmc = MCMC(NUTS(model), jit_model_args=True, **run)
    for centre in 0.0, 3.0:
        mcmc.run(jax.random.key(0), y + centre, *arguments, **options)
        assert np.median(mcmc.get_samples()["loc"]) == pytest.approx(centre, abs=0.6)
