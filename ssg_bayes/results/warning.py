"""How a doubtful fit tells its user."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class FitWarning(UserWarning):
    """A fit did not converge, ended on a bound, or has poor diagnostics.

    The result keeps the text of each warning in its ``notes``.

    Examples
    --------
    >>> import warnings
    >>> import ssg_bayes as sb
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = sb.fit_em(sb.datasets.load("faithful"), 2, family="normal", max_iter=1)
    >>> caught[0].category is sb.FitWarning, str(caught[0].message) == fit.notes[0]
    (True, True)
    """


@contextmanager
def held_back() -> Iterator[list[str]]:
    """Collect this thread's notes in a list instead of raising them. Other threads still warn."""
    notes: list[str] = []
    token = _held.set(notes)
    try:
        yield notes
    finally:
        _held.reset(token)


def warn(notes: Iterable[str], category: type[FitWarning] = FitWarning) -> None:
    """Raise each note as a warning, attributed to the caller's own line."""
    if (held := _held.get()) is not None:
        held.extend(notes)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    for note in notes:
        warnings.warn(note, category, stacklevel=level)
