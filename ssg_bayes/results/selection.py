"""The result of ``select``."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ssg_bayes.pickles import by_name
from ssg_bayes.results.summary import Summary
from ssg_bayes.runtime.messages import Message, Term

KEY = ["family", "structure", "n_components"]


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The candidates of ``select``.

    Attributes
    ----------
    table
        A row for each candidate, best first. ``delta`` is its criterion less the best one's,
        and under LOO ``delta_se`` is the standard error of that difference.
        ``status`` is "ok", or says what is wrong; a candidate with no ``delta`` could not win.
    criterion
        The name of the column that ranks them. Lower is better: "loo" is -2 elpd.
    fits
        The results by (family, structure, n_components).
    """

    table: pd.DataFrame
    criterion: str
    fits: Mapping[tuple[str, str, int], Any]

    __reduce_ex__ = by_name

    @property
    def best(self) -> Any:
        """The winning ``EMFit``, or ``Posterior`` under LOO."""
        return self.fits[tuple(self.table[KEY].iloc[0])]  # type: ignore[index]

    def plot(self, **options: Any) -> Any:
        """Draw the criterion against the number of components, and return the axes."""
        from ssg_bayes.reporting.plots import plot_selection

        return plot_selection(self, **options)

    def summary(self) -> Summary:
        """Return the table, shown with a verdict."""
        shown = self.table.assign(status=self.table["status"].str.partition(":")[0])
        verdict = [f"Best: {self.best._problem.spec.describe()}."]
        if len(shown) > 1 and shown["delta"].iloc[1] < 2:
            verdict.append("The next candidate is within 2, so the data hardly tell them apart.")
        elif len(shown) > 1 and shown["delta"].iloc[1] < 2 * shown.iloc[1].get("delta_se", 0):
            verdict.append("The next candidate is within two standard errors, so this may be luck.")
        if (shown["status"] != self.table["status"]).any():
            verdict.append(
                Message(Term("The status column of .table"), " gives each reason in full.")
            )
        return Summary.of(shown, f"Selection by {self.criterion.upper()}; lower is better", verdict)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
