"""Rows in the plane, coloured by cluster, with density contours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from ssg_bayes.data.options import check_option
from ssg_bayes.reporting.plots import rows, style
from ssg_bayes.reporting.plots.marginal import Marginal, check_levels, laws_to_outline, regions
from ssg_bayes.results.result import Result

MOST_NAMED = 10  # components in a legend; more are numbered where they lie
_DASHES = ("solid", "dashed", "dotted", "dashdot")


def clusters(
    result: Result,
    columns: Sequence[str | int] | None = None,
    *,
    contours: str | None = "components",
    levels: Sequence[float] = (0.5, 0.9),
    limits: str = "robust",
    ax: Any = None,
) -> Axes:
    """Draw two columns, with each row in its cluster's colour, and contours of the density.

    Parameters
    ----------
    result
        An ``EMFit``, or a ``Posterior``, whose density is averaged over draws.
    columns
        Two names or positions; by default the first two. The contours are of their marginal law.
    contours
        "components" outlines each component, "mixture" the whole law, and None nothing.
    levels
        The probability inside each contour.
    limits
        "robust" leaves far rows outside, drawn hollow on the border. "all" shows every row.
    ax
        Axes or a figure to draw in; by default a new figure.

    Examples
    --------
    >>> import ssg_bayes as sb
    >>> fit = sb.fit_em(sb.datasets.load("ais")[["BMI", "Bfat"]], 2)
    >>> sb.plots.clusters(fit, levels=[0.9]).get_xlabel()
    'BMI'
    """
    chosen = rows.choose_columns(result, columns, "clusters", 2, 2)
    levels = check_contours(contours, levels)
    shown = rows.shown_rows(result, chosen)
    rows.axis_limits(shown, limits)  # a wrong option must not leave an empty figure behind
    ax = style.panel(ax)
    extent = draw_contours(ax, result, chosen, contours, levels)
    box = rows.axis_limits(shown, limits, extent)
    draw_rows(ax, shown, box)
    name_axes(ax, result, chosen)
    number_clusters(ax, result, shown)
    if entries := component_entries(result) | level_entries(levels):
        style.legend(ax, entries)
    left_out = rows.columns_left_out(result, columns, chosen)
    style.note(ax, left_out, shown.remark, rows.beyond_remark(shown.values, box))
    return ax


def check_contours(contours: str | None, levels: Any) -> list[float]:
    """Return the levels to draw, which are none if ``contours`` is None."""
    check_option("contours", contours, ("components", "mixture", None))
    return check_levels(levels) if contours else []


def draw_contours(
    ax: Axes,
    result: Result,
    columns: list[int],
    contours: str | None,
    levels: list[float],
    small: bool = False,
) -> np.ndarray:
    """Draw the contours, and return points that span them."""
    extents = [np.empty((0, 2))]
    marginal = Marginal.of(result, columns, 50 if small else 200)
    cheap = len(marginal.draws.weights) == 1 and marginal.spec.skew_dim < 2
    if marginal.spec.skew_dim > 1:  # each density is then an integral
        marginal = Marginal.of(result, columns, 50)
    knots, simulated = (128, 16384) if cheap else (40, 2048) if small else (56, 4096)
    for k, law in laws_to_outline(marginal, contours if levels else None).items():
        found = regions(law, levels, knots * (2 if k is None else 1), simulated)
        for i, (level, height) in enumerate(zip(levels, found.heights, strict=True)):
            lines = ax.contour(
                *np.moveaxis(found.points, -1, 0),
                found.log_density,
                [height],
                colors=style.INK if k is None else style.colour(k),
                linestyles=_DASHES[i % len(_DASHES)],
                linewidths=1.0 if small else 1.4,
                zorder=3,
            )
            lines.set_path_effects([withStroke(linewidth=2.6, foreground="white", alpha=0.8)])
            lines.set_gid(f"{'mixture' if k is None else f'component-{k}'}-{level:g}")
        extents.append(found.extent)
    return np.concatenate(extents)


def draw_rows(ax: Any, shown: rows.Shown, box: np.ndarray, area: Any = None) -> None:
    """Scatter rows in two or three dimensions; those beyond the limits go hollow on the border."""
    count, labels = len(shown.values), shown.labels
    area = np.broadcast_to(marker_area(count) if area is None else area, count)
    far, places = rows.beyond(shown.values, box), np.clip(shown.values, *box.T)
    alpha = 0.65 if count < 1000 else 0.35
    depth = {"depthshade": False} if len(box) == 3 else {}
    for k in np.unique(labels):
        look = {"marker": style.marker(k), "rasterized": count > 2000, **depth}
        near, off = (labels == k) & ~far, (labels == k) & far
        ax.scatter(*places[near].T, s=area[near], c=style.colour(k), alpha=alpha, lw=0, **look)
        if off.any():
            look |= {"facecolors": "white", "edgecolors": style.colour(k), "clip_on": False}
            ax.scatter(*places[off].T, s=area[off], lw=0.8, zorder=4, **look).set_in_layout(False)
    ax.set(**{f"{axis}lim": ends for axis, ends in zip("xyz", box, strict=False)})


def marker_area(count: int) -> float:
    return float(np.clip(350 / np.sqrt(max(count, 1)), 5, 24))


def name_axes(ax: Any, result: Result, columns: list[int]) -> None:
    for axis, column in zip("xyz", columns, strict=False):
        ax.set(**{f"{axis}label": style.plain(result.columns[column])})


def number_clusters(ax: Any, result: Result, shown: rows.Shown) -> None:
    """Write each cluster's number at its middle, if there are too many for a legend."""
    if result.n_components <= MOST_NAMED:
        return
    labels, halo = shown.labels, [withStroke(linewidth=2.5, foreground="white")]
    for k in np.unique(labels):
        middle = np.median(shown.values[labels == k], 0)
        ax.text(
            *middle, str(k), ha="center", va="center", path_effects=halo, clip_on=True, zorder=5
        )


def component_entries(result: Result) -> dict[str, Any]:
    if not 1 < result.n_components <= MOST_NAMED:
        return {}
    return {
        rows.component_name(result, k): Line2D(
            [], [], color=style.colour(k), marker=style.marker(k), ms=5, ls="none"
        )
        for k in range(result.n_components)
    }


def level_entries(levels: list[float]) -> dict[str, Any]:
    return {
        f"{100 * level:g}% contour": Line2D([], [], color=style.INK, lw=1.2, ls=dashes)
        for level, dashes in zip(levels, _DASHES * len(levels), strict=False)
    }
