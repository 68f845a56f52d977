"""Which mixture is meant: its family, its sizes and its constraints."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpyro.distributions as dist

from ssg_bayes.data.checks import MAX_COMPONENTS
from ssg_bayes.data.options import check_count, check_option
from ssg_bayes.models.families import FAMILIES
from ssg_bayes.models.family import Family
from ssg_bayes.models.params import Params
from ssg_bayes.models.structures import STRUCTURES, count_parameters
from ssg_bayes.runtime.messages import Message, Option


@dataclass(frozen=True)
class Spec:
    """A mixture without its parameter values. It is hashable, so compiled code is keyed on it."""

    family_name: str
    n_components: int
    n_features: int
    skew_dim: int  # 0 for a symmetric family
    structure: str = "VVV"
    diagonal_skew: bool = False

    @classmethod
    def checked(
        cls,
        family: str,
        n_components: int,
        n_features: int,
        skew_dim: int | str = 1,
        structure: str = "VVV",
    ) -> "Spec":
        """Build a Spec from a user's options, or say what is wrong with them."""
        check_option("family", family, tuple(FAMILIES))
        check_option("structure", structure, STRUCTURES)
        n_components = check_count("n_components", n_components, 1, MAX_COMPONENTS)
        diagonal = isinstance(skew_dim, str)
        if diagonal:
            check_option("skew_dim", skew_dim, ("diagonal",))
        q = n_features if diagonal else check_count("skew_dim", skew_dim, 1)
        most = FAMILIES[family].max_skew_dim
        if q > max(most, 1):
            raise ValueError(
                Message(Option("skew_dim", skew_dim))
                + f" asks for {q} skewing variables, but the {family!r} family "
                + (f"takes at most {most}." if most else "is symmetric.")
            )
        if q > n_features:
            raise ValueError(
                Message(Option("skew_dim"), f" is {q}, above the number of columns, {n_features}.")
            )
        return cls(family, n_components, n_features, min(q, most), structure, diagonal and q > 1)

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def unstructured(self) -> "Spec":
        """The mixture without what leaves its density alone, so that more share compiled code."""
        return replace(self, structure="VVV", diagonal_skew=False)

    @property
    def tail_names(self) -> tuple[str, ...]:
        return tuple(tail.name for tail in self.family.tails)

    @property
    def shapes(self) -> Params:
        """The shape of each field of the parameters."""
        k, d = self.n_components, self.n_features
        return Params((k,), (k, len(self.tail_names)), (k, d), (k, d, d), (k, d, self.skew_dim))

    @property
    def skew_mask(self) -> np.ndarray:
        """Which entries of a d x q skew matrix may differ from zero."""
        shape = (self.n_features, self.skew_dim)
        return np.eye(*shape, dtype=bool) if self.diagonal_skew else np.ones(shape, dtype=bool)

    @property
    def n_dispersion_params(self) -> int:
        return count_parameters(self.structure, self.n_components, self.n_features)

    @property
    def skew_is_vector(self) -> bool:
        return self.skew_dim == 1 and self.family.skew_vector

    def describe(self) -> str:
        """Name the mixture in a few words."""
        plural = "s" if self.n_components > 1 else ""
        extras = [] if self.structure == "VVV" else [f"structure {self.structure}"]
        if self.skew_dim > 1:
            extras.append("diagonal skew" if self.diagonal_skew else f"skew_dim {self.skew_dim}")
        return ", ".join([f"{self.n_components} {self.family_name} component{plural}", *extras])

    def named(self, params: Params) -> dict[str, Any]:
        """Give the parameters the names and shapes of the distribution's arguments."""
        named = {"weights": params.weights}
        named |= {name: params.tail[..., i] for i, name in enumerate(self.tail_names)}
        named |= {"loc": params.loc, "dispersion": params.dispersion}
        if self.skew_dim:
            named["skew"] = params.skew[..., 0] if self.skew_is_vector else params.skew
        return named

    def unnamed(self, named: Mapping[str, Any]) -> Params:
        """Undo ``named``, for NumPy or JAX arrays with any leading axes."""
        loc = named["loc"]
        xp = loc.__array_namespace__()
        columns = [named[name][..., None] for name in self.tail_names]
        tail = xp.concatenate([xp.zeros((*loc.shape[:-1], 0)), *columns], axis=-1)
        skew = named["skew"] if self.skew_dim else xp.zeros((*loc.shape, 0))
        skew = skew[..., None] if self.skew_is_vector else skew
        return Params(named["weights"], tail, loc, named["dispersion"], skew)

    def components(self, params: Params) -> dist.Distribution:
        """Return the K component laws as one batched distribution."""
        tails = (params.tail[..., i] for i in range(len(self.tail_names)))
        return self.family.distribution(*tails, params.loc, params.dispersion, params.skew)

    def mixture(self, params: Params) -> dist.MixtureSameFamily:
        """Return the mixture, with labels and latent scales integrated out."""
        return dist.MixtureSameFamily(dist.Categorical(params.weights), self.components(params))
