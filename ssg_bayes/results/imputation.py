"""``impute``: from a user's rows to completed copies of them."""

from typing import Any

import numpy as np

from ssg_bayes.data.checks import check_magnitude
from ssg_bayes.data.completing import completed
from ssg_bayes.data.options import check_count, check_seed
from ssg_bayes.data.table import Table
from ssg_bayes.inference import imputation
from ssg_bayes.models.params import Params
from ssg_bayes.models.spec import Spec
from ssg_bayes.runtime.messages import Message, Option

_MOST_CELLS = 10**9  # of all the copies


def impute(spec: Spec, params: Params, X: Any, table: Table, draws: int | None, seed: int) -> Any:
    """Fill the holes of ``X``, which was read as ``table``, under draws of the parameters."""
    seed = check_seed(seed)
    check_magnitude(table)
    if draws is None:
        return completed(X, table, imputation.medians(spec, params, table.values))
    draws = check_count("draws", draws, 1)
    if draws * table.values.size > _MOST_CELLS:
        raise ValueError(
            Message(Option("draws", draws), f" would make more than {_MOST_CELLS:,} cells. ")
            + "Ask for fewer copies, or pass only the rows that have holes."
        )
    copies = imputation.completions(spec, params, table.values, draws, seed)
    results = [completed(X, table, each) for each in copies]
    return np.array(results) if type(X) is np.ndarray else results
