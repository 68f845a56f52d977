"""Timing release 0.1.0, from the repository's history, in a process of its own."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

COMMIT = "a67ba4c"


def release_seconds(setup: str, call: str, repeats: int = 10) -> float:
    """Return the median seconds of ``call``, an expression in ``seed``, once it has compiled.

    It is NaN outside a clone of the repository.
    """
    command = ["git", "archive", COMMIT, "ssg_bayes", "benchmarks"]
    try:
        archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    except (OSError, subprocess.CalledProcessError):
        return float("nan")
    program = (
        f"import ssg_bayes as sb\nfrom benchmarks.timing import timed\n{setup}\n"
        f"print(timed(lambda seed: {call}, {repeats}).compiled)"
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        environment = os.environ | {"PYTHONPATH": folder}
        command = [sys.executable, "-c", program]
        return float(subprocess.check_output(command, cwd=folder, env=environment))
