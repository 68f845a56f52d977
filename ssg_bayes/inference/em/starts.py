"""Starting values: from partitions of the rows, from another fit, or from the user."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from ssg_bayes.data.checks import check_labels
from ssg_bayes.inference.clustering import match
from ssg_bayes.inference.em import partitions
from ssg_bayes.inference.em.partitions import Partitioner
from ssg_bayes.inference.problem import Problem, Rows, check_params, overlay
from ssg_bayes.models.params import Params
from ssg_bayes.models.spec import Spec
from ssg_bayes.models.structures import fit_dispersion

_HALF_NORMAL_MEAN = np.sqrt(2 / np.pi)
_SKEW_SHARE = 0.5  # of the variance along its direction, that a starting skew takes over


class Strategy(NamedTuple):
    """A way to start: the partitions and skew directions to cycle through, and the effort."""

    partitioners: tuple[Partitioner, ...]
    directions: tuple[str, ...]
    n_init: int
    short_run: int = 2  # ECME steps that every start gets
    finalists: float = 1 / 3  # the share of the starts that then run to the end
    second_round: float = 0.0  # more starts, as a share of n_init, made by varying the best fit


_VARIED = (
    *(partitions.k_means, partitions.sphered, partitions.shells),
    *(partitions.slices, partitions.centres),
)

STRATEGIES = {
    "auto": Strategy(_VARIED, ("moments", "transformation", "random"), 24, second_round=1 / 3),
    "kmeans": Strategy((partitions.k_means,), ("moments", "transformation", "random"), 12),
    "moments": Strategy((partitions.k_means,), ("moments",), 6),
    "transformation": Strategy((partitions.k_means,), ("transformation",), 6),
    "random": Strategy((partitions.centres, partitions.slices), ("random",), 24),
    "emem": Strategy((partitions.scattered, partitions.centres), ("moments",), 100, 50, 0.01),
}


def automatic_starts(
    problem: Problem, strategy: Strategy, rng: np.random.Generator
) -> Iterator[Params]:
    """Yield starts without end. They depend on neither the rows' order nor their repetition."""
    rows, k = _distinct(problem.sample), problem.spec.n_components
    fixed = problem.standard(problem.fixed)
    known = rows.labels >= 0
    if len(np.unique(rows.labels[known])) == k:
        member = _membership(rows.labels, k)
        yield _from_membership(problem, rows, member, strategy.directions[0], rng)
    for partitioner, direction in zip(cycle(strategy.partitioners), cycle(strategy.directions)):
        member = _membership(partitioner(rows.values, rows.weights, k, rng), k)
        if known.any():
            labelled = _membership(rows.labels, k)
            member = np.where(known[:, None], labelled, member[:, match(member, labelled)])
        elif "loc" in problem.fixed:
            member = member[
                :, match(member, _membership(partitions.nearest(rows.values, fixed.loc), k))
            ]
        yield _from_membership(problem, rows, member, direction, rng)


def partition_starts(problem: Problem, init: Any, rng: np.random.Generator) -> Iterator[Params]:
    """Yield starts from a user's partition, which differ in the direction of their skew."""
    try:
        labels, _ = check_labels(init, problem.table, problem.spec.n_components)
    except ValueError as error:
        raise ValueError(f"init is read as a partition of the rows. {error}") from None
    if problem.placement.distributed:
        raise ValueError("Across processes, init cannot be a partition. Give parameters instead.")
    member = _membership(labels, problem.spec.n_components)
    if not member.any(0).all():
        raise ValueError(f"init puts no row in component {member.any(0).argmin()}.")
    rows = Rows(problem.units.standard_rows(problem.table.values), problem.weights, labels)
    for direction in cycle(STRATEGIES["auto"].directions):
        yield _from_membership(problem, rows, member, direction, rng, robust=False)


def given_starts(
    problem: Problem, init: Mapping[str, Any], rng: np.random.Generator
) -> Iterator[Params]:
    """Yield starts from some or all parameters; the rest come from the rows nearest each loc."""
    given = problem.standard(check_params("init", init, problem.spec))
    rows, k = _distinct(problem.sample), problem.spec.n_components
    for direction in cycle(STRATEGIES["auto"].directions):
        if "loc" in init:
            labels = partitions.nearest(rows.values, given.loc)
        else:
            labels = partitions.k_means(rows.values, rows.weights, k, rng)
        guess = _from_membership(problem, rows, _membership(labels, k), direction, rng)
        yield _admissible(problem, overlay(guess, given))


def nested_starts(
    problem: Problem, spec: Spec, params: Params, rng: np.random.Generator
) -> Iterator[Params]:
    """Yield starts from the fit of another, usually simpler, model with the same components.

    The first is that fit itself, as far as this model can express it. Zero skew is a stationary
    point, so the later ones add skew in the columns that the fit lacks.
    """
    target = problem.spec
    if (spec.n_components, spec.n_features) != (target.n_components, target.n_features):
        raise ValueError(
            f"init is a fit of {spec.n_components} components to {spec.n_features} columns, but "
            f"this one has {target.n_components} and {target.n_features}."
        )
    tail = params.tail if spec.tail_names == target.tail_names else _starting_tail(target)
    params = problem.units.standard_params(params._replace(tail=tail))
    kept = min(spec.skew_dim, target.skew_dim)
    skew = np.zeros(target.shapes.skew)
    skew[..., :kept] = params.skew[..., :kept]
    params = params._replace(skew=skew * target.skew_mask)
    yield _admissible(problem, params)
    while True:
        direction = rng.normal(size=skew.shape) * (np.arange(target.skew_dim) >= kept)
        direction = np.linalg.cholesky(params.dispersion) @ direction
        yield _admissible(problem, _add_skew(params, direction * target.skew_mask))


