"""``one_kernel`` for functions that may ignore an argument, as one component ignores its weight."""

from collections.abc import Callable
from typing import Any

import jax

from ssg_bayes.inference.compiling import one_kernel


def guarded_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile as one kernel that reads all its arguments, none of which may be empty.

    XLA aborts the process if it finds that a single kernel has no use for one of them.
    """

    @one_kernel
    def reading_all(static: Any, *arguments: Any) -> Any:
        firsts = sum(leaf.ravel()[0].astype(float) for leaf in jax.tree.leaves(arguments))
        return function(static, *arguments), firsts

    return lambda static, *arguments: reading_all(static, *arguments)[0]
