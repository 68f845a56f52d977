"""One run of a stochastic EM: compiled iterations, the stopping rule and the final average.

The iterates form a Markov chain. They settle into a distribution, not at a point, so the estimate
is the mean of the last ones.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from ssg_bayes.inference.em.bounds import collapsed_component
from ssg_bayes.inference.em.e_step import Statistics, e_step
from ssg_bayes.inference.em.objective import Objective, Point
from ssg_bayes.inference.em.solution import Ending
from ssg_bayes.inference.problem import Problem
from ssg_bayes.inference.stochastic.slope_rule import has_settled
from ssg_bayes.models.params import Params
from ssg_bayes.models.spec import Spec
from ssg_bayes.runtime.messages import Message, Option
from ssg_bayes.special.linalg import cholesky

MAX_ITER = 1000
_CHECK_EVERY = 10  # iterations
_ROWS_PER_CALL = 100_000  # summed over its iterations, so that Ctrl-C is heard within a second


class Data(NamedTuple):
    """What stays the same throughout a run, in standard units."""

    rows: Array  # (n, d), with padding
    real: Array  # (n,): 1 for a row of the data, 0 for padding
    fixed: Params  # NaN where a parameter is free

    @classmethod
    def of(cls, problem: Problem) -> "Data":
        rows, real = pad(problem.units.standard_rows(problem.table.values))
        return jax.device_put(cls(rows, real, problem.standard(problem.fixed)))  # type: ignore[arg-type]

    def hold(self, params: Params) -> Params:
        """Put the fixed parameters back."""
        return jax.tree.map(lambda x, held: jnp.where(jnp.isnan(held), x, held), params, self.fixed)


class Algorithm(NamedTuple):
    """What follows the E-step, and how long to go on."""

    update: Partial  # (key, params, statistics, member, data) -> params
    least: int  # iterations
    averaged: int  # the last iterations, which must have settled and which make the estimate


def pad(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pad rows (n, d) to one of a few lengths that share compiled code, and mark the real ones."""
    n = len(rows)
    step = max(256, 2 ** (n.bit_length() - 3))
    extra = -n % step
    return np.pad(rows, ((0, extra), (0, 0)), mode="edge"), np.pad(np.ones(n), (0, extra))


def random_key(rng: np.random.Generator) -> Array:
    bits = jax.device_put(rng.integers(2**32, size=2, dtype=np.uint32))
    return jax.random.wrap_key_data(bits, impl="threefry2x32")


def run_chain(
    algorithm: Algorithm,
    objective: Objective,
    data: Data,
    start: Params,
    key: Array,
    epsilon: float,
    max_iter: int,
    on_step: Callable[[], object] = lambda: None,
) -> Ending:
    """Iterate until the slope rule holds, a component collapses or ``max_iter`` is reached."""
    spec = objective.spec
    per_call = int(np.clip(_ROWS_PER_CALL // len(data.rows), 1, _CHECK_EVERY))
    path: list[Params] = []  # the start, and then every iterate
    trace: list[float] = []
    upcoming, reason, collapsed = start, None, None
    while reason is None:
        done = len(path) - 1
        length = min(per_call, max_iter - done, _CHECK_EVERY - done % _CHECK_EVERY)
        upcoming, visited = jax.device_get(
            _iterate(spec, algorithm.update, key, upcoming, data, len(path), length)
        )
        for i in range(length):
            params, statistics = jax.tree.map(lambda field, i=i: field[i], visited)
            point = Point(params, float(statistics.log_likelihood), np.empty(0), statistics)
            if not path and not np.isfinite(point.value):
                raise ValueError(
                    Message(
                        "The data have no density at the start. Check ",
                        Option("init"),
                        " and ",
                        Option("fixed"),
                        ".",
                    )
                )
            finite = all(np.isfinite(field).all() for field in (point.value, *params))
            if finite:  # otherwise the culprit is whichever component was already failing
                collapsed = collapsed_component(objective, point)
            if path and (collapsed is not None or not finite):
                return Ending(path[-1], 1, trace, "collapsed", collapsed)
            path.append(params)
            trace.append(point.value)
            on_step()
        done = len(path) - 1
        due = done >= algorithm.least and done % _CHECK_EVERY == 0
        if due and has_settled(trace, algorithm.averaged // 2, epsilon):
            reason = "converged"
        elif done == max_iter:
            reason = "max_iter"

    mean = jax.tree.map(lambda *fields: np.mean(fields, 0), *path[1:][-algorithm.averaged :])
    # Rounding can put the mean of values on a bound just beyond it.
    return Ending(mean._replace(tail=np.clip(mean.tail, *objective.tail_bounds)), 1, trace, reason)


@partial(jax.jit, static_argnums=0)
def _iterate(
    spec: Spec, update: Partial, key: Array, params: Params, data: Data, first: int, length: int
) -> tuple[Params, tuple[Params, Statistics]]:
    """Run up to ten iterations. Return what comes next, and each iterate with its statistics."""
    unlabelled = jnp.full(len(data.rows), -1)
    components = jnp.arange(spec.n_components)[:, None]

    def iteration(i: Array, carried: tuple) -> tuple:
        params, visited = carried
        statistics, responsibilities = e_step(
            spec, params, cholesky(params.dispersion), data.rows, data.real, unlabelled
        )
        # The stochastic step gives each row to its most probable component.
        member = data.real * (responsibilities.argmax(0) == components)
        visited = jax.tree.map(lambda kept, x: kept.at[i].set(x), visited, (params, statistics))
        return update(jax.random.fold_in(key, first + i), params, statistics, member, data), visited

    blank = tuple(
        type(shapes)(*(jnp.zeros((_CHECK_EVERY, *shape)) for shape in shapes))
        for shapes in (spec.shapes, Statistics.shapes(spec))
    )
    return lax.fori_loop(0, length, iteration, (params, blank))
