"""Using every core. Compiled JAX functions release the GIL, so plain threads are enough."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ssg_bayes.runtime.jax_settings import own_settings

T = TypeVar("T")


def n_cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(
    function: Callable[[Any], T], items: Sequence[Any], on_exit: Callable[[], object] = lambda: None
) -> list[T]:
    """Map a function over items, with ``own_settings`` in each thread.

    ``on_exit`` is the chance to tell work that is under way to stop, as after Ctrl-C.
    """

    def run(item: Any) -> T:
        with own_settings():
            return function(item)

    if len(items) == 1:
        return [run(items[0])]
    pool = ThreadPoolExecutor(min(n_cores(), len(items)))
    try:
        futures = [pool.submit(run, item) for item in items]
        for future in futures:
            # Ctrl-C may reach another thread, and then a wait without end would never notice it.
            while not wait([future], timeout=0.2).done:
                pass
            future.result()
        return [future.result() for future in futures]
    finally:
        on_exit()
        pool.shutdown(cancel_futures=True)


class _SerialBlas:
    """The limit belongs to the process, so the first fit in sets it and the last out lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limit: Any = None

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                self.limit = _controller().limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                self.limit.restore_original_limits()


_SERIAL_BLAS = _SerialBlas()


def one_blas_thread() -> AbstractContextManager[None]:
    """Return a context in which BLAS is serial: on tiny matrices its threads only spin."""
    return _SERIAL_BLAS


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
