"""Settings for a process that runs one command and ends. The library never applies them."""

import gc
import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ssg_bayes.runtime import files


@contextmanager
def owned() -> Iterator[None]:
    """Set up signals, streams and garbage collection."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the code page
    # Modules live to the end, so searching them for garbage, now or at exit, only takes time.
    gc.freeze()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.freeze()


def _stop(number: int, _frame: object) -> None:
    """End at once. An exception would wait for compiling threads, or be lost in a JAX callback."""
    try:
        for path in list(files.unfinished):
            path.unlink(missing_ok=True)
        os.write(2, b"\nInterrupted.\n")
    finally:
        os._exit(128 + number)
