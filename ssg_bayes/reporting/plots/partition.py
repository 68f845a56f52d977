"""The co-clustering matrix, in the order of a partition."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from ssg_bayes.reporting.plots import style
from ssg_bayes.results.internals import source_of
from ssg_bayes.results.partition import Partition

_MOST_ROWS = 600
_NAMED = 0.03  # the share of the rows that a cluster needs for its number to fit on an axis


def partition(best: Partition, *, ax: Any = None) -> Axes:
    """Draw the probability that two rows share a component, with a frame around each cluster.

    Within a cluster, the rows that belong to it most surely come first. Of many rows, a random 600
    are shown.

    Examples
    --------
    >>> import ssg_bayes as sb
    >>> post = sb.fit_laplace(sb.datasets.load("faithful")["waiting"], 2, family="normal")
    >>> sb.plots.partition(post.partition()).get_xlabel()
    'rows, by cluster'
    """
    if not isinstance(best, Partition):
        raise ValueError(f"This plot takes what partition returns, not {type(best).__name__}.")
    index, remark = np.flatnonzero(best.labels >= 0), ""
    if len(index) > _MOST_ROWS:
        remark = f"{_MOST_ROWS} of {len(index):,} rows"
        index = np.random.default_rng(0).choice(index, _MOST_ROWS, replace=False)
    labels, together = best.labels[index], source_of(best).co_clustering(index)
    belonging = np.mean(together, 1, where=labels == labels[:, None])
    order = np.lexsort((-belonging, labels))

    ax, ends = style.panel(ax, (5.8, 4.8)), (0, len(index), len(index), 0)
    image = ax.imshow(together[np.ix_(order, order)], "Blues", vmin=0, vmax=1, extent=ends)
    ax.figure.colorbar(image, ax=ax, label="probability of sharing a component")
    names, sizes = np.unique(labels, return_counts=True)
    starts = sizes.cumsum() - sizes
    for start, size in zip(starts, sizes, strict=True):
        frame = Rectangle((start, start), size, size, fill=False, ec=style.colour(1), lw=1.2)
        ax.add_patch(frame).set_clip_on(False)
    named = sizes >= _NAMED * len(index)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks((starts + sizes / 2)[named], names[named])
        axis.set_label_text("rows, by cluster")
    style.note(ax, style.plural(best.n_clusters, "cluster"), remark)
    return ax
