"""The page: every paper's experiments, and what they cost."""

import textwrap
from collections.abc import Mapping, Sequence

from reproduction.experiment import Experiment, Paper, Record
from reproduction.markdown import listing, table

_OPENING = """\
# The papers, reproduced

This page repeats the experiments of the [four papers](bibliography.md#the-models) that the library
implements, and sets our results beside theirs. Wherever we do worse, a paragraph that begins with
**Why** looks for the cause. It may lie in our code, in our reading of the paper, or in the paper.
A paragraph that begins with **Cut** says where we ran less than the paper did.

## How to read the tables

- A fit is `fit_em` with its defaults, unless its row names an option. The seed is 0.
- Simulated samples have the seeds 0, 1, 2 and so on. They are not the papers' own samples.
- *ARI* is the adjusted Rand index. It is 1 if a clustering equals the known classes, and near 0 if
  it is no better than chance.
- Log-likelihoods are in the data's units, and higher is better. For BIC, lower is better.
- K is the number of components, and q the number of skewing variables.
- † marks a fit that converged with a parameter [on a bound](em.md#bounds-and-collapse). Skewed
  mixtures have many maxima there, so another seed may find another.
- A symmetric matrix is given by its lower triangle.

[Coming from R](coming-from-r.md#where-we-differ) lists the equations that we read differently."""

_COMMANDS = """\
| Command | Runs |
| --- | --- |
| `python -m reproduction`, or `make reproduce` | every experiment that has no kept result |
| `python -m reproduction --fresh` | everything again, as is needed after a change to the code |
| `python -m reproduction --fresh lee2018 crabs` | the named papers or experiments again |"""


def write_page(papers: Sequence[Paper], records: Mapping[str, Record]) -> str:
    """Return the Markdown, given each experiment's record by its name."""
    blocks = []
    for paper in papers:
        blocks += [f"## {paper.title}", paper.introduction]
        for experiment in paper.experiments:
            blocks += [f"### {experiment.title}", *_section(experiment, records[experiment.name])]
    blocks += _costs(papers, records)
    return "\n\n".join([_OPENING, *map(_wrap, blocks)]) + "\n"


def _section(experiment: Experiment, record: Record) -> list[str]:
    if "skipped" in record:
        return [f"**Skipped.** {record['skipped']}"]
    return experiment.write(record["result"])


def _costs(papers: Sequence[Paper], records: Mapping[str, Record]) -> list[str]:
    done = {name: record for name, record in records.items() if "result" in record}
    if not done:
        return []
    rows = [
        [
            f"`{paper.name}`",
            ", ".join(
                f"`{each.name}` " + (f"{done[each.name]['cpu']:.0f}" if each.name in done else "-")
                for each in paper.experiments
            ),
        ]
        for paper in papers
    ]
    minutes = sum(record["cpu"] for record in done.values()) / 60
    settings, dates = (sorted({each[key] for each in done.values()}) for key in ("setting", "date"))
    return [
        "## Running it yourself",
        "The code in `reproduction/` writes this whole page, so edit that code and not the page. "
        "Each experiment's result is kept in the user's cache folder, or under `SSG_BAYES_CACHE`.",
        _COMMANDS,
        table(["Paper", "Experiments, with their CPU seconds"], rows),
        f"That is {minutes:.0f} CPU minutes in all, with any compiling. It was measured on "
        f"{listing(dates)} with {'; '.join(settings)}. The papers' times come from other machines.",
    ]


def _wrap(block: str) -> str:
    if block.startswith(("|", "#")):
        return block
    return textwrap.fill(block, 100, break_long_words=False, break_on_hyphens=False)
