"""Fits and posteriors as named arrays and a plain description, and back."""

from importlib.metadata import version

import numpy as np

from ssg_bayes.inference.em.bounds import Bound
from ssg_bayes.inference.em.result import EMFit, Mode
from ssg_bayes.inference.immutable import Arrays, frozen
from ssg_bayes.inference.mcmc.posterior import LARGE, Posterior
from ssg_bayes.inference.problem import Problem
from ssg_bayes.inference.result import Result
from ssg_bayes.inference.stable import StablePosterior
from ssg_bayes.inference.storage import problems
from ssg_bayes.inference.storage.archive import Contents
from ssg_bayes.inference.storage.problems import parameters

_POSTERIORS = {"posterior": Posterior, "stable_posterior": StablePosterior}
_LEAD = ("chain", "draw")


def take_apart(result: Result) -> tuple[Contents, list[str]]:
    """Return what to store, and a warning for anything that cannot be."""
    if not isinstance(result, EMFit | Posterior):
        raise ValueError(f"Only an EMFit or a Posterior can be saved, not {type(result).__name__}.")
    contents, losses = problems.take_apart(result._problem)
    contents.description.update(
        written_by=version("ssg-bayes"), method=result.method, notes=result.notes
    )
    if isinstance(result, EMFit):
        _add_fit(contents, result)
    else:
        _add_posterior(contents, result)
    return contents, losses


def put_together(contents: Contents) -> Result:
    """Undo ``take_apart``."""
    problem = problems.put_together(contents)
    return (_fit if contents.description["kind"] == "em" else _posterior)(contents, problem)


def _add_fit(contents: Contents, fit: EMFit) -> None:
    def each_mode(name: str) -> np.ndarray:
        return np.array([getattr(mode, name) for mode in fit.modes])

    bounds = [
        [{"component": int(b.component), "parameter": b.parameter, "reason": b.reason} for b in own]
        for own in (mode.bounds for mode in fit.modes)
    ]
    contents.description.update(kind="em", stop_reason=fit.stop_reason, bounds=bounds)
    stacked = {name: np.array([mode.params[name] for mode in fit.modes]) for name in fit.params}
    contents.groups["estimates"] = parameters(stacked, "mode")
    contents.groups["em"] = {
        "log_likelihood": (("mode",), each_mode("log_likelihood")),
        "n_starts": (("mode",), each_mode("n_starts")),
        "labels": (("mode", "input_row"), each_mode("labels")),
        "responsibilities": (("row", "component"), fit._kept_responsibilities),
        "trace": (("iteration",), fit.trace),
    }


def _fit(contents: Contents, problem: Problem) -> EMFit:
    about, em, estimates = contents.description, contents.arrays("em"), contents.arrays("estimates")
    modes = tuple(
        Mode(
            log_likelihood=float(em["log_likelihood"][i]),
            params=Arrays({name: value[i] for name, value in estimates.items()}),
            labels=frozen(em["labels"][i]),
            n_starts=int(em["n_starts"][i]),
            bounds=tuple(Bound(b["component"], b["parameter"], b["reason"]) for b in bounds),
        )
        for i, bounds in enumerate(about["bounds"])
    )
    return EMFit(
        _problem=problem,
        method=about["method"],
        trace=frozen(em["trace"]),
        stop_reason=about["stop_reason"],
        modes=modes,
        notes=tuple(about["notes"]),
        _kept_responsibilities=frozen(em["responsibilities"]),
    )


def _add_posterior(contents: Contents, post: Posterior) -> None:
    stable, groups = isinstance(post, StablePosterior), contents.groups
    contents.description["kind"] = "stable_posterior" if stable else "posterior"
    groups["posterior"] = parameters(post.draws, *_LEAD)
    groups["sample_stats"] = {name: (_LEAD, value) for name, value in post.sample_stats.items()}
    if stable:  # squaring its scale would not give back the dispersion to the last bit
        groups["mixture"] = parameters(post._problem.spec.named(post._params), *_LEAD)
    if len(post._flat_draws.weights) * len(post._problem.weights) <= LARGE:  # for az.loo alone
        groups["log_likelihood"] = {"y": ((*_LEAD, "row"), post.pointwise_log_likelihood())}


def _posterior(contents: Contents, problem: Problem) -> Posterior:
    about = contents.description
    named = contents.arrays("mixture") or contents.arrays("posterior")
    return _POSTERIORS[about["kind"]](
        _problem=problem,
        method=about["method"],
        _params=problem.spec.unnamed(named).map(frozen),
        sample_stats=Arrays(contents.arrays("sample_stats")),
        notes=tuple(about["notes"]),
    )
