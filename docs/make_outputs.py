"""Run the examples of the manual's pages, and write what each one prints under it.

`python docs/make_outputs.py` does so for every page that already shows output. Name pages to run
only those. Warnings are left out, since a printed result repeats them.
"""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

OUTPUT = "\nOutput:\n\n```text\n"
EXAMPLE = re.compile(rf"(^```py(?:thon)?\n(.*?)^```\n)(?:{OUTPUT}.*?^```\n)?", re.M | re.S)


def with_outputs(page: str) -> str:
    """Return a page's Markdown with fresh output. Its examples run in order, and share names."""
    names: dict[str, Any] = {"__name__": "__main__"}

    def run(found: re.Match[str]) -> str:
        block, code = found.groups()
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, names)
        lines = [line.rstrip() + "\n" for line in printed.getvalue().splitlines()]
        return f"{block}{OUTPUT}{''.join(lines)}```\n" if lines else block

    return EXAMPLE.sub(run, page)


def main() -> None:
    shown = [page for page in Path(__file__).parent.glob("*.md") if OUTPUT in page.read_text()]
    pages = [page.resolve() for page in map(Path, sys.argv[1:] or sorted(shown))]
    warnings.simplefilter("ignore")
    plt.switch_backend("agg")
    for page in pages:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(with_outputs(page.read_text(encoding="utf-8")), encoding="utf-8")
        plt.close("all")
        print(f"Wrote {page}")


if __name__ == "__main__":
    main()
