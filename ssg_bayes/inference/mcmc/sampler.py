"""Running chains side by side: warm-up in windows that pool what they learn, then the draws."""

import math
import time
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import NamedTuple

import jax
import numpy as np
from tqdm import tqdm

from ssg_bayes.data.options import check_count
from ssg_bayes.inference.mcmc.proposal import SIZE, Proposal, fit_proposal
from ssg_bayes.inference.mcmc.target import Arguments, Target
from ssg_bayes.inference.mcmc.transition import (
    BLOCK,
    MAX_DEPTH,
    Candidates,
    Info,
    State,
    Tuning,
    advance,
)
from ssg_bayes.inference.threads import in_threads

_WINDOWS = (0.08, 0.12, 0.25, 0.42)  # shares of warm-up; the rest settles the step size
_TRIES = 16  # candidates for each jump
_USELESS = 0.01  # below this rate of jumps, stop paying for candidates
_MOST_RENUMBERED = 3  # components, beyond which only the identity is considered
_EARLY_DEPTH = 6  # of trees, until there is a mass matrix


class Settings(NamedTuple):
    """How long to sample, and how carefully."""

    chains: int
    draws: int
    warmup: int
    target_accept: float
    jumps: bool = True

    @classmethod
    def checked(cls, chains: int, draws: int, warmup: int, target_accept: float) -> "Settings":
        if not isinstance(target_accept, Real) or not 0 < target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
        chains, draws = check_count("chains", chains, 1, 1000), check_count("draws", draws, 1)
        return cls(chains, draws, check_count("warmup", warmup, 0), float(target_accept))


