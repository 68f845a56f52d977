"""Components merged into clusters: the entropy of each merge, and the rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ssg_bayes.reporting.plots import clusters, rows, style
from ssg_bayes.results.internals import source_of
from ssg_bayes.results.merged import Merged, group_name


def entropy(merged: Merged, *, ax: Any = None) -> Axes:
    """Draw the entropy against the number of clusters, and mark the chosen and suggested numbers.

    Read it from the right. A steep fall means that the merged components overlapped. Where the
    line goes flat, merging has begun to join clusters that were distinct.

    Examples
    --------
    >>> import ssg_bayes as sb
    >>> fit = sb.fit_em(sb.datasets.load("faithful"), 2, family="normal")
    >>> sb.plots.entropy(fit.merge()).get_xlabel()
    'number of clusters'
    """
    if not isinstance(merged, Merged):
        raise ValueError(f"This plot takes what merge returns, not {type(merged).__name__}.")
    entropies = merged.summary()["entropy"].sort_index()
    ax, entries = style.panel(ax, (6.0, 4.0)), {}
    ax.plot(entropies.index, entropies, "o-", color=style.colour(0), ms=5, lw=1.3)
    (entries["chosen"],) = ax.plot(
        merged.n_clusters, entropies[merged.n_clusters], "o", ms=13, mfc="none", mec=style.INK
    )
    entries["suggested"] = ax.axvline(merged.suggested, color=style.GREY, ls="dashed", lw=1)
    ax.set_xticks(entropies.index[:: -(-len(entropies) // 20)])
    ax.set(xlabel="number of clusters", ylabel="entropy of the memberships")
    style.legend(ax, entries, loc="upper left")
    return ax


def merged_clusters(
    merged: Merged,
    columns: str | Sequence[str | int] | None = None,
    *,
    limits: str = "robust",
    ax: Any = None,
) -> Axes:
    """Draw one or two columns, with each row in the colour of its merged cluster."""
    result = source_of(merged)
    chosen = rows.choose_columns(result, columns, "clusters", 1, 2)
    if len(chosen) > 2:
        raise ValueError(f"The plot of merged clusters takes 1 or 2 columns, not {len(chosen)}.")
    shown = rows.shown_rows(result, chosen)
    added = [shown.membership[:, list(group)].sum(1) for group in merged.groups]
    shown = shown._replace(membership=np.column_stack(added))
    box, ax = rows.axis_limits(shown, limits), style.panel(ax)
    if len(chosen) == 1:
        against = shown._replace(values=np.c_[shown.values, shown.membership.max(1)])
        clusters.draw_rows(ax, against, np.r_[box, [[0, 1.03]]])
        ax.set_ylabel("probability of its cluster")
    else:
        clusters.draw_rows(ax, shown, box)
    clusters.name_axes(ax, result, chosen)
    entries = {
        f"{k}: {group_name(group)}": Line2D(
            [], [], color=style.colour(k), marker=style.marker(k), ms=5, ls="none"
        )
        for k, group in enumerate(merged.groups[: clusters.MOST_NAMED])
    }
    style.legend(ax, entries, title="cluster: its components", title_fontsize="small")
    left_out = rows.columns_left_out(result, columns, chosen)
    style.note(ax, left_out, shown.remark, rows.beyond_remark(shown.values, box))
    return ax
