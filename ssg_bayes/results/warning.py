"""How a doubtful fit tells its user."""

import os
import sys
import warnings
from collections.abc import Iterable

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