class Chain:
    """One chain, advanced in compiled blocks so that Ctrl-C and progress bars get their turn."""

    def __init__(
        self, target: Target, arguments: Arguments, position: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._target, self._arguments, self._rng = target, arguments, rng
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        potential = target.potentials(position, arguments)[()]
        self.state = State(key, position, potential, np.float64(0), None)
        self.restart_step_size(0.3)
        self._block = 2

    def restart_step_size(self, step_size: float) -> None:
        zero, log_step = np.float64(0), np.log(step_size)
        averaging = (log_step, log_step, zero, np.int64(0), log_step + np.log(2))
        self.state = self.state._replace(step_size=np.float64(step_size), averaging=averaging)

    @property
    def tuned_step_size(self) -> float:
        return float(np.exp(self.state.averaging[1]))

    def run(
        self, tuning: Tuning, count: int, jumps: bool, bar: tqdm, stop: list[bool]
    ) -> np.ndarray:
        """Return ``count`` rows, each a position followed by its Info."""
        size = self._target.layout.size
        rows = np.empty((count, size + len(Info._fields)))
        for first in range(0, count, BLOCK):
            n = min(BLOCK, count - first)
            positions = np.zeros((2 * BLOCK, _TRIES, size))
            log_q, done = np.zeros((2 * BLOCK, _TRIES)), 0
            if jumps:  # drawn a whole block ahead, so that results do not depend on the clock
                points, log_density = tuning.proposal.draw(n * _TRIES, self._rng)
                positions[:n], log_q[:n] = (
                    points.reshape(n, _TRIES, size),
                    log_density.reshape(n, -1),
                )
            while done < n and not stop:
                now, began = min(self._block, n - done), time.monotonic()
                points, log_weights = (
                    positions[done : done + BLOCK],
                    np.full((BLOCK, _TRIES), -np.inf),
                )
                if jumps:
                    potentials = self._target.potentials(points[:now], self._arguments)
                    log_weights[:now] = -potentials - log_q[done : done + now]
                result = self.advance(tuning, Candidates(points, log_weights), now)
                rows[first + done : first + done + now] = result[:now]
                done += now
                bar.update(now)
                # Aim at about a second a call.
                self._block = int(np.clip(now / (time.monotonic() - began + 1e-6), 1, BLOCK))
        return rows

    def advance(self, tuning: Tuning, candidates: Candidates | None, count: int) -> np.ndarray:
        if candidates is None:
            shape = (BLOCK, _TRIES)
            candidates = Candidates(np.zeros((*shape, self._target.layout.size)), np.zeros(shape))
        result = advance(
            self._target, self._arguments, tuning, self.state, candidates, np.int32(count)
        )
        rows, self.state = jax.device_get(result)
        return rows


def sample(
    target: Target,
    arguments: Arguments,
    starts: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
    bar: tqdm,
    n_exchangeable: int = 1,
) -> tuple[np.ndarray, Info]:
    """Return draws (chain, draw, size) and their statistics, from one or more starts (modes, size).

    Every start is explored in early warm-up, by extra chains if need be, so that the proposal
    knows of it. ``n_exchangeable`` is the number of components that may be renumbered freely.
    """
    arguments = jax.device_put(arguments)
    starts = starts[np.isfinite(target.potentials(starts, arguments))][:SIZE]
    if not len(starts):
        raise ValueError("The posterior has no density at the starting values. Check the prior.")
    widths = conditional_widths(partial(target.potentials, arguments=arguments), starts[0])
    renumberings = np.eye(len(widths))[None]
    if 1 < n_exchangeable <= _MOST_RENUMBERED:
        renumberings = target.renumberings(n_exchangeable)
    chains = []
    for i, own_rng in enumerate(rng.spawn(max(settings.chains, len(starts) * settings.jumps))):
        start = starts[i % len(starts)]
        jittered = start + widths * own_rng.normal(size=len(widths))
        usable = np.isfinite(target.potentials(jittered, arguments))
        chains.append(Chain(target, arguments, jittered if usable else start, own_rng))

    # Until q is fitted, nothing is renumbered.
    covariance, identities = np.diag(widths**2), renumberings[[0] * len(renumberings)]
    proposal = Proposal.of(np.ones(1), starts[:1], covariance[None], identities)
    tuning = _tuning(covariance, proposal, settings, _EARLY_DEPTH)
    chains[0].advance(tuning, None, 0)  # threads must not trace the model, so compile it here

    lengths = [int(share * settings.warmup) for share in _WINDOWS] * (settings.warmup >= 100)
    bar.total = settings.chains * (settings.warmup + settings.draws)
    bar.total += (len(chains) - settings.chains) * sum(lengths[:2])
    size, jumps = target.layout.size, False
    history: list[np.ndarray] = []
    for window, length in enumerate(lengths):
        rows = _run(chains, tuning, length, jumps, bar)
        # The first window only finds its feet, so its draws are dropped once there are others.
        history = history * (window > 1) + list(rows[:, length // 3 * (window == 0) :, :size])
        proposal, covariance = fit_proposal(history, widths / 100, renumberings, rng)
        tuning = _tuning(covariance, proposal, settings, MAX_DEPTH if window else _EARLY_DEPTH + 1)
        jumps = settings.jumps and window > 0 and (window < 3 or rows[..., -1].mean() > _USELESS)
        chains = chains[: settings.chains] if window else chains
        step_size = np.median([chain.tuned_step_size for chain in chains])
        for chain in chains:
            chain.restart_step_size(step_size)

    chains, tuning = chains[: settings.chains], tuning._replace(max_depth=np.int32(MAX_DEPTH))
    _run(chains, tuning, settings.warmup - sum(lengths), jumps, bar)
    step_size = math.exp(np.mean(np.log([chain.tuned_step_size for chain in chains])))
    for chain in chains:
        chain.restart_step_size(step_size)
    rows = _run(chains, tuning._replace(adapting=np.False_), settings.draws, jumps, bar)
    info = Info(*np.moveaxis(rows[..., size:], -1, 0))
    flags = {name: getattr(info, name).astype(bool) for name in ("diverging", "jumped")}
    counts = {name: getattr(info, name).astype(int) for name in ("n_steps", "tree_depth")}
    return rows[..., :size], info._replace(**flags, **counts)


def _run(chains: list[Chain], tuning: Tuning, count: int, jumps: bool, bar: tqdm) -> np.ndarray:
    stop: list[bool] = []
    run = partial(Chain.run, tuning=tuning, count=count, jumps=jumps, bar=bar, stop=stop)
    return np.array(in_threads(run, chains, on_exit=lambda: stop.append(True)))


def _tuning(covariance: np.ndarray, proposal: Proposal, settings: Settings, depth: int) -> Tuning:
    root = np.linalg.inv(np.linalg.cholesky(covariance)).T
    accept = np.float64(settings.target_accept)
    return Tuning(covariance, root, proposal, accept, np.int32(depth), np.True_)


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
