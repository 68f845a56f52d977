"""The candidates of a model selection."""

from collections import Counter
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from ssg_bayes.data.options import check_count
from ssg_bayes.reporting.plots import style
from ssg_bayes.results.selection import Selection


def selection(selected: Selection, *, top: int = 7, ax: Any = None) -> Axes:
    """Draw the criterion against the number of components, a line for each family and structure.

    The ``top`` best lines are named and the rest are grey. The winner is ringed. A candidate whose
    status is not "ok" is hollow, and the legend says why. One that failed leaves a gap. Under LOO,
    bars span one standard error each way.

    Under the evidence it draws the probability of each number of components, as a bar that is
    divided among the families and structures.

    Examples
    --------
    >>> import ssg_bayes as sb
    >>> ranked = sb.select(sb.datasets.load("faithful"), [1, 2], families="normal")
    >>> sb.plots.selection(ranked).get_ylabel()
    'BIC (lower is better)'
    """
    if not isinstance(selected, Selection):
        raise ValueError(f"This plot takes what select returns, not {type(selected).__name__}.")
    top, table, score = check_count("top", top, 1), selected.table, selected.criterion
    varying = [key for key in ("family", "structure") if table[key].nunique() > 1] or ["family"]
    ax, entries = style.panel(ax, (6.8, 4.2)), {}
    if score == "evidence":
        return _probabilities(ax, table, varying, top)
    for i, (names, group) in enumerate(table.groupby(varying, sort=False)):
        group = group.sort_values("n_components")
        counts, scores = group["n_components"], group[score]
        if i >= top:
            (entries["others"],) = ax.plot(counts, scores, ".-", color=style.PALE, lw=1, zorder=1)
            continue
        look = {"color": style.colour(i), "marker": style.marker(i), "ms": 5.5}
        (entries[", ".join(names)],) = ax.plot(counts, scores, lw=1.3, **look)
        flagged = group["status"] != "ok"
        ax.plot(counts[flagged], scores[flagged], ls="none", mfc="white", **look)
        if f"{score}_se" in group:
            ax.errorbar(counts, scores, group[f"{score}_se"], fmt="none", c=look["color"], lw=0.8)

    best, scored = table.iloc[0], table[score].notna()
    (entries["best"],) = ax.plot(
        best["n_components"], best[score], "o", ms=13, mfc="none", mec=style.INK, gid="best"
    )
    if faults := _faults(table["status"][scored]):
        name = " or\n".join(faults)
        (entries[name],) = ax.plot([], [], "o", color=style.GREY, mfc="white", ms=5.5)
    counts = sorted(set(table["n_components"]))
    ax.set_xticks(counts[:: -(-len(counts) // 20)])
    ax.set(xlabel="number of components", ylabel=f"{score.upper()} (lower is better)")
    ax.set_xlim(counts[0] - 0.3, counts[-1] + 0.3)
    ax.ticklabel_format(axis="y", useOffset=False)
    style.legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1))
    if not scored.all():
        style.note(ax, f"{style.plural((~scored).sum(), 'candidate')} failed or collapsed")
    return ax


def _probabilities(ax: Axes, table: pd.DataFrame, varying: list[str], top: int) -> Axes:
    names = table[varying].agg(", ".join, axis=1)
    shares = table["probability"].groupby([table["n_components"], names]).sum().unstack().fillna(0)
    shares = shares[shares.sum().sort_values(ascending=False).index]
    if shares.shape[1] > top:
        shares = shares.iloc[:, :top].assign(others=shares.iloc[:, top:].sum(axis=1))
    entries, below = {}, 0.0
    for i, (name, share) in enumerate(shares.items()):
        colour = style.PALE if i == top else style.colour(i)
        bars = ax.bar(shares.index, share, 0.7, bottom=below, color=colour)
        entries[f"{name}: {share.sum():.0%}"], below = bars, below + share
    totals = shares.sum(axis=1)
    if len(totals) <= 15:
        fitted = table.groupby("n_components")["probability"].count()
        texts = [f"{total:.0%}" if fitted[k] else "failed" for k, total in totals.items()]
        ax.bar_label(bars, texts, padding=2, fontsize="small")
    ax.set_xticks(shares.index[:: -(-len(shares) // 20)])
    ax.set(xlabel="number of components", ylabel="posterior probability")
    ax.set_ylim(0, 1.1 * totals.max())
    style.legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1))
    faults = _faults(table["status"]).items()
    style.note(
        ax,
        f"Monte Carlo errors up to {table['probability_se'].max():.1%}",
        *(f"{style.plural(count, 'candidate')} {fault}" for fault, count in faults),
    )
    return ax


def _faults(status: pd.Series) -> Counter[str]:
    """Count each kind of fault. A status gives the kind before its colon, as "on a bound"."""
    return Counter(text.partition(":")[0] for text in status if text != "ok")
