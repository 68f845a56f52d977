"""Tables show the digits that a value's uncertainty and its neighbours call for."""

import numpy as np
import pandas as pd
import pytest

import ssg_bayes as sb
from ssg_bayes.results.digits import cells, number
from ssg_bayes.results.summary import Summary


@pytest.mark.parametrize("offset", [0, 1.7e9, -3e12])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_centres_can_be_read_back_to_a_fraction_of_their_error(offset, unit):
    rng = np.random.default_rng(0)
    y = unit * (offset + np.r_[rng.normal(0, 60, 180), rng.normal(86_400, 60, 120)])
    fit = sb.fit_em(y, 2, family="normal", n_init=2)
    errors, spread = fit.standard_errors["loc"].ravel(), 60 * unit
    for shown, tolerance in ((fit.summary(), errors / 20), (fit, spread / 20)):
        lines = [line for line in repr(shown).splitlines() if line.startswith("loc[")]
        words = [line.split()[2] for line in lines]
        assert (np.abs(np.array(words, float) - fit.params["loc"].ravel()) <= tolerance).all()
        assert all(f"<td>{word}</td>" in shown._repr_html_() for word in words)


def test_the_ends_of_an_interval_differ_and_errors_stay_short():
    row = {"mean": 5000.01234, "sd": 0.00123456, "lower": 5000.00992, "upper": 5000.01476}
    written = cells(pd.DataFrame(row | {"r_hat": 1.00123}, ["loc[0, x]"]))
    assert [text for (text,) in written.values()] == [
        *("5000.0123", "0.001235", "5000.0099", "5000.0148", "1.001")
    ]


def test_neighbours_are_told_apart_but_rounding_error_is_not_shown():
    names = ["df[0]", "df[1]", "df[2]", "alpha[0]", "alpha[1]"]
    table = pd.DataFrame({"estimate": [7.00012, 7.00034, 30.0, 1.7, 1.7 + 2e-16]}, names)
    assert cells(table)[0] == ["7.00012", "7.00034", "30.00", "1.700", "1.700"]
    assert cells(table.assign(se=[2.0, 2.0, 9.0, 3e-16, 0.0]))[0][::3] == ["7.000", "1.700"]


def test_odd_cells_and_empty_tables_are_shown():
    assert [number(x, 1.0) for x in (np.inf, 0.0, 999.96, 2.5e8 + 0.25)] == [
        *("inf", "0.000", "1000", "250000000.2")
    ]
    assert "estimate" in repr(Summary({"estimate": np.zeros(0)}))
    assert "inf" in repr(Summary({"estimate": [np.inf, np.nan], "name": ["a", None]}))
