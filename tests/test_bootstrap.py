"""``EMFit.bootstrap``, against closed forms."""

import pickle

import numpy as np
import pytest
from mixtures import quietly

import ssg_bayes as sb

Y = np.random.default_rng(0).normal(size=400) + np.repeat([0, 12], 200)


def test_separate_clusters_have_the_errors_of_means_and_proportions():
    """The weights are equal, so numbering each replicate by weight would mix the components."""
    fit = sb.fit_em(Y, 2, family="normal")
    resampled = fit.bootstrap(300)
    expected = {
        "weights": np.full(2, np.sqrt(0.25 / 400)),
        "loc": np.sqrt(fit.params["dispersion"][:, 0] / 200),
    }
    for name, error in expected.items():
        draws = resampled.draws[name]
        np.testing.assert_allclose(draws.std(0), error, rtol=4 / np.sqrt(2 * 300))
        assert np.all(np.abs(draws.mean(0) - fit.params[name]) < 4 * error / np.sqrt(300))
    row = resampled.summary(prob=0.9).loc["loc[1, x0]"]
    ends = np.quantile(resampled.draws["loc"][:, 1, 0], [0.05, 0.95])
    np.testing.assert_allclose(row[["lower", "upper"]], ends)
    assert (resampled.n_replicates, resampled.n_failed, resampled.notes) == (300, 0, ())


def test_weights_count_as_copies_and_fixed_values_stay():
    fit = sb.fit_em(Y, 2, family="normal", sample_weight=np.full(400, 9), fixed={"dispersion": 1.0})
    draws = fit.bootstrap(150).draws
    np.testing.assert_allclose(draws["loc"].std(0), 1 / np.sqrt(1800), rtol=4 / np.sqrt(2 * 150))
    assert np.all(draws["dispersion"] == 1)


def test_the_seed_fixes_the_replicates_and_they_pickle(ais_em):
    first = ais_em.bootstrap(4, seed=3)
    again = pickle.loads(pickle.dumps(ais_em.bootstrap(6, seed=3)))
    np.testing.assert_array_equal(again.draws["skew"][:4], first.draws["skew"])
    assert not np.array_equal(ais_em.bootstrap(4).draws["skew"], first.draws["skew"])
    assert first.summary().notna().all(axis=None)
    assert "miss the truth more often" in first.summary().verdict


def test_failed_replicates_are_counted():
    """A replicate fails if it draws fewer than two of the small cluster's three rows."""
    y = np.r_[Y[:200], 30, 31, 33]
    with pytest.warns(sb.FitWarning, match=r"Of 100 bootstrap replicates, \d+ collapsed"):
        resampled = quietly(sb.fit_em, y, 2, family="normal").bootstrap(100)
    missed = (1 - 1 / 203) ** 203
    chance = missed**3 + 3 * missed**2 * (1 - missed)
    assert abs(resampled.n_failed - 100 * chance) < 4 * np.sqrt(100 * chance * (1 - chance))
    assert len(resampled.draws["loc"]) == 100 - resampled.n_failed


def test_what_cannot_be_resampled_is_refused(ais_em):
    with pytest.raises(ValueError, match="n must be at least 2"):
        ais_em.bootstrap(1)
    collapsed = quietly(sb.fit_em, np.r_[np.zeros(50), Y[200:]], 2, family="normal", n_init=1)
    with pytest.raises(ValueError, match="collapsed fit has no estimate"):
        collapsed.bootstrap()
