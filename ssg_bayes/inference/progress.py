"""Progress bars and warnings."""

import os
import sys
import warnings
from collections.abc import Iterable

from tqdm import tqdm

_PACKAGE = os.path.dirname(os.path.dirname(__file__))


class FitWarning(UserWarning):
    """A fit did not converge, ended on a bound, or has poor diagnostics."""


def warn(notes: Iterable[str]) -> None:
    """Raise each note as a FitWarning, attributed to the caller's own line."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=level)


def progress_bar(progress: bool | None, total: int | None, description: str, unit: str) -> tqdm:
    """Return a bar that, unless told otherwise, shows in a terminal or a notebook only."""
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, not {progress!r}.")
    shown = progress
    if progress is None:
        shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    delay = 1.0 if progress is None else 0.0
    return tqdm(
        total=total, desc=description, unit=unit, disable=not shown, leave=False, delay=delay
    )
