"""Compiling, caches, threads, processes and messages. Nothing here knows any statistics."""

import time

IMPORTED_AT = time.time()
"""When the package was imported. A source file that is newer may differ from the code that runs."""
