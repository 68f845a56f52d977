"""Write a file whole or not at all."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

unfinished: set[Path] = set()
"""The temporary files in use, for a signal handler that ends the process to remove."""


def writable(path: str | os.PathLike[str]) -> Path:
    """Return the file that `path` names, or raise a ValueError if it cannot be written."""
    target = Path(os.path.realpath(os.path.expanduser(path)))  # write through a link, not over it
    if os.path.isdir(target):
        problem = "it is a folder; give the name of a file"
    elif os.path.exists(target) and not os.path.isfile(target):
        problem = "it is not an ordinary file"
    elif not os.path.isdir(target.parent):
        problem = f"the folder {str(target.parent)!r} does not exist"
    elif not os.access(target.parent, os.W_OK | os.X_OK):
        problem = f"the folder {str(target.parent)!r} is read-only"
    elif os.path.exists(target) and not os.access(target, os.W_OK):
        problem = "the file is read-only"
    else:
        return target
    raise ValueError(f"Cannot write {os.fspath(path)!r}: {problem}.")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it into place when the block ends.

    The move is atomic, so a reader finds the old file or the new one, never a part. After any
    exception, Ctrl-C included, the temporary file is removed and `path` is as it was.
    """
    target = writable(path)
    temporary = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix[:16]}")
    unfinished.add(temporary)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())  # or a power cut could leave the name without the contents
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
        unfinished.discard(temporary)
