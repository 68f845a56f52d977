"""Which rows might belong to another cluster."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ssg_bayes.reporting.plots import clusters, rows, style
from ssg_bayes.results.result import Result

_DOUBTFUL = 0.1


def uncertainty(
    result: Result,
    columns: str | Sequence[str | int] | None = None,
    *,
    limits: str = "robust",
    ax: Any = None,
) -> Axes:
    """Draw each row's chance of belonging to another cluster: 1 less its top responsibility.

    With two ``columns`` it sets the area of the row's marker; with one it is the height. The other
    options are those of ``clusters``.

    Examples
    --------
    >>> import ssg_bayes as sb
    >>> fit = sb.fit_em(sb.datasets.load("faithful"), 2, family="normal")
    >>> sb.plots.uncertainty(fit, "waiting").get_ylabel()
    'chance of another cluster'
    """
    chosen = rows.choose_columns(result, columns, "uncertainty", 1, 2)
    if len(chosen) > 2:
        raise ValueError(f"The uncertainty plot takes 1 or 2 columns, not {len(chosen)}.")
    if result.n_components == 1:
        raise ValueError("With one component no row's cluster is in doubt, so there is no plot.")
    shown = rows.shown_rows(result, chosen)
    box, doubt = rows.axis_limits(shown, limits), 1 - shown.membership.max(1)
    ax, entries = style.panel(ax), clusters.component_entries(result)
    if len(chosen) == 1:
        heights = [-0.02, max(0.5, doubt.max()) + 0.02]
        against = shown._replace(values=np.c_[shown.values, doubt])
        clusters.draw_rows(ax, against, np.r_[box, [heights]])
        ax.set_ylabel("chance of another cluster")
    else:
        base = clusters.marker_area(len(doubt))
        clusters.draw_rows(ax, shown, box, _area(doubt, base))
        clusters.number_clusters(ax, result, shown)
        for chance in (0.0, 0.1, 0.5):
            entries[f"{chance:.0%} doubt"] = Line2D(
                [], [], color=style.GREY, marker="o", ms=_area(chance, base) ** 0.5, mew=0, ls=""
            )
    clusters.name_axes(ax, result, chosen)
    if entries:
        style.legend(ax, entries, labelspacing=0.8)
    doubtful = f"{style.plural(np.sum(doubt > _DOUBTFUL), 'row')} with doubt above {_DOUBTFUL:.0%}"
    style.note(ax, doubtful, shown.remark, rows.beyond_remark(shown.values, box))
    return ax


def _area(doubt: Any, base: float) -> Any:
    return base * (0.35 + 14 * doubt)
