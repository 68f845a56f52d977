"""The sampler on targets with known answers: its coordinates, jumps and relabelling."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.diagnostics import effective_sample_size
from scipy import stats
from tqdm import tqdm

from ssg_bayes.inference.mcmc.gauged import GaugedTarget
from ssg_bayes.inference.mcmc.nuts import NutsChain
from ssg_bayes.inference.mcmc.relabel import align_skew, best_orders, stephens
from ssg_bayes.inference.mcmc.sampler import Settings, sample
from ssg_bayes.inference.mcmc.target import Arguments, Site, Target
from ssg_bayes.models.params import Params
from ssg_bayes.models.spec import Spec
from ssg_bayes.results.modes import group_draws

SITES = [
    Site("weights", (3,), "simplex", 0, 1, True),
    Site("matrix", (3, 3), "matrix", -np.inf, np.inf, False),
    Site("bounded", (2,), "interval", 0.2, 2.0, False),
    Site("above", (2,), "interval", 1.0, np.inf, False),
    Site("below", (2,), "interval", -np.inf, 1.0, False),
]


@pytest.mark.parametrize("site", SITES, ids=lambda site: site.name)
def test_coordinates_invert_and_have_the_right_jacobian(site):
    x = np.random.default_rng(0).normal(size=site.free_shape)
    value, terms = site.constrain(x, np)
    np.testing.assert_allclose(site.unconstrain(value), x)

    def distinct(x):
        value = site.constrain(x, np)[0]
        return value[np.tril_indices(3)] if site.kind == "matrix" else value[: len(x)]

    jacobian = [(distinct(x + h) - distinct(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    assert terms.sum() == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)


def test_the_hyperbolic_coordinates_invert_and_have_the_right_jacobian():
    free = (-np.inf, np.inf, True)
    sites = (
        Site("index", (1,), "interval", *free),
        Site("concentration", (1,), "interval", 0.0, np.inf, True),
        Site("loc", (1, 2), "interval", *free),
        Site("skew", (1, 2), "interval", *free),
        Site("dispersion", (1, 2, 2), "matrix", *free),
    )
    target = GaugedTarget(print, Spec("hyperbolic", 1, 2, 1), sites)
    x = np.random.default_rng(0).normal(size=9)
    values, terms = target.values(x, np)
    np.testing.assert_allclose(target.unconstrain(values), x)

    def distinct(x):
        return np.delete(np.concatenate([v.ravel() for v in target.constrain(x).values()]), -2)

    jacobian = [(distinct(x + h) - distinct(x - h)) / 2e-6 for h in 1e-6 * np.eye(9)]
    assert sum(map(np.sum, terms)) == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)


def test_renumbering_a_point_renumbers_its_components():
    sites = (SITES[0], Site("loc", (3, 2), "interval", -np.inf, np.inf, True), SITES[2])
    target = Target(print, None, sites)
    x = np.random.default_rng(0).normal(size=target.layout.size)
    before, after = target.constrain(x), target.constrain(target.renumberings(3)[3] @ x)
    np.testing.assert_allclose(after["weights"], before["weights"][[1, 2, 0]])
    np.testing.assert_allclose(after["loc"], before["loc"][[1, 2, 0]])
    np.testing.assert_allclose(after["bounded"], before["bounded"])


def log_two_modes(a, b, separation, xp):
    """A narrow curved mode and a wide heavy one, symmetric in a and b as a mixture would be."""
    centre, gap = (a + b) / 2, (a - b) ** 2
    narrow = -((centre - 0.2 * gap) ** 2) / 0.08 - (gap - 0.5) ** 2
    wide = -2.5 * xp.log1p((centre - separation) ** 2 / 2) - gap / 4 - 1.2
    return xp.logaddexp(narrow, wide - (centre - separation) ** 4 / 50)


def two_modes(_, separation):
    with numpyro.plate("component", 2):
        x = numpyro.sample("x", dist.Normal(0.0, 30.0))
    numpyro.factor("modes", log_two_modes(x[0], x[1], separation, jnp))


def draw_two_modes(jumps):
    arguments = Arguments((np.float64(15.0),), {})
    with jax.enable_x64(True):
        target = Target.of(two_modes, None, arguments, {"x": np.zeros(2)})
        starts, settings = np.array([[0.3, -0.3], [15.0, 15.5]]), Settings(4, 4000, 600, 0.9, jumps)
        rng, bar = np.random.default_rng(0), tqdm(disable=True)
        chain = partial(NutsChain, target_accept=0.9)
        return sample(chain, target, arguments, starts, settings, rng, bar, n_exchangeable=2)[0]


def test_unequal_modes_get_their_integrated_shares():
    a, b = np.meshgrid(*[np.linspace(-8, 26, 1700)] * 2)
    mass = np.exp(log_two_modes(a, b, 15.0, np) - (a**2 + b**2) / 1800)
    mass /= mass.sum()
    draws = draw_two_modes(jumps=True)
    for function in (
        lambda a, b: a + b > 15,
        lambda a, b: abs(a - b) < 0.5,
        lambda a, b: (a - b) ** 2,
    ):
        values = function(draws[..., 0], draws[..., 1]).astype(float)
        error = values.std() / np.sqrt(effective_sample_size(values))
        assert abs(values.mean() - np.sum(mass * function(a, b))) < 4 * error + 2e-3
    assert 0.55 < np.sum(mass * (a + b > 15)) < 0.9


def test_without_jumps_the_same_chains_stay_put():
    in_wide_mode = draw_two_modes(jumps=False).sum(-1) > 15
    np.testing.assert_array_equal(in_wide_mode.mean(1), [0, 1, 0, 1])


@pytest.mark.parametrize("k", [2, 4, 7])
def test_relabelling_undoes_random_switches(k):
    rng = np.random.default_rng(k)
    truth = rng.dirichlet(np.ones(k), (50, 60)) * 0.6 + 0.4 * np.eye(k)[np.arange(60) % k]
    switches = rng.permuted(np.tile(np.arange(k), (50, 1)), axis=1)
    switched = np.take_along_axis(truth, switches[:, None], 2)
    orders = stephens(switched, truth[0])
    np.testing.assert_array_equal(np.take_along_axis(switched, orders[:, None], 2), truth)


def test_the_assignment_is_the_best_of_all_orders():
    gain = np.random.default_rng(0).normal(size=(20, 5, 5))
    everything = np.array(list(itertools.permutations(range(5))))
    best = gain[:, np.arange(5), everything].sum(-1).max(1)
    np.testing.assert_allclose(
        np.take_along_axis(gain, best_orders(gain)[..., None], 2).sum((1, 2)), best
    )


def test_the_columns_of_a_skew_matrix_are_put_in_one_order():
    rng = np.random.default_rng(0)
    skew = np.array([[2.0, 0.0], [0.5, -3.0]]) + 0.2 * rng.normal(size=(40, 1, 2, 2))
    switched = np.where((np.arange(40) % 3 == 1)[:, None, None, None], skew[..., ::-1], skew)
    draws = Params(None, None, None, np.broadcast_to(np.eye(2), skew.shape), switched)
    np.testing.assert_array_equal(align_skew(draws).skew, skew)


def test_clusterings_are_told_apart_and_their_shares_counted():
    rng = np.random.default_rng(0)
    second = rng.random(3000) < 0.2
    border = np.where(second, 45, 30) + rng.normal(size=3000)
    first_component = stats.norm.cdf(np.arange(100) - border[:, None], scale=3)
    membership = np.stack([first_component, 1 - first_component], -1)
    group, errors = group_draws(membership)
    np.testing.assert_array_equal(group, second)
    np.testing.assert_allclose(errors, np.sqrt(0.2 * 0.8 / 3000), rtol=0.5)
    assert not group_draws(membership[~second])[0].any()
