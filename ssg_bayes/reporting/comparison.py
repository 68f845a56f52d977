"""EM estimates beside the posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ssg_bayes.inference.clustering import adjusted_rand_index, match
from ssg_bayes.models.params import Params
from ssg_bayes.reporting.findings import Matched, explain
from ssg_bayes.results.em_fit import EMFit
from ssg_bayes.results.immutable import Frozen
from ssg_bayes.results.internals import draws_of, named_like, problem_of
from ssg_bayes.results.posterior import Posterior, StablePosterior
from ssg_bayes.results.summary import Summary, check_probability, flatten


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of ``compare``. Components are numbered as in the posterior.

    Attributes
    ----------
    table
        A row for each parameter. For each fit, under its name: the estimate, and with the suffixes
        ``_se``, ``_lower``, ``_upper`` and ``_z`` its standard error, its interval, and its
        distance from the posterior mean in posterior sds. Then the posterior's ``mean``, ``sd``,
        ``lower``, ``upper``, ``r_hat``, ``ess_bulk`` and ``ess_tail``.
    agreement
        A row for each fit: its ``log_likelihood``, the share of rows with the ``same_label`` as
        under the posterior, and the adjusted Rand index ``ari`` of the two clusterings.
    findings
        Where the answers disagree and why, in plain words.
    fits, posterior
        What was compared; the fits are by name.
    orders
        For each fit, its component that matches each of the posterior's.
    prob
        The probability of the intervals.
    """

    table: pd.DataFrame
    agreement: pd.DataFrame
    findings: tuple[str, ...]
    fits: Mapping[str, EMFit]
    posterior: Posterior
    orders: Mapping[str, np.ndarray]
    prob: float

    def summary(self) -> Summary:
        """Return the table's main columns, shown with the findings and the posterior's verdict."""
        shown = ("", "_lower", "_upper", "_z") if len(self.fits) == 1 else ("", "_z")
        columns = [name + suffix for name in self.fits for suffix in shown]
        columns += [
            c for c in ("mean", "sd", "lower", "upper", "r_hat", "ess_bulk") if c in self.table
        ]
        lines = [f"EM against the posterior: {self.posterior.description}"]
        lines += [
            f"{name}: log-likelihood {row.log_likelihood:.2f}; {row.same_label:.1%} of rows get "
            f"the posterior's label (ARI {row.ari:.2f})"
            for name, row in self.agreement.iterrows()
        ]
        lines.append(
            f"Intervals hold {self.prob:.0%}; z is (estimate - posterior mean) / posterior sd."
        )
        return Summary.of(
            self.table[columns], "\n".join(lines), self.findings + self.posterior.verdict
        )

    def plot(self, **options: Any) -> Any:
        """Draw each estimate and its interval against the posterior, and return the axes."""
        from ssg_bayes.reporting.plots import plot_comparison

        return plot_comparison(self, **options)

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write a report as one self-contained page."""
        from ssg_bayes.reporting.report import write_report

        write_report(self, path)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def compare(
    em: EMFit | Sequence[EMFit] | Mapping[str, EMFit], post: Posterior, *, prob: float = 0.95
) -> Comparison:
    """Match the components of EM fits to a posterior's, and set the answers side by side.

    Parameters
    ----------
    em
        A fit of the same model to the same data; or several, in a list or by name. Unnamed fits are
        called "em", "stochastic" and "mode" (for a posterior mode).
    post
        The posterior.
    prob
        The probability of the intervals: estimate +- z se for EM, equal-tailed for the posterior.

    Examples
    --------
    >>> import ssg_bayes as sb
    >>> y = sb.datasets.load("faithful")["waiting"]
    >>> both = sb.compare(sb.fit_em(y, 2, family="normal"), sb.fit_mcmc(y, 2, family="normal"))
    >>> both.table.loc["loc[0, waiting]", ["em", "mean"]].round().tolist()
    [80.0, 80.0]
    """
    fits = _by_name(em, post)
    posterior = pd.DataFrame(post.summary(prob=prob))
    reach, kept = ndtri((1 + check_probability(prob)) / 2), problem_of(post).table.kept
    sd = posterior["sd"].where(posterior["lower"] < posterior["upper"])  # blank if fixed
    columns: dict[str, pd.Series] = {}
    agreement, matched = {}, []
    for name, fit in fits.items():
        allowed = problem_of(fit).interchangeable | problem_of(post).interchangeable
        order = match(fit.responsibilities[kept], post.responsibilities[kept], allowed)
        estimate, error = _presented(fit, post, order)
        z = (estimate - posterior["mean"]) / sd
        columns |= {
            name: estimate,
            f"{name}_se": error,
            f"{name}_lower": estimate - reach * error,
            f"{name}_upper": estimate + reach * error,
            f"{name}_z": z,
        }
        labels = np.argsort(order)[fit.labels[kept]]
        agreement[name] = {
            "log_likelihood": fit.log_likelihood,
            "same_label": np.mean(labels == post.labels[kept]),
            "ari": adjusted_rand_index(labels, post.labels[kept]),
        }
        outside = ((estimate < posterior["lower"]) | (estimate > posterior["upper"])) & z.notna()
        matched.append(Matched(name, fit, order, z, outside))
    if len(columns) < 5 * len(fits) or set(columns) & set(posterior):
        raise ValueError(
            f"The names {list(fits)} clash with the table's other columns. Rename the fits."
        )
    return Comparison(
        table=pd.DataFrame(columns).join(posterior),
        agreement=pd.DataFrame.from_dict(agreement, orient="index"),
        findings=tuple(line for each in matched for line in explain(each, matched, post)),
        fits=Frozen(fits),
        posterior=post,
        orders=Frozen({each.name: each.order for each in matched}),
        prob=prob,
    )


def _by_name(em: Any, post: Any) -> dict[str, EMFit]:
    given = (
        list(em.values()) if isinstance(em, Mapping) else em if isinstance(em, Sequence) else [em]
    )
    if (
        not given
        or not all(isinstance(fit, EMFit) for fit in given)
        or not isinstance(post, Posterior)
    ):
        raise ValueError(
            "compare takes an EMFit, or several in a list or dict, and then a Posterior."
        )
    for fit in given:
        if problem_of(fit).spec != problem_of(post).spec and isinstance(post, StablePosterior):
            raise ValueError(
                f"fit_stable gives one symmetric stable law, but the fit has {fit.description}. "
                "Compare it with fit_em(y, 1, family='sub_gaussian')."
            )
        if problem_of(fit).spec != problem_of(post).spec:
            raise ValueError(
                f"The models differ: the fit has {fit.description}, and the posterior has "
                f"{post.description}."
            )
        ours, theirs = problem_of(fit).table, problem_of(post).table
        if not (
            np.array_equal(ours.values, theirs.values) and np.array_equal(ours.kept, theirs.kept)
        ):
            raise ValueError(
                "The fit and the posterior are of different data, or differently ordered."
            )
    if isinstance(em, Mapping):
        return {str(name): fit for name, fit in em.items()}
    kinds = ["mode" if fit.prior else fit.method.replace("ecme", "em") for fit in given]
    kinds = kinds if len(given) > 1 else ["em"]
    numbers = [kinds[: i + 1].count(kind) for i, kind in enumerate(kinds)]
    return {
        f"{kind}{n if n > 1 else ''}": fit
        for kind, n, fit in zip(kinds, numbers, given, strict=True)
    }


def _presented(fit: EMFit, post: Posterior, order: np.ndarray) -> tuple[pd.Series, pd.Series]:
    """Return a fit's estimates and standard errors, numbered and named as in the posterior."""
    spec = problem_of(fit).spec
    params, errors = (
        spec.unnamed(named).reorder(order) for named in (fit.params, fit.standard_errors)
    )
    if spec.skew_dim > 1 and not spec.diagonal_skew:  # the order of the skew's columns is arbitrary
        root = np.linalg.cholesky(params.dispersion + params.skew @ params.skew.mT)
        own, mean = (np.linalg.solve(root, x) for x in (params.skew, draws_of(post).skew.mean(0)))
        columns = np.array(list(map(match, own, mean)))[:, None]
        params, errors = (
            x._replace(skew=np.take_along_axis(x.skew, columns, 2)) for x in (params, errors)
        )

    def shown(shift: float) -> pd.Series:
        moved = Params(
            *(x + shift * e if shift else x for x, e in zip(params, errors, strict=True))
        )
        return pd.Series(flatten(named_like(post, moved), post.columns))

    # The delta method, for a posterior that shows a function of each parameter.
    return shown(0), ((shown(0.01) - shown(-0.01)) / 0.02).abs()
