"""The ``project`` command: quantiles and tail risk from a saved result."""

import csv
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import ssg_bayes as sb
from ssg_bayes.cli.output import Outcome
from ssg_bayes.results.projection import LEVELS
from ssg_bayes.results.summary import Summary


def project(args: Namespace) -> Outcome:
    result = sb.load(args.result)
    a = args.column if args.portfolio is None else _weights(args.portfolio)
    law = result.project(a)
    if args.at is None:
        shown = law.summary(args.p or LEVELS, prob=args.prob)
    else:
        x = np.array(args.at)
        columns = {"pdf": law.pdf(x), "cdf": law.cdf(x), "sf": law.sf(x)}
        heading = f"Law of {law.name}: {result.description}"
        shown = Summary.of(pd.DataFrame(columns, pd.Index(x, name="x")), heading, [])
    table = pd.DataFrame(shown).reset_index()
    weights = dict(zip(result.columns, law.weights, strict=True))
    notes = law.notes
    return Outcome(
        shown=shown,
        record=lambda: {"weights": weights, "table": table, "notes": notes},
        table=lambda: table,
        notes=notes,
        plot=lambda ax: law.plot(ax=ax, prob=args.prob),
    )


def _weights(text: str) -> Any:
    """Read "A=0.6,B=0.4" as a mapping, and "0.6,0.4" as a vector."""
    fields = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))
    terms = [field.rpartition("=") for field in fields]
    names = [name.strip() for name, _, _ in terms]
    try:
        numbers = [float(number) for _, _, number in terms]
    except ValueError:
        numbers = []
    if numbers and not any(names):
        return numbers
    if not numbers or not all(names) or len(set(names)) < len(names):
        raise ValueError(f"--portfolio takes each column once, as A=0.6,B=0.4, not {text!r}.")
    return dict(zip(names, numbers, strict=True))
