"""Gibbs chains side by side, on the hierarchical mixture of a problem."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from tqdm import tqdm

from ssg_bayes.inference.gibbs.transition import Moves, Observed, advance
from ssg_bayes.inference.mcmc.marginal import Draws, MarginalPosterior, padded_length
from ssg_bayes.inference.mcmc.proposal import SIZE, Proposal, fit_proposal
from ssg_bayes.inference.mcmc.sampler import Settings, conditional_widths
from ssg_bayes.inference.mcmc.target import Arguments, Target
from ssg_bayes.inference.problem import Problem
from ssg_bayes.inference.progress import warn
from ssg_bayes.inference.threads import in_threads
from ssg_bayes.models.hierarchical import check_hierarchy
from ssg_bayes.models.params import Params

_WINDOWS = (0.1, 0.15, 0.2, 0.25, 0.3)  # shares of warm-up, after each of which tuning is renewed
_TRIES = 16  # candidates for each jump
_RIDGE_STEPS = 16  # Metropolis steps of all the parameters at once, in each draw
_BLOCK = 25  # the most draws in one compiled call
_BLOCK_ENTRIES = 10**5  # and the most draws x rows x components, so that a call takes about 1 s
_MOST_RENUMBERED = 3  # components, beyond which only the identity is considered
_FAILING = 0.001  # share of the sweeps, beyond which undone ones earn a warning
_MOST_REPEATED = 10**6  # rows that weights may add


class Tuning(NamedTuple):
    """What warm-up learns. It is frozen for the draws that are kept."""

    proposal: Proposal
    covariance: np.ndarray  # within a mode
    jumps: bool


def check_gibbs(problem: Problem) -> None:
    """Refuse a problem that has no hierarchy of label, P and T."""
    check_hierarchy(problem.spec, "model='hierarchical'")
    weights = problem.weights
    if np.any(weights % 1) or weights.sum() > len(weights) + _MOST_REPEATED:
        raise ValueError(
            "model='hierarchical' repeats each row sample_weight times, so the weights must be "
            f"whole numbers that add at most {_MOST_REPEATED:,} rows. model='marginal' takes any."
        )


def observed_rows(problem: Problem) -> Observed:
    """Return the rows in standard units, repeated by their weights and padded."""
    index = np.repeat(np.arange(len(problem.weights)), problem.weights.astype(int))
    padded = np.resize(index, padded_length(len(index)))
    rows = problem.units.standard_rows(problem.table.values[padded])
    return Observed(rows, problem.labels[padded].astype(int), np.int32(len(index)))


class Chain:
    """One chain, advanced in compiled blocks so that Ctrl-C and progress bars get their turn."""

    def __init__(
        self,
        target: Target,
        arguments: Arguments,
        observed: Observed,
        position: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._target, self._arguments, self._observed = target, arguments, observed
        self._position, self._rng = position, rng
        entries = len(observed.rows) * target.static.n_components  # type: ignore[attr-defined]
        self._block = int(np.clip(_BLOCK_ENTRIES // entries, 1, _BLOCK))

    def run(self, tuning: Tuning, count: int, bar: tqdm, stop: list[bool]) -> np.ndarray:
        """Return ``count`` rows, each a position followed by its statistics."""
        rows = np.empty((count, len(self._position) + 3))
        for first in range(0, count, self._block):
            if stop:
                break
            now = min(self._block, count - first)
            rows[first : first + now] = self.advance(tuning, now)
            self._position = rows[first + now - 1, :-3]
            bar.update(now)
        return rows

    def advance(self, tuning: Tuning, count: int) -> np.ndarray:
        target, rng = self._target, self._rng
        candidates, log_q = tuning.proposal.draw(_BLOCK * _TRIES, rng)
        log_weights, used = np.full(len(log_q), -np.inf), slice(count * _TRIES * tuning.jumps)
        log_weights[used] = -target.potentials(candidates[used], self._arguments) - log_q[used]
        moves = Moves(
            key=rng.integers(2**32, size=(_BLOCK, 2), dtype=np.uint32),
            candidates=candidates.reshape(_BLOCK, _TRIES, -1),
            log_weights=log_weights.reshape(_BLOCK, _TRIES),
            steps=metropolis_steps(target, tuning.covariance, _BLOCK, rng),
        )
        fixed = target, self._arguments, self._observed, tuning.proposal
        return np.asarray(advance(*fixed, self._position, moves, np.int32(count)))[:count]


def metropolis_steps(
    target: Target, covariance: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return steps (count, steps, size): some of everything, then one for each alpha alone.

    Their sizes vary at random around the 2.4 / sqrt(dimension) that is best for a normal law.
    """
    size = len(covariance)
    places = zip(target.sites, target.layout.unpack(np.arange(size)), strict=True)
    alphas = [i for site, place in places if site.name == "alpha" for i in place]
    together = rng.normal(size=(count, _RIDGE_STEPS, size)) @ np.linalg.cholesky(covariance).T
    alone = (np.eye(size) / np.sqrt(np.linalg.inv(covariance).diagonal()))[alphas]
    steps = np.hstack([together / np.sqrt(size), rng.normal(size=(count, len(alone), 1)) * alone])
    return 2.4 * steps * np.exp(rng.uniform(-1.0, 0.4, (*steps.shape[:2], 1)))


