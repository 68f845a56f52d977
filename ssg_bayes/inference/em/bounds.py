"""Recognising a fit that has collapsed or lies on a bound, and saying so."""

from typing import Any, NamedTuple

import numpy as np

from ssg_bayes.inference.em.objective import Objective, Point
from ssg_bayes.models.params import Params
from ssg_bayes.models.spec import Spec
from ssg_bayes.models.structures import rows_for_one
from ssg_bayes.pickles import by_name

_FLATTEST = 1e-13  # the least eigenvalue of a component's correlation matrix
_OF_A_GAP = 1e-3  # its least scale in a column, relative to the column's closest two values
_TWINS = 0.05  # how far apart two components must be, in their own standard deviations
_NARROWEST = 1e-18  # its least variance in any direction, in standard units


class Bound(NamedTuple):
    """A parameter of one component that ended on a bound.

    Attributes
    ----------
    component, parameter
        The component's number, and the parameter's name.
    reason
        What that bound means, in words.

    Examples
    --------
    >>> import ssg_bayes as sb
    >>> fit = sb.fit_em(sb.datasets.load("faithful")["waiting"], 1, family="sub_gaussian")
    >>> [(bound.component, bound.parameter) for bound in fit.bounds]  # these tails are not heavy
    [(0, 'alpha')]
    """

    component: int
    parameter: str
    reason: str

    def __reduce_ex__(self, protocol: Any) -> Any:
        return by_name(self, protocol)


def collapsed(objective: Objective, points: Point) -> np.ndarray:
    """Mark (..., K) the components that lost their rows, or shrank onto a point, line or plane.

    The likelihood grows without limit there, so such a run is abandoned.
    """
    dispersion, moves = points.params.dispersion, objective.free.dispersion.all()
    variance = dispersion.diagonal(0, -2, -1)
    sd = np.sqrt(variance)
    flattest = np.linalg.eigvalsh(dispersion / sd[..., None] / sd[..., None, :])[..., 0]
    failed = moves & ((flattest < _FLATTEST) | (flattest * variance.min(-1) < _NARROWEST))
    # In rounded data, a component far narrower than the rounding sits on one value of a column.
    reach = np.sqrt(variance + np.sum(points.params.skew**2, -1))
    failed |= moves & (reach < _OF_A_GAP * objective.gaps).any(-1)
    if objective.prior is None:
        needed = rows_needed(objective.spec, objective.free)
        failed |= points.statistics.count < (needed - 0.5) * objective.row_weight
    elif objective.prior.weights < 1:  # then the density has no maximum as a weight vanishes
        failed |= points.statistics.count < 1 - objective.prior.weights
    return failed


def collapsed_component(objective: Objective, point: Point) -> int | None:
    """Name the first collapsed component at one point, if there is one."""
    failed = collapsed(objective, point)
    return int(failed.argmax()) if failed.any() else None


def thinnest_component(params: Params) -> int:
    """Name the component with the least variance in any direction."""
    return int(np.linalg.eigvalsh(params.dispersion)[:, 0].argmin())


def rows_needed(spec: Spec, free: Params) -> int:
    """Return the fewest rows that keep a component's own dispersion from being singular."""
    if "V" not in spec.structure or not free.dispersion.all():
        return 1
    n_skews = int(free.skew.any((0, 1)).sum())
    return n_skews + rows_for_one(spec.structure, spec.n_features)


def rows_to_trust(spec: Spec, free: Params) -> float:
    """Return the rows below which a component can owe its height to their lying near a plane."""
    needed = rows_needed(spec, free)
    return 0.0 if needed == 1 else 1.5 * needed + 2


def slants(spec: Spec, params: Params) -> np.ndarray:
    """Return how far each component's skew outweighs its dispersion, (K,)."""
    if not spec.skew_dim:
        return np.zeros(spec.n_components)
    whitened = np.linalg.solve(np.linalg.cholesky(params.dispersion), params.skew)
    return spec.family.slant(params.tail, whitened, np)


def find_twins(params: Params) -> tuple[int, int] | None:
    """Name two components that are the same but for their weights. EM can never part them."""
    whitener = np.linalg.inv(np.linalg.cholesky(params.dispersion))[:, None]
    loc, dispersion, skew, tail = (
        field[None] - field[:, None]
        for field in (params.loc[..., None], params.dispersion, params.skew, params.tail)
    )
    gaps = whitener @ loc, whitener @ dispersion @ whitener.mT, whitener @ skew
    gap = sum(np.sum(each**2, (2, 3)) for each in gaps)
    gap += np.sum((tail / (1 + np.abs(params.tail))) ** 2, -1)
    pairs = np.argwhere(np.triu(gap < _TWINS**2, 1))
    return (int(pairs[0, 0]), int(pairs[0, 1])) if len(pairs) else None


def find_bounds(
    spec: Spec, params: Params, free: Params, tail_bounds: np.ndarray
) -> tuple[Bound, ...]:
    """List the free parameters that lie on a bound."""
    found = []
    slant = slants(spec, params)
    for k in range(spec.n_components):
        for i, tail in enumerate(spec.family.tails):
            value, (low, high) = params.tail[k, i], tail_bounds[:, k, i]
            ends = (("lower", low, tail.low, tail.at_low), ("upper", high, tail.high, tail.at_high))
            for side, end, own_end, meaning in ends:
                if free.tail[k, i] and abs(value - end) <= 1e-6 * abs(end):
                    why = meaning if np.isclose(end, own_end, 1e-3) else "its prior ends there"
                    reason = f"is at its {side} bound, {end:.4g}: {why}"
                    found.append(Bound(k, tail.name, reason))
        if slant[k] > spec.family.max_slant * 0.9 and (
            free.dispersion[k].any() or free.skew[k].any()
        ):
            reason = (
                "is on its bound, nearly singular beside the skew: in one direction the skew alone "
                "explains the spread, which gives the cluster an edge"
            )
            found.append(Bound(k, "dispersion", reason))
    return tuple(found)