def varied_starts(
    problem: Problem, best: Params, member: np.ndarray, rng: np.random.Generator
) -> Iterator[Params]:
    """Yield a fit with one component after another started afresh, its skew turned at random.

    One clustering often has several maxima, which differ in where a component's skew points.
    ``member`` holds the fit's responsibilities for the problem's sample.
    """
    for k in cycle(range(problem.spec.n_components)):
        fresh = _from_membership(problem, problem.sample, member, "random", rng)
        varied = best.map(np.copy)
        for old, new in zip(varied[1:], fresh[1:], strict=True):
            old[k] = new[k]
        yield _admissible(problem, varied)


def _distinct(rows: Rows) -> Rows:
    """Sort the rows and merge the repeated ones, adding their weights."""
    table, index = np.unique(np.c_[rows.values, rows.labels], axis=0, return_inverse=True)
    return Rows(table[:, :-1], np.bincount(index, rows.weights), table[:, -1].astype(int))


def _membership(labels: np.ndarray, k: int) -> np.ndarray:
    return (labels[:, None] == np.arange(k)).astype(float)


def _starting_tail(spec: Spec) -> np.ndarray:
    return np.broadcast_to([tail.start for tail in spec.family.tails], spec.shapes.tail)


def _from_membership(
    problem: Problem,
    rows: Rows,
    member: np.ndarray,
    direction: str,
    rng: np.random.Generator,
    robust: bool = True,
) -> Params:
    """Estimate each group's centre and spread, then hand some of the spread to the skew."""
    spec, d = problem.spec, problem.spec.n_features
    member = np.where(member.any(0), member, 1e-3).T * rows.weights  # (K, n), with none empty
    count = member.sum(1)
    # A light-tailed family starts a user's partition from its plain moments, as other packages do.
    robust = robust or bool(spec.family.tails)
    damping = 1 / (1 + np.sum(rows.values**2, 1) / (100 * d)) if robust else 1.0
    for _ in range(3 if robust else 1):  # the reweighting of a t fit with 4 degrees of freedom
        weight = member * damping
        loc = weight @ rows.values / weight.sum(1)[:, None]
        residual = rows.values - loc[:, None]
        scatter = (weight[:, None] * residual.mT) @ residual / weight.sum(1)[:, None, None]
        variances = scatter.diagonal(0, 1, 2)[..., None]
        # Tiny or flat groups borrow some spread, so that each start has a density.
        thin = np.count_nonzero(member, 1)[:, None, None] <= d + 1
        borrowed = np.where(thin | (variances < 1e-17), 0.1, 0) * np.eye(d)
        dispersion = scatter + borrowed + (1e-6 if robust else 1e-11) * variances * np.eye(d)
        root = np.linalg.cholesky(dispersion)
        white = residual @ np.linalg.inv(root).mT
        damping = (4 + d) / (4 + np.sum(white**2, -1))

    weights = count / count.sum()
    params = Params(weights, _starting_tail(spec), loc, dispersion, np.zeros(spec.shapes.skew))
    if spec.skew_dim:
        skew = _skew_direction(spec, direction, dispersion, residual, member, rng)
        params = _add_skew(params, skew * spec.skew_mask)
    return _admissible(problem, params)


def _skew_direction(
    spec: Spec,
    direction: str,
    dispersion: np.ndarray,
    residual: np.ndarray,
    member: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return (K, d, q) directions: at random, or following the third moments along some axes.

    "moments" looks along the columns, and "transformation" along the principal axes.
    """
    if direction == "random":
        return np.linalg.cholesky(dispersion) @ rng.normal(size=spec.shapes.skew)
    axes = np.broadcast_to(np.eye(spec.n_features), dispersion.shape)
    variances = dispersion.diagonal(0, 1, 2)
    if direction == "transformation" and not spec.diagonal_skew:
        variances, axes = np.linalg.eigh(dispersion)
    along = np.clip(residual @ axes / np.sqrt(variances)[:, None], -4, 4)
    lean = np.cbrt(np.sum(member[..., None] * along**3, 1) + 1e-9)
    columns = axes * (lean * np.sqrt(variances))[:, None]
    if spec.skew_dim == spec.n_features:
        return columns
    # Deal the axes out to the q skewing variables, the most skewed first.
    rank = np.argsort(np.argsort(-np.abs(lean), 1), 1)
    return columns @ (rank[..., None] % spec.skew_dim == np.arange(spec.skew_dim))


def _add_skew(params: Params, direction: np.ndarray) -> Params:
    """Add skew along (K, d, q) directions, keeping a skew normal's mean and covariance."""
    size = np.linalg.eigvalsh(direction.mT @ np.linalg.solve(params.dispersion, direction))
    if not size.any():
        return params
    taken = direction * np.sqrt(_SKEW_SHARE / size[:, -1])[:, None, None]
    skew = taken / np.sqrt(1 - _HALF_NORMAL_MEAN**2)
    return params._replace(
        loc=params.loc - _HALF_NORMAL_MEAN * skew.sum(-1),
        dispersion=params.dispersion - taken @ taken.mT,
        skew=params.skew + skew,
    )


def _admissible(problem: Problem, params: Params) -> Params:
    """Impose the structure and the fixed values."""
    count = params.weights
    scatter = count[:, None, None] * params.dispersion
    dispersion = fit_dispersion(problem.spec.structure, scatter, count, params.dispersion)
    return overlay(params._replace(dispersion=dispersion), problem.standard(problem.fixed))
