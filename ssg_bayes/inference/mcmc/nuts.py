"""One draw of the default sampler: a jump, a renumbering, then a NUTS trajectory.

With p the posterior, q the proposal and Q(x) the sum of q over the renumberings of x, each move
leaves p(x) q(x) / Q(x) invariant. That is p itself up to the numbering of the components, which
is kept the way q has it. So one proposal and one mass matrix serve, even if labels switch.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_softmax, logsumexp
from numpyro.infer.hmc_util import (
    IntegratorState,
    TreeInfo,
    build_tree,
    dual_averaging,
    euclidean_kinetic_energy,
    velocity_verlet,
)

from ssg_bayes.inference.mcmc.proposal import Proposal
from ssg_bayes.inference.mcmc.sampler import BLOCK, Candidates, Chain, Lesson
from ssg_bayes.inference.mcmc.target import Arguments, Target
from ssg_bayes.runtime.compiling import one_kernel

MAX_DEPTH = 8  # jumps make the long moves, and this bounds the time on an awkward posterior
_EARLY_DEPTHS = {0: 6, 1: 7}  # of trees, by the windows that the mass matrix rests on


class State(NamedTuple):
    """What a chain carries from draw to draw."""

    position: Any
    potential: Any
    step_size: Any
    averaging: Any  # the state of the dual averaging that tunes the step size


class Tuning(NamedTuple):
    """What warm-up learns. It is frozen for the draws that are kept."""

    covariance: Any  # the inverse mass matrix
    proposal: Proposal
    target_accept: Any
    max_depth: Any
    adapting: Any  # whether the step size still moves


class Chance(NamedTuple):
    """The randomness of one draw. Making it in NumPy keeps the compiled code short."""

    candidates: Candidates
    jump: Any  # Gumbel noise, (tries + 1,)
    order: Any  # Gumbel noise, (renumberings,)
    momentum: Any
    tree_key: Any
    log_uniform: Any


class Info(NamedTuple):
    """Statistics of one draw, under ArviZ's names."""

    lp: float
    energy: float
    diverging: bool
    acceptance_rate: float
    n_steps: int
    tree_depth: int
    step_size: float
    jumped: bool


def transition(
    potential: Callable[[Array], Array], tuning: Tuning, state: State, chance: Chance
) -> tuple[State, Info]:
    """Make one draw."""
    log_q, candidates = partial(tuning.proposal.log_density, xp=jnp), chance.candidates

    # Choose among the candidates and the present point, in proportion to p / Q.
    own_weight = -state.potential - logsumexp(log_q(state.position))
    chosen = jnp.argmax(jnp.append(candidates.log_weights, own_weight) + chance.jump)
    position = jnp.concatenate([candidates.positions, state.position[None]])[chosen]

    # Choose a numbering of the components in proportion to q.
    shares = log_softmax(log_q(position))
    order = jnp.argmax(shares + chance.order)
    position = tuning.proposal.renumberings[order] @ position

    # NUTS is reversible for p, so a Metropolis test on q / Q completes it. That seldom fails.
    before, tree = _nuts(
        potential, tuning, position, chance.momentum, state.step_size, chance.tree_key
    )
    keep = chance.log_uniform < log_softmax(log_q(tree.z_proposal))[0] - shares[order]
    position = jnp.where(keep, tree.z_proposal, position)
    after = jnp.where(keep, tree.z_proposal_pe, before)

    accepted = tree.sum_accept_probs / tree.num_proposals
    averaging = dual_averaging()[1](tuning.target_accept - accepted, state.averaging)
    step_size = jnp.where(tuning.adapting, jnp.exp(averaging[0]), state.step_size)
    statistics: dict[str, Any] = {
        "lp": -after,
        "energy": tree.z_proposal_energy,
        "diverging": tree.diverging,
        "acceptance_rate": accepted,
        "n_steps": tree.num_proposals,
        "tree_depth": tree.depth,
        "step_size": state.step_size,
        "jumped": chosen < len(candidates.log_weights),
    }
    return State(position, after, step_size, averaging), Info(**statistics)


