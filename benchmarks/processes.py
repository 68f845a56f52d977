"""Timing a call in a new process, with today's code or with release 0.1.0 from the history."""

import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

RELEASE = "a67ba4c"
ROOT = Path(__file__).parents[1]

_PROGRAM = """
import json, time, warnings
start = time.perf_counter()
import ssg_bayes as sb
sb.fit_em, sb.select
imports = time.perf_counter() - start
warnings.simplefilter("ignore")
{setup}
seconds = []
for seed in range({repeats} + 1):
    start = time.perf_counter()
    value = float({call})
    seconds.append(time.perf_counter() - start)
print(json.dumps([imports, seconds[0], seconds[1:], value]))
"""


class Process(NamedTuple):
    """Wall seconds within one process, and the number that its last call returned."""

    imports: float
    first_call: float
    later_calls: list[float]
    value: float


@contextmanager
def release() -> Iterator[Path | None]:
    """Unpack the release into a temporary folder. Outside a clone of the repository, yield None."""
    try:
        archive = subprocess.check_output(["git", "archive", RELEASE, "ssg_bayes"], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        yield None
        return
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        yield Path(folder)


def new_process(
    source: Path | None, cache: str, setup: str, call: str, repeats: int = 0
) -> Process:
    """Time ``call``, an expression in ``seed``, with the package in ``source``. None gives NaN."""
    if source is None:
        return Process(float("nan"), float("nan"), [float("nan")], float("nan"))
    compileall.compile_dir(source / "ssg_bayes", quiet=1)  # as an installer does
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment |= {"PYTHONPATH": str(source), "SSG_BAYES_CACHE": cache}
    command = [sys.executable, "-c", _PROGRAM.format(setup=setup, call=call, repeats=repeats)]
    return Process(*json.loads(subprocess.check_output(command, cwd=source, env=environment)))


def new_processes(source: Path | None, count: int, setup: str, call: str) -> list[Process]:
    """Run several processes in turn. They share their caches, which the first finds empty."""
    with tempfile.TemporaryDirectory() as cache:
        return [new_process(source, cache, setup, call) for _ in range(count)]
