"""The faces of an orthant: their correlations, their bounds and their probabilities at z = 0.

A face of {X <= z} is a set of coordinates held at their bounds. Given those, the free coordinates
are again normal, so every face poses a smaller orthant problem. Level k lists the faces with k
coordinates held, in the order of ``itertools.combinations``.
"""

import math
from functools import cache
from itertools import combinations, pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssg_bayes.special.ray import radau


@cache
def children(q: int, level: int, step: int = 1) -> np.ndarray:
    """For each face, number the faces that hold ``step`` more of its free coordinates."""
    number = {face: i for i, face in enumerate(combinations(range(q), level + step))}
    return np.array(
        [
            [number[tuple(sorted(face + more))] for more in combinations(_free(q, face), step)]
            for face in combinations(range(q), level)
        ]
    )


def _free(q: int, face: tuple[int, ...]) -> list[int]:
    return [i for i in range(q) if i not in face]


@cache
def _descent(q: int, level: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each face of the next level: a parent, the coordinate it holds, and those left free."""
    _, first = np.unique(children(q, level), return_index=True)
    parent, held = np.divmod(first, q - level)
    return parent[:, None], held[:, None], np.array([_free(q - level, (i,)) for i in held])


def pick(array: Array, *indices: np.ndarray) -> Array:
    """Index the last axes by constant arrays."""
    flat = np.ravel_multi_index(np.broadcast_arrays(*indices), array.shape[-len(indices) :])
    merged = array.reshape(*array.shape[: -len(indices)], math.prod(array.shape[-len(indices) :]))
    return merged.at[..., flat].get(mode="promise_in_bounds")


def _inside(correlation: Array) -> Array:
    """Pull correlations that rounding has put at or past 1 just inside, keeping their tangents."""
    limit = 1 - 2 * jnp.finfo(correlation.dtype).eps
    return correlation + jax.lax.stop_gradient(jnp.clip(correlation, -limit, limit) - correlation)


def partial_correlations(correlation: Array) -> list[Array]:
    """Return, for levels 0 to q - 2, the correlations (..., faces, free, free) on each face."""
    q = correlation.shape[-1]
    levels = [_inside((correlation + correlation.mT)[..., None, :, :] / 2)]
    for level in range(q - 2):
        parent, held, free = _descent(q, level)
        link = pick(levels[-1], parent, held, free)
        block = pick(levels[-1], parent[..., None], free[:, :, None], free[:, None, :])
        scale = jax.lax.rsqrt((1 - link) * (1 + link))
        block -= link[..., :, None] * link[..., None, :]
        levels.append(_inside(block * scale[..., :, None] * scale[..., None, :]))
    return levels


def standard_bounds(z: Array, correlations: list[Array]) -> list[Array]:
    """Return, for levels 0 to q - 1, the standardised bounds (..., faces, free) on each face."""
    levels = [z[..., None, :]]
    for level, correlation in enumerate(correlations):
        parent, held, free = _descent(z.shape[-1], level)
        link = pick(correlation, parent, held, free)
        shifted = pick(levels[-1], parent, free) - link * pick(levels[-1], parent, held)
        levels.append(shifted * jax.lax.rsqrt((1 - link) * (1 + link)))
    return levels


def _angles(correlation: Array) -> list[Array]:
    """Return arcsin(rho) / 2 pi for every pair of free coordinates, (..., faces, pairs)."""
    return [
        jnp.arcsin(pick(level, *np.triu_indices(level.shape[-1], 1))) / (2 * math.pi)
        for level in partial_correlations(correlation)
    ]


def central_probabilities(correlation: Array) -> list[Array]:
    """Return, for levels 0 to q - 1, each face's orthant probability (..., faces) at z = 0.

    Up to three free coordinates there is a closed form. Beyond, Plackett's identity is integrated
    from the identity matrix, on panels that shrink towards a possibly singular end.
    """
    q, dtype = correlation.shape[-1], correlation.dtype

    def closed_form(angles: list[Array], level: int) -> Array:
        return 0.5 ** (q - level) * (1 + 4 * angles[level].sum(-1))

    angles = _angles(correlation)
    result = {level: closed_form(angles, level) for level in range(max(q - 3, 0), q - 1)}
    result[q - 1] = jnp.full(q, 0.5, dtype)
    if q > 3:
        rule = radau(10)
        edges = [1, 0.7, 0.35, 0.12, 0.04, 0.01, 2e-3, 3e-4, 3e-5, 0]
        root = np.array([a + (b - a) * rule.nodes for a, b in pairwise(edges)])
        speed = 2 * root * np.diff(edges)[:, None]
        towards = jnp.eye(q, dtype=dtype) - correlation[..., None, None, :, :]
        path = (
            correlation[..., None, None, :, :] + (root**2).astype(dtype)[..., None, None] * towards
        )
        angles, turns = jax.jvp(_angles, (path,), (speed.astype(dtype)[..., None, None] * towards,))
        along = {level: closed_form(angles, level) for level in (q - 2, q - 3)}
        for level in range(q - 4, -1, -1):
            slope = (turns[level] * pick(along[level + 2], children(q, level, 2))).sum(-1)
            totals = rule.weights.astype(dtype) @ slope  # (..., panels, faces)
            ends = 0.5 ** (q - level) + jnp.cumsum(totals, -2)
            along[level] = (ends - totals)[..., None, :] + rule.running.astype(dtype) @ slope
            result[level] = ends[..., -1, :]
    return [result[level] for level in range(q)]
