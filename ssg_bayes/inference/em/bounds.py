"""Recognising a fit that has collapsed or lies on a bound, and saying so."""

from typing import NamedTuple

import numpy as np

from ssg_bayes.inference.em.objective import MAX_SLANT, Objective, Point
from ssg_bayes.models.params import Params
from ssg_bayes.models.spec import Spec

_THINNEST = 1e-6  # a column's sd given the others, relative to its sd in the component
_NARROWEST = 1e-9  # the same, relative to the spread of the data


class Bound(NamedTuple):
    """A parameter of one component that ended on a bound."""

    component: int
    parameter: str
    reason: str


def collapsed_component(objective: Objective, point: Point) -> int | None:
    """Name a component that has lost its rows, or shrunk onto a point, line or plane.

    The likelihood grows without limit there, so such a run is abandoned.
    """
    spec, dispersion = objective.spec, point.params.dispersion
    try:
        conditional_sd = np.linalg.cholesky(dispersion).diagonal(0, 1, 2)
    except np.linalg.LinAlgError:
        return thinnest_component(point.params)
    floor = np.maximum(_THINNEST * np.sqrt(dispersion.diagonal(0, 1, 2)), _NARROWEST)
    failed = (conditional_sd < floor).any(1) & objective.free.dispersion.all()
    if objective.prior is None:
        needed = _rows_needed(spec) if objective.free.dispersion.all() else 1
        failed |= point.statistics.count < (needed - 0.5) * objective.row_weight
    return int(failed.argmax()) if failed.any() else None


def thinnest_component(params: Params) -> int:
    """Name the component with the least variance in any direction."""
    return int(np.linalg.eigvalsh(params.dispersion)[:, 0].argmin())


def _rows_needed(spec: Spec) -> int:
    """The fewest rows that keep a component's own dispersion from being singular."""
    if "V" not in spec.structure:
        return 1
    return 1 + spec.skew_dim + (spec.n_features if spec.structure[2] == "V" else 1)


def find_bounds(
    spec: Spec, params: Params, free: Params, tail_bounds: np.ndarray
) -> tuple[Bound, ...]:
    """List the free parameters that lie on a bound."""
    found = []
    slant = np.sum(params.skew * np.linalg.solve(params.dispersion, params.skew), (1, 2))
    for k in range(spec.n_components):
        for i, tail in enumerate(spec.family.tails):
            value, (low, high) = params.tail[k, i], tail_bounds[:, k, i]
            ends = (("lower", low, tail.low, tail.at_low), ("upper", high, tail.high, tail.at_high))
            for side, end, own_end, meaning in ends:
                if free.tail[k, i] and abs(value - end) <= 1e-6 * abs(end):
                    why = meaning if np.isclose(end, own_end, 1e-3) else "its prior ends there"
                    reason = f"is at its {side} bound, {end:.4g}: {why}"
                    found.append(Bound(k, tail.name, reason))
        if slant[k] > MAX_SLANT / 10 and (free.dispersion[k].any() or free.skew[k].any()):
            reason = (
                "is on its bound, nearly singular beside the skew: the likelihood is highest for a "
                "cluster cut off at a sharp edge"
            )
            found.append(Bound(k, "dispersion", reason))
    return tuple(found)
