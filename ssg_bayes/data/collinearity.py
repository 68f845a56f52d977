"""Find columns that are linear functions of one another, whatever their units and outliers."""

import numpy as np

from ssg_bayes.data.table import BLOCK_ROWS

_SAMPLE_ROWS = 2000
_FLOAT64_ERROR = 1e-13  # relative; covers a few operations, or a file with 15 digits
_FLOAT32_ERROR = 3e-7
_LARGEST_ERROR = 1e-3  # in spreads; a coarser column is rounded data, not a linear function


def collinear_columns(values: np.ndarray) -> list[int]:
    """Return columns tied by one linear relation in every row, or an empty list.

    No column may be constant. A relation that fails on a sample of the rows fails on the whole,
    so healthy data costs one small SVD. One that holds on the sample is tried on every row, and
    a row that breaks it joins the sample.
    """
    n_rows, n_columns = values.shape
    rows = np.linspace(0, n_rows - 1, min(n_rows, _SAMPLE_ROWS)).astype(int)
    for j in np.flatnonzero(np.ptp(values[rows], axis=0) == 0):
        rows = np.append(rows, np.argmax(values[:, j] != values[0, j]))
    ruler = _Ruler(values[rows])

    for _ in range(n_columns + 1):
        design, error = ruler.measure(values[rows])
        relation = _first_relation(design, error)
        if relation is None:
            break
        exception = _row_that_breaks(relation, values, ruler)
        if exception is None:
            size = np.abs(relation[1:])
            return np.flatnonzero(size > 1e-5 * size.max()).tolist()
        if exception in rows:
            break
        rows = np.append(rows, exception)
    return []


class _Ruler:
    """Puts rows on a common scale, and knows how much rounding error they carry."""

    def __init__(self, sample: np.ndarray) -> None:
        self.centre = np.median(sample, axis=0)
        distance = np.abs(sample - self.centre)
        self.spread = np.array(
            [np.quantile(column[column > 0], 0.5, method="lower") for column in distance.T]
        )
        with np.errstate(over="ignore"):
            single = (sample.astype(np.float32) == sample).all(axis=0)
        whole = (sample == np.round(sample)).all(axis=0)
        self.precision = np.where(single & ~whole, _FLOAT32_ERROR, _FLOAT64_ERROR)

    def measure(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (1, standardised row) and its error, both shrunk so no outlier dominates."""
        design = np.column_stack([np.ones(len(rows)), (rows - self.centre) / self.spread])
        error = self.precision * (1 + np.abs(rows) / self.spread)
        error = np.column_stack([np.zeros(len(rows)), error])
        size = np.abs(design).max(axis=1, keepdims=True)
        return design / size, np.minimum(error / size, _LARGEST_ERROR)


def _first_relation(design: np.ndarray, error: np.ndarray) -> np.ndarray | None:
    """Return the null vector of the fewest leading columns that have one."""
    triangle = np.asarray(np.linalg.qr(design, mode="r"))
    noise = np.linalg.norm(error, axis=0)

    def null_vector(width: int) -> np.ndarray | None:
        _, singular, directions = np.linalg.svd(triangle[:width, :width])
        vector = np.pad(directions[-1], (0, design.shape[1] - width))
        return vector if singular[-1] <= noise @ np.abs(vector) else None

    if null_vector(design.shape[1]) is None:
        return None
    vectors = map(null_vector, range(2, design.shape[1] + 1))
    return next(vector for vector in vectors if vector is not None)


def _row_that_breaks(relation: np.ndarray, values: np.ndarray, ruler: _Ruler) -> int | None:
    for start in range(0, len(values), BLOCK_ROWS):
        design, error = ruler.measure(values[start : start + BLOCK_ROWS])
        # The relation was estimated from rounded rows too, so allow for their typical error.
        error = error @ np.abs(relation)
        excess = np.abs(design @ relation) - 10 * (error + error.mean())
        if excess.max() > 0:
            return start + int(np.argmax(excess))
    return None
