"""One short pass through each dependency. CI also runs it on the lowest versions allowed."""

import pickle

import numpy as np
import pytest
from mixtures import quietly

import ssg_bayes as sb
from ssg_bayes.sklearn import Mixture

pytestmark = pytest.mark.slow  # the quick tests cover all of it on the newest versions


def test_from_a_file_to_a_report(tmp_path):
    ais = sb.datasets.load("ais")[["BMI", "Bfat"]]
    ais.to_excel(tmp_path / "ais.xlsx", index=False)
    ais.rename(columns={"BMI": "Körper"}).to_csv(
        tmp_path / "ais.csv", encoding="cp1252", index=False
    )
    X = sb.read_table(tmp_path / "ais.xlsx")
    np.testing.assert_allclose(sb.read_table(tmp_path / "ais.csv"), X)

    fit = quietly(sb.fit_em, X, 2, sample_weight=np.ones(len(X)))
    post = quietly(sb.fit_mcmc, X, 2, init=fit, chains=2, draws=100, warmup=150)
    assert sb.adjusted_rand_index(fit.labels, post.labels) > 0.7
    assert abs(post.loo().elpd - fit.log_likelihood) < 2 * fit.n_params
    assert post.idata["posterior_predictive"]["y"].shape == (2, 100, *X.shape)
    for result in (fit, post):
        result.save(tmp_path / "result.nc")
        for again in (sb.load(tmp_path / "result.nc"), pickle.loads(pickle.dumps(result))):
            assert repr(again) == repr(result)
    sb.compare(fit, post).to_html(tmp_path / "report.html")
    assert "Bfat" in (tmp_path / "report.html").read_text(encoding="utf-8")

    best = quietly(sb.select, X, [1, 2], families="normal").best
    model = quietly(Mixture(2, family="normal", random_state=0).fit, X)
    assert model.bic(X) == pytest.approx(best.bic, abs=0.01)
