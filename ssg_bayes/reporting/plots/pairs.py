"""Every pair of several columns."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ssg_bayes.reporting.plots import clusters, rows, style
from ssg_bayes.reporting.plots.density import draw_density
from ssg_bayes.results.result import Result


def pairs(
    result: Result,
    columns: Sequence[str | int] | None = None,
    *,
    contours: str | None = "components",
    levels: Sequence[float] = (0.9,),
    limits: str = "robust",
    ax: Any = None,
) -> np.ndarray:
    """Draw the clusters of each pair of columns, with each column's density on the diagonal.

    The options are those of ``clusters``. ``columns`` picks m of them, by default the first five,
    and ``ax`` is a figure or an (m, m) array of axes. Such an array is returned.

    Examples
    --------
    >>> import ssg_bayes as sb
    >>> fit = sb.fit_em(sb.datasets.load("faithful"), 2, family="normal")
    >>> sb.plots.pairs(fit).shape
    (2, 2)
    """
    chosen = rows.choose_columns(result, columns, "pairs", 2, 5)
    levels = clusters.check_contours(contours, levels)
    shown, m = rows.shown_rows(result, chosen, 2000, with_holes=True), len(chosen)
    box = rows.axis_limits(shown, limits)
    side = float(np.clip(1.8 * m + 0.6, 5.6, 14))
    axes = style.panels(ax, (m, m), (side, side)).reshape(m, m)

    for j, i in combinations(range(m), 2):
        below, these = axes[i, j], shown.take([j, i])
        clusters.draw_contours(below, result, [chosen[j], chosen[i]], contours, levels, small=True)
        clusters.draw_rows(below, these, box[[j, i]], clusters.marker_area(len(these.values)) / 2)
        clusters.number_clusters(below, result, these)
        below.yaxis.set_major_locator(MaxNLocator(4))
        below.tick_params(labelleft=j == 0)
        axes[j, i].set_axis_off()
    for i, column in enumerate(chosen):
        diagonal = draw_density(axes[i, i], result, column, shown.take([i]), box[i])
        axes[i, i].set_yticks([])
        axes[i, i].spines["left"].set_visible(False)
        name = style.plain(result.columns[column], 22)
        axes[-1, i].set_xlabel(name)
        axes[i, 0].set_ylabel(name if i else "density")
        for each in axes[i:, i]:
            each.xaxis.set_major_locator(MaxNLocator(4))
            each.tick_params(labelsize="small", labelbottom=each is axes[-1, i])

    remarks = (
        rows.columns_left_out(result, columns, chosen),
        shown.remark,
        rows.beyond_remark(shown.values, box),
    )
    band = {name: artist for name, artist in diagonal.items() if artist.get_gid() == "band"}
    style.legend(axes[0, -1], _entries(result, levels) | band, loc="upper right")
    axes[0, -1].get_legend().set_in_layout(False)
    style.note(axes[0, -1], *remarks)
    return axes


def _entries(result: Result, levels: list[float]) -> dict[str, Any]:
    """Name the contours by closed outlines, since lines stand for the diagonal's densities."""
    entries = clusters.component_entries(result)
    for name, line in clusters.level_entries(levels).items():
        entries[name] = Patch(fill=False, edgecolor=style.GREY, ls=line.get_linestyle())
    entries["density of a column"] = Line2D([], [], color=style.INK, lw=1.6)
    if result.n_components > 1:
        entries["a component's part"] = Line2D([], [], color=style.GREY, lw=1.3, ls="dashed")
    return entries
