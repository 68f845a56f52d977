"""The data and the model of a result, as the arguments that a user would give."""

from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from ssg_bayes.data.table import Table
from ssg_bayes.inference.problem import Gaps, Problem, Rows
from ssg_bayes.models.families import FAMILIES
from ssg_bayes.models.spec import Spec
from ssg_bayes.models.structures import ignores_units
from ssg_bayes.models.units import Units
from ssg_bayes.results.arviz_bridge import Group
from ssg_bayes.results.immutable import frozen
from ssg_bayes.results.storage import priors
from ssg_bayes.results.storage.archive import Contents
from ssg_bayes.results.summary import dims_of
from ssg_bayes.runtime.processes import Placement


def parameters(named: Any, *lead: str) -> Group:
    """Name the axes of parameters, which come after the axes ``lead``."""
    return {name: ((*lead, *dims_of(name, x.ndim - len(lead))), x) for name, x in named.items()}


def take_apart(problem: Problem) -> tuple[Contents, list[str]]:
    """Return what to store, and a warning for anything that cannot be."""
    spec, table = problem.spec, problem.table
    prior, losses = (None, []) if problem.prior is None else priors.describe(problem.prior, spec)
    description = {
        "family": spec.family_name,
        "n_components": spec.n_components,
        "skew_dim": "diagonal" if spec.diagonal_skew else max(spec.skew_dim, 1),
        "structure": spec.structure,
        "columns": table.columns,
        "named": table.named,
        "classes": problem.classes,
        "n_input_rows": len(table.kept),
        "n_rows": problem.n_rows,
        "total_weight": problem.total_weight,
        "prior": prior,
        "written_by": version("ssg-bayes"),
    }
    groups: dict[str, Group] = {
        "observed_data": {"y": (("row", "feature"), table.values)},
        "constant_data": {
            "sample_weight": (("row",), problem.weights),
            "known_label": (("row",), problem.labels),
            "input_row": (("row",), np.flatnonzero(table.kept)),
        },
        "fixed": parameters(problem.fixed),
    }
    # HDF5 holds no NUL or stray surrogate. The description has the names exactly.
    names = [x.replace("\0", "").encode(errors="replace").decode() for x in table.columns]
    coordinates = {"feature": names, "feature_2": names, "row": np.flatnonzero(table.kept)}
    return Contents(description, groups, coordinates), losses


def put_together(contents: Contents) -> Problem:
    """Undo ``take_apart``."""
    about, rows = contents.description, contents.arrays("constant_data")
    if about["family"] not in FAMILIES:
        raise KeyError(about["family"])
    kept = np.zeros(about["n_input_rows"], bool)
    kept[rows["input_row"]] = True
    values = frozen(contents.arrays("observed_data")["y"])
    table = Table(values, tuple(about["columns"]), about["named"], frozen(kept))
    weights, labels = rows["sample_weight"], rows["known_label"]
    try:
        problem = Problem.checked(
            table,
            about["n_components"],
            family=about["family"],
            skew_dim=about["skew_dim"],
            structure=about["structure"],
            labels=table.align(labels, -1),
            sample_weight=table.align(weights, 0.0),
        )
    except ValueError:
        problem = _unchecked(about, table, weights, labels)
    return replace(
        problem,
        classes=None if about["classes"] is None else tuple(about["classes"]),
        fixed={name: frozen(value) for name, value in contents.arrays("fixed").items()},
        prior=None if about["prior"] is None else priors.rebuild(about["prior"]),
        n_rows=about["n_rows"],  # these two count the rows of any other processes as well
        total_weight=about["total_weight"],
    )


def _unchecked(
    about: dict[str, Any], table: Table, weights: np.ndarray, labels: np.ndarray
) -> Problem:
    """Rebuild a problem that today's checks refuse. It was fitted once, so it must still open."""
    family, width, diagonal = about["family"], len(table.columns), about["skew_dim"] == "diagonal"
    skew_dim = width if diagonal else about["skew_dim"]
    if FAMILIES[family].max_skew_dim == 0:
        skew_dim = 0
    spec = Spec(family, about["n_components"], width, skew_dim, about["structure"], diagonal)
    chosen = np.flatnonzero(weights)
    values = table.values[chosen]
    units = Units.of(values, weights[chosen], per_column=ignores_units(spec.structure))
    return Problem(
        spec=spec,
        table=table,
        weights=weights,
        labels=labels,
        classes=None,
        fixed={},
        prior=None,
        units=units,
        sample=Rows(units.standard_rows(values), weights[chosen], labels[chosen]),
        sample_index=chosen,
        total_weight=about["total_weight"],
        n_rows=about["n_rows"],
        placement=Placement(),
        gaps=Gaps.of(table, weights, Placement()),
    )
