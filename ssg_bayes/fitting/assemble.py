"""From a sampler's raw draws to a ``Posterior``: relabelled, in the data's units, and judged."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssg_bayes.inference import predictive
from ssg_bayes.inference.mcmc.marginal import Draws
from ssg_bayes.inference.mcmc.nuts import MAX_DEPTH
from ssg_bayes.inference.mcmc.relabel import align_skew, best_orders, stephens
from ssg_bayes.inference.problem import Problem
from ssg_bayes.models.params import Params
from ssg_bayes.results import arviz_bridge, diagnostics
from ssg_bayes.results.immutable import Arrays, frozen
from ssg_bayes.results.posterior import Posterior, probe_rows

_AVERAGED = 400  # draws, over which the components' sizes are judged
_SUSPECTS = 256  # rows whose Pareto k is checked
_VISITED = 0.1  # a draw this close to a clustering, in share of membership, has visited it


def assemble(
    problem: Problem,
    draws: Draws,
    method: str,
    expected: Sequence[Params] = (),
    kind: type[Posterior] = Posterior,
    more_notes: Sequence[str] = (),
) -> Posterior:
    """Build the result. ``expected`` holds modes that the chains ought to have visited."""
    spec, lead = problem.spec, draws.params.weights.shape[:2]
    flat = draws.params.map(lambda field: field.reshape(np.prod(lead), *field.shape[2:]))
    rows = probe_rows(len(problem.sample.values), *flat.weights.shape)
    values, labels = problem.sample.values[rows], problem.sample.labels[rows]
    member = predictive.all_memberships(spec, flat, values, labels)
    if problem.interchangeable.sum() > spec.n_components:
        orders = stephens(member, member[0], problem.interchangeable)
        weights = np.take_along_axis(flat.weights, orders, 1).mean(0)
        orders = orders[:, problem.by_weight(weights)]
        flat, member = flat.reorder(orders), np.take_along_axis(member, orders[:, None], 2)
    if spec.skew_dim > 1 and not spec.diagonal_skew and "skew" not in problem.fixed:
        flat = align_skew(flat)

    # On large data the total comes from the sample of rows: it serves only to compare chains.
    sample, total = problem.sample, np.zeros(len(flat.weights))
    spread = np.zeros(len(sample.values))
    for first in range(0, len(sample.values), 1024):
        block = slice(first, first + 1024)
        each = predictive.pointwise_log_likelihood(
            spec, flat, sample.values[block], sample.labels[block]
        )
        total, spread[block] = total + each @ sample.weights[block], each.std(0)
    total = total * problem.total_weight / sample.weights.sum()
    total += problem.total_weight * problem.units.log_jacobian

    components = problem.reported(flat).map(lambda x: frozen(x.reshape(lead + x.shape[1:])))
    stats = Arrays(draws.stats | {"total_log_likelihood": total.reshape(lead)})
    post = kind(problem, method, components, stats, ())
    notes = list(more_notes)
    if post.pareto_k is not None:
        notes += diagnostics.approximation_notes(post.pareto_k)
    else:
        notes += diagnostics.mixing_notes(post.diagnostics, post.log_likelihood_r_hat, lead[1])
        notes += diagnostics.divergence_notes(stats.get("diverging"))
        notes += diagnostics.depth_notes(stats.get("tree_depth", np.zeros(1)) >= MAX_DEPTH)
        notes += diagnostics.sweep_notes(stats.get("sweep_failed"))
        notes += _unvisited(problem, expected, member, values, labels)
        notes += _influential(problem, flat, np.argsort(-spread)[:_SUSPECTS], lead)
    thinned = flat.map(lambda field: field[:: -(-len(field) // _AVERAGED)])
    mean = predictive.mean_membership(spec, thinned, sample.values, sample.labels)
    counts = sample.weights * problem.total_weight / sample.weights.sum()
    notes += diagnostics.component_notes(mean, counts, spec.n_features)
    final = replace(post, notes=tuple(notes))
    vars(final).update({name: value for name, value in vars(post).items() if name != "notes"})
    return final


def _unvisited(
    problem: Problem,
    modes: Sequence[Params],
    member: np.ndarray,
    rows: np.ndarray,
    labels: np.ndarray,
) -> list[str]:
    missed = []
    for i, mode in enumerate(modes):
        own = predictive.mean_membership(problem.spec, mode.map(lambda x: x[None]), rows, labels)
        matched = np.take_along_axis(member, best_orders(own.T @ member)[:, None], 2)
        if np.abs(matched - own).sum((1, 2)).min() / (2 * len(rows)) > _VISITED:
            missed.append(i)
    if not missed:
        return []
    return [
        f"No chain visited the clustering of {len(missed)} of the {len(modes)} modes that EM found "
        "within 5 of its best log-likelihood. Such a mode is usually a narrow spike with little "
        "posterior mass, but it could have been missed. To check, pass its parameters as init and "
        "see whether the chains leave it."
    ]


def _influential(
    problem: Problem, flat: Params, suspects: np.ndarray, lead: tuple[int, ...]
) -> list[str]:
    """Check the Pareto k of the rows whose likelihood varies most across the draws."""
    sample, n_draws = problem.sample, len(flat.weights)
    if n_draws < 100 or lead[1] < 8:
        return []
    each = predictive.pointwise_log_likelihood(
        problem.spec, flat, sample.values[suspects], sample.labels[suspects]
    )
    pareto_k = arviz_bridge.loo(each.reshape(*lead, -1)).pareto_k
    rows = np.flatnonzero(problem.table.kept)[problem.sample_index[suspects]]
    return diagnostics.pareto_notes(pareto_k, rows)