def _nuts(
    potential: Callable[[Array], Array],
    tuning: Tuning,
    position: Array,
    momentum: Array,
    step_size: Array,
    key: Array,
) -> tuple[Array, TreeInfo]:
    """Return the potential at a position, and NumPyro's NUTS trajectory from there.

    The trajectory needs the gradient at its start. One leapfrog step of length zero supplies it,
    which spares the compiler a second copy of the model's gradient and halves its work.
    """
    _, leapfrog = velocity_verlet(potential, euclidean_kinetic_energy)

    def grow(real: Array, carried: tuple[Array, TreeInfo]) -> tuple[Array, TreeInfo]:
        last = carried[1]
        start = IntegratorState(position, momentum, last.z_proposal_pe, last.z_proposal_grad)
        depth = jnp.where(real, tuning.max_depth, 1), MAX_DEPTH
        arguments = leapfrog, euclidean_kinetic_energy, start, tuning.covariance, real * step_size
        return last.z_proposal_pe, build_tree(*arguments, key, max_tree_depth=depth)

    # From so high a potential, the step of length zero is always accepted.
    zero, count, no = jnp.zeros(()), jnp.zeros((), int), jnp.array(False)
    unknown = TreeInfo(*[0 * position] * len(TreeInfo._fields))._replace(
        z_proposal_pe=zero + 1e300,
        z_proposal_energy=zero,
        depth=count,
        weight=zero,
        turning=no,
        diverging=no,
        sum_accept_probs=zero,
        num_proposals=count,
    )
    return jax.lax.fori_loop(0, 2, grow, (zero, unknown))


@one_kernel
def _advance(
    target: Target,
    arguments: Arguments,
    tuning: Tuning,
    state: State,
    chances: Chance,
    count: Array,
) -> tuple[Array, State]:
    potential = partial(target.potential, arguments=arguments)

    def one(i: Array, carried: tuple[Array, State]) -> tuple[Array, State]:
        state, info = transition(
            potential, tuning, carried[1], jax.tree.map(lambda x: x[i], chances)
        )
        return carried[0].at[i].set(jnp.append(state.position, jnp.array(info, float))), state

    rows = jnp.zeros((BLOCK, target.layout.size + len(Info._fields)))
    return jax.lax.fori_loop(0, count, one, (rows, state))


class NutsChain(Chain):
    """A chain of such draws."""

    tries = 16
    statistics: ClassVar[dict[str, type]] = Info.__annotations__

    def __init__(self, *arguments: Any, target_accept: float) -> None:
        super().__init__(*arguments)
        self._target_accept = np.float64(target_accept)
        potential = self.target.potentials(self.position, self.arguments)[()]
        self.state = State(self.position, potential, *_fresh_step_size(np.log(0.3)))

    def advance(self, lesson: Lesson, candidates: Candidates, count: int) -> np.ndarray:
        rng, root = self.rng, np.linalg.cholesky(lesson.covariance)
        chances = Chance(
            candidates,
            jump=rng.gumbel(size=(BLOCK, self.tries + 1)),
            order=rng.gumbel(size=(BLOCK, len(lesson.proposal.renumberings))),
            momentum=rng.normal(size=(BLOCK, len(root))) @ np.linalg.inv(root),
            tree_key=rng.integers(2**32, size=(BLOCK, 2), dtype=np.uint32),
            log_uniform=-rng.exponential(size=BLOCK),
        )
        depth = MAX_DEPTH if lesson.final else _EARLY_DEPTHS.get(lesson.windows, MAX_DEPTH)
        adapting = np.bool_(not lesson.final)
        tuning = Tuning(
            lesson.covariance, lesson.proposal, self._target_accept, np.int32(depth), adapting
        )
        result = _advance(self.target, self.arguments, tuning, self.state, chances, np.int32(count))
        rows, self.state = jax.device_get(result)
        return rows

    @classmethod
    def confer(cls, chains: Sequence["NutsChain"]) -> None:
        """Give every chain the geometric mean of the tuned step sizes."""
        step_size, averaging = _fresh_step_size(np.mean([c.state.averaging[1] for c in chains]))
        for chain in chains:
            chain.state = chain.state._replace(step_size=step_size, averaging=averaging)


def _fresh_step_size(log_step: np.float64) -> tuple[np.float64, tuple[Any, ...]]:
    """Return a step size, and a state of NumPyro's dual averaging that starts from it."""
    return np.exp(log_step), (log_step, log_step, np.float64(0), np.int64(0), log_step + np.log(2))
