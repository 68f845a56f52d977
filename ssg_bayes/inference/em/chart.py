"""Local coordinates around a mixture, in which the likelihood is about equally curved each way.

A ``Step`` moves away from an ``Anchor``. A ``Chart`` picks out the steps that keep the structure
and the fixed parameters, so its dimension is the number of free parameters. The quasi-Newton
acceleration and the standard errors both work in it.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse
from scipy.linalg import helmert

from ssg_bayes.inference.em.e_step import Statistics
from ssg_bayes.inference.packing import pack
from ssg_bayes.models.params import Params
from ssg_bayes.models.spec import Spec
from ssg_bayes.models.structures import needs_axes, principal_axes
from ssg_bayes.special.linalg import cholesky, matmul, matvec

_FARTHEST = 8.0  # a logarithm's longest move on one chart, which keeps trial points finite


class Anchor(NamedTuple):
    """A mixture with its dispersion as (frame sd)(frame sd)', and the frame its skew moves in."""

    weights: Any
    tail: Any
    loc: Any
    frame: Any  # (K, d, d): the Cholesky factor, or the principal axes if the structure needs them
    sd: Any  # (K, d)
    skew: Any
    skew_frame: Any  # (K, d, d)

    @classmethod
    def shapes(cls, spec: Spec) -> "Anchor":
        weights, tail, loc, square, skew = spec.shapes
        return cls(weights, tail, loc, square, loc, skew, square)

    @classmethod
    def at(cls, params: Params) -> "Anchor":
        root = np.linalg.cholesky(params.dispersion)
        return cls(*params[:3], root, np.ones_like(params.loc), params.skew, root)


class Step(NamedTuple):
    """A move from an Anchor."""

    log_weights: Any
    tail: Any
    loc: Any
    turn: Any  # (K, d, d), strictly lower: shears a Cholesky frame, rotates principal axes
    log_sd: Any  # (K, d)
    skew: Any

    @classmethod
    def shapes(cls, spec: Spec) -> "Step":
        return cls(*Anchor.shapes(spec)[:-1])


def log_scaled(spec: Spec) -> np.ndarray:
    """Say which tail parameters move on a log scale."""
    return np.array([tail.log_scale for tail in spec.family.tails], dtype=bool)


def move(spec: Spec, anchor: Anchor, step: Step) -> tuple[Params, Array]:
    """Return the parameters a step away, and the Cholesky factor of their dispersion."""
    weights = anchor.weights * jnp.exp(step.log_weights)
    tail = jnp.where(log_scaled(spec), anchor.tail * jnp.exp(step.tail), anchor.tail + step.tail)
    low, high = np.reshape([(t.low, t.high) for t in spec.family.tails], (-1, 2)).T
    tail = jnp.where(tail > high, high, jnp.where(tail < low, low, tail))  # against rounding
    loc = anchor.loc + matvec(anchor.frame, anchor.sd * step.loc)
    skew = anchor.skew + matmul(anchor.skew_frame, step.skew)

    identity = jnp.eye(spec.n_features)
    turn = identity + step.turn
    if needs_axes(spec.structure):  # Cayley's map from skew-symmetric to orthogonal matrices
        half = (step.turn - step.turn.mT) / 2
        turn = jnp.linalg.solve(identity - half, identity + half)
    root = matmul(anchor.frame, turn) * (anchor.sd * jnp.exp(step.log_sd))[:, None, :]
    dispersion = matmul(root, root.mT)
    root = cholesky(dispersion) if needs_axes(spec.structure) else root
    return Params(weights / weights.sum(), tail, loc, dispersion, skew), root


