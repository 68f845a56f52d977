"""Turning the end of a run into an ``EMFit``, in the data's units and with its warnings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ssg_bayes.inference.em.bounds import find_bounds, thinnest_component
from ssg_bayes.inference.em.objective import Objective
from ssg_bayes.inference.em.result import EMFit, Mode
from ssg_bayes.inference.immutable import Arrays, frozen
from ssg_bayes.inference.problem import Problem
from ssg_bayes.models.params import Params


class Ending(NamedTuple):
    """Where some starts ended, in standard units."""

    params: Params
    n_starts: int
    trace: Sequence[float]
    reason: str  # "converged", "max_iter" or "collapsed"
    collapsed: int | None = None  # the component that did, if known


def report(
    problem: Problem, objective: Objective, endings: Sequence[Ending], method: str, sort: bool
) -> EMFit:
    """Report endings, best first, given the objective on all the rows.

    With ``sort``, components are numbered by falling weight.
    """
    shift = problem.total_weight * problem.units.log_jacobian
    modes = []
    for ending in reversed(endings):  # the best comes last, so its values outlive the loop
        order = np.arange(problem.spec.n_components)
        if sort:
            order = problem.by_weight(ending.params.weights)
        params = ending.params.reorder(order)
        responsibilities = objective.responsibilities(params)
        mode = Mode(
            log_likelihood=float(objective.at(params).statistics.log_likelihood + shift),
            params=Arrays(problem.spec.named(problem.reported(params))),
            labels=frozen(problem.table.align(responsibilities.argmax(1), -1)),
            n_starts=ending.n_starts,
            bounds=find_bounds(problem.spec, params, objective.free, objective.tail_bounds),
        )
        modes.append(mode)

    notes = []
    if ending.reason == "collapsed":
        k = thinnest_component(ending.params) if ending.collapsed is None else ending.collapsed
        notes.append(
            f"Every start collapsed: component {order.tolist().index(k)} lost its rows, or its "
            "dispersion shrank onto a point, line or plane, where the likelihood has no maximum. "
            "This is the last step before that. Look for repeated rows or a wild value, use fewer "
            "components or a structure such as 'EEE', or pass prior=Prior()."
        )
        notes[0] += "" if sort else " The start may also be at fault: try without init."
    elif ending.reason == "max_iter":
        notes.append(
            f"EM did not converge in {len(ending.trace) - 1} iterations. Raise max_iter, or pass "
            "this fit as init to go on."
        )
    if mode.bounds:
        where: dict[tuple[str, str], list[str]] = {}
        for k, name, reason in mode.bounds:
            where.setdefault((name, reason), []).append(f"component {k}")
        found = [f"The {name} of {' and '.join(ks)} {why}." for (name, why), ks in where.items()]
        advice = "The fit is usable, but for the uncertainty of these parameters use fit_mcmc."
        notes.append(" ".join(["The fit ended on the boundary.", *found, advice]))

    trace = np.array(ending.trace) + shift
    if method == "ecme" and problem.prior is None:
        # The climb counts the wall, which takes a trifle off; the last value is given without it.
        trace[-1] = mode.log_likelihood
        rounding = np.isclose(trace, trace[-1], rtol=1e-11, atol=1e-9)
        trace[rounding] = np.minimum(trace[rounding], trace[-1])
    return EMFit(
        _problem=problem,
        method=method,
        trace=frozen(trace),
        stop_reason=ending.reason,
        modes=tuple(reversed(modes)),
        notes=tuple(notes),
        _kept_responsibilities=frozen(responsibilities),
    )
