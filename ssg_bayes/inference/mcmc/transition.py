"""One draw of a chain: a jump, a renumbering, then a NUTS trajectory.

With p the posterior, q the proposal and Q(x) the sum of q over the renumberings of x, each move
leaves p(x) q(x) / Q(x) invariant. That is p itself up to the numbering of the components, which
is kept the way q has it. So one proposal and one mass matrix serve, even if labels switch.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import log_softmax, logsumexp
from numpyro.infer.hmc_util import (
    build_tree,
    dual_averaging,
    euclidean_kinetic_energy,
    velocity_verlet,
)

from ssg_bayes.inference.compiling import one_kernel
from ssg_bayes.inference.mcmc.proposal import Proposal
from ssg_bayes.inference.mcmc.target import Arguments, Target

BLOCK = 50  # the most draws in one compiled call
MAX_DEPTH = 10


class State(NamedTuple):
    """What a chain carries from draw to draw."""

    key: Any
    position: Any
    potential: Any
    step_size: Any
    averaging: Any  # the state of the dual averaging that tunes the step size


class Tuning(NamedTuple):
    """What warm-up learns. It is frozen for the draws that are kept."""

    covariance: Any  # the inverse mass matrix
    momentum_root: Any  # times a standard normal vector, a momentum
    proposal: Proposal
    target_accept: Any
    max_depth: Any
    adapting: Any  # whether the step size still moves


class Candidates(NamedTuple):
    """Independent draws from q for each of BLOCK jumps."""

    positions: Any  # (BLOCK, tries, size)
    log_weights: Any  # (BLOCK, tries): log p - log Q


class Info(NamedTuple):
    """Statistics of one draw, under ArviZ's names."""

    lp: Any
    energy: Any
    diverging: Any
    acceptance_rate: Any
    n_steps: Any
    tree_depth: Any
    step_size: Any
    jumped: Any


def transition(
    target: Target, arguments: Arguments, tuning: Tuning, state: State, candidates: Candidates
) -> tuple[State, Info]:
    """Make one draw, given the candidates (tries, ...) for its jump."""
    key, jump_key, order_key, momentum_key, tree_key, keep_key = jax.random.split(state.key, 6)
    log_q = partial(tuning.proposal.log_density, xp=jnp)

    # Choose among the candidates and the present point, in proportion to p / Q.
    own_weight = -state.potential - logsumexp(log_q(state.position))
    chosen = jax.random.categorical(jump_key, jnp.append(candidates.log_weights, own_weight))
    position = jnp.concatenate([candidates.positions, state.position[None]])[chosen]

    shares = log_softmax(log_q(position))
    order = jax.random.categorical(order_key, shares)
    position = tuning.proposal.renumberings[order] @ position

    start, leapfrog = velocity_verlet(
        partial(target.potential, arguments=arguments), euclidean_kinetic_energy
    )
    momentum = tuning.momentum_root @ jax.random.normal(momentum_key, position.shape)
    origin = start(position, momentum)
    tree = build_tree(
        leapfrog,
        euclidean_kinetic_energy,
        origin,
        tuning.covariance,
        state.step_size,
        tree_key,
        max_tree_depth=(tuning.max_depth, MAX_DEPTH),
    )
    # NUTS is reversible for p, so a Metropolis test on q / Q completes it. That seldom fails.
    gain = log_softmax(log_q(tree.z_proposal))[0] - shares[order]
    keep = jnp.log(jax.random.uniform(keep_key)) < gain
    potential = jnp.where(keep, tree.z_proposal_pe, origin.potential_energy)

    accepted = tree.sum_accept_probs / tree.num_proposals
    averaging = dual_averaging()[1](tuning.target_accept - accepted, state.averaging)
    info = Info(
        lp=-potential,
        energy=tree.z_proposal_energy,
        diverging=tree.diverging,
        acceptance_rate=accepted,
        n_steps=tree.num_proposals,
        tree_depth=tree.depth,
        step_size=state.step_size,
        jumped=chosen < len(candidates.log_weights),
    )
    step_size = jnp.where(tuning.adapting, jnp.exp(averaging[0]), state.step_size)
    position = jnp.where(keep, tree.z_proposal, position)
    return State(key, position, potential, step_size, averaging), info


@one_kernel
def advance(
    target: Target,
    arguments: Arguments,
    tuning: Tuning,
    state: State,
    candidates: Candidates,
    count: Array,
) -> tuple[Array, State]:
    """Make ``count`` draws. Each row of the result is a position followed by its Info."""

    def one(i: Array, carried: tuple[Array, State]) -> tuple[Array, State]:
        own = Candidates(candidates.positions[i], candidates.log_weights[i])
        state, info = transition(target, arguments, tuning, carried[1], own)
        return carried[0].at[i].set(jnp.append(state.position, jnp.array(info, float))), state

    rows = jnp.zeros((BLOCK, target.layout.size + len(Info._fields)))
    return jax.lax.fori_loop(0, count, one, (rows, state))