class Chart:
    """Coordinates x around ``params``, where the packed Step is ``step(x)``.

    ``free`` says which parameters may move, and ``tail_bounds`` (2, K, T) how far the tails may.
    """

    def __init__(
        self,
        spec: Spec,
        params: Params,
        statistics: Statistics,
        free: Params,
        tail_bounds: np.ndarray,
    ) -> None:
        anchor = _anchor(spec, params, statistics, bool(free.dispersion.any()))
        self.anchor = pack(anchor)
        self._basis, self._transpose = _basis(spec, pack(free).tobytes())
        information = pack(_information(spec, anchor, statistics))
        self._scale = (self._transpose.power(2) @ information) ** -0.5
        self.size = len(self._scale)

        logs = log_scaled(spec)
        room = tail_bounds - params.tail
        room[..., logs] = np.log(tail_bounds[..., logs] / params.tail[..., logs])
        limits = []
        for sign, tail_room in zip((-1, 1), room, strict=True):
            far = Step(*(np.full(shape, np.inf) for shape in Step.shapes(spec)))
            far.log_weights[:] = far.log_sd[:] = _FARTHEST
            reach = pack(far._replace(tail=np.abs(tail_room)))
            first_moved = self._transpose.indices[self._transpose.indptr[:-1]]
            limits.append(sign * reach[first_moved] / self._scale)
        self.lower, self.upper = limits

    def step(self, x: np.ndarray) -> np.ndarray:
        return self._basis @ (self._scale * x)

    def gradient(self, step_gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient with respect to the packed Step into one with respect to x."""
        return self._scale * (self._transpose @ step_gradient)


def count_free(spec: Spec, free: Params) -> int:
    """Count the free parameters of a mixture."""
    weights = (spec.n_components - 1) * free.weights.all()
    dispersion = spec.n_dispersion_params * free.dispersion.all()
    return int(weights + free.tail.sum() + free.loc.sum() + dispersion + free.skew.sum())


def _anchor(spec: Spec, params: Params, statistics: Statistics, dispersion_moves: bool) -> Anchor:
    anchor = Anchor.at(params)
    if needs_axes(spec.structure) and dispersion_moves:
        axes, variances = principal_axes(spec.structure, params.dispersion)
        anchor = anchor._replace(frame=axes, sd=np.sqrt(variances))
    # The skew can move by its own size even where the dispersion has become thin.
    mean_square = (statistics.design[:, -1, -1] + 1e-12) / (statistics.count + 1e-12)
    reach = params.dispersion / mean_square[:, None, None] + params.skew @ params.skew.mT
    reach = reach * np.eye(spec.n_features) if spec.diagonal_skew else reach
    return anchor._replace(skew_frame=np.linalg.cholesky(reach))


def _information(spec: Spec, anchor: Anchor, statistics: Statistics) -> Step:
    """Estimate the curvature of the log-likelihood along each entry of a Step."""
    count = statistics.count + 1
    stretch = np.where(log_scaled(spec), anchor.tail, 1.0)
    tail = np.diagonal(statistics.tail_information, axis1=1, axis2=2) * stretch**2
    ratio = anchor.sd[:, :, None] / anchor.sd[:, None, :]
    each = Step(
        log_weights=count,
        tail=np.clip(tail, count[:, None] / 100, 1e4 * count[:, None]),
        loc=statistics.design[:, 0, :1] + 1e-3 * count[:, None],
        turn=count[:, None, None] * (1 + (ratio - 1 / ratio) ** 2),
        log_sd=count[:, None],
        skew=count[:, None, None],
    )
    return Step(*map(np.broadcast_to, each, Step.shapes(spec)))


@lru_cache(maxsize=64)
def _basis(spec: Spec, free_bytes: bytes) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the matrix whose columns span the allowed Steps, and its transpose."""
    k, d = spec.n_components, spec.n_features
    ends = np.cumsum([np.prod(shape) for shape in spec.shapes])
    free = Params(*np.split(np.frombuffer(free_bytes, bool), ends[:-1]))

    def entries(mask: np.ndarray) -> sparse.csc_array:
        return sparse.eye_array(mask.size, format="csc")[:, np.flatnonzero(mask)]

    def shared(letter: str, block: Any) -> sparse.csc_array:
        moving = free.dispersion.reshape(k, -1).all(1)
        copies = {
            "I": np.ones((k, 0)),
            "E": np.ones((k, int(moving.all()))),
            "V": np.eye(k)[:, moving],
        }
        return sparse.kron(copies[letter], block, "csc")

    volume, shape, orientation = spec.structure
    blocks = Step(
        log_weights=helmert(k).T[:, : k * free.weights.all()],
        tail=entries(free.tail),
        loc=entries(free.loc),
        turn=shared(orientation, entries(np.tri(d, k=-1))),
        log_sd=shared(volume, np.eye(d))
        if volume == shape
        else sparse.hstack([shared(volume, np.ones((d, 1))), shared(shape, helmert(d).T)]),
        skew=entries(free.skew),
    )
    basis = sparse.block_diag([sparse.coo_array(block) for block in blocks], "csr")
    basis.eliminate_zeros()
    return basis, basis.T.tocsr()
