"""Rows cut into blocks of a fixed shape, so that one compiled pass serves data of any length."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from ssg_bayes.inference.problem import Rows
from ssg_bayes.models.units import Units
from ssg_bayes.runtime.processes import Placement
from ssg_bayes.special.linalg import UNROLLED

# A block is (chunks, rows in a chunk). The compiled pass stops at the last chunk that holds rows.
_SMALL = (256, 32)  # wastes little on padding
_LARGE = (128, 512)  # hides a chunk's fixed cost, yet stays in the cache


class Block(NamedTuple):
    """Rows, padded with rows of weight zero."""

    values: Any  # (chunks, rows in a chunk, d)
    weights: Any  # (chunks, rows in a chunk)
    labels: Any
    n_rows: Any  # that are not padding
    share: Any  # of whatever does not depend on the rows: 1 in one block, 0 in the others

    @classmethod
    def of(cls, rows: Rows, shape: tuple[int, int], share: bool = True) -> "Block":
        return cls(
            _padded(rows.values, shape, 0.0, np.float64),
            _padded(rows.weights, shape, 0.0, np.float64),
            _padded(rows.labels, shape, -1, np.int8),
            n_rows=np.int32(len(rows.values)),
            share=np.float64(share),
        )

    @property
    def n_chunks(self) -> Any:
        """How many chunks hold rows."""
        return -(-self.n_rows // self.weights.shape[1])

    def chunk(self, i: Any) -> tuple[Any, Any, Any]:
        return self.values[i], self.weights[i], self.labels[i]


def cut(rows: Rows, placement: Placement, units: Units | None = None) -> list[Block]:
    """Spread rows over this process's devices, converting them to ``units`` block by block."""
    n, d = rows.values.shape
    shape = _SMALL if n <= math.prod(_SMALL) and d <= UNROLLED else _LARGE
    length = min(math.prod(shape), -(-n // len(placement.devices)))
    leader = not placement.distributed or jax.process_index() == 0
    blocks = []
    for i, start in enumerate(range(0, n, length)):
        values, weights, labels = (field[start : start + length] for field in rows)
        values = values if units is None else units.standard_rows(values)
        block = Block.of(Rows(values, weights, labels), shape, share=leader and i == 0)
        blocks.append(jax.device_put(block, placement.devices[i % len(placement.devices)]))
    return blocks


def one_block(rows: Rows) -> Block:
    """Put all the rows in one block. Its shape changes only at 8,192 rows, 65,536 and so on."""
    chunks, length = _SMALL if len(rows.values) <= math.prod(_SMALL) else _LARGE
    while chunks * length < len(rows.values):
        chunks *= 2
    return Block.of(rows, (chunks, length))


def _padded(array: np.ndarray, shape: tuple[int, int], fill: float, dtype: type) -> np.ndarray:
    padded: np.ndarray = np.full((math.prod(shape), *array.shape[1:]), fill, dtype)
    padded[: len(array)] = array
    return padded.reshape(*shape, *array.shape[1:])
