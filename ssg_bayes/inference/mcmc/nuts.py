"""One NUTS trajectory, built by NumPyro, in coordinates that a metric has made round."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc_util import (
    IntegratorState,
    build_tree,
    euclidean_kinetic_energy,
)

from ssg_bayes.inference.mcmc.chain import Step
from ssg_bayes.inference.mcmc.coordinates import Coordinates
from ssg_bayes.inference.mcmc.density import Inputs, value_and_gradient
from ssg_bayes.inference.mcmc.leapfrog import Phase, dividing_step
from ssg_bayes.inference.mcmc.target import Target
from ssg_bayes.runtime.compiling import one_kernel

MAX_DEPTH = 8  # jumps make the long moves, and this bounds the time on an awkward posterior
_ROUGH_DEPTH = 5


class _Carried(NamedTuple):
    """NumPyro hands this from step to step unread, in the place of the gradient."""

    potential: Array
    gradient: Array
    refused: Array


class Nuts:
    """A trajectory as the local step. Its inverse mass matrix is root root'."""

    def __init__(self, target: Target, target_accept: float) -> None:
        self._target, self.target_accept = target, target_accept

    def step(
        self, x: np.ndarray, root: np.ndarray, size: float, rough: bool, rng: np.random.Generator
    ) -> Step:
        target, (log_density, gradient) = self._target, self._target.with_gradient(x)
        momentum, key = rng.normal(size=len(x)), rng.integers(2**32, size=2, dtype=np.uint32)
        vectors = np.array([x, gradient, momentum])
        scalars = np.array([log_density, size, _ROUGH_DEPTH if rough else MAX_DEPTH])
        result = np.asarray(
            _trajectory(target.coordinates, target.inputs, root, vectors, scalars, key)
        )
        lp, energy, diverging, accepted, n_steps, depth = result[len(x) :].tolist()
        statistics = {
            "lp": lp,
            "energy": energy,
            "diverging": bool(diverging),
            "acceptance_rate": accepted / n_steps,
            "n_steps": int(n_steps),
            "tree_depth": int(depth),
            "step_size": size,
        }
        unmoved = {"lp": log_density, "energy": momentum @ momentum / 2 - log_density}
        return Step(result[: len(x)], statistics, unmoved)

    def refresh(self, x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
        return x, {}


@one_kernel
def _trajectory(
    coordinates: Coordinates,
    inputs: Inputs,
    root: Array,
    vectors: Array,
    scalars: Array,
    key: Array,
) -> Array:
    """Arguments and results are packed, since each array costs as much as a few rows do."""
    (x, gradient, momentum), (log_density, step_size, max_depth) = vectors, scalars

    def potential(z: Array) -> tuple[Array, Array]:
        value, slope = value_and_gradient(coordinates, inputs, x + root @ z)
        return -value, -slope @ root

    def leapfrog(size: Array, _: Array, state: tuple) -> IntegratorState:
        position, velocity, _, carried = state
        start = Phase(position, velocity, carried.potential, carried.gradient)
        end, reversible = dividing_step(potential, size, start)
        value = jnp.where(reversible, end.potential, jnp.inf)  # which ends the trajectory
        carried = _Carried(end.potential, end.gradient, ~reversible)
        return IntegratorState(end.position, end.momentum, value, carried)

    carried = _Carried(-log_density, -gradient @ root, jnp.array(False))
    start = IntegratorState(jnp.zeros_like(x), momentum, -log_density, carried)
    unit_mass, depth = jnp.ones_like(x), (max_depth.astype(int), MAX_DEPTH)
    tree = build_tree(
        leapfrog, euclidean_kinetic_energy, start, unit_mass, step_size, key, max_tree_depth=depth
    )
    refused = tree.z_left_grad.refused | tree.z_right_grad.refused
    ends = -tree.z_proposal_pe, tree.z_proposal_energy, tree.diverging & ~refused
    counts = tree.sum_accept_probs, tree.num_proposals, tree.depth
    return jnp.append(x + root @ tree.z_proposal, jnp.array([*ends, *counts], float))
