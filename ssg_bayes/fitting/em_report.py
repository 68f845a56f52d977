"""From an EM driver's solution to an ``EMFit``, with its warnings in words."""

from ssg_bayes.inference.em.bounds import Bound
from ssg_bayes.inference.em.solution import Solution
from ssg_bayes.inference.problem import Problem
from ssg_bayes.results.em_fit import EMFit, Mode
from ssg_bayes.results.immutable import Arrays, frozen
from ssg_bayes.runtime.messages import Message, Option, Term


def report(problem: Problem, solution: Solution, method: str, own_start: bool = False) -> EMFit:
    """Wrap a solution. ``own_start`` says that the user chose where it began."""
    modes = tuple(
        Mode(
            log_likelihood=estimate.log_likelihood,
            params=Arrays(problem.spec.named(estimate.params)),
            labels=frozen(problem.table.align(estimate.labels, -1)),
            n_starts=estimate.n_starts,
            bounds=estimate.bounds,
        )
        for estimate in solution.estimates
    )
    notes = stop_notes(solution, method, own_start) + _bound_notes(modes[0].bounds)
    return EMFit(
        _problem=problem,
        method=method,
        trace=frozen(solution.trace),
        stop_reason=solution.stop_reason,
        modes=modes,
        notes=tuple(notes),
        _kept_responsibilities=frozen(solution.responsibilities),
    )


def stop_notes(solution: Solution, method: str, own_start: bool) -> list[str]:
    """Say why EM stopped, unless it converged."""
    if solution.stop_reason == "max_iter":
        return [
            Message(
                f"EM did not converge in {len(solution.trace) - 1} iterations. Raise ",
                Option("max_iter"),
                ", or ",
                Term("pass this fit as init"),
                " to go on.",
            )
        ]
    if solution.stop_reason != "collapsed":
        return []
    note = Message(
        f"Every start collapsed: component {solution.collapsed} lost its rows, or its "
        "dispersion shrank onto a point, line or plane, where the likelihood has no maximum. "
        "This is the last step before that. Look for repeated rows or a wild value, use fewer "
        "components or a structure such as 'EEE', or pass ",
        Term("prior=Prior()"),
        ".",
    )
    if own_start:
        note += Message(" The start may also be at fault: try without ", Option("init"), ".")
    if method == "stochastic":
        note += Message(" A structure or a prior needs ", Option("method", "ecme"), ".")
    return [note]


def _bound_notes(bounds: tuple[Bound, ...]) -> list[str]:
    if not bounds:
        return []
    where: dict[tuple[str, str], list[str]] = {}
    for k, name, reason in bounds:
        where.setdefault((name, reason), []).append(f"component {k}")
    found = [f"The {name} of {' and '.join(ks)} {why}." for (name, why), ks in where.items()]
    advice = "The fit is usable, but for the uncertainty of these parameters use "
    return [
        Message(" ".join(["The fit ended on the boundary.", *found, advice]), Term("fit_mcmc"), ".")
    ]
