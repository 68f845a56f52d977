"""Run the notebooks in full, and store their output in them. Run `make run-notebooks`.

`python docs/run_notebooks.py notebooks/01-quick-start.ipynb` runs just one.
"""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]


def noise(notebook: nbformat.NotebookNode) -> Iterator[str]:
    """Find the output that a reader should not see: warnings, progress bars and local paths."""
    folders = (str(ROOT), sys.prefix + os.sep, str(Path.home()) + os.sep)
    for number, cell in enumerate(notebook.cells):
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            text = output.get("text", "") + data.get("text/plain", "")
            is_widget = any("widget" in kind for kind in data)
            if is_widget or output.get("name") == "stderr" or any(f in text for f in folders):
                yield f"cell {number}: {text[:300]}"


def run(path: Path) -> bool:
    """Run one notebook, store it, and say whether its output is clean."""
    notebook = nbformat.read(path, as_version=4)
    start, before = time.perf_counter(), os.times()
    NotebookClient(
        notebook,
        record_timing=False,
        coalesce_streams=True,
        store_widget_state=False,
        resources={"metadata": {"path": path.parent}},
    ).execute()
    nbformat.write(notebook, path)

    wall, after = time.perf_counter() - start, os.times()
    cpu = after.children_user + after.children_system - before.children_user
    print(f"{path.name}: {wall:.0f} s, {cpu - before.children_system:.0f} CPU s", flush=True)
    faults = list(noise(notebook))
    for fault in faults:
        print(f"  unwanted output in {fault}", file=sys.stderr)
    return not faults


def main() -> None:
    os.environ.pop("SSG_BAYES_QUICK", None)
    os.environ.pop("MPLBACKEND", None)  # another backend would store no pictures
    paths = [Path(name) for name in sys.argv[1:]] or sorted(ROOT.glob("notebooks/*.ipynb"))
    clean = [run(path) for path in paths]
    sys.exit(not all(clean))


if __name__ == "__main__":
    main()
