"""Saved results: exact round trips, the files of earlier releases, and damaged files."""

import json
import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from mixtures import quietly
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.distributions.transforms import AffineTransform

import ssg_bayes as sb
from ssg_bayes.inference.problem import Problem
from ssg_bayes.models.families import FAMILIES
from ssg_bayes.results.arviz_bridge import arviz
from ssg_bayes.results.storage import archive

SAVED = Path(__file__).parent / "saved"
EXPECTED = json.loads((SAVED / "expected.json").read_text())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.nc"


def reloaded(result, path):
    result.save(path)
    return sb.load(path)


def with_prior(fit, law):
    prior = replace(fit.prior, tails={"alpha": law})
    return replace(fit, _problem=replace(fit._problem, prior=prior))


def assert_same(loaded, saved):
    rows = 1.1 * saved._problem.table.values[:20]
    assert type(loaded) is type(saved)
    assert repr(loaded) == repr(saved)
    for method in (type(saved).log_prob, type(saved).predict_proba):
        assert_array_equal(*(method(x, rows, missing="integrate") for x in (loaded, saved)))
    assert_array_equal(loaded.responsibilities, saved.responsibilities)
    ours, theirs = loaded._problem, saved._problem
    assert (ours.spec, ours.classes, loaded.notes) == (theirs.spec, theirs.classes, saved.notes)
    np.testing.assert_equal(dict(ours.fixed), dict(theirs.fixed))
    np.testing.assert_equal([ours.units, ours.sample], [theirs.units, theirs.sample])


@pytest.mark.parametrize("family", FAMILIES)
def test_a_loaded_fit_predicts_exactly_what_the_saved_one_did(ais, family, path):
    fit = quietly(sb.fit_em, ais, 2, family=family, n_init=3, max_iter=20)
    assert_same(reloaded(fit, path), fit)


@pytest.mark.parametrize("skew_dim", [2, "diagonal"])
def test_a_skew_matrix_keeps_its_form(ais, ais_em, skew_dim, path):
    params = dict(ais_em.params) | {"skew": ais_em.params["skew"][..., None] * np.eye(2)}
    problem = Problem.checked(ais, 2, skew_dim=skew_dim, structure="VEV")
    fit = replace(ais_em, _problem=problem, modes=(replace(ais_em.modes[0], params=params),))
    loaded = reloaded(fit, path)
    assert (loaded._problem.spec, loaded.n_params) == (problem.spec, fit.n_params)
    assert_array_equal(loaded.params["skew"], params["skew"])


def test_a_fit_keeps_its_modes_trace_and_errors_and_stays_read_only(ais_em, path):
    loaded = reloaded(ais_em, path)
    assert (repr(loaded.modes), loaded.bounds) == (repr(ais_em.modes), ais_em.bounds)
    assert_array_equal(loaded.trace, ais_em.trace)
    assert_array_equal(loaded.sample(5, seed=1), ais_em.sample(5, seed=1))
    pd.testing.assert_frame_equal(loaded.summary(), ais_em.summary())
    for array in (loaded.params["loc"], loaded.trace, loaded._problem.table.values):
        assert not array.flags.writeable


def test_weights_labels_dropped_rows_and_odd_names_survive(ais, tmp_path):
    X = ais.set_axis(["a/b $\0", "体脂肪"], axis=1).mask(ais.to_numpy() == ais.iloc[3, 1])
    labels = sb.datasets.load("ais")["sex"].where(np.arange(202) % 9 == 0)
    options = {"sample_weight": np.arange(202) % 3, "fixed": {"alpha": [1.8, np.nan]}}
    fit = quietly(sb.fit_em, X, 2, labels=labels, missing="drop", n_init=2, **options)
    loaded = reloaded(fit, tmp_path / "résultat")
    assert_same(loaded, fit)
    assert (loaded.labels[3], loaded.classes, loaded.icl) == (-1, ("female", "male"), fit.icl)
    assert_array_equal(loaded.predict(X.iloc[4:9, ::-1]), fit.predict(X.iloc[4:9]))


def test_a_posterior_loads_exactly_and_opens_in_arviz(ais_em, ais_post, path):
    loaded = reloaded(ais_post, path)
    assert_same(loaded, ais_post)
    assert loaded.sample_stats["diverging"].dtype == bool
    pd.testing.assert_frame_equal(
        sb.compare(ais_em, loaded).table, sb.compare(ais_em, ais_post).table
    )
    opened = arviz().from_netcdf(str(path))
    assert_array_equal(opened.posterior["loc"].sel(feature="Bfat"), ais_post.draws["loc"][..., 1])
    assert_array_equal(opened.log_likelihood["y"], ais_post.pointwise_log_likelihood())


