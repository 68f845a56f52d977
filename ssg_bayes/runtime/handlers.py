"""A NumPyro handler stack of its own, for each thread that runs the package's models.

NumPyro keeps one stack of handlers for the whole process. Two threads that trace models at once
would therefore see each other's sites. A lock cannot help, since a user's own thread would not take
it. So NumPyro's stack is replaced by a switch. Inside ``own_handlers`` the switch leads to a
private stack. Everywhere else it leads to NumPyro's original list, and nothing changes for users.
"""

import threading
from collections import UserList
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpyro import primitives

_thread = threading.local()
_lock = threading.RLock()


class _Switch(UserList):
    """A list that is the current thread's private stack if it has one, and else the shared one."""

    def __init__(self, shared: list[Any]) -> None:
        self.shared = shared

    @property
    def data(self) -> list[Any]:  # type: ignore[override]
        return getattr(_thread, "stack", self.shared)

    def __getitem__(self, index: Any) -> Any:
        return self.data[index]


@contextmanager
def own_handlers() -> Iterator[None]:
    """Hide this thread's handlers from other threads, and theirs and the caller's from it."""
    if hasattr(_thread, "stack"):
        yield
    elif _install_switch():
        _thread.stack = []
        try:
            yield
        finally:
            del _thread.stack
    else:  # a NumPyro that keeps its handlers in some other way
        yield


def _install_switch() -> bool:
    names = vars(primitives)
    with _lock:
        if type(names.get("_PYRO_STACK")) is list:
            names["_PYRO_STACK"] = _Switch(names["_PYRO_STACK"])
        return isinstance(names.get("_PYRO_STACK"), _Switch)
