"""What the plots share: colours, axes, legends and text."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222")
"""Okabe and Ito's palette for colour-blind readers, less its yellow, which is faint on white."""

MARKERS = "o^sDvPX<>ph*dH8"  # 15 shapes and 7 colours: no pair repeats among 105 components
INK, GREY, PALE, FAINT = "#222222", "#666666", "#D9D9D9", "#E6E6E6"
BAND = "#56B4E9"
SIZE = (6.4, 4.6)


def colour(k: int) -> str:
    return COLOURS[k % len(COLOURS)]


def marker(k: int) -> str:
    return MARKERS[k % len(MARKERS)]


def plain(text: str, width: int = 48) -> str:
    """Make a user's name safe to draw: not read as mathematics, and in two lines at most."""
    lines = textwrap.wrap(" ".join(text.split()), width)
    if len(lines) > 2:  # names often differ only at the end
        lines = [lines[0], "…" + text[1 - width :].replace("\n", " ")]
    return "\n".join(lines).replace("$", r"\$")


def panels(
    ax: Any, shape: tuple[int, int], size: tuple[float, float], count: int | None = None, **how: Any
) -> np.ndarray:
    """Return a flat array of ``count`` axes: those given, or a grid of new ones.

    New axes go in ``ax`` if that is a figure, and otherwise in a new figure of ``size`` inches.
    """
    count = count or shape[0] * shape[1]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained")
    if isinstance(ax, FigureBase):
        if isinstance(ax, FittedFigure):
            ax.set_size_inches(size)
        made = [ax.add_subplot(*shape, i + 1, **how) for i in range(count)]
        for each in made:
            each.spines[["top", "right"]].set_visible(False)
        return np.array(made)
    given = np.ravel(np.array(ax, dtype=object))
    if len(given) != count or not all(isinstance(each, Axes) for each in given):
        wanted = "one Matplotlib Axes" if count == 1 else f"{count} Matplotlib Axes"
        found = len(given) if len(given) != count else type(given[0]).__name__
        raise ValueError(f"This plot needs {wanted}, or a figure, as ax; it got {found}.")
    return given


def panel(ax: Any, size: tuple[float, float] = SIZE, **how: Any) -> Any:
    return panels(ax, (1, 1), size, **how)[0]


def wrapped_panels(ax: Any, count: int, across: int, each: tuple[float, float]) -> np.ndarray:
    """Return ``count`` axes in rows of at most ``across``, of ``each`` inches if they are new."""
    down = -(-count // across)
    across = -(-count // down)
    return panels(ax, (down, across), (across * each[0] + 0.4, down * each[1] + 0.4), count)


class FittedFigure(Figure):
    """A figure outside pyplot that takes the size which its plot asks for."""


def legend(ax: Any, entries: Mapping[str, Any], **options: Any) -> None:
    """Add a legend to axes or a figure. Its labels may start with an underscore."""
    options = {"fontsize": "small", "framealpha": 0.85, "edgecolor": FAINT} | options
    box = ax.legend(list(entries.values()), ["label"] * len(entries), **options)
    for text, label in zip(box.get_texts(), entries, strict=True):
        text.set_text(label)


def note(ax: Axes, *remarks: str) -> None:
    """Say above the axes what the picture shows or leaves out."""
    text = "; ".join(filter(None, remarks))
    if len(text) > 75:
        text = "\n".join(filter(None, remarks))
    ax.set_title(text, loc="right", fontsize="small", color=GREY)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
