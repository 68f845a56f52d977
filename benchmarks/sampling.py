"""Seconds for 1,000 effective draws on AIS, beside stock NUTS on a 128-node direct quadrature.

Our time is all of ``fit_mcmc``: EM, warm-up, draws and checks. The peer is favoured: it starts at
one of our draws, only its sampling is timed, and its one chain is credited with every core.
"""

import os
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import log_ndtr, logsumexp
from numpyro.infer import MCMC, NUTS, init_to_value

import ssg_bayes as sb
from benchmarks.timing import Row, timed
from ssg_bayes.models.parameters import sample_parameters
from ssg_bayes.models.sites import site_values
from ssg_bayes.results.arviz_bridge import convergence
from ssg_bayes.results.internals import draws_of, problem_of
from ssg_bayes.results.summary import flatten
from ssg_bayes.special.geometry import geometry
from ssg_bayes.special.linalg import cholesky

NODES = 128
WARMUP, DRAWS = 150, 250


def _direct_kernel() -> Callable[..., jax.Array]:
    """Return F for d = 2 by the trapezoid rule in log P, with its weights tabulated over alpha."""
    gaps = np.linspace(np.log(1e-4), np.log(1.2), 100)  # of log(2 - alpha)
    alpha, t = 2 - np.exp(gaps)[:, None], np.linspace(-4.5, 27, NODES)
    width = (2 - alpha) / alpha
    # Steps grow from a share of the spike's width near the mode to a constant in the tail.
    log_p = width * (np.log(width) + t) + np.logaddexp(0, t - 2 + np.log(width))
    log_weight = (
        sb.PositiveStable(alpha).log_prob(np.exp(log_p))
        + log_p
        + np.log(np.gradient(log_p, axis=1))
    )
    table = np.array([log_p, np.maximum(log_weight - logsumexp(log_weight, 1)[:, None], -300)])
    interpolate = jnp.vectorize(
        lambda x, column: jnp.interp(x, gaps, column), signature="(),(n)->()"
    )

    def kernel(alpha: jax.Array, distance: jax.Array, z: jax.Array) -> jax.Array:
        u, weight = interpolate(jnp.log(2 - alpha)[:, None], table.mT[:, None])
        terms = weight - u - distance[..., None] * jnp.exp(-u) / 2
        return logsumexp(terms + log_ndtr(z[..., None] * jnp.exp(-u / 2)), -1)

    return kernel


def _stock(post: sb.Posterior) -> tuple[float, float, float]:
    """Return the peer's seconds and least ESS, and the error of its log-likelihood."""
    problem, kernel = problem_of(post), _direct_kernel()
    spec, prior, rows = problem.spec, problem.hyperparameters, problem.sample.values

    def log_likelihood(params: tuple) -> jax.Array:
        weights, tail, loc, dispersion, skew = params
        at = geometry(rows[:, None] - loc, cholesky(dispersion), skew)
        z = at.shift[..., 0] / jnp.sqrt(at.spread[..., 0, 0])
        return logsumexp(
            jnp.log(weights) + at.log_constant + kernel(tail[:, 0], at.distance, z), 1
        ).sum()

    def model() -> None:
        numpyro.factor("y", log_likelihood(sample_parameters(spec, prior)))

    start = problem.units.standard_params(draws_of(post).map(lambda field: field[0]))
    exact = post.sample_stats["total_log_likelihood"][0, 0] - len(rows) * problem.units.log_jacobian
    initial = init_to_value(values=jax.jit(site_values, static_argnums=0)(spec, prior, start))
    sampler = NUTS(model, dense_mass=True, init_strategy=initial)
    mcmc = MCMC(sampler, num_warmup=WARMUP, num_samples=1, progress_bar=False)
    mcmc.warmup(jax.random.key(0))
    step, states = jax.jit(lambda state: sampler.sample(state, (), {})), [mcmc.post_warmup_state]
    step(states[0])
    seconds = timed(
        lambda _: [states.append(jax.device_get(step(states[-1]))) for _ in range(DRAWS)], 0
    )
    sites = jax.vmap(sampler.postprocess_fn((), {}))(
        jax.tree.map(lambda *z: np.array(z), *(s.z for s in states))
    )
    flat = flatten({name: np.asarray(sites[name]) for name in post.draws}, post.columns, lead=1)
    ess = convergence(np.stack(list(flat.values()), -1)[None])[1].min()
    return seconds.compiled, ess, abs(float(jax.jit(log_likelihood)(start)) - exact)


def run() -> Iterator[Row]:
    ais = sb.datasets.load("ais")[["BMI", "Bfat"]]
    ours = timed(lambda seed: sb.fit_mcmc(ais, 2, seed=seed), 1)
    ess = ours.results[1].diagnostics["ess_bulk"].min()
    yield Row(
        "Default `fit_mcmc` on AIS",
        ours.compiled,
        first_call=ours.first_call,
        remark=f"least ESS {ess:.0f}",
    )
    with jax.enable_x64(True):
        seconds, peer_ess, error = _stock(ours.results[1])
    each, cores = 1000 * ours.compiled / ess, os.cpu_count() or 1
    remark = f"peer: ESS {peer_ess:.0f} of {DRAWS} draws, log-likelihood off by {error:.0e}"
    work = "1,000 effective draws, against stock NUTS"
    yield Row(work, each, 1000 * seconds / peer_ess / cores, 10, remark=remark)
    # So few draws give only a rough ESS. This row does not depend on it.
    yield Row(
        "The same, were the peer's draws independent", each, 1000 * seconds / DRAWS / cores, 10
    )
