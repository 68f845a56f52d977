"""What EM climbs: the log-likelihood, plus the log prior if there is one, less a wall.

One compiled pass over the rows gives its value, its gradient and the E-step's statistics.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.util import log_density

from ssg_bayes.inference.em.blocks import Block, cut
from ssg_bayes.inference.em.chart import Anchor, Chart, Step, move
from ssg_bayes.inference.em.e_step import Statistics, e_step
from ssg_bayes.inference.packing import Layout, pack
from ssg_bayes.inference.problem import Problem, Rows
from ssg_bayes.inference.processes import Placement
from ssg_bayes.inference.threads import in_threads
from ssg_bayes.models.parameters import SAMPLED_STRUCTURES, sample_parameters, site_values
from ssg_bayes.models.params import Params
from ssg_bayes.models.prior import Hyperparameters, support
from ssg_bayes.models.spec import Spec
from ssg_bayes.models.structures import needs_axes
from ssg_bayes.special.linalg import invert_lower, log_diagonal, matmul

MAX_SLANT = 1e6
"""The bound on tr(skew' dispersion^-1 skew).

The likelihood of a skewed component often rises all the way to a singular dispersion, where the
law is cut off at a sharp edge. A steep, smooth wall stops the fit just short of that.
"""

_WALL_STEEPNESS = 20.0


class Point(NamedTuple):
    """The objective at some parameters, in standard units."""

    params: Params
    value: float
    gradient: np.ndarray  # with respect to a packed Step
    statistics: Statistics


class Objective:
    """The objective of a problem, on all its rows or on its sample of them."""

    def __init__(self, problem: Problem, *, whole: bool) -> None:
        self.spec = spec = problem.spec
        self.prior = problem.hyperparameters
        self.free = problem.free
        self.tail_bounds = _tail_bounds(spec, self.prior, problem.standard(problem.fixed).tail)
        scale = 1.0
        if whole:
            rows = Rows(problem.table.values, problem.weights, problem.labels)
            self._placement = problem.placement
            self._blocks = cut(rows, self._placement, problem.units)
        else:
            scale = problem.total_weight / problem.sample.weights.sum()
            self._placement = Placement()
            rows = problem.sample._replace(weights=scale * problem.sample.weights)
            self._blocks = cut(rows, self._placement)
        # What one row adds to a component's count. A weight above 1 stands for several rows.
        self.row_weight = scale * min(1.0, problem.total_weight / problem.n_rows)

        # Compiled code sees a structure only as shearing or rotating, so the 14 share two passes.
        structure = "VVE" if needs_axes(spec.structure) else "VVV"
        self._compiled = replace(spec, structure=structure, diagonal_skew=False)
        self._no_step = np.zeros(Layout(Step.shapes(spec)).size)
        self._sums = Layout([(), self._no_step.shape, *Statistics.shapes(spec)])
        self._params = Layout(spec.shapes)

    def at(self, params: Params) -> Point:
        return self._evaluate(pack(Anchor.at(params)), self._no_step)

    def on_chart(self, chart: Chart, x: np.ndarray) -> Point:
        return self._evaluate(chart.anchor, chart.step(x))

    def chart(self, point: Point) -> Chart:
        return Chart(self.spec, point.params, point.statistics, self.free, self.tail_bounds)

    def responsibilities(self, params: Params) -> np.ndarray:
        """Return the (n, K) responsibilities of this process's rows."""
        position = pack([*Anchor.at(params), self._no_step])
        ends = np.cumsum([0] + [int(block.n_rows) for block in self._blocks])
        result = np.empty((ends[-1], self.spec.n_components))

        def fill(i: int) -> None:
            chunks = np.asarray(_pass(self._compiled, position, self._blocks[i])[1])
            used = -(-(ends[i + 1] - ends[i]) // chunks.shape[-1])
            rows = chunks[:used].mT.reshape(-1, result.shape[1])
            result[ends[i] : ends[i + 1]] = rows[: ends[i + 1] - ends[i]]

        in_threads(fill, range(len(self._blocks)))
        return result

    def _evaluate(self, anchor: np.ndarray, step: np.ndarray) -> Point:
        position = np.concatenate([anchor, step])

        def one(block: Block) -> np.ndarray:
            return np.asarray(_pass(self._compiled, position, block)[0])

        parts = in_threads(one, self._blocks)
        size = self._sums.size
        sums = self._placement.total(sum(part[:size] for part in parts))  # type: ignore[arg-type]
        wall, gradient, *rest = self._sums.unpack(sums)
        statistics = Statistics(*rest)
        value = float(statistics.log_likelihood - wall)
        if self.prior is not None:
            log_prior, pull = _log_prior(self.spec, position, self.prior)
            value, gradient = value + float(log_prior), gradient + np.asarray(pull)[len(anchor) :]
        if not (np.isfinite(value) and np.isfinite(sums).all()):
            value = -np.inf
        params = Params(*self._params.unpack(parts[0][size:]))
        return Point(params, value, gradient, statistics)


def slant(scale_tril: Array, skew: Array) -> Array:
    """Return tr(skew' dispersion^-1 skew) for each component."""
    return jnp.sum(matmul(invert_lower(scale_tril), skew) ** 2, (1, 2))


def _split(spec: Spec, position: Array) -> tuple[Anchor, Step]:
    arrays = Layout([*Anchor.shapes(spec), *Step.shapes(spec)]).unpack(position)
    return Anchor(*arrays[: len(Anchor._fields)]), Step(*arrays[len(Anchor._fields) :])


@partial(jax.jit, static_argnums=0)
def _pass(spec: Spec, position: Array, block: Block) -> tuple[Array, Array]:
    """Return a block's packed sums followed by the parameters, and its responsibilities."""
    anchor, step = _split(spec, position)
    params, scale_tril = move(spec, anchor, step)
    layout = Layout(Statistics.shapes(spec))
    n_chunks, length = block.weights.shape

    def add_chunk(i: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        rows = block.values[i], block.weights[i], block.labels[i]
        statistics, responsibilities = e_step(spec, params, scale_tril, *rows)
        return carried[0] + pack(statistics, jnp), carried[1].at[i].set(responsibilities)

    empty = jnp.zeros(layout.size), jnp.zeros((n_chunks, spec.n_components, length))
    sums, responsibilities = jax.lax.fori_loop(0, -(-block.n_rows // length), add_chunk, empty)
    statistics = Statistics(*layout.unpack(sums))

    def expected(step: Step) -> tuple[Array, Array]:
        """The expected complete log-likelihood, whose gradient here is the likelihood's own."""
        moved, root = move(spec, anchor, step)
        coefficients = jnp.concatenate([(moved.loc - params.loc)[..., None], moved.skew], -1)
        whitener = invert_lower(root)
        value = jnp.sum(statistics.count * (jnp.log(moved.weights) - log_diagonal(root)))
        value -= jnp.sum(matmul(whitener, statistics.scatter(coefficients)) * whitener) / 2
        value += jnp.sum(statistics.tail_score * moved.tail)
        beyond = jnp.log(jnp.maximum(slant(root, moved.skew) / MAX_SLANT, 1.0))
        wall = block.share * _WALL_STEEPNESS * jnp.sum(beyond**2)
        return value - wall, wall

    gradient, wall = jax.grad(expected, has_aux=True)(step)
    return pack([wall, *gradient, sums, *params], jnp), responsibilities


@partial(jax.jit, static_argnums=0)
@partial(jax.value_and_grad, argnums=1)
def _log_prior(spec: Spec, position: Array, prior: Hyperparameters) -> Array:
    """The log prior density of the reported parameters, up to a constant.

    The hyperparameter v is integrated out: for a gamma conditional that equals taking log v at
    its mode. A structure with no prior of its own borrows that of VVI or VVV.
    """
    params, _ = move(spec, *_split(spec, position))
    if spec.structure not in SAMPLED_STRUCTURES:
        spec = replace(spec, structure="VVI" if spec.structure.endswith("I") else "VVV")
    sites = site_values(spec, prior, params)
    value, _ = log_density(sample_parameters, (spec, prior), {}, sites)
    return value + jnp.sum(jnp.log(sites.get("typical_variance", 1.0)))


def _tail_bounds(spec: Spec, prior: Hyperparameters | None, fixed: np.ndarray) -> np.ndarray:
    """Return the lowest and highest value (2, K, T) of each tail parameter."""
    bounds = np.reshape([(tail.low, tail.high) for tail in spec.family.tails], (-1, 2))
    for i, law in enumerate(() if prior is None else prior.tails):
        low, high = support(law)
        inset = 1e-9 * (bounds[i, 1] - bounds[i, 0])  # a density may vanish at the very end
        bounds[i] = max(bounds[i, 0], low + inset), min(bounds[i, 1], high - inset)
    return np.where(np.isnan(fixed), bounds.T[:, None], fixed)
