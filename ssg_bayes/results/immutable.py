"""Read-only containers, from which results are built. Unlike a mapping proxy, they pickle."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import jax
import numpy as np

from ssg_bayes.pickles import by_name

K = TypeVar("K")
V = TypeVar("V")


def frozen(array: Any) -> np.ndarray:
    """Return a read-only view of an array."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


class Frozen(Mapping[K, V]):
    """A read-only mapping."""

    def __init__(self, items: Mapping[K, V]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: K) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[K]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)

    __reduce_ex__ = by_name

    def __getstate__(self) -> tuple[dict[K, V]]:
        return (self._items,)

    def __setstate__(self, state: tuple[dict[K, V]]) -> None:
        type(self).__init__(self, *state)


class Arrays(Frozen[str, np.ndarray]):
    """A read-only mapping from names to read-only arrays."""

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        super().__init__({name: frozen(array) for name, array in arrays.items()})


def _flatten(arrays: Any) -> tuple[Any, Any]:
    return tuple(arrays.values()), tuple(arrays)


def _unflatten(names: Any, values: Any) -> Any:
    return dict(zip(names, values, strict=True))


# So that NumPyro's ``Predictive`` and ``jax.tree.map`` take a result's draws as they take a dict.
jax.tree_util.register_pytree_node(Arrays, _flatten, _unflatten)
