"""Whole commands, from the prompt to the prompt, beside release 0.1.0."""

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.processes import ROOT, release
from benchmarks.timing import Row, Timing, timed


def _time(source: Path | None, command: str) -> Timing:
    """Run a command from empty caches, and then twice more."""
    if source is None:
        return Timing(float("nan"), float("nan"), [])
    compileall.compile_dir(source / "ssg_bayes", quiet=1)  # as an installer does
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    arguments = [sys.executable, "-m", "ssg_bayes", command, "ais", "-k", "2"]
    with tempfile.TemporaryDirectory() as cache:
        environment |= {"PYTHONPATH": str(source), "SSG_BAYES_CACHE": cache}
        options = {"env": environment, "cwd": source, "check": True, "capture_output": True}
        return timed(lambda _: subprocess.run(arguments, **options), 2)


def run() -> Iterator[Row]:
    with release() as old:
        for command in ("fit", "compare"):
            ours, theirs = _time(ROOT, command), _time(old, command)
            work = f"`ssg-bayes {command} ais -k 2`"
            yield Row(f"{work}, empty caches", ours.first_call, theirs.first_call)
            yield Row(f"{work}, later runs", ours.compiled, theirs.compiled)
