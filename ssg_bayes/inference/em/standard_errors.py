"""Standard errors from the observed information."""

import jax
import numpy as np

from ssg_bayes.inference.em.bounds import Bound
from ssg_bayes.inference.em.chart import Chart
from ssg_bayes.inference.em.objective import Objective
from ssg_bayes.inference.packing import Layout, pack
from ssg_bayes.inference.problem import Problem
from ssg_bayes.inference.threads import one_blas_thread
from ssg_bayes.models.params import Params

_STEP = 1e-4  # in chart coordinates, where a standard error is of order 1


def standard_errors(
    problem: Problem, params: Params, bounds: tuple[Bound, ...]
) -> tuple[Params, tuple[str, ...]]:
    """Return standard errors shaped like ``params``, and the reasons for those that are NaN.

    The information is the curvature of the log-likelihood (with a prior, of the log posterior), by
    central differences of its exact gradient. The delta method carries its inverse to the reported
    parameters. Those on a bound are held there, since the normal approximation fails for them.
    """
    free, reasons = _hold_bounds(problem, bounds)
    layout = Layout(problem.spec.shapes)
    with jax.enable_x64(True), one_blas_thread():
        objective = Objective(problem, whole=True)
        point = objective.at(problem.units.standard_params(params))
        chart = Chart(problem.spec, point.params, point.statistics, free, objective.tail_bounds)
        information = np.empty((chart.size, chart.size))
        jacobian = np.empty((chart.size, layout.size))
        for i, x in enumerate(_STEP * np.eye(chart.size)):
            behind, ahead = objective.on_chart(chart, -x), objective.on_chart(chart, x)
            information[i] = chart.gradient(behind.gradient - ahead.gradient) / (2 * _STEP)
            jacobian[i] = (pack(ahead.params) - pack(behind.params)) / (2 * _STEP)
    try:
        root = np.linalg.cholesky((information + information.T) / 2)
        errors = np.linalg.norm(np.linalg.solve(root, jacobian), axis=0)
    except np.linalg.LinAlgError:
        errors = np.full(layout.size, np.nan)
        reasons = [
            "No standard errors: the likelihood is flat in some direction here, or this is not its "
            "maximum. Try fewer components or a simpler family, or use fit_mcmc."
        ]
    errors = np.where(pack(free) & (errors > 1e-9 * np.abs(pack(point.params))), errors, np.nan)
    sizes = problem.units._replace(centre=0 * problem.units.centre, scale=abs(problem.units.scale))
    return sizes.data_params(Params(*layout.unpack(errors))), tuple(reasons)


def _hold_bounds(problem: Problem, bounds: tuple[Bound, ...]) -> tuple[Params, list[str]]:
    free, reasons = problem.free, []
    for k, name, _ in bounds:
        if name == "dispersion":
            # The edge of the cluster is set by its few outermost rows, which no curvature reflects.
            free.loc[k] = free.skew[k] = free.dispersion[k] = False
            reasons.append(
                f"No standard errors for loc, dispersion and skew of component {k}, because its "
                "dispersion is on a bound."
            )
        else:
            free.tail[k, problem.spec.tail_names.index(name)] = False
            reasons.append(f"No standard error for {name} of component {k}, which is on a bound.")
    return free, reasons
