"""The grid on which the q-variate cdf is followed along a ray, and the two ways to integrate on it.

The ray is s z for s > 0, and x = s^2. Inner panels, near s = 0, are polynomial in s; outer panels
are polynomial in x. Arrays here are (panels, nodes, rows): with the rows last, every
operation runs on long contiguous vectors.
"""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

INNER = np.sqrt([0, 3e-8, 1e-6, 2.5e-5, 4e-4, 4e-3, 1 / 32])  # edges in s
OUTER = np.array([1 / 32, 1 / 10, 1 / 3, 1, 2.5, 6, 14, 30])  # edges in x
SPLIT = len(INNER) - 1
_GIVE = np.array([0, 1, 2 / 3, 1 / 3, 0, 0, 0])  # how far each inner edge follows a large bound


class Rule(NamedTuple):
    """Radau's rule on [0, 1), with a node at 0."""

    nodes: np.ndarray  # (n,)
    weights: np.ndarray  # (n,)
    running: np.ndarray  # (n, n): running @ values integrates from 0 to each node
    to_legendre: np.ndarray  # (n, n): takes values to Legendre coefficients


@cache
def radau(n: int) -> Rule:
    """Return the rule with n nodes."""
    roots = np.sort(legendre.legroots([0] * (n - 1) + [1, 1]).real)
    roots[0] = -1
    to_legendre = np.linalg.inv(legendre.legvander(roots, n - 1))
    running = legendre.legval(roots, legendre.legint(to_legendre, lbnd=-1)).T / 2
    return Rule((roots + 1) / 2, to_legendre[0], running, to_legendre)


@cache
def grid(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return x, and ds per unit of a panel's own variable, both of shape (panels, n)."""
    inner, outer = (e[:-1, None] + np.outer(np.diff(e), radau(n).nodes) for e in (INNER, OUTER))
    widths = np.outer(np.diff(INNER), np.ones(n)), np.diff(OUTER)[:, None] / (2 * np.sqrt(outer))
    return np.vstack([inner**2, outer]), np.vstack(widths)


def inner_grid(n: int, largest: Array) -> tuple[Array, Array]:
    """Return x and the widths on the inner panels, (panels, n, rows) and (panels, 1, rows).

    The innermost panels shrink if a row's largest bound would cross the first in one step.
    """
    dtype = largest.dtype
    excess = jnp.log(jnp.maximum(largest * float(INNER[1] / 2), 1))
    edges = jnp.asarray(INNER, dtype)[:, None] * jnp.exp(-_GIVE.astype(dtype)[:, None] * excess)
    widths = jnp.diff(edges, axis=0)[:, None]
    return (edges[:-1, None] + widths * radau(n).nodes.astype(dtype)[:, None]) ** 2, widths


def _apply(matrix: np.ndarray, values: Array) -> Array:
    """Multiply the axis of nodes by a matrix."""
    return jnp.broadcast_to(matrix.astype(values.dtype), (len(values), *matrix.shape)) @ values


def outwards(start: Array, slope: Array) -> tuple[Array, Array]:
    """Integrate slope, which is already times the widths, from start (rows,).

    Return the integral at the nodes and at the end of the last panel.
    """
    panels, n, _ = slope.shape
    rule = radau(n)
    sums = _apply(np.vstack([rule.running, rule.weights]), slope)
    earlier = np.tri(panels + 1, panels, -1, dtype=slope.dtype)
    starts = start + earlier @ sums[:, -1]
    return starts[:-1, None] + sums[:, :-1], starts[-1]


class _Modes(NamedTuple):
    """The eigenvectors of the matrix K that integrates from each node to 1, in real arithmetic.

    Eigenvalues come in conjugate pairs. One of each is kept: real parts first, then imaginary.
    """

    values: np.ndarray  # (2, n): the eigenvalues' real and imaginary parts
    constant: np.ndarray  # (2, n): the modes of the constant 1, and those times -i
    source: np.ndarray  # (2 n, n): takes a slope to the modes of -K slope, and those times -i
    back: np.ndarray  # (n, n): takes modes to values


@cache
def _modes(n: int) -> _Modes:
    remaining = radau(n).weights - radau(n).running
    values, vectors = np.linalg.eig(remaining)
    kept = values.imag > 0
    values, into, back = np.tile(values[kept], 2), np.linalg.inv(vectors)[kept], vectors[:, kept]
    into = np.vstack([into.real, into.imag, into.imag, -into.real])
    back = 2 * np.hstack([back.real, -back.imag])
    return _Modes(
        np.stack([values.real, values.imag]), into.sum(1).reshape(2, n), -into @ remaining, back
    )


def inwards(end: Array, slope: Array, rate: Array) -> Array:
    """Solve dM/dx = rate M / 2 + forcing on the outer panels, from M = end (rows,).

    The slope is the forcing times the widths. Radau collocation is L-stable, so it is as good for
    a rate of 1e20 as for a rate of 1, and in K's eigenvectors it needs no linear solve.
    """
    dtype, (panels, n, _) = slope.dtype, slope.shape
    modes = _modes(n)
    values, constant = (a.astype(dtype)[..., None] for a in modes[:2])
    # Modes are divided by 1 + stiffness K. The unit keeps the squares in range.
    stiffness = rate * (np.diff(OUTER) / 2).astype(dtype)[:, None, None]
    unit = 1 / (1 + stiffness)
    along, across = unit + stiffness * unit * values[0], stiffness * unit * values[1]
    norm = unit / (along**2 + across**2)
    source = _apply(modes.source, slope)
    forced = _apply(modes.back, norm * (along * source[:, :n] + across * source[:, n:]))
    free = _apply(modes.back, norm * (along * constant[0] + across * constant[1]))
    ends = [end]
    for panel in range(panels - 1, 0, -1):
        ends.insert(0, forced[panel, 0] + free[panel, 0] * ends[0])
    return forced + free * jnp.stack(ends)[:, None]
