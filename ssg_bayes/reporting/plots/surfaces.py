"""Rows in three dimensions, inside contour surfaces of the density."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ssg_bayes.reporting.plots import clusters, rows, style
from ssg_bayes.reporting.plots.marginal import Marginal, Regions, laws_to_outline, regions
from ssg_bayes.results.result import Result

# With a tetrahedron's corners in falling order of density, and 1, 2 or 3 of them above the
# contour, these are the edges on which the corners of the surface's triangles lie.
_CUT_EDGES = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}
_LIGHT = np.array([-0.3, -0.5, 0.81])


def surfaces(
    result: Result,
    columns: Sequence[str | int] | None = None,
    *,
    contours: str | None = "components",
    levels: Sequence[float] = (0.8,),
    limits: str = "robust",
    ax: Any = None,
) -> Axes3D:
    """Draw three columns, with translucent surfaces that hold the probabilities ``levels``.

    The options are those of ``clusters``. Axes given as ``ax`` need ``projection="3d"``.

    Examples
    --------
    >>> import ssg_bayes as sb
    >>> X = sb.datasets.load("iris")[["Sepal.Length", "Sepal.Width", "Petal.Length"]]
    >>> sb.plots.surfaces(sb.fit_em(X, 2, family="normal")).get_zlabel()
    'Petal.Length'
    """
    chosen = rows.choose_columns(result, columns, "surfaces", 3, 3)
    levels = clusters.check_contours(contours, levels)
    shown = rows.shown_rows(result, chosen, 2000)
    rows.axis_limits(shown, limits)  # a wrong option must not leave an empty figure behind
    ax = style.panel(ax, (6.4, 5.6), projection="3d")
    if not isinstance(ax, Axes3D):
        raise ValueError('The surfaces plot needs axes made with projection="3d".')

    ax.computed_zorder = False  # so that the rows show through every surface
    laws = laws_to_outline(Marginal.of(result, chosen, 50), contours if levels else None)
    found = {k: regions(law, levels, 44 if k is None else 30, 8448) for k, law in laws.items()}
    extent = np.concatenate([np.empty((0, 3)), *(each.extent for each in found.values())])
    box = rows.axis_limits(shown, limits, extent)
    for k, each in found.items():
        for level, height in zip(levels, each.heights, strict=True):
            faces = triangles(each, height)
            faces = faces[~rows.beyond(faces.mean(1), box)]
            colours = _shaded(
                faces / np.ptp(box, axis=1), "#999999" if k is None else style.colour(k)
            )
            surface = Poly3DCollection(
                faces, facecolors=colours, alpha=0.11, lw=0, antialiased=False, rasterized=True
            )
            surface.set_gid(f"{'mixture' if k is None else f'component-{k}'}-{level:g}")
            ax.add_collection(surface, autolim=False)
    clusters.draw_rows(ax, shown, box, clusters.marker_area(len(shown.values)) * 0.7)
    clusters.name_axes(ax, result, chosen)
    clusters.number_clusters(ax, result, shown)
    ax.set_box_aspect(None, zoom=0.9)
    ax.locator_params(nbins=5)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_pane_color("white")
    if entries := clusters.component_entries(result):
        style.legend(ax, entries, loc="upper left")
    style.note(
        ax,
        f"surfaces hold {', '.join(f'{100 * level:g}%' for level in levels)}" if levels else "",
        rows.columns_left_out(result, columns, chosen),
        shown.remark,
        rows.beyond_remark(shown.values, box),
    )
    return ax


def triangles(found: Regions, height: float) -> np.ndarray:
    """Return the surface where the log density is ``height``, as (faces, 3 corners, 3).

    This is marching tetrahedra: each cell of the grid is cut into six, one for each order in which
    to walk the axes from a corner to its opposite, and the log density is taken as linear in each.
    """
    shape = found.log_density.shape
    points, excess = found.points.reshape(-1, 3), found.log_density.ravel() - height
    cells = np.arange(len(excess)).reshape(shape)[:-1, :-1, :-1]
    walks = np.cumsum(
        [(0, *steps) for steps in permutations((shape[1] * shape[2], shape[2], 1))], 1
    )
    corners = (cells.reshape(-1, 1, 1) + walks).reshape(-1, 4)
    above = (excess > 0)[corners].sum(1)
    faces = []
    for count, edges in _CUT_EDGES.items():
        cut = corners[above == count]
        cut = np.take_along_axis(cut, np.argsort(-excess[cut], 1), 1)
        inner, outer = np.moveaxis(cut[:, edges].reshape(-1, 3, 2), -1, 0)
        share = excess[inner] / (excess[inner] - excess[outer])
        faces.append(points[inner] + share[..., None] * (points[outer] - points[inner]))
    return np.concatenate(faces)


def _shaded(faces: np.ndarray, colour: str) -> np.ndarray:
    """Light both sides of each face alike, since the faces have no common orientation."""
    normal = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
    facing = np.abs(normal @ _LIGHT) / (np.linalg.norm(normal, axis=1) + 1e-300)
    base = np.array(to_rgb(colour))
    return 0.75 * base + facing[:, None].clip(0, 1) ** 2 * (0.45 - 0.2 * base)
