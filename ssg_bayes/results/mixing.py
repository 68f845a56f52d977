"""Whether chains have mixed: judged by the parameters, or by what does not depend on labels."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ssg_bayes.results import arviz_bridge
from ssg_bayes.results.diagnostics import MAX_R_HAT, MIN_ESS
from ssg_bayes.runtime.messages import Message, Option, Term

_UNSTEADY = 0.25  # the share of a component's membership that differs from its mean, in a draw
_WATCHED = 16  # rows whose density, and pairs of rows whose co-clustering, are followed


class Worst(NamedTuple):
    """The highest R-hat and the lowest bulk or tail ESS among some quantities, and whose."""

    r_hat: float
    r_hat_of: str
    ess: float
    ess_of: str

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Worst":
        """Read a table with the columns r_hat, ess_bulk and ess_tail."""
        if table["r_hat"].isna().all():
            return cls(np.nan, "", np.nan, "")
        r_hat, ess = table["r_hat"], table[["ess_bulk", "ess_tail"]].min(axis=1)
        return cls(r_hat.max(), str(r_hat.idxmax()), ess.min(), str(ess.idxmin()))

    @property
    def shortfall(self) -> float:
        """About how many times as many transitions would meet both thresholds; 1 just does."""
        return max(MIN_ESS / self.ess, (self.r_hat - 1) / (MAX_R_HAT - 1))

    def __str__(self) -> str:
        if self.r_hat > MAX_R_HAT:
            return f"R-hat {self.r_hat:.3f} for {self.r_hat_of}"
        return f"ESS {self.ess:.0f} for {self.ess_of}"


class Mixing(NamedTuple):
    """How well some chains have mixed."""

    parameters: Worst
    log_likelihood_r_hat: float
    label_free: Worst  # of the log-likelihood, the density and co-clustering
    unidentified: tuple[int, ...]  # components that stand for other rows from draw to draw

    @property
    def shortfall(self) -> float:
        """That of the parameters, or of the log-likelihood's R-hat if it is worse."""
        return max(self.parameters.shortfall, (self.log_likelihood_r_hat - 1) / (MAX_R_HAT - 1))

    @property
    def excused(self) -> bool:
        """Whether only the parameters fall short, of a mixture whose components trade places."""
        return self.shortfall > 1 and bool(self.unidentified) and self.label_free.shortfall <= 1


def measure(
    parameters: pd.DataFrame, total: np.ndarray, pointwise: np.ndarray, membership: np.ndarray
) -> Mixing:
    """Measure chains, given their parameters' diagnostics and arrays (chain, draw, ...).

    These are the total log-likelihood, that of some rows (..., n), and some rows' relabelled
    memberships (..., m, K).
    """
    mean = membership.mean((0, 1))
    change = np.abs(membership - mean).mean((0, 1))
    unsteady = change.sum(0) / (2 * mean.sum(0) + 1e-300)
    # The rows that are most in doubt are the ones most likely to show a stuck chain.
    doubtful = np.argsort(-change.sum(1))[: max(2 * _WATCHED, len(mean) // 4)]
    first, second = np.random.default_rng(0).choice(doubtful, (2, _WATCHED))
    together = np.sum(membership[..., first, :] * membership[..., second, :], -1)
    density = pointwise[..., np.linspace(0, pointwise.shape[-1] - 1, _WATCHED).astype(int)]

    names = ["the log-likelihood"] + ["the density"] * _WATCHED + ["co-clustering"] * _WATCHED
    figures = arviz_bridge.convergence(np.concatenate([total[..., None], density, together], -1))
    table = pd.DataFrame(np.transpose(figures), names, ["r_hat", "ess_bulk", "ess_tail"])
    unidentified = tuple(np.flatnonzero(unsteady > _UNSTEADY).tolist())
    return Mixing(Worst.of(parameters), figures[0][0], Worst.of(table), unidentified)


def mixing_notes(mixing: Mixing, n_draws: int) -> list[str]:
    """Say what falls short, and what to do. ``n_draws`` is the number in each chain."""
    worst, overall, draws = mixing.parameters, mixing.log_likelihood_r_hat, Option("draws")
    if np.isnan(worst.r_hat):
        return [Message("There are too few draws to check anything. Raise ", draws, " to 1000.")]
    if mixing.excused:
        which = " and ".join(f"component {k}" for k in mixing.unidentified)
        return [
            f"The data do not identify single components: {which} stood for different rows from "
            f"draw to draw, so do not rely on a component's own parameters ({worst}). The run is "
            "judged by the log-likelihood, the density and co-clustering, which do not depend on "
            f"labels and have converged: R-hat is at most {mixing.label_free.r_hat:.3f}, and ESS "
            f"at least {mixing.label_free.ess:.0f}. Fewer components may be easier to read."
        ]
    notes: list[str] = []
    if worst.r_hat > MAX_R_HAT or overall > MAX_R_HAT:
        cause = "fit equally well with different parameters"
        if overall > MAX_R_HAT:
            cause = "disagree about the fit itself"
        notes.append(
            Message(
                f"R-hat is above {MAX_R_HAT}: it is {worst.r_hat:.3f} for {worst.r_hat_of}, and "
                f"{overall:.3f} for the log-likelihood, so chains, or their halves, {cause}. Do "
                "not rely on these draws yet. Raise ",
                *(Option("warmup"), " and ", draws, ", look at ", Term(".modes")),
                ", or try fewer components.",
            )
        )
    if worst.ess < MIN_ESS:
        needed = int(np.ceil(1.5 * n_draws * MIN_ESS / max(worst.ess, 20) / 500) * 500)
        notes.append(
            f"The effective sample size (ESS) is only {worst.ess:.0f} for {worst.ess_of}, and "
            + Message(f"intervals need {MIN_ESS}. Try ", Option("draws", needed), ".")
        )
    return notes
