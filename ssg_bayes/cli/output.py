"""Where a command's outcome goes: the screen, JSON, CSV files and saved results."""

import csv
import os
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ssg_bayes.cli.inputs import given, remark
from ssg_bayes.cli.messages import say, with_flags
from ssg_bayes.cli.records import Record, to_json
from ssg_bayes.results.result import Result
from ssg_bayes.results.summary import Summary
from ssg_bayes.runtime.files import replacing, writable

_PICTURES = (".png", ".pdf", ".svg")
_OTHER_FORMATS = (".json", ".html", ".txt", ".tsv", ".xls", ".xlsx", ".gz", ".png", ".pdf")


class Outcome(NamedTuple):
    """What a command found. The parts that may not be wanted are made on demand."""

    shown: Summary | str
    record: Callable[[], Record]  # for --json
    table: Callable[[], pd.DataFrame]  # for --out with a .csv name
    notes: tuple[str, ...]
    result: Result | None = None  # for --out with another name
    report: Callable[[str], None] | None = None
    plot: Callable[..., Any] | None = None  # for --plot; it takes a figure as ax


def check_destinations(args: Namespace) -> None:
    """Refuse, before any fitting, a file that cannot or should not be written."""
    for name in args.out:
        suffix = Path(name).suffix.lower()
        if "result" in args and suffix != ".csv":
            raise ValueError(
                f"{args.command} writes a table, so --out needs a .csv name, not {name!r}."
            )
        if suffix in _OTHER_FORMATS or name == "-":
            raise ValueError(
                f"--out cannot write {name!r}. End the name in .nc for a saved result, or in .csv "
                "for a table. For JSON, redirect the output of --json."
            )
    plot = getattr(args, "plot", None)
    if plot is not None and Path(plot).suffix.lower() not in _PICTURES:
        raise ValueError(f"--plot needs a name that ends in .png, .pdf or .svg, not {plot!r}.")
    sources = [os.path.expanduser(name) for name in given(args, "data", "result").values()]
    targets = [writable(name) for name in (*args.out, *given(args, "report", "plot").values())]
    for target in targets:
        if targets.count(target) > 1:
            raise ValueError(f"{target.name} is named for two outputs.")
        if target.exists() and any(os.path.exists(s) and target.samefile(s) for s in sources):
            raise ValueError(f"{target.name} is this command's input. Write to another file.")


def deliver(outcome: Outcome, args: Namespace) -> None:
    """Write the files, then print. Neither a full disk nor a closed pipe loses the other part."""
    try:
        for name in args.out:
            if outcome.result is None or Path(name).suffix.lower() == ".csv":
                text = to_csv(outcome.table())
                with replacing(name) as temporary:
                    # Without the mark, spreadsheets read UTF-8 as their own code page.
                    temporary.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))
            else:
                outcome.result.save(name)
            remark(args, f"Wrote {name}.")
        if outcome.report is not None and args.report is not None:
            outcome.report(args.report)
            remark(args, f"Wrote {args.report}.")
        if outcome.plot is not None and args.plot is not None:
            _save_plot(outcome.plot, args.plot)
            remark(args, f"Wrote {args.plot}.")
    finally:
        _print(outcome, args.json)


def _save_plot(plot: Callable[..., Any], name: str) -> None:
    from ssg_bayes.reporting.plots.style import FittedFigure  # Matplotlib imports slowly

    figure = FittedFigure(layout="constrained")
    plot(ax=figure)
    with replacing(name) as temporary:
        figure.savefig(temporary, format=Path(name).suffix[1:].lower(), dpi=150)


def _print(outcome: Outcome, as_json: bool) -> None:
    shown, verdict = outcome.shown, ""
    if as_json:
        shown = to_json(outcome.record())
    elif isinstance(shown, Summary):
        verdict = shown.verdict
        shown = Summary.of(shown, shown.heading, [with_flags(verdict)])
    try:
        print(shown, flush=True)
    finally:
        for note in dict.fromkeys(outcome.notes):
            if note not in verdict:
                say(f"Warning: {with_flags(note)}")


def to_csv(table: pd.DataFrame) -> str:
    """Return a table as CSV, in which a spreadsheet takes no text for a formula.

    Examples
    --------
    >>> print(to_csv(pd.DataFrame({"row": ["=1+1"], "x": [-2.5]})))
    row,x
    "'=1+1",-2.5
    """
    texts = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{name: texts[name].map(_inert) for name in texts})
    header = safe.iloc[:0].rename(columns=_inert).to_csv(index=False, lineterminator="\n")
    # Quotes keep text whole where the list separator is a semicolon or a tab.
    quoting = csv.QUOTE_NONNUMERIC if len(texts.columns) else csv.QUOTE_MINIMAL
    return header + safe.to_csv(index=False, header=False, quoting=quoting, lineterminator="\n")


def _inert(cell: Any) -> Any:
    live = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if live else cell
