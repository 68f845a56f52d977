"""A NumPyro model as a density over one unconstrained vector."""

import itertools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.distributions import constraints
from numpyro.infer.util import log_density
from scipy.special import logit

from ssg_bayes.models.prior import support
from ssg_bayes.runtime.compiling import one_kernel
from ssg_bayes.runtime.packing import Layout

_KINDS = {type(constraints.simplex): "simplex", type(constraints.positive_definite): "matrix"}
_BATCH = 256  # points in one compiled call of ``potentials``


class Site(NamedTuple):
    """A sample site, and the map from unconstrained numbers onto its support.

    NumPyro has such maps too. These run in NumPy as well as in JAX, and renumbering the components
    is a linear map of their numbers, which the jumps between modes rely on.
    """

    name: str
    shape: tuple[int, ...]
    kind: str  # "simplex", "matrix" (positive definite) or "interval"
    low: float
    high: float
    by_component: bool  # whether its first axis runs over the components

    @property
    def free_shape(self) -> tuple[int, ...]:
        if self.kind == "matrix":
            return (*self.shape[:-2], self.shape[-1] * (self.shape[-1] + 1) // 2)
        return (self.shape[0] - 1,) if self.kind == "simplex" else self.shape

    def constrain(self, x: Any, xp: Any) -> tuple[Any, Any]:
        """Return the site's value, and terms that sum to the log Jacobian."""
        if self.kind == "simplex":  # logs of ratios to the last weight
            ratios = xp.exp(xp.concatenate([x, 0 * x[..., :1]], -1))
            value = ratios / ratios.sum(-1, keepdims=True)
            return value, xp.log(value)
        if self.kind == "matrix":  # U diag(sd^2) U', with U unit lower triangular
            d = self.shape[-1]
            rows = [x[..., d + i * (i - 1) // 2 :][..., :i] for i in range(d)]
            rows = [xp.concatenate([row, 0 * x[..., i:d]], -1) for i, row in enumerate(rows)]
            root = (xp.stack(rows, -2) + np.eye(d)) * xp.exp(x[..., None, :d])
            return root @ root.mT, np.log(2) + 2 * (d - np.arange(d)) * x[..., :d]
        if np.isfinite(self.high - self.low):
            below, above = -xp.logaddexp(0, -x), -xp.logaddexp(0, x)
            width = self.high - self.low
            value = xp.minimum(self.low + width * xp.exp(below), self.high)
            return value, np.log(width) + below + above
        if np.isfinite(self.low):
            return self.low + xp.exp(x), x
        return (self.high - xp.exp(x), x) if np.isfinite(self.high) else (x, 0 * x)

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        """Undo ``constrain``. A value at or past an end of an interval is moved just inside."""
        if self.kind == "simplex":
            return np.log(value[..., :-1] / value[..., -1:])
        if self.kind == "matrix":
            root = np.linalg.cholesky(value)
            sd, below = root.diagonal(0, -2, -1), np.tril_indices(self.shape[-1], -1)
            return np.concatenate([np.log(sd), (root / sd[..., None, :])[(..., *below)]], -1)
        if np.isfinite(self.high - self.low):
            return logit(np.clip((value - self.low) / (self.high - self.low), 1e-12, 1 - 1e-12))
        if np.isfinite(self.low):
            return np.log(np.where(value > self.low, value - self.low, 0.1))
        if np.isfinite(self.high):
            return np.log(np.where(value < self.high, self.high - value, 0.1))
        return value


class Arguments(NamedTuple):
    """What a model is called with, and the sites that are held at given values."""

    data: tuple[Any, ...]
    held: dict[str, Any]


@dataclass(frozen=True)
class Target:
    """The posterior of ``model(static, *data)``. It holds no data, so compiled code is reused."""

    model: Callable[..., Any]
    static: Hashable
    sites: tuple[Site, ...]

    @classmethod
    def of(
        cls,
        model: Callable[..., Any],
        static: Hashable,
        arguments: Arguments,
        values: Mapping[str, Any],
    ) -> "Target":
        """Find a model's latent sites, by tracing it at some ``values`` of them."""
        sites = []

        def inspect(values: Mapping[str, Any]) -> None:
            trace = handlers.trace(handlers.substitute(model, values)).get_trace(
                static, *arguments.data
            )
            for name, site in trace.items():
                if (
                    site["type"] == "sample"
                    and not site["is_observed"]
                    and name not in arguments.held
                ):
                    law = site["fn"]
                    kind = _KINDS.get(type(law.support), "interval")
                    plated = any(frame.name == "component" for frame in site["cond_indep_stack"])
                    shape = site["value"].shape
                    ends = (0.0, np.inf) if name == "typical_variance" else support(law)
                    sites.append(Site(name, shape, kind, *ends, plated or kind == "simplex"))

        jax.eval_shape(inspect, dict(values))
        return cls(model, static, tuple(sites))

    @cached_property
    def layout(self) -> Layout:
        return Layout(site.free_shape for site in self.sites)

    def values(self, x: Any, xp: Any) -> tuple[dict[str, Any], list[Any]]:
        """Return the sites' values at points (..., size), and terms of the log Jacobian."""
        pieces = zip(self.sites, self.layout.unpack(x), strict=True)
        results = {site.name: site.constrain(piece, xp) for site, piece in pieces}
        return {name: r[0] for name, r in results.items()}, [r[1] for r in results.values()]

    def constrain(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return self.values(x, np)[0]

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        """Return the point (size,) at which the sites have these values."""
        return np.concatenate(
            [site.unconstrain(np.asarray(values[site.name])).ravel() for site in self.sites]
        )

    def potential(self, x: Array, arguments: Arguments) -> Array:
        """Return minus the log density of a point, up to a constant."""
        values, terms = self.values(x, jnp)
        given = (self.static, *arguments.data)
        log_joint, _ = log_density(self.model, given, {}, arguments.held | values)
        return -log_joint - sum(term.sum() for term in terms)

    def potentials(self, points: np.ndarray, arguments: Arguments) -> np.ndarray:
        """Return the potential at points (..., size); infinity where it is undefined."""
        flat = points.reshape(-1, self.layout.size)
        result = np.empty(len(flat))
        for first in range(0, len(flat), _BATCH):
            batch, count = np.zeros((_BATCH, flat.shape[1])), min(_BATCH, len(flat) - first)
            batch[:count] = flat[first : first + count]
            values = np.asarray(_potentials(self, batch, np.int32(count), arguments))
            result[first : first + count] = values[:count]
        return np.where(np.isfinite(result), result, np.inf).reshape(points.shape[:-1])

    def renumberings(self, n_components: int) -> np.ndarray:
        """Return a matrix (size, size) for each order of the components, the identity first."""
        unit_points = self.layout.unpack(np.eye(self.layout.size))
        matrices = []
        for order in itertools.permutations(range(n_components)):
            parts = []
            for site, x in zip(self.sites, unit_points, strict=True):
                if site.kind == "simplex":
                    logs = np.c_[x, np.zeros(len(x))][:, order]
                    x = logs[:, :-1] - logs[:, -1:]
                elif site.by_component:
                    x = x[:, order]
                parts.append(x.reshape(len(x), -1))
            matrices.append(np.concatenate(parts, 1).T)
        return np.array(matrices)


@one_kernel
def _potentials(target: Target, points: Array, count: Array, arguments: Arguments) -> Array:
    def one(i: Array, values: Array) -> Array:
        return values.at[i].set(target.potential(points[i], arguments))

    return jax.lax.fori_loop(0, count, one, jnp.zeros(len(points)))
