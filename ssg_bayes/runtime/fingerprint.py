"""A name for compiled code, which changes with everything that could change the code."""

import dataclasses
import hashlib
import os
import platform
import sys
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax.tree_util import PyTreeDef
from numpyro.distributions import Distribution
from numpyro.distributions.constraints import Constraint
from numpyro.distributions.transforms import Transform

from ssg_bayes.runtime import IMPORTED_AT
from ssg_bayes.runtime.threads import n_cores

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "scipy")
_VERSIONED = ("builtins", "ssg_bayes", *_LIBRARIES)  # code from elsewhere could change unseen
_CPU_FACTS = ("vendor_id", "model name", "flags", "Features", "CPU implementer", "CPU part")


class NoFingerprint(Exception):
    """Something cannot be told apart from its other versions, so its code must not be kept."""


class _Slot:
    """Stands for one of the arrays in a function's arguments."""

    def __init__(self, index: int) -> None:
        self.index = index

    def __repr__(self) -> str:
        return "array"


def outline(tree: PyTreeDef) -> tuple[str, list[int]]:
    """Describe the structure of some arguments, and order their leaves, alike in every process.

    JAX's own order will not do: a NumPyro law lists its arrays in the order of a set, so one
    process may put ``low`` before ``high`` and the next may not.
    """
    spelling = spell(tree.unflatten([_Slot(i) for i in range(tree.num_leaves)]))
    order = [leaf.index for leaf in jax.tree.leaves(spelling) if isinstance(leaf, _Slot)]
    if sorted(order) != list(range(tree.num_leaves)):
        raise NoFingerprint("some arrays are out of sight")
    return repr(spelling), order


def fingerprint(*things: Any) -> str:
    """Return a digest of some values, the package, its libraries, the CPU and JAX's settings."""
    if any(_changed_at(path) > IMPORTED_AT for path in _PACKAGE.rglob("*.py")):
        raise NoFingerprint("the package has changed since it was imported")
    settings = sorted(
        (name, repr(value))
        for name, value in jax.config.values.items()
        if "cache" not in name and "_log" not in name  # these leave the code as it is
    )
    validates = getattr(Distribution, "_validate_args", None)  # it adds masks to a log density
    facts = [_installation(), settings, os.environ.get("XLA_FLAGS"), validates, spell(things)]
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def spell(value: Any) -> Any:
    """Write a value as nested lists of text, which are the same in every process.

    Examples
    --------
    >>> spell((2, "t"))
    ['builtins.tuple', ['2', "'t'"]]
    """
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    if isinstance(value, np.dtype):
        return str(value)
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        return [str(value.dtype), str(value.shape), value.tobytes().hex()]
    if isinstance(value, type | FunctionType):
        return _name(value)
    if isinstance(value, _Slot):
        return value
    if isinstance(value, partial):
        return ["partial", spell((value.func, value.args, value.keywords))]
    if isinstance(value, tuple | list):
        parts = list(value)
    elif isinstance(value, dict):
        parts = list(value.items())
    elif dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    elif isinstance(value, Distribution | Constraint | Transform):
        parts = sorted(vars(value).items())
    else:
        raise NoFingerprint(f"a {type(value).__name__} has no spelling")
    return [_name(type(value)), [spell(part) for part in parts]]


def _name(code: Any) -> str:
    """Name a class or a function. A lambda or a closure has no name that is its own."""
    name = f"{code.__module__}.{code.__qualname__}"
    if name.partition(".")[0] not in _VERSIONED or "<" in name:
        raise NoFingerprint(f"{name} could change unseen")
    return name


def _changed_at(path: Path) -> float:
    try:
        facts = path.stat()
    except OSError:  # it is being replaced, or is a dangling link
        return float("inf")
    return max(facts.st_mtime, facts.st_ctime)  # an installer may set the first, not the second


@cache
def _installation() -> list[str]:
    digest = hashlib.sha256()
    sources = sorted(_PACKAGE.rglob("*.py"))
    if not sources:
        raise NoFingerprint("the package's source cannot be read")
    for path in sources:
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    versions = [import_module(name).__version__ for name in _LIBRARIES]
    return [digest.hexdigest(), sys.version, *versions, platform.machine(), _cpu(), str(n_cores())]


def _cpu() -> str:
    """Describe the processor, since code is compiled for its instructions and homes are shared."""
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        if facts := sorted({line for line in lines if line.startswith(_CPU_FACTS)}):
            return "\n".join(facts)
    return f"{platform.node()} {platform.processor()}"
