"""Rows cut into blocks of a fixed shape, so that one compiled pass serves data of any length."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ssg_bayes.inference.problem import Rows
from ssg_bayes.inference.processes import Placement
from ssg_bayes.models.units import Units

_CHUNKS = 32  # in a block; the compiled pass stops at the last one that holds rows
_SHORT_CHUNK = 256
_LONG_CHUNK = 2048  # long enough to hide a chunk's fixed cost, short enough to stay in the cache


class Block(NamedTuple):
    """Rows on a device, padded with rows of weight zero."""

    values: Any  # (chunks, rows in a chunk, d)
    weights: Any  # (chunks, rows in a chunk)
    labels: Any
    n_rows: Any  # that are not padding
    share: Any  # of whatever does not depend on the rows: 1 in one block, 0 in the others


def cut(rows: Rows, placement: Placement, units: Units | None = None) -> list[Block]:
    """Spread rows over this process's devices, converting them to ``units`` block by block."""
    n = len(rows.values)
    chunk = _SHORT_CHUNK if n <= _CHUNKS * _SHORT_CHUNK else _LONG_CHUNK
    length = min(_CHUNKS * chunk, -(-n // len(placement.devices)))
    leader = not placement.distributed or jax.process_index() == 0
    blocks = []
    for i, start in enumerate(range(0, n, length)):
        values, weights, labels = (field[start : start + length] for field in rows)
        values = values if units is None else units.standard_rows(values)
        block = Block(
            _padded(values, chunk, 0.0, np.float64),
            _padded(weights, chunk, 0.0, np.float64),
            _padded(labels, chunk, -1, np.int8),
            n_rows=np.int32(len(values)),
            share=np.float64(leader and i == 0),
        )
        blocks.append(jax.device_put(block, placement.devices[i % len(placement.devices)]))
    return blocks


def _padded(array: np.ndarray, chunk: int, fill: float, dtype: type) -> np.ndarray:
    padded: np.ndarray = np.full((_CHUNKS * chunk, *array.shape[1:]), fill, dtype)
    padded[: len(array)] = array
    return padded.reshape(_CHUNKS, chunk, *array.shape[1:])
