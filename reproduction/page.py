"""The page: every paper's experiments, and what they cost."""

import textwrap
from collections.abc import Mapping, Sequence

from reproduction.experiment import Experiment, Paper, Record
from reproduction.markdown import listing, table

_OPENING = """\
# The papers, reproduced

`make reproduce` runs `python -m reproduction`, which writes this whole page. To change the page,
change `reproduction/`.

| Command | Runs |
| --- | --- |
| `python -m reproduction` | every experiment that has no kept result |
| `python -m reproduction --fresh` | everything again, as is needed after a change to the code |
| `python -m reproduction --fresh lee2018 crabs` | the named papers or experiments again |

Results are kept in the user's cache folder, or under `SSG_BAYES_CACHE` if that is set.

- A fit is `fit_em` with its defaults, seed 0 included, unless its row names an option. Simulated
  samples have the seeds 0, 1, 2 and so on, and are not the papers' own samples.
- Log-likelihoods are in the data's units. A lower BIC is better. ARI is the adjusted Rand index
  against the known classes. A symmetric matrix is given by its lower triangle.
- † marks a fit that ended [on a bound](em.md#bounds-and-collapse). Skewed mixtures have many
  maxima there, so another seed may find another, and BIC is a rougher guide than usual.
- [Coming from R](coming-from-r.md#where-we-differ) lists the equations that we read differently."""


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
    usual = {each.name for paper in papers for each in paper.experiments if not each.only_by_name}
    minutes = sum(record["cpu"] for name, record in done.items() if name in usual) / 60
    settings, dates = (sorted({each[key] for each in done.values()}) for key in ("setting", "date"))
    return [
        "## Names and costs",
        table(["Paper", "Experiments, with their CPU seconds"], rows),
        f"Without what runs only by name, that is {minutes:.1f} CPU minutes. Times include "
        "compiling, except for code that JAX had already compiled or cached. Measured on "
        f"{listing(dates)} with {'; '.join(settings)}. The papers' times come from other machines.",
    ]


def _wrap(block: str) -> str:
    if block.startswith(("|", "#")):
        return block
    return textwrap.fill(block, 100, break_long_words=False, break_on_hyphens=False)
