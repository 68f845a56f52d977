"""Unfittable data is refused by name, and fittable data never is."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ssg_bayes.data.checks import (
    check_fit_data,
    check_labels,
    check_weights,
)
from ssg_bayes.data.options import check_count, check_option
from ssg_bayes.data.table import as_table

X = np.random.default_rng(0).normal(size=(200, 3))
GAPPED = as_table([1, 2, None, 4], missing="drop")


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    seed=st.integers(0, 1000),
    scales=st.lists(st.sampled_from([1e-6, -1.0, 1.0, 1e6]), min_size=4, max_size=4),
    offsets=st.lists(st.sampled_from([0.0, 1e3, -1e9]), min_size=4, max_size=4),
    outlier=st.sampled_from([[], [0], [0, 1], [0, 1, 2, 3]]),
    n_rows=st.sampled_from([12, 300, 5000]),
)
def test_collinearity_ignores_units_offsets_and_outliers(seed, scales, offsets, outlier, n_rows):
    free = np.random.default_rng(seed).standard_t(2, size=(n_rows, 4))
    free[0, outlier] = 1e12
    check_fit_data(as_table((free + offsets) * scales), 1)
    tied = free.copy()
    tied[:, 3] = 0.3 * free[:, 0] - 2 * free[:, 2] + 1
    with pytest.raises(ValueError, match="Columns 'x0', 'x2', 'x3' are collinear"):
        check_fit_data(as_table((tied + offsets) * scales), 1)


@pytest.mark.parametrize(
    ("data", "n_components", "message"),
    [
        (np.c_[X, np.full(200, 0.1)], 2, "Column 'x3' is constant"),
        (np.c_[X, X[:, 1]], 2, "Columns 'x1', 'x3' are collinear"),
        (np.c_[X, X[:, 1], X[:, 0]], 2, "Columns 'x1', 'x3' are collinear"),
        (np.c_[X, 1.8 * X[:, 0] + 32].astype(np.float32), 2, "'x0', 'x3' are collinear"),
        (np.eye(3)[np.arange(30) % 3], 2, "'x0', 'x1', 'x2' are collinear"),
        (X[:1], 1, "Too few rows: X has 1"),
        (X[:7], 2, "X has 7.* at least 8"),
        (np.tile([1, 2, 3], 20_000), 4, "n_components=4 is more than the 3 distinct rows"),
        (np.tile([0.0, -0.0, 1.0], 9), 3, "the 2 distinct rows"),
        (np.zeros((3, 101)), 1, "101 columns, and the limit is 100"),
        (X, 101, "n_components must be from 1 to 100"),
        (np.r_[X, [[0, -1e300, 0]]], 1, "row 200 .*'x1'"),
    ],
)
def test_unfittable_data(data, n_components, message):
    with pytest.raises(ValueError, match=message):
        check_fit_data(as_table(data), n_components)


def test_one_unsampled_row_is_enough_to_make_data_fittable():
    x = np.random.default_rng(0).normal(size=100_000)
    for second, message in (np.zeros_like(x), "constant"), (2 * x, "collinear"):
        with pytest.raises(ValueError, match=message):
            check_fit_data(as_table(np.c_[x, second]), 2)
        second[77_777] += 1
        check_fit_data(as_table(np.c_[x, second]), 2)


def test_strong_correlation_is_not_collinearity():
    close = np.c_[X[:, 0], X[:, 0] + 1e-6 * X[:, 1]]
    check_fit_data(as_table(close), 2)
    check_fit_data(as_table(X + 1e8 * (np.arange(200) % 2)[:, None]), 2)
    check_fit_data(as_table((X + 1e5).astype(np.float32)), 2)
    with pytest.raises(ValueError, match="collinear"):
        check_fit_data(as_table(close[:, [0, 0]]), 2)


def test_options_and_counts():
    assert check_option("structure", "VVV", ["EEE", "VVV"]) == "VVV"
    with pytest.raises(ValueError, match=r"structure .*Did you mean 'VVV'"):
        check_option("structure", "vvv", ["EEE", "VVV"])
    with pytest.raises(ValueError, match="must be one of"):
        check_option("structure", np.zeros(2), ["EEE", "VVV"])
    assert type(check_count("k", np.int8(3), 1, 3)) is int
    for bad in True, np.True_, 2.0, "2", None, [2], 0, 4:
        with pytest.raises(ValueError, match="k must be"):
            check_count("k", bad, 1, 3)


def test_weights_follow_the_kept_rows():
    assert check_weights([1, 0, None, 3], GAPPED).tolist() == [1, 0, 3]
    assert check_weights(None, GAPPED).tolist() == [1, 1, 1]
    for bad, message in [
        ([1, 1, 1], "each of the 4 rows"),
        ([1, 1, 1, -1], "row 3"),
        ([np.inf, 1, 1, 1], "row 0"),
        ([0, 0, 1, 0], "zero for every row"),
        ([1, "a", 1, 1], "row 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            check_weights(bad, GAPPED)


@pytest.mark.parametrize(
    ("labels", "codes", "names"),
    [
        ([1, -1, 0, 1], [1, -1, 1], None),
        ([1.0, np.nan, 0, 0], [1, -1, 0], None),
        (pd.Series([1, None, 0, 0], dtype="Int64"), [1, -1, 0], None),
        (np.ma.masked_equal([1, 9, 0, 0], 9), [1, -1, 0], None),
        ([None] * 4, [-1, -1, -1], None),
        ([2, -1, 1, 1], [1, -1, 0], ("1", "2")),
        ([10, 9, 9, None], [1, 0, -1], ("9", "10")),
        (["m", np.nan, "m", "f"], [1, -1, 0], ("f", "m")),
        (np.array(["m", "", "m", "f"]), [1, -1, 0], ("f", "m")),
        (pd.Series(pd.Categorical(["m", None, "m", "f"], ["m", "f"])), [1, -1, 0], ("f", "m")),
        (pl.Series(["m", None, "m", "f"]), [1, -1, 0], ("f", "m")),
        ([True, False, True, True], [1, 0, 1], ("False", "True")),
    ],
)
def test_labels(labels, codes, names):
    found, found_names = check_labels(labels, GAPPED, 2)
    assert (found.tolist(), found_names) == (codes, names)


def test_bad_labels():
    with pytest.raises(ValueError, match=r"3 classes .*n_components=2"):
        check_labels([0, 1, 1, 2], GAPPED, 2)
    with pytest.raises(ValueError, match="not its name 'sex'"):
        check_labels("sex", GAPPED, 2)