def sample_hierarchical(
    problem: Problem, starts: list[Params], settings: Settings, rng: np.random.Generator, bar: tqdm
) -> Draws:
    """Sample from starting parameters in standard units.

    Every start is explored in early warm-up, by extra chains if need be, so that jumps know of it.
    """
    posterior = MarginalPosterior(problem, starts[0])
    target, k = posterior.target, problem.spec.n_components
    arguments, observed = jax.device_put((posterior.arguments, observed_rows(problem)))
    potentials = partial(target.potentials, arguments=arguments)
    points = np.array([posterior.point(start) for start in starts])
    points = points[np.isfinite(potentials(points))][:SIZE]
    if not len(points):
        raise ValueError("The posterior has no density at the starting values. Check the prior.")
    widths = conditional_widths(potentials, points[0])
    chains = []
    for i, own_rng in enumerate(rng.spawn(max(settings.chains, len(points) * settings.jumps))):
        start = points[i % len(points)]
        jittered = start + widths * own_rng.normal(size=len(widths))
        start = jittered if np.isfinite(potentials(jittered)) else start
        chains.append(Chain(target, arguments, observed, start, own_rng))

    # Until q is fitted, nothing is renumbered.
    renumberings = np.eye(len(widths))[None]
    if problem.exchangeable and k <= _MOST_RENUMBERED:
        renumberings = target.renumberings(k)
    covariance, identities = np.diag(widths**2), renumberings[[0] * len(renumberings)]
    proposal = Proposal.of(np.ones(1), points[:1], covariance[None], identities)
    tuning = Tuning(proposal, covariance, False)
    chains[0].advance(tuning, 0)  # threads must not trace the model, so compile it here

    lengths = [int(share * settings.warmup) for share in _WINDOWS] * (settings.warmup >= 100)
    bar.total = settings.chains * (settings.warmup + settings.draws)
    bar.total += (len(chains) - settings.chains) * sum(lengths[:2])
    history: list[np.ndarray] = []
    for window, length in enumerate(lengths):
        rows = _run(chains, tuning, length, bar)
        # The first window only finds its feet, so its draws are dropped once there are others.
        history = history * (window > 1) + list(rows[:, length // 3 * (window == 0) :, :-3])
        fitted = fit_proposal(history, widths / 100, renumberings, rng)
        tuning = Tuning(*fitted, jumps=settings.jumps and window > 0)
        chains = chains[: settings.chains] if window else chains

    chains = chains[: settings.chains]
    _run(chains, tuning, settings.warmup - sum(lengths), bar)
    rows = _run(chains, tuning, settings.draws, bar)
    jumped, accepted, failed = np.moveaxis(rows[..., -3:], -1, 0)
    if failed.mean() > _FAILING:
        warn(
            [
                f"{failed.mean():.0%} of the Gibbs sweeps overflowed or underflowed and were "
                "undone, so the draws may be biased. Use a firmer prior, or fewer components."
            ]
        )
    stats = {"jumped": jumped > 0, "acceptance_rate": accepted, "sweep_failed": failed > 0}
    return Draws(posterior.params(rows[..., :-3]), stats)


def _run(chains: list[Chain], tuning: Tuning, count: int, bar: tqdm) -> np.ndarray:
    stop: list[bool] = []
    run = partial(Chain.run, tuning=tuning, count=count, bar=bar, stop=stop)
    return np.array(in_threads(run, chains, on_exit=lambda: stop.append(True)))
