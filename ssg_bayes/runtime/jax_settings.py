"""The settings of JAX under which every fit runs, whatever the user has chosen globally."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from ssg_bayes.runtime.handlers import own_handlers


@contextmanager
def own_settings() -> Iterator[None]:
    """Turn on float64, and restore the defaults that the compiled code relies on.

    They hold in this thread alone. Keys are pairs of integers made in NumPy, which only Threefry
    reads; and NaN and infinity mark unused records and impossible labels. NumPyro models
    that run under them are safe from the handlers of other threads.
    """
    with (
        jax.enable_x64(True),
        jax.default_prng_impl("threefry2x32"),
        jax.legacy_prng_key("allow"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        own_handlers(),
    ):
        yield
