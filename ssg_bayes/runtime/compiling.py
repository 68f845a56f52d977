"""Compiling a long chain of tiny operations as one CPU kernel.

XLA runs each fused operation as a task of its own. On a few hundred rows the hand-over costs more
than the arithmetic, so a function marked as one "small call" runs about three times as fast and
compiles in half the time. The mark is only a hint to XLA's CPU backend: results are the same
without it. Set ``SSG_BAYES_ONE_KERNEL=0`` to leave it out.
"""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

# These become calls into libraries, which a single kernel cannot hold.
_LIBRARY_CALLS = (
    *("cholesky", "triangular_solve", "lu", "eig", "eigh", "qr", "svd", "sort", "fft"),
    *("ffi_call", "pure_callback", "io_callback", "debug_callback"),
)


# These passes would split the work up for threads or hand parts of it to a library.
_SPLITTING = ("cpu-parallel-task-assigner", "dot-library-rewriter", "tree_reduction_rewriter")
_OPTIONS = {"xla_disable_hlo_passes": ",".join(_SPLITTING)}


class _NotOneKernel(Exception):
    """The function needs more than one kernel."""


def one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like ``jax.jit`` with the first argument static, but as one kernel where that can be done."""
    plain = jax.jit(function, static_argnums=0)
    refused = set()

    @functools.partial(jax.jit, static_argnums=0, compiler_options=_OPTIONS)
    def marked(static: Any, *arguments: Any) -> Any:
        if not _self_contained(plain.trace(static, *arguments).jaxpr):
            raise _NotOneKernel
        leaves, tree = jax.tree.flatten(arguments)

        # XLA aborts the process if a kernel has no use for an argument. So this one reads an entry
        # of each, and makes the empty ones itself.
        @jax.jit
        def kernel(filled: list[Any]) -> Any:
            rest = iter(filled)
            every = [next(rest) if x.size else np.zeros(x.shape, x.dtype) for x in leaves]
            read = sum(x.ravel()[0].astype(float) for x in filled)
            return plain(static, *jax.tree.unflatten(tree, every)), read

        result, read = kernel([x for x in leaves if x.size])
        # Marking one result marks the call that made it.
        return result, set_xla_metadata(read, xla_cpu_small_call="true", inlineable="false")

    @functools.wraps(function)
    def call(static: Any, *arguments: Any) -> Any:
        if _wanted() and static not in refused:
            try:
                return marked(static, *arguments)[0]
            except (_NotOneKernel, jax.errors.JaxRuntimeError):
                refused.add(static)  # a fault of any other kind recurs just below
        return plain(static, *arguments)

    call.refused = refused  # type: ignore[attr-defined]
    return call


@functools.cache
def _wanted() -> bool:
    return jax.default_backend() == "cpu" and os.environ.get("SSG_BAYES_ONE_KERNEL") != "0"


def _self_contained(jaxpr: Any) -> bool:
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        # A scatter to a single index is a plain slice update.
        if name in _LIBRARY_CALLS or (
            name.startswith("scatter") and equation.invars[1].aval.ndim > 1
        ):
            return False
        inner = [x for x in jax.tree.leaves(dict(equation.params)) if hasattr(x, "eqns")]
        if not all(map(_self_contained, inner)):
            return False
    return True
