"""Filled values go back into the user's own kind of container, and nothing else changes."""

import copy
from collections import namedtuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_array_equal

from ssg_bayes.data.completing import completed
from ssg_bayes.data.table import match_columns

COLUMNS = {"note": ["x", None], "b": [None, 4], "a": [1.0, None]}
ROWS = [[1.0, None], [None, 4]]
FILLED = np.array([[1.0, 2.5], [3.5, 4.0]])
Row = namedtuple("Row", COLUMNS)


def read(X, columns=("a", "b")):
    return match_columns(X, columns, True, missing="integrate")


CONTAINERS = {
    "lists": lambda: copy.deepcopy(ROWS),
    "array": lambda: np.array(ROWS, float),
    "single precision": lambda: np.array(ROWS, np.float32),
    "objects": lambda: np.array(ROWS, object),
    "masked integers": lambda: np.ma.masked_equal([[1, 0], [0, 4]], 0),
    "jax": lambda: jnp.array(np.array(ROWS, float)),
    "structured": lambda: pd.DataFrame(COLUMNS).to_records(index=False),
    "dict": lambda: copy.deepcopy(COLUMNS),
    "records": lambda: [{"note": "x", "a": 1.0}, {"b": 4, "a": None}],
    "named tuples": lambda: list(map(Row, *COLUMNS.values())),
    "pandas": lambda: pd.DataFrame(COLUMNS, index=[7, 7]),
    "unnamed pandas": lambda: pd.DataFrame(ROWS),
    "nullable pandas": lambda: pd.DataFrame(COLUMNS).convert_dtypes(),
    "polars": lambda: pytest.importorskip("polars").DataFrame(COLUMNS),
    "arrow": lambda: pytest.importorskip("pyarrow").table(COLUMNS),
    "xarray": lambda: xarray.DataArray(
        np.array(ROWS, float)[:, ::-1], {"i": [0, 1], "j": ["b", "a"]}
    ),
    "dataset": lambda: xarray.Dataset.from_dataframe(pd.DataFrame(COLUMNS)),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_the_copy_is_of_the_same_kind_and_the_original_keeps_its_holes(name):
    X = CONTAINERS[name]()
    result = completed(X, read(X), FILLED)
    assert type(result) is type(X)
    assert_array_equal(read(result).values, FILLED)
    assert read(X).n_holes == 2


def test_a_frame_keeps_its_index_its_order_and_its_other_columns():
    X = pd.DataFrame(COLUMNS | {"a": [1, 3]}, index=["p", "q"]).astype({"note": "category"})
    result = completed(X, read(X), FILLED)
    pd.testing.assert_frame_equal(result, X.assign(b=[2.5, 4.0]))


@pytest.mark.parametrize(
    "row",
    [
        [1.0, None],
        np.array([1.0, np.nan]),
        {"b": None, "a": 1.0},
        Row("x", None, 1.0),
        pd.DataFrame(COLUMNS).iloc[0],
    ],
)
def test_one_row_stays_one_row(row):
    result = completed(row, read(row), FILLED[:1])
    assert type(result) is type(row)
    assert_array_equal(read(result).values, FILLED[:1])


def test_one_column_stays_a_series():
    X = pd.Series([1.0, None], index=[4, 2], name="a")
    pd.testing.assert_series_equal(completed(X, read(X, ["a"]), FILLED[:, :1]), X.fillna(3.5))