@pytest.mark.parametrize("name", EXPECTED)
def test_the_files_of_every_release_still_load(name, path):
    """Never rewrite these files. ``log_prob`` is what each result gave before it was saved."""
    expected, result = EXPECTED[name], sb.load(SAVED / name)
    assert (type(result).__name__, result.method) == (expected["class"], expected["method"])
    log_prob = result.log_prob(expected["rows"], missing="integrate")
    assert_allclose(log_prob, expected["log_prob"], atol=1e-6)
    assert_same(reloaded(result, path), result)
    if isinstance(result, sb.Posterior):
        opened = arviz().from_netcdf(str(SAVED / name)).posterior
        assert list(opened.data_vars) == list(result.draws)
        assert_array_equal(opened["loc"], result.draws["loc"])


@pytest.mark.parametrize("name", ["em-1.nc", "stable-1.nc", "em_holes-2.nc"])
def test_stricter_checks_cannot_lock_a_file_out(name, monkeypatch):
    def refuse(*arguments, **options):
        raise ValueError("Too few rows.")

    before = sb.load(SAVED / name)
    monkeypatch.setattr(Problem, "checked", refuse)
    assert_same(sb.load(SAVED / name), before)


LAWS = {
    "uniform": lambda: dist.Uniform(1.0, 2.0),
    "gamma": lambda: dist.Gamma(2, np.float32(0.1)),
    "log_normal": lambda: dist.LogNormal(0.5, 1.0),
    "truncated": lambda: dist.TruncatedNormal(1.7, 0.3, low=1.0, high=2.0),
    "scaled_beta": lambda: dist.TransformedDistribution(
        dist.Beta(3.0, 1.5), AffineTransform(0.2, 1.8, domain=dist.constraints.unit_interval)
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_tail_prior_comes_back_as_the_same_law(name, path, x64):
    fit = with_prior(sb.load(SAVED / "em-1.nc"), law := LAWS[name]())
    with warnings.catch_warnings():
        warnings.simplefilter("error", sb.FitWarning)
        prior = reloaded(fit, path)._problem.prior
    assert type(prior.tails["alpha"]) is type(law)
    assert_array_equal(prior.tails["alpha"].log_prob(1.3), law.log_prob(1.3))
    assert_array_equal(prior.loc_sd, fit.prior.loc_sd)


def test_a_law_that_cannot_be_written_warns_and_keeps_the_result(path):
    class Homemade(dist.Uniform):
        pass

    fit = with_prior(sb.load(SAVED / "em-1.nc"), Homemade(1.0, 2.0))
    with pytest.warns(sb.FitWarning, match="without the prior of alpha, Homemade"):
        loaded = reloaded(fit, path)
    assert_same(loaded, fit)
    with pytest.raises(ValueError, match="Homemade, which could not be saved"):
        loaded.summary()
    loaded.prior.tails["alpha"] = dist.Uniform(1.0, 2.0)
    assert loaded.summary()["se"].notna().any()


def test_any_flipped_bit_or_cut_is_called_damage(path):
    whole, rng = (SAVED / "nuts-1.nc").read_bytes(), np.random.default_rng(0)
    for place in [0, len(whole) - 80, len(whole) - 1, *rng.integers(8, len(whole), 40)]:
        flipped = bytearray(whole)
        flipped[place] ^= 1 << place % 8
        for content in (flipped, whole[: max(place, 8)]):
            path.write_bytes(content)
            with pytest.raises(ValueError, match=r"result\.nc: it is damaged"):
                sb.load(path)


def test_foreign_and_missing_files_are_named_as_such(path):
    with pytest.raises(ValueError, match="No such file"):
        sb.load(path)
    for content in (b"", b"a,b\n1,2\n", pickle.dumps({"loc": 1})):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a result that ssg_bayes saved"):
            sb.load(path)
    h5py.File(path, "w").close()
    with pytest.raises(ValueError, match="HDF5 file, but not a result"):
        sb.load(path)


def test_a_newer_file_asks_for_an_upgrade(ais_em, path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(archive, "FORMAT_VERSION", 99)
        ais_em.save(path)
    with pytest.raises(ValueError, match=r"newer format 99.*Upgrade"):
        sb.load(path)
    path.write_bytes(path.read_bytes()[:-83])  # as if that format had no such seal
    with pytest.raises(ValueError, match="newer format 99"):
        sb.load(path)
    contents = archive.read(SAVED / "em-1.nc")
    contents.description.update(family="yet_to_come", written_by="7.0")
    archive.write(path, contents)
    with pytest.raises(ValueError, match=r"yet_to_come.*7\.0; upgrade"):
        sb.load(path)


def test_an_interrupted_save_leaves_the_old_file(ais_em, path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    path.write_text("old")
    monkeypatch.setattr(archive, "_seal", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ais_em.save(path)
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], "old")
