"""The options of the commands that ask how many clusters a saved result has, and how surely."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable

EXAMPLES = {
    "evidence": ("posterior.nc", "posterior.nc --seed 1 --json"),
    "partition": ("posterior.nc --out labels.csv", "posterior.nc --loss binder --plot pairs.png"),
    "sensitivity": ("posterior.nc", "posterior.nc --plot prior.png --out table.csv"),
    "merge": ("fit.nc --plot entropy.png", "fit.nc --clusters 4 --out labels.csv"),
}


def add_commands(command: Callable[[str, str, str], ArgumentParser]) -> None:
    """Describe the commands, given a function that makes one from its name, purpose and table."""
    table, rows = "for a .csv name, the table", "for a .csv name, each row's label"
    evidence = command("evidence", "give a saved posterior's log marginal likelihood", table)
    partition = command("partition", "find a saved posterior's best single clustering", rows)
    partition.add_argument(
        "--loss", choices=("vi", "binder"), help="variation of information (default), or Binder's"
    )
    add_plot(partition, "the co-clustering matrix")
    for each in (evidence, partition):
        each.add_argument("--seed", type=int, metavar="N", help="of the random numbers (0)")
    purpose = "measure how far the prior moves each parameter of a saved posterior"
    add_plot(command("sensitivity", purpose, table), "the sensitivities")
    merge = command("merge", "join a saved result's overlapping components into clusters", rows)
    add_merge(merge, "--clusters", "--merge")
    add_plot(merge, "the entropy of each number of clusters")


def add_merge(sub: ArgumentParser, *flags: str) -> None:
    add = sub.add_argument_group("merging components").add_argument
    words = "merge them into N clusters; 'auto' takes the suggested number"
    add(*flags, dest="merge", type=_clusters, metavar="N", help=words)
    add("--by-size", action="store_true", help="weigh each merge by the rows that it joins")


def add_plot(sub: ArgumentParser, what: str) -> None:
    sub.add_argument("--plot", metavar="FILE", help=f"draw {what}, as .png, .pdf or .svg")


def _clusters(text: str) -> int | str:
    if text == "auto":
        return text
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"give a number of clusters, or 'auto', not {text!r}")
    return int(text)
