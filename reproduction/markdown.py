"""Tables and figures as the page prints them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from reproduction.experiment import Record

FAMILIES = {
    "ssg": "SSG",
    "sub_gaussian": "sub-Gaussian",
    "t": "t",
    "skew_t": "skew t",
    "normal": "normal",
    "skew_normal": "skew normal",
    "hyperbolic": "hyperbolic",
}
_MARKS = {
    "converged": "",
    "bound": "†",
    "max_iter": " (not converged)",
    "collapsed": " (collapsed)",
}
_ENDINGS = {"bound": "ended on a bound", "max_iter": "did not converge", "collapsed": "collapsed"}


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    if any(len(line) != len(header) for line in lines):
        raise ValueError(f"Every row needs the {len(header)} cells of {list(header)}.")
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figure(fit: Record, name: str = "log_likelihood", digits: int = 2) -> str:
    """One figure of a fit, marked unless the fit converged inside its bounds."""
    return f"{fit[name]:z.{digits}f}{_MARKS[fit['status']]}"


def numbers(values: Any, digits: int = 2) -> str:
    """A number, a vector, or the lower triangle of a symmetric matrix."""
    values = np.asarray(values, float)
    if values.ndim == 2:
        values = values[np.tril_indices(len(values))]
    text = ", ".join(f"{value:z.{digits}f}" for value in values.ravel())
    return f"({text})" if values.ndim else text


def endings(fits: Iterable[Record]) -> str:
    """A sentence on how a batch of fits ended."""
    counts = Counter(fit["status"] for fit in fits)
    found = [f"{counts[status]} {words}" for status, words in _ENDINGS.items() if counts[status]]
    if not found:
        return f"All {counts.total()} fits converged inside their bounds."
    return f"Of the {counts.total()} fits, {listing(found)}."


def listing(words: Iterable[Any]) -> str:
    *rest, last = map(str, words)
    return f"{', '.join(rest)} and {last}" if rest else last


def beside(ours: float, published: float) -> str:
    """Where a log-likelihood lies, as in "ours is ... the published one"."""
    if abs(ours - published) < 0.005:
        return "level with"
    return f"{abs(ours - published):.2f} {'above' if ours > published else 'below'}"


def leaders(scores: dict[str, float]) -> str:
    """The families with the highest score, to the three decimals that the page shows."""
    best = round(max(scores.values()), 3)
    return listing(FAMILIES[name] for name, score in scores.items() if round(score, 3) == best)
