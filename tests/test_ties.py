"""Tied rows: the floor that keeps the default prior proper, and naming the tied value."""

import pickle

import numpy as np
import pytest
from mixtures import quietly
from scipy import stats

import ssg_bayes as sb
from ssg_bayes.data.ties import tie_width
from ssg_bayes.models.params import Params
from ssg_bayes.models.spec import Spec

ZEROS = np.r_[np.zeros(300), np.random.default_rng(0).normal(30, 2, 700)]


def floor_of(values, **options):
    return sb.Prior().for_data(values, **options).scale_floor


def test_a_column_without_ties_has_no_floor():
    rows = np.random.default_rng(0).normal(size=(500, 2))
    rows[:50, 1] = 0
    assert floor_of(rows)[0] == 0 < floor_of(rows)[1]


def test_the_width_of_rounded_values_is_about_their_step():
    values = stats.norm.ppf((np.arange(5000) + 0.5) / 5000).round(1)
    assert tie_width(values, np.ones(5000)) == pytest.approx(0.1, rel=0.1)


def test_the_floor_follows_the_units_and_counts_weights_as_copies():
    floor = floor_of(ZEROS)
    np.testing.assert_allclose(floor_of(7 - 1e3 * ZEROS), 1e3 * floor)
    np.testing.assert_allclose(floor_of(ZEROS[299:], sample_weight=np.r_[300, np.ones(700)]), floor)


def test_the_floor_stays_below_tight_clusters_that_are_rounded():
    values = np.random.default_rng(0).normal(0, 0.1, 400).round(2) + np.repeat([0, 1e4], 200)
    assert 0 < floor_of(values) < 0.01


def test_the_mode_under_the_default_prior_does_not_collapse_onto_zeros():
    fit = quietly(sb.fit_em, ZEROS, 2, family="normal", prior=sb.Prior())
    assert fit.converged
    # With v far below the floor f, the variance of 300 equal rows peaks at 3 f / (300 + 3 + 2).
    expected = 3 * fit.prior.scale_floor.item() ** 2 / 305
    assert fit.params["dispersion"].min() == pytest.approx(expected, rel=0.01)


def test_a_prior_that_was_stored_without_a_floor_gains_none():
    old = sb.Prior()
    del vars(old)["scale_floor"]
    assert pickle.loads(pickle.dumps(old)).for_data(ZEROS).scale_floor == 0


@pytest.mark.parametrize(
    ("family", "tail"), [("ssg", [0.7]), ("t", [3.0]), ("normal", []), ("hyperbolic", [-1.0, 0.4])]
)
def test_a_familys_sharpness_is_the_curvature_of_its_peak(family, tail, x64):
    spec, tail = Spec.checked(family, 1, 2), np.array([tail])
    params = Params(np.ones(1), tail, np.zeros((1, 2)), np.eye(2)[None], np.zeros(spec.shapes.skew))
    peak, beside = spec.components(params).log_prob(np.array([[0, 0], [0.002, 0]]))
    sharpness = spec.family.sharpness(tail, 2).item()
    assert sharpness == pytest.approx(2 * (peak - beside).item() / 0.002**2, rel=0.01)
