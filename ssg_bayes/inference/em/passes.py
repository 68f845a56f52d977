"""The compiled side of EM: passes over a block of rows, with quasi-Newton steps between them."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.util import log_density

from ssg_bayes.inference.blocks import Block
from ssg_bayes.inference.em.chart import Chart, Step, move
from ssg_bayes.inference.em.e_step import Statistics, e_step
from ssg_bayes.inference.em.quasi_newton import State, advance
from ssg_bayes.models.arguments import SAMPLED_STRUCTURES
from ssg_bayes.models.parameters import sample_parameters
from ssg_bayes.models.params import Params
from ssg_bayes.models.prior import Hyperparameters
from ssg_bayes.models.sites import site_values
from ssg_bayes.models.spec import Spec
from ssg_bayes.runtime.compiling import one_kernel
from ssg_bayes.runtime.packing import Layout, pack
from ssg_bayes.special.linalg import invert_lower, log_diagonal, matmul

BURST = 16
"""The most passes in one call."""

WALL_STEEPNESS = 20.0
"""A slant beyond its wall costs this much, times the square of log(slant / wall)."""


def sums_layout(spec: Spec) -> Layout:
    """The start of a record, which adds up over blocks: value, gradient, then the Statistics."""
    return Layout([(), Chart.shapes(spec).scale, *Statistics.shapes(spec)])


def state_layout(spec: Spec) -> Layout:
    return Layout(State.shapes(Layout(Step.shapes(spec)).size))


@one_kernel
def climb(
    spec: Spec, packed_chart: Array, packed_state: Array, block: Block, n_passes: Array
) -> tuple[Array, Array, Array]:
    """Evaluate the trial point and advance, up to ``n_passes`` times.

    Return a record of each pass (its sums, then its parameters; NaN for those not made), the new
    state, and the last pass's log(weight f) (chunks, K, rows).
    """
    chart = Chart(*Layout(Chart.shapes(spec)).unpack(packed_chart))
    size = sums_layout(spec).size + Layout(spec.shapes).size
    n_chunks, length = block.weights.shape

    def one(carried: tuple[Array, State, Array, Array]) -> tuple[Array, State, Array, Array]:
        i, state, records, log_joint = carried
        record, log_joint = _pass(spec, chart, state.trial, block, log_joint)
        state = _advance(spec, chart, state, record)
        return i + 1, state, records.at[i].set(record), log_joint

    _, state, records, log_joint = jax.lax.while_loop(
        lambda carried: (carried[0] < n_passes) & ~carried[1].stuck,
        one,
        (
            jnp.int32(0),
            State(*state_layout(spec).unpack(packed_state)),
            jnp.full((BURST, size), jnp.nan),
            jnp.zeros((n_chunks, spec.n_components, length)),
        ),
    )
    return records, pack(state, jnp), log_joint


@one_kernel
def advance_once(spec: Spec, packed_chart: Array, packed_state: Array, record: Array) -> Array:
    """Advance on a record that was summed elsewhere."""
    chart = Chart(*Layout(Chart.shapes(spec)).unpack(packed_chart))
    return pack(_advance(spec, chart, State(*state_layout(spec).unpack(packed_state)), record), jnp)


def _advance(spec: Spec, chart: Chart, state: State, record: Array) -> State:
    value, gradient, *_ = sums_layout(spec).unpack(record)
    precondition = partial(chart.precondition, spec, xp=jnp)
    return advance(state, value, gradient, precondition, chart.lower, chart.upper)


def _pass(
    spec: Spec, chart: Chart, step: Array, block: Block, log_joint: Array
) -> tuple[Array, Array]:
    (params, scale_tril), pull_back = jax.vjp(partial(move, spec, chart.anchor), step)
    layout = Layout(Statistics.shapes(spec))

    def add_chunk(i: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        chunk, dimension = block.chunk(i), block.dimension(i)
        statistics, log_joint = e_step(spec, params, scale_tril, *chunk, dimension)
        return carried[0] + pack(statistics, jnp), carried[1].at[i].set(log_joint)

    empty = jnp.zeros(layout.size), log_joint
    sums, log_joint = jax.lax.fori_loop(0, block.n_chunks, add_chunk, empty)
    statistics = Statistics(*layout.unpack(sums))

    def expected(moved: Params, root: Array) -> tuple[Array, Array]:
        """The expected complete log-likelihood, whose gradient here is the likelihood's own."""
        coefficients = jnp.concatenate([(moved.loc - params.loc)[..., None], moved.skew], -1)
        whitener = invert_lower(root)
        value = jnp.sum(statistics.count * (jnp.log(moved.weights) - log_diagonal(root)))
        value -= jnp.sum(matmul(whitener, statistics.scatter(coefficients)) * whitener) / 2
        value += jnp.sum(statistics.tail_score * moved.tail)
        slant = spec.family.slant(moved.tail, matmul(whitener, moved.skew), jnp)
        beyond = jnp.log(jnp.maximum(slant / chart.wall, 1.0))
        wall = block.share * WALL_STEEPNESS * jnp.sum(beyond**2)
        return value - wall, wall

    slopes, wall = jax.grad(expected, (0, 1), has_aux=True)(params, scale_tril)
    record = [statistics.log_likelihood - wall, *pull_back(slopes), sums, *params]
    return pack(record, jnp), log_joint


@one_kernel
def log_prior(spec: Spec, anchor: Array, step: Array, prior: Hyperparameters) -> Array:
    """Return the log prior density of the reported parameters, followed by its gradient.

    The hyperparameter v is integrated out: for a gamma conditional that equals, up to a constant,
    taking log v at its mode. A structure with no prior of its own borrows that of VVI or VVV.
    """
    lender = spec
    if spec.structure not in SAMPLED_STRUCTURES:
        lender = replace(spec, structure="VVI" if spec.structure.endswith("I") else "VVV")

    def value(step: Array) -> Array:
        sites = site_values(lender, prior, move(spec, anchor, step)[0])
        joint, _ = log_density(sample_parameters, (lender, prior), {}, sites)
        return joint + jnp.sum(jnp.log(sites.get("typical_variance", 1.0)))

    return pack(jax.value_and_grad(value)(step), jnp)
