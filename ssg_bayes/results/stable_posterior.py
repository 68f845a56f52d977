"""The result of ``fit_stable``."""

from dataclasses import dataclass

import numpy as np

from ssg_bayes.models.params import Params
from ssg_bayes.results.export import LEAD
from ssg_bayes.results.posterior import Posterior
from ssg_bayes.results.storage.archive import Contents
from ssg_bayes.results.storage.problems import parameters


@dataclass(frozen=True, eq=False, repr=False)
class StablePosterior(Posterior):
    """The posterior of a symmetric stable law, shown as the scalars alpha, loc and scale.

    Underneath it is one "sub_gaussian" component with dispersion 2 scale^2, and ``prior`` is in
    those terms.
    """

    @property
    def _model_name(self) -> str:
        return "a symmetric stable law"

    def _present(self, params: Params) -> dict[str, np.ndarray]:
        return {
            "alpha": params.tail[..., 0, 0],
            "loc": params.loc[..., 0, 0],
            "scale": np.sqrt(params.dispersion[..., 0, 0, 0] / 2),
        }

    def _add_to(self, contents: Contents) -> None:
        super()._add_to(contents)
        contents.description["kind"] = "stable_posterior"
        # Squaring its scale would not give back the dispersion to the last bit.
        contents.groups["mixture"] = parameters(self._problem.spec.named(self._params), *LEAD)
