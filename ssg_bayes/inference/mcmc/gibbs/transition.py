"""One draw of the Gibbs chain.

1. With the latents integrated out: a jump between modes, then Metropolis steps for each alpha and
   along the posterior's ridges. Given its n values of P, alpha could hardly move.
2. The latents, exactly, given the parameters.
3. Every parameter but alpha, exactly, given the latents.

Step 2 replaces all that step 1 integrated out before anything conditions on it, so the joint
posterior is invariant. Step 1 numbers the components as ``mcmc.nuts`` explains, and the other
two treat every numbering alike.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_softmax, logsumexp
from numpyro import handlers

from ssg_bayes.inference.mcmc.gibbs.conjugate import draw_parameters
from ssg_bayes.inference.mcmc.gibbs.latents import draw_latents
from ssg_bayes.inference.mcmc.likelihood import hold
from ssg_bayes.inference.mcmc.proposal import Proposal
from ssg_bayes.inference.mcmc.target import Arguments, Site, Target
from ssg_bayes.models.parameters import sample_parameters
from ssg_bayes.runtime.compiling import one_kernel
from ssg_bayes.special.linalg import cholesky, diagonal


class Observed(NamedTuple):
    """The rows that have latents: each as often as its weight says, and then padding."""

    rows: Any  # (n, d)
    labels: Any  # (n,), -1 if unknown
    count: Any  # of the rows before the padding


class Moves(NamedTuple):
    """What is proposed in one draw. None of it depends on the chain's state."""

    key: Any
    candidates: Any  # (tries, size), from q
    log_weights: Any  # (tries,): log p - log Q
    steps: Any  # (steps, size), each from a symmetric law


def collapsed_moves(
    key: Array, target: Target, arguments: Arguments, proposal: Proposal, x: Array, moves: Moves
) -> tuple[Array, Array, Array]:
    """Move x with the latents integrated out. Also return whether it jumped, and its steps."""
    jump_key, order_key, step_key = jax.random.split(key, 3)
    own_weight = -target.potential(x, arguments) - logsumexp(proposal.log_density(x, jnp))
    log_weights = jnp.append(moves.log_weights, own_weight)
    chosen = jax.random.categorical(jump_key, log_weights)
    x = jnp.concatenate([moves.candidates, x[None]])[chosen]

    log_q = proposal.log_density(x, jnp)
    order = jax.random.categorical(order_key, log_q)
    x, height = proposal.renumberings[order] @ x, log_weights[chosen] + log_q[order]  # p q / Q
    thresholds = jnp.log(jax.random.uniform(step_key, (len(moves.steps),)))

    def metropolis(i: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, height, taken = state
        new = x + moves.steps[i]
        share = log_softmax(proposal.log_density(new, jnp))[0]
        new_height = share - target.potential(new, arguments)
        take = (thresholds[i] < new_height - height) & jnp.isfinite(new_height)
        return jnp.where(take, new, x), jnp.where(take, new_height, height), taken + take

    x, _, taken = jax.lax.fori_loop(0, len(moves.steps), metropolis, (x, height, jnp.zeros(())))
    return x, chosen < len(moves.log_weights), taken


def sweep(key: Array, target: Target, arguments: Arguments, observed: Observed, x: Array) -> Array:
    """Draw the latents given the parameters at x, and then new parameters given the latents."""
    latent_key, parameter_key = jax.random.split(key)
    spec: Any = target.static
    prior, _, held_tail = arguments.data
    pieces = dict(zip(target.sites, target.layout.unpack(x), strict=True))
    values = {site.name: site.constrain(piece, jnp)[0] for site, piece in pieces.items()}
    params = handlers.substitute(sample_parameters, arguments.held | values)(spec, prior)
    params = hold(params, held_tail)

    rows, labels, count = observed
    latents = draw_latents(latent_key, spec, params, rows, labels, count)
    latents = latents._replace(label=jnp.where(jnp.arange(len(rows)) < count, latents.label, -1))
    drawn = draw_parameters(parameter_key, spec, prior, params, frozenset(values), rows, latents)

    parts = [
        _unconstrain(site, drawn[site.name]) if site.name in drawn else piece
        for site, piece in pieces.items()
    ]
    return jnp.concatenate([part.ravel() for part in parts])


def _unconstrain(site: Site, value: Array) -> Array:
    """``Site.unconstrain`` in JAX, for the supports that the conjugate laws have."""
    if site.kind == "simplex":
        return jnp.log(value[:-1] / value[-1])
    if site.kind == "matrix":
        root = cholesky(value)
        sd = diagonal(root)
        below = [root[..., i, :i] / sd[..., :i] for i in range(1, site.shape[-1])]
        return jnp.concatenate([jnp.log(sd), *below], -1)
    return jnp.log(value) if np.isfinite(site.low) else value


@one_kernel
def advance(
    target: Target,
    arguments: Arguments,
    observed: Observed,
    proposal: Proposal,
    x: Array,
    moves: Moves,
    count: Array,
) -> Array:
    """Make ``count`` draws. Each row of the result is a point, then three statistics."""

    def one(i: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        x, rows = carried
        own = Moves(*(field[i] for field in moves))
        move_key, sweep_key = jax.random.split(own.key)
        x, jumped, taken = collapsed_moves(move_key, target, arguments, proposal, x, own)
        swept = sweep(sweep_key, target, arguments, observed, x)
        failed = ~jnp.isfinite(swept).all()  # as when an empty component's weight underflows
        x = jnp.where(failed, x, swept)
        statistics = jnp.array([jumped, taken / len(own.steps), failed], float)
        return x, rows.at[i].set(jnp.append(x, statistics))

    return jax.lax.fori_loop(0, count, one, (x, jnp.zeros((len(moves.key), len(x) + 3))))[1]
