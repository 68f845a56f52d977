"""What is wrong with a posterior sample, in plain words, and what to do about it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_PARETO_K = 0.7
_DIVERGENT = 0.001  # share of the draws, beyond which divergences earn a warning
_DUPLICATED = 0.4  # the share of a component's membership that it splits with another


def verdict(
    notes: Sequence[str], table: pd.DataFrame, diverging: np.ndarray | None, shares: Sequence[float]
) -> tuple[str, ...]:
    """Sum up a sample, given its warnings, its diagnostics and the shares of its modes."""
    figures = (
        f"R-hat is at most {table['r_hat'].max():.3f}, bulk ESS at least "
        f"{table['ess_bulk'].min():.0f}"
        + ("" if diverging is None else f", divergences {diverging.sum()}")
    )
    opening = "Read the warnings below" if notes else "No problem found"
    lines = [f"{opening}: {figures}."] if table["r_hat"].notna().any() else []
    lines += notes
    if len(shares) > 1:
        lines.append(
            f"The posterior holds {len(shares)} distinct clusterings, with shares "
            f"{', '.join(f'{share:.0%}' for share in shares)}. Means and labels blend them: see "
            ".modes."
        )
    return tuple(lines)


def mixing_notes(table: pd.DataFrame, label_free_r_hat: float, n_draws: int) -> list[str]:
    """Judge a table with the columns r_hat, ess_bulk and ess_tail; ``n_draws`` is per chain."""
    if table["r_hat"].isna().all():
        return ["There are too few draws to check anything. Raise draws to 1000 or so."]
    notes = []
    high = table["r_hat"][table["r_hat"] > MAX_R_HAT]
    if len(high) or label_free_r_hat > MAX_R_HAT:
        worst = f"{high.max():.3f} for {high.idxmax()}" if len(high) else "low for each parameter"
        cause = (
            "so chains, or their halves, disagree about the fit itself"
            if label_free_r_hat > MAX_R_HAT
            else "so chains, or their halves, fit equally well with different parameters"
        )
        notes.append(
            f"R-hat is above {MAX_R_HAT}: it is {worst}, and {label_free_r_hat:.3f} for the "
            f"log-likelihood, {cause}. Do not rely on these draws yet. Raise warmup and draws, "
            "look at .modes, or try fewer components."
        )
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if ess.min() < MIN_ESS:
        needed = int(np.ceil(1.5 * n_draws * MIN_ESS / max(ess.min(), 20) / 500) * 500)
        notes.append(
            f"The effective sample size (ESS) is only {ess.min():.0f} for {ess.idxmin()}, and "
            f"intervals need {MIN_ESS}. Try draws={needed}."
        )
    return notes


def divergence_notes(diverging: np.ndarray | None) -> list[str]:
    if diverging is None or diverging.mean() <= _DIVERGENT:
        return []
    return [
        f"{diverging.sum()} of {diverging.size} draws were divergent ({diverging.mean():.1%}), so "
        "the sampler may have missed a narrow part of the posterior. Raise target_accept to 0.98, "
        "or use a firmer prior; repeated rows are a common cause."
    ]


def depth_notes(saturated: np.ndarray) -> list[str]:
    """Judge which draws' trajectories were cut off at their greatest length."""
    if saturated.mean() <= 0.1:
        return []
    return [
        f"{saturated.mean():.0%} of the NUTS trajectories reached their greatest length, which is "
        "slow. The posterior is spiky or uneven, as with a spare component, tied rows or a very "
        "small alpha. Fewer components or a firmer prior help."
    ]


def sweep_notes(failed: np.ndarray | None) -> list[str]:
    if failed is None or failed.mean() <= _DIVERGENT:
        return []
    return [
        f"{failed.mean():.1%} of the Gibbs sweeps overflowed or underflowed and were undone, so "
        "the draws may be biased. Use a firmer prior, or fewer components."
    ]


def pareto_notes(pareto_k: np.ndarray, rows: np.ndarray) -> list[str]:
    """Judge the Pareto k of some rows, which are numbered as in the input."""
    high = np.sort(rows[pareto_k > MAX_PARETO_K])
    if not len(high):
        return []
    listed = ", ".join(map(str, high[:8])) + ", ..." * (len(high) > 8)
    return [
        f"Pareto k is above {MAX_PARETO_K} for row{'s' * (len(high) > 1)} {listed} (counting from "
        "0). Such a row sways the fit by itself, which makes LOO unreliable there; the posterior "
        "may still be sound. Check the data, or refit without the row to see what it changes."
    ]


def approximation_notes(pareto_k: float) -> list[str]:
    if pareto_k <= MAX_PARETO_K:
        return []
    return [
        f"The approximation's Pareto k is {pareto_k:.2f}, above {MAX_PARETO_K}: the posterior is "
        "far from normal, so these intervals cannot be trusted. Use fit_mcmc, on a subsample if "
        "need be."
    ]


def component_notes(membership: np.ndarray, weights: np.ndarray, n_features: int) -> list[str]:
    """Look for a component that is empty or duplicated, in mean memberships (n, K)."""
    k = membership.shape[1]
    weights = weights / min(1.0, weights.mean())
    size = weights @ membership
    advice = f"The data may hold only {k - 1}: fit that many and compare them by LOO."
    if k > 1 and size.min() < n_features + 1:
        return [
            f"Component {size.argmin()} is empty, or nearly: it holds {size.min():.1f} rows. "
            + advice
        ]
    shared = (weights * membership.T) @ membership / size[:, None] * (1 - np.eye(k))
    if shared.max() > _DUPLICATED:
        small, large = np.unravel_index(shared.argmax(), shared.shape)
        return [
            f"Component {small} looks duplicated: it shares {shared.max():.0%} of its membership "
            f"with component {large}. {advice}"
        ]
    return []
