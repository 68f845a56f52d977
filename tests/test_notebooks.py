"""The stored notebooks are whole. `make notebooks` checks that they run."""

import json
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_has_its_output_its_exercises_and_its_place_in_the_gallery(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    counts = [cell["execution_count"] for cell in cells if cell["cell_type"] == "code"]
    assert counts == list(range(1, len(counts) + 1)), "run `make run-notebooks`"

    text = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    exercises, solutions = text.split("## Exercises")[1].split("## Solutions")
    asked = re.findall(r"^(\d)\. ", exercises, re.M)
    assert len(asked) >= 2
    assert asked == re.findall(r"^### (\d)\. ", solutions, re.M)

    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (path.parent / link).exists(), link
    assert path.name in (ROOT / "docs/notebooks.md").read_text(encoding="utf-8")
