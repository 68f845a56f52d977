"""Geweke's joint-distribution test of the Gibbs sampler, and a comparison of two posteriors."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers
from scipy import stats

import ssg_bayes as sb
from ssg_bayes.inference.blocks import Block
from ssg_bayes.inference.mcmc.gibbs.sampler import metropolis_steps
from ssg_bayes.inference.mcmc.gibbs.transition import Moves, Observed, collapsed_moves, sweep
from ssg_bayes.inference.mcmc.likelihood import chunked_mixture
from ssg_bayes.inference.mcmc.proposal import Proposal
from ssg_bayes.inference.mcmc.target import Arguments, Target
from ssg_bayes.models.parameters import sample_parameters
from ssg_bayes.models.prior import hyperparameters
from ssg_bayes.results.summary import flatten
from ssg_bayes.runtime.compiling import one_kernel

ROWS, PADDING, TRIES = 5, 2, 3


class Geweke:
    """Many short chains start from the prior, and alternate new data with the sampler's update.

    If the update is right, parameters and data have the same joint law at the end as at the start.
    The chains are independent, so standard errors need no model of autocorrelation.
    """

    def __init__(self, spec, *, held=(), known=0, collapsed=False, chains=2000, **prior):
        self.spec, self.known, self.collapsed, self.chains = spec, known, collapsed, chains
        d, self.rng = spec.n_features, np.random.default_rng(0)
        usual = {
            "weights": 2.0,
            "loc_mean": np.linspace(0.5, -1, d),
            "loc_sd": np.linspace(1, 2, d),
            "dispersion_scale": np.linspace(1.5, 0.7, d),
            "scale_shape": 2.0,
            "skew_sd": 1.5,
            "tails": {"alpha": dist.TruncatedNormal(1.5, 0.5, low=0.5, high=2.0)},
        }
        self.prior = hyperparameters(sb.Prior(**usual | prior), spec)

        def sites(key):
            trace = handlers.trace(handlers.seed(sample_parameters, key)).get_trace(
                spec, self.prior
            )
            return {name: site["value"] for name, site in trace.items() if site["type"] == "sample"}

        values = jax.device_get(jax.jit(jax.vmap(sites))(self.keys()))
        self.held = {name: values[name] for name in held}
        first = {name: value[0] for name, value in values.items()}
        free = Target.of(sample_parameters, spec, Arguments((self.prior,), self.held), first).sites
        self.target = Target(chunked_mixture, spec, free)
        parts = [site.unconstrain(values[site.name]).reshape(chains, -1) for site in free]
        self.start = np.hstack(parts)
        self.orders = self.target.renumberings(spec.n_components)[: 1 if known or held else None]
        self.covariance = np.cov(self.start.T)
        lopsided = self.start.mean(0) + 0.3 * self.rng.normal(size=len(self.covariance))
        self.proposal = Proposal.of(np.ones(1), lopsided[None], self.covariance[None], self.orders)
        self.params = jax.jit(
            jax.vmap(
                lambda values: handlers.substitute(sample_parameters, values)(spec, self.prior)
            )
        )

    def keys(self):
        return self.rng.integers(2**32, size=(self.chains, 2), dtype=np.uint32)

    @one_kernel
    def update(self, prior, *by_chain):
        return jax.lax.map(lambda own: self.one_update(prior, *own), by_chain)

    def one_update(self, prior, x, held, rows, labels, moves):
        weights = (jnp.arange(ROWS + PADDING) < ROWS).astype(float)
        block = Block(rows[None], weights[None], labels[None], ROWS, 1.0)
        arguments = Arguments((prior, block, np.full(self.spec.shapes.tail, np.nan)), held)
        move_key, sweep_key = jax.random.split(moves.key)
        if self.collapsed:
            potentials = jax.vmap(partial(self.target.potential, arguments=arguments))
            moves = moves._replace(log_weights=moves.log_weights - potentials(moves.candidates))
            proposal = jax.tree.map(jnp.asarray, self.proposal)
            x, _, _ = collapsed_moves(move_key, self.target, arguments, proposal, x, moves)
        return sweep(sweep_key, self.target, arguments, Observed(rows, labels, ROWS), x)

    def simulate(self, x):
        """Draw data in NumPy, with Kanter's formula for P."""
        params, rng = jax.device_get(self.params(self.target.constrain(x) | self.held)), self.rng
        shape = (self.chains, ROWS + PADDING)
        labels = (params.weights.cumsum(1)[:, None, :-1] < rng.random((*shape, 1))).sum(-1)
        own = params.map(lambda field: field[np.arange(self.chains)[:, None], labels])
        a, angle = own.tail[..., 0] / 2, rng.uniform(0, np.pi, shape)
        scale = np.sin(a * angle) / np.sin(angle) ** (1 / a)
        scale *= (np.sin((1 - a) * angle) / rng.exponential(size=shape)) ** (1 / a - 1)
        noise = np.linalg.cholesky(own.dispersion) @ rng.normal(size=(*own.loc.shape, 1))
        noise = noise[..., 0] + own.skew.sum(-1) * np.abs(rng.normal(size=(*shape, 1)))
        rows = own.loc + np.sqrt(scale)[..., None] * noise
        return rows, np.where(np.arange(shape[1]) < self.known, labels, -1)

    def statistics(self, x, rows):
        """Bounded functions of parameters and data, averaged over the numberings of components."""
        total = 0
        for order in self.orders:
            free = np.tanh((x @ order.T - self.start.mean(0)) / self.start.std(0))
            both = np.c_[np.ones(len(x)), free, np.tanh(rows[:, 0] / 3)]
            left, right = np.triu_indices(both.shape[1])
            total += (both[:, left] * both[:, right])[:, 1:]
        return total

    def largest_z(self, steps=8, **wrong):
        """Return the largest change in a statistic's mean, in standard errors."""
        x, prior = self.start, self.prior._replace(**wrong)
        data = self.simulate(x)
        before = self.statistics(x, data[0])
        for _ in range(steps):
            data = self.simulate(x)
            candidates, log_q = self.proposal.draw(self.chains * TRIES, self.rng)
            walk = metropolis_steps(self.target, self.covariance / 4, self.chains, self.rng)[:, -4:]
            shape = (self.chains, TRIES)
            moves = Moves(self.keys(), candidates.reshape(*shape, -1), -log_q.reshape(shape), walk)
            x = np.asarray(self.update(prior, x, self.held, *data, moves))
        still = (x == self.start).all(0).sum()
        assert still == (0 if self.collapsed or "alpha" in self.held else self.spec.n_components)
        change = self.statistics(x, data[0]) - before
        change = change[:, change.std(0) > 1e-9]
        return np.abs(change.mean(0) / stats.sem(change)).max()


def batch_error(draws):
    """Return the standard error of the mean of (chain, draw), from batches of 100 draws."""
    return stats.sem(draws.reshape(-1, 100).mean(1))


def largest_disagreement(first, second):
    """Compare every parameter's mean and its mass beyond two quantiles, in standard errors."""
    ours, theirs = (flatten(post.draws, post.columns, lead=2) for post in (first, second))
    scores = []
    for name, x in ours.items():
        y = theirs[name]
        if np.ptp(x) == np.ptp(y) == 0:
            assert x.flat[0] == y.flat[0]
            continue
        cuts = np.quantile(np.append(x, y), [0.2, 0.8])
        for a, b in [(x, y), *((x < cut, y < cut) for cut in cuts)]:
            scores.append(abs(a.mean() - b.mean()) / np.hypot(batch_error(a), batch_error(b)))
    return max(scores)
