"""Whole processes, from the prompt to the prompt, beside mixSSG's recorded time."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.timing import MIXSSG_SECONDS, Row, timed


def _run(command: str, cache: str) -> str:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    arguments = [sys.executable, "-m", "ssg_bayes", command, "ais", "-k", "2"]
    environment["SSG_BAYES_CACHE"] = cache
    return subprocess.run(
        arguments, env=environment, check=True, capture_output=True, text=True
    ).stdout


def run() -> Iterator[Row]:
    for command, cold, warm in (("fit", 10, 30), ("compare", 3, 10)):
        with tempfile.TemporaryDirectory() as cache:
            ours = timed(
                lambda _, c=command, folder=cache: _run(c, folder), 5 if command == "fit" else 1
            )
        work = f"`ssg-bayes {command} ais -k 2`"
        verdict = "".join(
            line for line in ours.results[0].splitlines() if "R-hat is at most" in line
        )
        yield Row(f"{work}, empty caches", ours.first_call, MIXSSG_SECONDS, cold, remark=verdict)
        yield Row(f"{work}, second run", ours.compiled, MIXSSG_SECONDS, warm)
