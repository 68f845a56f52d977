"""Where the package keeps files that only save time."""

import os
from pathlib import Path

import platformdirs


def cache_dir() -> Path:
    """Return the folder named by ``SSG_BAYES_CACHE``, or else the user's cache folder.

    The folder may be missing or read-only: callers must work without it.
    """
    return Path(os.environ.get("SSG_BAYES_CACHE") or platformdirs.user_cache_dir("ssg_bayes"))
