"""The tails and partial means of many laws on the line, tabulated from their densities.

Put x = narrow sinh(w), with x measured from loc. In w a sharp edge, a bell and a power tail are all
smooth. The line is cut into panels, and on each the density of w is a Chebyshev series, which is
integrated exactly. A panel is halved until its error is a tiny share of the tail beyond it, so both
tails keep their relative accuracy. Past the last panel a tail is a plain power.

``line_cdf`` gives one probability with its derivatives. A table costs about as much as two such
calls, and then answers any number of questions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ssg_bayes.special.line_cdf import Landmarks

NODES = chebyshev.chebpts1(16)

# From a function's values at the nodes to the series of its integral from -1.
_INTEGRATE = chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1)), lbnd=-1)
_TOLERANCE = 4e-7  # for the last two terms of that series, as a share of the tail
_MOST_HALVINGS = 14
_STEEPEST = 1e3  # stands in for an infinite tail index
_KEY_SPACING = 2000.0  # more than any range of w

Density = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes the numbers of m laws and points w (m, nodes), and returns the density of w there."""


class LineTable(NamedTuple):
    """The panels of all the laws, law by law and from left to right.

    The *moment* of a stretch is the integral of x f(x) over it.
    """

    narrow: np.ndarray  # (laws,)
    tail_index: np.ndarray  # (laws,)
    reach: np.ndarray  # (laws,): the panels cover w from -reach to reach
    outside: np.ndarray  # (laws, 2): the mass below and above the panels
    total: np.ndarray  # (laws,): all the mass, which is 1 but for the errors
    keys: np.ndarray  # (panels,): rising, for finding the panel of a law and a point
    edges: np.ndarray  # (panels, 2)
    mass: np.ndarray  # (panels, terms): the series of the mass from the left edge
    moment: np.ndarray  # (panels, terms)
    mass_before: np.ndarray  # (panels,): of all that lies below the left edge
    mass_after: np.ndarray  # (panels,): of all that lies above the left edge
    moment_before: np.ndarray  # (panels,): of the panels below the left edge

    def tail(self, law: np.ndarray, x: np.ndarray, upper: np.ndarray | bool) -> np.ndarray:
        """Return the probability below x, or above it where ``upper``. The arguments broadcast."""
        w, panel, place = self._locate(law, x)
        part = _sum_series(self.mass[panel], place)
        mass = np.where(upper, self.mass_after[panel] - part, self.mass_before[panel] + part)
        past = np.abs(w) - self.reach[law]
        far = self.outside[law, (w > 0).astype(int)] * np.exp(-self.tail_index[law] * past.clip(0))
        mass = np.where((past > 0) & ((w > 0) == upper), far, mass)
        mass = np.where((past > 0) & ((w > 0) != upper), self.total[law] - far, mass)
        return np.clip(mass / self.total[law], 0, 1)

    def lower_moment(self, law: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return E[X; X <= x], which is -inf for a tail index of 1 or less."""
        w, panel, place = self._locate(law, x)
        inside = self.moment_before[panel] + _sum_series(self.moment[panel], place)
        index, reach = self.tail_index[law], self.reach[law]
        power = np.where(index > 1, index - 1, 1)
        mean_outside = self.narrow[law] * np.sinh(reach) * index / power
        below = self.outside[law, 0] * np.exp(-power * np.clip(-w - reach, 0, None))
        above = self.outside[law, 1] * -np.expm1(-power * np.clip(w - reach, 0, None))
        moment = np.where(w < -reach, 0, inside) + mean_outside * (above - below)
        return np.where(index > 1, moment / self.total[law], -np.inf)

    def _locate(self, law: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return w, its panel, and its place there from -1 to 1."""
        with np.errstate(over="ignore"):
            w = np.arcsinh(x / self.narrow[law])
        held = np.clip(w, -self.reach[law], self.reach[law])
        panel = np.searchsorted(self.keys, law * _KEY_SPACING + held, "right") - 1
        left, right = self.edges[panel, 0], self.edges[panel, 1]
        return w, panel, (2 * held - left - right) / (right - left)


def tabulate(density: Density, marks: Landmarks, floor: float) -> LineTable:
    """Build the table of some laws, whose tails are then accurate down to ``floor``."""
    index = np.minimum(marks.tail_index, _STEEPEST)
    knots = _first_knots(marks, index)
    law = np.repeat(np.arange(len(knots)), knots.shape[1] - 1)
    edges = np.stack([knots[:, :-1].ravel(), knots[:, 1:].ravel()], -1)
    values = density(law, _points(edges))
    for halvings in range(_MOST_HALVINGS + 1):
        half = (edges[:, 1] - edges[:, 0]) / 2
        masses = half * (values @ _INTEGRATE.sum(0))
        outside = _mass_outside(law, half, values, index)
        before = outside[law, 0] + _sum_before(law, masses)
        beyond = outside[law, 1] + _sum_before(law[::-1], masses[::-1])[::-1]
        error = half * np.abs(values @ _INTEGRATE[-2:].T).sum(1)
        rough = error > _TOLERANCE * np.maximum(np.minimum(before, beyond), floor)
        if halvings == _MOST_HALVINGS or not rough.any():
            break
        parent = np.repeat(np.arange(len(law)), np.where(rough, 2, 1))
        law, edges, values = law[parent], edges[parent], values[parent]
        new = np.flatnonzero(rough[parent])
        edges[new[::2], 1] = edges[new[1::2], 0] = edges[new[::2]].mean(1)
        values[new] = density(law[new], _points(edges[new]))

    values *= half[:, None]
    moment = (values * np.sinh(_points(edges))) @ _INTEGRATE.T * marks.narrow[law, None]
    return LineTable(
        narrow=marks.narrow,
        tail_index=index,
        reach=knots[:, -1],
        outside=outside,
        total=np.bincount(law, masses) + outside.sum(1),
        keys=law * _KEY_SPACING + edges[:, 0],
        edges=edges,
        mass=values @ _INTEGRATE.T,
        moment=moment,
        mass_before=before,
        mass_after=beyond + masses,
        moment_before=_sum_before(law, moment.sum(1)),
    )


def _first_knots(marks: Landmarks, index: np.ndarray) -> np.ndarray:
    """Return (laws, knots) values of w, out to where a power tail is exact to about 1e-8."""
    bulk = np.arcsinh(marks.wide / marks.narrow)[:, None]
    last = np.clip(20 / index, 20, 300)[:, None]
    right = np.hstack([bulk + 0.5, bulk + 1.7, bulk + 0.3 * last, bulk + last])
    return np.hstack([-right[:, ::-1], np.zeros_like(bulk), right])


def _points(edges: np.ndarray) -> np.ndarray:
    return edges @ np.stack([1 - NODES, 1 + NODES]) / 2


def _mass_outside(
    law: np.ndarray, half: np.ndarray, values: np.ndarray, index: np.ndarray
) -> np.ndarray:
    """Continue each density from its outermost nodes as exp(-index |w|), and integrate that."""
    counts = np.bincount(law)
    last = np.cumsum(counts) - 1
    ends = np.stack([last - counts + 1, last], -1)
    to_edge = half[ends] * (1 - NODES[-1])
    return values[ends, [0, -1]] * np.exp(-index[:, None] * to_edge) / index[:, None]


def _sum_before(law: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """For each panel, sum the terms of the earlier panels of its own law.

    Each law has a row to itself, since one running sum over them all would round small tails away.
    """
    first = np.flatnonzero(np.diff(law, prepend=-1))
    counts = np.diff(first, append=len(law))
    rank = np.arange(len(law)) - np.repeat(first, counts)
    rows = np.zeros((len(first), counts.max() + 1))
    rows[law, rank + 1] = terms
    return rows.cumsum(1)[law, rank]


def _sum_series(series: np.ndarray, place: np.ndarray) -> np.ndarray:
    return chebyshev.chebval(place, np.moveaxis(series, -1, 0), tensor=False)
