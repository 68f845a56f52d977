"""Progress bars."""

import sys

from tqdm import tqdm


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
