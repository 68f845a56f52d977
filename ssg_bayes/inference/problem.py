"""A user's request, checked and put into standard units: what both drivers start from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ssg_bayes.data.checks import check_fit_data, check_labels, check_weights
from ssg_bayes.data.options import check_option
from ssg_bayes.data.table import Table, as_table
from ssg_bayes.inference.processes import Placement, local_rows
from ssg_bayes.models.params import Params
from ssg_bayes.models.prior import Hyperparameters, Prior, hyperparameters
from ssg_bayes.models.spec import Spec
from ssg_bayes.models.structures import ignores_units
from ssg_bayes.models.units import Units


def sample_size(spec: Spec) -> int:
    """Return the most rows on which units, default priors and starts are worked out."""
    return max(2048, 200 * spec.n_components * min(spec.n_features + 1, 10))


class Rows(NamedTuple):
    """Rows with their weights, and their labels, which are -1 where unknown."""

    values: np.ndarray  # (n, d)
    weights: np.ndarray  # (n,)
    labels: np.ndarray  # (n,)


@dataclass(frozen=True, eq=False)
class Problem:
    """The data and the model of a fit."""

    spec: Spec
    table: Table
    weights: np.ndarray
    labels: np.ndarray
    classes: tuple[str, ...] | None  # the names of the components, if the labels had names
    fixed: Mapping[str, np.ndarray]  # in the data's units; a tail parameter is free where NaN
    prior: Prior | None  # with its defaults filled in
    units: Units
    sample: Rows  # all the rows, or a random part of many; in standard units
    sample_index: np.ndarray  # of this process's part of it
    total_weight: float
    n_rows: int  # over all processes
    placement: Placement

    @classmethod
    def checked(
        cls,
        X: Any,
        n_components: int,
        *,
        family: str = "ssg",
        skew_dim: int | str = 1,
        structure: str = "VVV",
        prior: Prior | None = None,
        fixed: Mapping[str, Any] | None = None,
        labels: Any = None,
        sample_weight: Any = None,
        missing: str = "raise",
    ) -> "Problem":
        """Check the arguments that ``fit_em`` and ``fit_mcmc`` share."""
        X, placement = local_rows(X)
        table = as_table(X, missing=missing)
        spec = Spec.checked(family, n_components, len(table.columns), skew_dim, structure)
        weights = check_weights(local_rows(sample_weight)[0], table)
        codes, classes = np.full(len(weights), -1, np.int8), None
        if labels is not None:
            codes, classes = check_labels(local_rows(labels)[0], table, spec.n_components)
        if placement.distributed and classes is not None:
            raise ValueError("Across processes, labels must be component numbers, from 0.")
        if not isinstance(prior, Prior | None):
            raise ValueError(f"prior must be an ssg_bayes.Prior, not {type(prior).__name__}.")

        counted = table.values if weights.all() else table.values[weights > 0]
        n_rows, total_weight = placement.total(np.array([len(counted), weights.sum()]))
        chosen = _choose(weights, sample_size(spec) / n_rows)
        sample = Rows(*(placement.pool(field[chosen]) for field in (table.values, weights, codes)))
        # Every process must reach the same verdict, so across processes it rests on the sample.
        counted = sample.values if placement.distributed else counted
        everything = np.ones(len(counted), bool)
        kept = table.kept if len(counted) == len(table.values) else everything
        check_fit_data(Table(counted, table.columns, table.named, kept), spec.n_components)

        units = Units.of(sample.values, sample.weights, per_column=ignores_units(structure))
        if prior is not None:
            prior = prior.for_data(sample.values, sample.weights)
            hyperparameters(prior, spec)
        return cls(
            spec=spec,
            table=table,
            weights=weights,
            labels=codes,
            classes=classes,
            fixed=check_params("fixed", {} if fixed is None else fixed, spec),
            prior=prior,
            units=units,
            sample=sample._replace(values=units.standard_rows(sample.values)),
            sample_index=chosen,
            total_weight=float(total_weight),
            n_rows=int(n_rows),
            placement=placement,
        )

    @property
    def hyperparameters(self) -> Hyperparameters | None:
        """The prior in standard units."""
        if self.prior is None:
            return None
        return hyperparameters(self.prior, self.spec).in_units(self.units)

    @property
    def exchangeable(self) -> bool:
        """Whether renumbering the components leaves the problem as it is."""
        alike = all(
            np.array_equal(value, np.roll(value, 1, 0), equal_nan=True)
            for value in self.fixed.values()
        )
        return alike and not (self.sample.labels >= 0).any()

    @property
    def free(self) -> Params:
        """Which entries of the parameters are estimated."""
        free = self.standard(self.fixed).map(np.isnan)
        return free._replace(skew=free.skew & self.spec.skew_mask)

    def standard(self, named: Mapping[str, np.ndarray]) -> Params:
        """Convert some parameters to standard units, with NaN for those that are not given."""
        blank = self.spec.named(self.spec.shapes.map(lambda shape: np.full(shape, np.nan)))
        return self.units.standard_params(self.spec.unnamed(blank | dict(named)))

    def reported(self, params: Params) -> Params:
        """Convert parameters to the data's units, with the fixed ones exactly as given."""
        named = self.spec.named(self.units.data_params(params))
        for name, value in self.fixed.items():
            named[name] = np.where(np.isnan(value), named[name], value)
        return self.spec.unnamed(named)


