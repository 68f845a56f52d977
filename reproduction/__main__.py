"""Rerun the papers' experiments and write docs/reproduction.md."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from reproduction import browne2015, lee2018, teimouri2017, teimouri2022
from reproduction.experiment import Paper, default_folder, perform, recall
from reproduction.page import write_page

PAPERS = (teimouri2022.PAPER, teimouri2017.PAPER, lee2018.PAPER, browne2015.PAPER)
PAGE = Path(__file__).parents[1] / "docs" / "reproduction.md"


def main(arguments: Sequence[str] | None = None, papers: Sequence[Paper] = PAPERS) -> None:
    options = _parse(arguments, papers)
    folder, records, missing = default_folder(), {}, []
    for paper in papers:
        for experiment in paper.experiments:
            name, record = experiment.name, recall(experiment, folder)
            wanted = not options.names or name in options.names or paper.name in options.names
            if wanted and (options.fresh or record is None):
                print(f"{name}: ", end="", flush=True)
                record = perform(experiment, folder)
                skipped = record.get("skipped")
                print(f"skipped. {skipped}" if skipped else f"{record['cpu']:.0f} CPU seconds")
            elif wanted and record:
                print(f"{name}: kept from {record['date']}; --fresh runs it again")
            if record is None:
                missing.append(name)
            else:
                records[name] = record
    if missing:
        print(f"The page is unchanged, for want of: {', '.join(missing)}. Give no name to run all.")
    else:
        options.output.write_text(write_page(papers, records), encoding="utf-8")
        print(f"Wrote {options.output}")


def _parse(arguments: Sequence[str] | None, papers: Sequence[Paper]) -> argparse.Namespace:
    known = [paper.name for paper in papers]
    known += [each.name for paper in papers for each in paper.experiments]
    parser = argparse.ArgumentParser(prog="python -m reproduction", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"papers or experiments: {', '.join(known)}")
    parser.add_argument("--fresh", action="store_true", help="ignore their kept results")
    parser.add_argument("--output", type=Path, default=PAGE, help="where to write the page")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"unknown name {', '.join(unknown)}; choose from {', '.join(known)}")
    if options.output.is_dir() or not options.output.parent.is_dir():
        parser.error(f"--output must be a file in a folder that exists, not {options.output}")
    return options


if __name__ == "__main__":
    main()
