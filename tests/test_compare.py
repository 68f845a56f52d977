"""``compare``, ``select`` and the measures of agreement."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from mixtures import quietly, simulate
from sklearn.metrics import adjusted_rand_score

import ssg_bayes as sb


def test_the_table_sets_each_estimate_against_its_draws(ais_em, ais_post):
    both = sb.compare(ais_em, ais_post)
    k = both.orders["em"][1]
    draws, row = ais_post.draws["alpha"][..., 1], both.table.loc["alpha[1]"]
    estimate, error = ais_em.params["alpha"][k], ais_em.standard_errors["alpha"][k]
    expected = {
        "em": estimate,
        "em_upper": estimate + 1.959964 * error,
        "em_z": (estimate - draws.mean()) / draws.std(),
        "mean": draws.mean(),
        "lower": np.quantile(draws, 0.025),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, nan_ok=True)
    assert len(both.table) == 18
    assert repr(pickle.loads(pickle.dumps(both))) == repr(both)
    assert both.agreement.loc["em", "ari"] == pytest.approx(
        adjusted_rand_score(ais_em.labels, ais_post.labels)
    )
    assert any(line.startswith("A bound") for line in both.findings)


def test_components_are_matched_whatever_their_numbers(ais, ais_em, ais_post):
    swapped = quietly(sb.fit_em, ais, 2, init={name: x[::-1] for name, x in ais_em.params.items()})
    assert np.mean(swapped.labels == ais_em.labels) < 0.05
    both = sb.compare({"plain": ais_em, "swapped": swapped}, ais_post)
    np.testing.assert_allclose(both.table["swapped_z"], both.table["plain_z"], atol=0.05)
    assert both.agreement["same_label"].min() > 0.9


def test_several_fits_are_named_and_another_mode_is_called_that(ais, ais_em, ais_post):
    mode = quietly(sb.fit_em, ais, 2, prior=ais_post.prior, init=ais_em)
    stray = quietly(sb.fit_em, ais, 2, labels=(ais["BMI"] > 23).astype(int))
    both = sb.compare([ais_em, mode, stray], ais_post)
    assert list(both.fits) == ["em", "mode", "em2"]
    assert any(line.startswith("Another mode: em2 labels") for line in both.findings)
    assert "Another problem: em2 and the posterior differ in known labels." in both.findings


def test_the_prior_is_named_when_it_is_the_cause():
    y = np.random.default_rng(0).normal(size=300) + np.repeat([-6, 6], 150)
    prior = sb.Prior(loc_mean=0.0, loc_sd=0.4)
    post = sb.fit_mcmc(y, 2, family="normal", prior=prior)
    em, mode = (sb.fit_em(y, 2, family="normal", prior=p) for p in (None, prior))
    findings = " ".join(sb.compare(em, post).findings)
    assert "The prior: a weaker one" in findings and "from the prior of loc" in findings
    assert "The prior: mode" in " ".join(sb.compare([em, mode], post).findings)


def test_what_cannot_be_compared_is_refused(ais, ais_em, ais_post):
    with pytest.raises(ValueError, match="then a Posterior"):
        sb.compare(ais_post, ais_em)
    with pytest.raises(ValueError, match=r"models differ.*normal"):
        sb.compare(sb.fit_em(ais, 2, family="normal"), ais_post)
    with pytest.raises(ValueError, match="different data"):
        sb.compare(quietly(sb.fit_em, ais[:150], 2, n_init=1), ais_post)
    with pytest.raises(ValueError, match="clash"):
        sb.compare({"mean": ais_em}, ais_post)


def test_column_names_stay_text_in_a_notebook(ais_em):
    table = replace(ais_em._problem.table, columns=("<b>x</b>", "$y$"))
    page = replace(ais_em, _problem=replace(ais_em._problem, table=table))._repr_html_()
    assert "<b>x" not in page
    assert "&lt;b&gt;x" in page


@pytest.mark.parametrize("criterion", ["bic", "aic", "icl"])
def test_selection_prefers_heavy_tails_for_heavy_tailed_data(criterion):
    rows = simulate(400, seed=0)[0]
    chosen = quietly(
        sb.select,
        rows,
        2,
        families=["normal", "ssg"],
        structures=["EII", "VVV"],
        criterion=criterion,
        n_init=4,
    )
    assert (chosen.best.family, len(chosen.table)) == ("ssg", 4)
    assert chosen.table[criterion].is_monotonic_increasing
    assert chosen.table[criterion].iloc[0] == getattr(chosen.best, criterion)


def test_a_failed_or_collapsed_candidate_is_a_row_and_never_wins():
    y = np.r_[np.zeros(30), np.random.default_rng(0).normal(8, 1, 20)]
    chosen = sb.select(y, [1, 2, 40], families="normal")
    status = chosen.table.set_index("n_components")["status"]
    assert status[2].startswith("collapsed")
    assert status[40].startswith("failed")
    assert chosen.fits["normal", "VVV", 2].bic < chosen.best.bic
    assert chosen.best.n_components == 1
    assert "Best: 1 normal component" in repr(chosen)


def test_selection_refuses_a_misspelt_name_before_fitting(ais):
    with pytest.raises(ValueError, match="skew_t"):
        sb.select(ais, 2, families=["ssg", "skewt"])
    with pytest.raises(ValueError, match="takes families="):
        sb.select(ais, 2, family="t")
    with pytest.raises(ValueError, match=r"No candidate could be fitted.*init"):
        sb.select(ais, 2, init="kmean")


@pytest.mark.parametrize("seed", range(4))
def test_the_adjusted_rand_index_is_scikit_learns(seed):
    first, second = np.random.default_rng(seed).integers(seed + 1, size=(2, 50))
    assert sb.adjusted_rand_index(first, second) == pytest.approx(
        adjusted_rand_score(first, second)
    )


def test_misclassification_counts_an_unmatched_group_as_wrong():
    assert sb.misclassification_rate(list("aaabbb"), [2, 2, 2, 0, 0, 1]) == pytest.approx(1 / 6)


def test_a_bootstrap_fills_every_interval_in_the_posteriors_numbering(ais, ais_em, ais_post):
    swapped = quietly(sb.fit_em, ais, 2, init={name: x[::-1] for name, x in ais_em.params.items()})
    resampled = swapped.bootstrap(12)
    both = sb.compare([ais_em, resampled], ais_post, prob=0.8)
    assert both.table["em_lower"].isna().any()
    assert both.table[["bootstrap_se", "bootstrap_lower"]].notna().all(axis=None)
    k = both.orders["bootstrap"][0]
    expected = np.quantile(resampled.draws["skew"][:, k, 1], [0.1, 0.9])
    shown = both.table.loc["skew[0, Bfat]", ["bootstrap_lower", "bootstrap_upper"]]
    np.testing.assert_allclose(shown, expected)
    np.testing.assert_allclose(both.table["bootstrap_z"], both.table["em_z"], atol=0.05)
    assert "bootstrap_lower" in repr(pickle.loads(pickle.dumps(both)))
    assert "fit_mcmc" not in repr(both)
