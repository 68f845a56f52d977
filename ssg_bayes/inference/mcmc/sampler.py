"""Running chains side by side: warm-up in windows that pool what they learn, then the draws.

NUTS and the Gibbs sampler both run here. Each supplies a ``Chain``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from tqdm import tqdm

from ssg_bayes.data.options import check_count
from ssg_bayes.inference.mcmc.proposal import SIZE, Proposal, fit_proposal
from ssg_bayes.inference.mcmc.target import Arguments, Target
from ssg_bayes.runtime.threads import in_threads

BLOCK = 50  # the most draws in one compiled call
_BLOCK_COST = 10**5  # and the most draws x rows x components, so that a call takes about a second
_WINDOWS = (0.08, 0.12, 0.25, 0.42)  # shares of warm-up; the rest settles the step size
_USELESS = 0.01  # below this rate of jumps, stop paying for candidates
_MOST_RENUMBERED = 3  # components, beyond which only the identity is considered


class Settings(NamedTuple):
    """How long to sample, and how carefully."""

    chains: int
    draws: int
    warmup: int
    target_accept: float
    jumps: bool = True
    thin: int = 1  # transitions for each draw, in warm-up too

    @classmethod
    def checked(cls, chains: int, draws: int, warmup: int, target_accept: float) -> "Settings":
        if not isinstance(target_accept, Real) or not 0 < target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
        chains, draws = check_count("chains", chains, 1, 1000), check_count("draws", draws, 1)
        return cls(chains, draws, check_count("warmup", warmup, 0), float(target_accept))


class Lesson(NamedTuple):
    """What warm-up has learnt so far."""

    proposal: Proposal
    covariance: np.ndarray  # within a mode
    jumps: bool
    windows: int  # that it rests on
    final: bool = False  # whether all tuning has ended


class Candidates(NamedTuple):
    """Independent draws from the proposal q, for each of BLOCK jumps."""

    positions: Any  # (BLOCK, tries, size)
    log_weights: Any  # (BLOCK, tries): log p - log Q, with Q the sum of q over renumberings


class Chain(ABC):
    """One chain, advanced in compiled blocks so that Ctrl-C and progress bars get their turn."""

    tries: ClassVar[int]  # candidates for each jump
    statistics: ClassVar[dict[str, type]]  # of each draw; "jumped" is one of them

    def __init__(
        self, target: Target, arguments: Arguments, position: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.target, self.arguments, self.position, self.rng = target, arguments, position, rng

    @abstractmethod
    def advance(self, lesson: Lesson, candidates: Candidates, count: int) -> np.ndarray:
        """Return (BLOCK, size + statistics), whose first ``count`` rows are new draws."""

    @classmethod  # noqa: B027
    def confer(cls, chains: Sequence[Any]) -> None:
        """Share what the chains have tuned, at the end of a window."""

    def run(
        self, lesson: Lesson, count: int, block: int, bar: tqdm, stop: list[bool]
    ) -> np.ndarray:
        """Return ``count`` rows, each a position followed by its statistics."""
        size = len(self.position)
        rows = np.empty((count, size + len(self.statistics)))
        for first in range(0, count, block):
            if stop:
                break
            now = min(block, count - first)
            drawn = self.advance(lesson, self.candidates(lesson, now), now)
            rows[first : first + now] = drawn[:now]
            self.position = rows[first + now - 1, :size]
            bar.update(now)
        return rows

    def candidates(self, lesson: Lesson, count: int) -> Candidates:
        positions = np.zeros((BLOCK * self.tries, len(self.position)))
        log_weights = np.full(len(positions), -np.inf)
        if used := count * self.tries * lesson.jumps:
            positions[:used], log_q = lesson.proposal.draw(used, self.rng)
            log_weights[:used] = -self.target.potentials(positions[:used], self.arguments) - log_q
        return Candidates(positions.reshape(BLOCK, self.tries, -1), log_weights.reshape(BLOCK, -1))


def sample(
    new_chain: Callable[..., Chain],
    target: Target,
    arguments: Arguments,
    starts: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
    bar: tqdm,
    *,
    n_exchangeable: int = 1,
    cost: int = 1,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return draws (chain, draw, size) and their statistics, from starts (modes, size).

    Every start is explored in early warm-up, by extra chains if need be, so that the proposal
    knows of it. ``n_exchangeable`` components may be renumbered freely, and one evaluation of the
    model takes about ``cost`` evaluations of a simple density.
    """
    arguments = jax.device_put(arguments)
    potentials = partial(target.potentials, arguments=arguments)
    starts = starts[np.isfinite(potentials(starts))][:SIZE]
    if not len(starts):
        raise ValueError("The posterior has no density at the starting values. Check the prior.")
    widths, size = conditional_widths(potentials, starts[0]), starts.shape[1]
    chains = []
    for i, own_rng in enumerate(rng.spawn(max(settings.chains, len(starts) * settings.jumps))):
        start = starts[i % len(starts)]
        jittered = start + widths * own_rng.normal(size=size)
        start = jittered if np.isfinite(potentials(jittered)) else start
        chains.append(new_chain(target, arguments, start, own_rng))

    renumberings = np.eye(size)[None]
    if 1 < n_exchangeable <= _MOST_RENUMBERED:
        renumberings = target.renumberings(n_exchangeable)
    # Until q is fitted, nothing is renumbered.
    covariance, identities = np.diag(widths**2), renumberings[[0] * len(renumberings)]
    proposal = Proposal.of(np.ones(1), starts[:1], covariance[None], identities)
    lesson, first = Lesson(proposal, covariance, jumps=False, windows=0), chains[0]
    first.advance(lesson, first.candidates(lesson, 0), 0)  # threads must not trace the model

    def run(count: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        stop: list[bool] = []
        block = int(np.clip(_BLOCK_COST // cost, 1, BLOCK))
        each = partial(Chain.run, lesson=lesson, count=count, block=block, bar=bar, stop=stop)
        rows = np.array(in_threads(each, chains, on_exit=lambda: stop.append(True)))
        first.confer(chains)
        kinds = enumerate(first.statistics.items(), size)
        return rows[..., :size], {name: rows[..., i].astype(kind) for i, (name, kind) in kinds}

    thin, warmup = settings.thin, settings.thin * settings.warmup
    lengths = [int(share * warmup) for share in _WINDOWS] * (warmup >= 100)
    bar.total = settings.chains * (warmup + thin * settings.draws)
    bar.total += (len(chains) - settings.chains) * sum(lengths[:2])
    history: list[np.ndarray] = []
    for window, length in enumerate(lengths):
        draws, statistics = run(length)
        # The first window only finds its feet, so its draws are dropped once there are others.
        history = history * (window > 1) + list(draws[:, length // 3 * (window == 0) :])
        useful = window < len(lengths) - 1 or statistics["jumped"].mean() > _USELESS
        fitted = fit_proposal(history, widths / 100, renumberings, rng)
        lesson = Lesson(*fitted, settings.jumps and window > 0 and bool(useful), window + 1)
        chains = chains[: settings.chains] if window else chains

    chains = chains[: settings.chains]
    run(warmup - sum(lengths))
    lesson = lesson._replace(final=True)
    draws, statistics = run(thin * settings.draws)
    # A flag, such as a divergence, counts even if its transition is thinned away.
    grouped = {name: x.reshape(len(x), -1, thin) for name, x in statistics.items()}
    kept: dict[str, Any]
    kept = {name: x.any(-1) if x.dtype == bool else x[..., -1] for name, x in grouped.items()}
    return draws[:, thin - 1 :: thin], kept


def conditional_widths(
    potentials: Callable[[np.ndarray], np.ndarray], point: np.ndarray
) -> np.ndarray:
    """Find, by bisection, the step along each axis whose curvature costs half a unit of potential.

    Those are the conditional standard deviations, whatever the scale of each parameter.
    """
    centre = potentials(point)
    low, high = np.full(len(point), -30.0), np.full(len(point), 30.0)
    for _ in range(9):
        middle = (low + high) / 2
        steps = np.diag(np.exp(middle))
        rise = potentials(point + np.array([steps, -steps])).mean(0) - centre
        low, high = np.where(rise < 0.5, middle, low), np.where(rise < 0.5, high, middle)
    return np.exp(low)
