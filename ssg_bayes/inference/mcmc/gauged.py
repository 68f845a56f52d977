"""Straighter coordinates for a family whose tail parameters set the size of its latents.

The data fix a component's centre and spread, but those depend on loc, dispersion and skew through
the size of W. In the model's own parameters the posterior is therefore a curved, narrow ridge, on
which NUTS diverges. The sampler moves in the centre and spread instead. The posterior is the same.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssg_bayes.inference.mcmc.target import Target
from ssg_bayes.models.family import Gauge


@dataclass(frozen=True)
class GaugedTarget(Target):
    """The Target of a mixture with a skew vector, the structure VVV and nothing fixed."""

    def values(self, x: Any, xp: Any) -> tuple[dict[str, Any], list[Any]]:
        values, log_jacobians = super().values(x, xp)
        scale, _, skewing_sd = self._gauge(values, xp)
        skew, d = values["skew"] / skewing_sd, values["loc"].shape[-1]
        moved = {
            "loc": values["loc"] - skew * scale,
            "dispersion": values["dispersion"] / scale[..., None],
            "skew": skew,
        }
        shrinkage = d * (d + 1) / 2 * xp.log(scale) + d * xp.log(skewing_sd)
        return values | moved, [*log_jacobians, -shrinkage]

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        scale, _, skewing_sd = self._gauge(values, np)
        moved = {
            "loc": values["loc"] + values["skew"] * scale,
            "dispersion": values["dispersion"] * scale[..., None],
            "skew": values["skew"] * skewing_sd,
        }
        return super().unconstrain({**values, **moved})

    def _gauge(self, values: Mapping[str, Any], xp: Any) -> Gauge:
        """Return the size of the latents, (..., K, 1)."""
        spec: Any = self.static
        tail = xp.stack([values[name] for name in spec.tail_names], -1)
        return spec.family.gauge(tail[..., None, :], xp)