def overlay(params: Params, given: Params) -> Params:
    """Replace parameters by those of ``given`` that are not NaN."""
    return Params(*(np.where(np.isnan(y), x, y) for x, y in zip(params, given, strict=True)))


def _choose(weights: np.ndarray, share: float) -> np.ndarray:
    """Pick a share of the rows that have weight, the same part on every call."""
    chosen = np.flatnonzero(weights)
    if share >= 1:
        return chosen
    size = round(share * len(chosen))
    return np.sort(np.random.default_rng(0).choice(chosen, size, replace=False))


def check_params(option: str, given: Any, spec: Spec) -> dict[str, np.ndarray]:
    """Check a mapping of some parameters' values, and give each its component axis."""
    if not isinstance(given, Mapping):
        raise ValueError(f"{option} must map parameter names to values, such as {{'loc': ...}}.")
    blank = spec.named(spec.shapes.map(np.empty))
    checked = {}
    for name, value in given.items():
        check_option(f"a name in {option}", name, tuple(blank))
        shape = blank[name].shape
        try:
            array = np.array(value, dtype=float)
            if (
                name == "skew"
                and array.shape in (shape[:2], (*shape[:2], 1))
                and spec.skew_dim == 1
            ):
                array = array.reshape(shape)
            checked[name] = array = np.broadcast_to(array, shape)
        except (TypeError, ValueError):
            raise ValueError(f"{option}[{name!r}] must be numbers of shape {shape}.") from None
        if fault := _fault(name, array, spec):
            raise ValueError(f"{option}[{name!r}] must be {fault}.")
    if "weights" in checked:  # forgive the rounding of printed values
        checked["weights"] = checked["weights"] / checked["weights"].sum()
    return checked


def _fault(name: str, value: np.ndarray, spec: Spec) -> str | None:
    """Say what a parameter's value should be, if it is not."""
    for tail in spec.family.tails:
        if tail.name == name:
            outside = np.any((value < tail.low) | (value > tail.high))
            return f"between {tail.low:g} and {tail.high:g}" if outside else None
    if not np.isfinite(value).all():
        return "finite"
    if name == "weights" and (value.min() <= 0 or abs(value.sum() - 1) > 1e-3):
        return "positive and sum to 1"
    if name == "skew" and spec.diagonal_skew and value[:, ~spec.skew_mask].any():
        return "diagonal"
    if name == "dispersion":
        sd = np.sqrt(np.abs(np.diagonal(value, axis1=1, axis2=2))) + 1e-300
        correlation = value / sd[:, :, None] / sd[:, None, :]
        symmetric = np.allclose(correlation, correlation.mT, atol=1e-6)
        if not symmetric or np.linalg.eigvalsh(correlation).min() <= 0:
            return "symmetric and positive definite"
    return None
