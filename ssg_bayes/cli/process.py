"""Settings for a process that runs one command and ends. The library never applies them."""

import gc
import io
import os
import re
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ssg_bayes.runtime import files
from ssg_bayes.runtime.cache import cache_dir

MAX_CACHE_BYTES = 256 * 2**20

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '(.*?)'")


@contextmanager
def owned() -> Iterator[None]:
    """Set up signals, streams, garbage collection and the cache of compiled code."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the code page
    # Modules live to the end, so searching them for garbage, now or at exit, only takes time.
    gc.freeze()
    gc.set_threshold(100_000)
    _cache_compiled_code()
    try:
        yield
    finally:
        trim(_folder(), MAX_CACHE_BYTES)
        gc.freeze()


def _stop(number: int, _frame: object) -> None:
    """End at once. An exception would wait for compiling threads, or be lost in a JAX callback."""
    try:
        for path in list(files.unfinished):
            path.unlink(missing_ok=True)
        os.write(2, b"\nInterrupted.\n")
    finally:
        os._exit(128 + number)


def _folder() -> Path:
    return cache_dir() / "compiled"


def _cache_compiled_code() -> None:
    """Turn on JAX's persistent cache, unless the user has a cache of their own or wants none.

    JAX can bound the cache itself, but then takes a lock for every read, and stops writing for
    good if a process dies between an entry and its time stamp. So ``trim`` bounds it instead.
    """
    import jax

    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] is not None:
        return
    if not settings["jax_enable_compilation_cache"]:
        return
    with suppress(OSError):
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", str(_folder()))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def mend_cache(warning: str) -> bool:
    """Return whether a warning is about the command's own cache; remove what it could not read.

    JAX compiles afresh after a damaged entry, but never overwrites it. The warning names only the
    function, so that function's other entries go too.
    """
    if "persistent compilation cache" not in warning:
        return False
    import jax

    if jax.config.values["jax_compilation_cache_dir"] != str(_folder()):
        return False
    if damaged := _UNREADABLE.match(warning):
        with suppress(OSError):
            for entry in _folder().iterdir():
                if entry.name.startswith(f"{damaged[1]}-"):
                    entry.unlink(missing_ok=True)
    return True


def trim(folder: Path, limit: int) -> None:
    """Remove the entries that were used longest ago, until at most ``limit`` bytes are left."""
    entries = []
    with suppress(OSError):
        for entry in folder.glob("*-cache"):
            with suppress(OSError):  # another process may be trimming too
                facts = entry.stat()
                entries.append((max(facts.st_atime, facts.st_mtime), facts.st_size, entry))
    total = 0
    for _, size, entry in sorted(entries, reverse=True):
        total += size
        if total > limit:
            with suppress(OSError):
                entry.unlink()
