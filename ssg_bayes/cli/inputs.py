"""From a command's DATA, and its options on columns, to the frame to fit."""

import csv
import os
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ssg_bayes import datasets
from ssg_bayes.cli.messages import say
from ssg_bayes.data.columns import choose_columns
from ssg_bayes.data.options import check_option, listing, suggestion
from ssg_bayes.data.reading import read_table


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the options that the user set."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def remark(args: Namespace, text: str) -> None:
    """Say something that --quiet hides."""
    if not args.quiet:
        say(text)


def read(args: Namespace) -> pd.DataFrame:
    """Read DATA. A file comes before an example data set of the same name."""
    name = args.data
    if name in datasets.names() and not os.path.isfile(name):
        return datasets.load(name)
    if name.isidentifier() and not os.path.exists(name):
        raise ValueError(
            f"{name!r} is neither a file nor one of the data sets {listing(datasets.names())}."
            + suggestion(name, datasets.names())
        )
    options = given(args, "encoding", "delimiter", "decimal", "header", "sheet")
    if options.get("sheet", "").isdecimal():
        try:
            return read_table(name, **options)  # a sheet may be named 2024
        except ValueError:
            options["sheet"] = int(options["sheet"])
    return read_table(name, **options)


def measurements(
    args: Namespace, default: Sequence[str] | None = None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the columns to use, and the fitters' options that come from the data."""
    frame, roles = read(args), given(args, "labels", "weights")
    options: dict[str, Any] = {"missing": "drop" if args.drop_missing else "raise"}
    wanted = default if args.columns is None else _names(args.columns, frame)
    for role, name in roles.items():
        check_option(f"--{role}", name, frame.columns)
        if name in (wanted or ()):
            raise ValueError(f"Column {name!r} is in both --columns and --{role}.")
    if "labels" in roles:
        options["labels"] = frame[args.labels]
    if "weights" in roles:
        options["sample_weight"] = choose_columns(frame, [args.weights])[0].iloc[:, 0]

    X, left_out = choose_columns(frame.drop(columns=list(roles.values())), wanted)
    remark(args, f"Using {len(X):,} rows of {', '.join(X.columns)}.")
    if wanted is None and left_out:
        reasons = "; ".join(f"{name} ({why})" for name, why in left_out.items())
        remark(args, f"Left out: {reasons}. Choose with --columns.")
    return X, options


def _names(text: str, frame: pd.DataFrame) -> list[str]:
    """Split a list of names, in which one that holds a comma may be quoted."""
    if text in frame.columns:
        return [text]
    fields = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))
    if not (names := [name.strip() for name in fields if name.strip()]):
        raise ValueError("--columns is empty. Give names with commas between them.")
    return names
