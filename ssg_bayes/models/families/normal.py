"""Normal and skew normal components: the latent scale is 1."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from ssg_bayes.data.checks import MAX_SKEW_DIM
from ssg_bayes.distributions.base import SHAPE_CONSTRAINTS, ScaleMixture
from ssg_bayes.models.family import HalfNormalSkewFamily
from ssg_bayes.special.geometry import log_density
from ssg_bayes.special.kernels import normal_kernel


class _SkewNormal(ScaleMixture):
    """The law of loc + skew |Z0| + dispersion^(1/2) Z1, with a d x q skew matrix."""

    arg_constraints = SHAPE_CONSTRAINTS | {"skew": constraints.real_matrix}
    _skew_rank = 2

    def _log_density(self, residual: Array) -> Array:
        d = residual.shape[-1]
        return log_density(normal_kernel, jnp.zeros(()), d, self._geometry(residual))

    def _sample_log_scale(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jnp.zeros(shape)


SKEW_NORMAL = HalfNormalSkewFamily(
    name="skew_normal",
    tails=(),
    max_skew_dim=MAX_SKEW_DIM,
    max_slant=1e6,
    skew_vector=False,
    distribution=_SkewNormal,
    sharpness=lambda tail, d: jnp.ones(tail.shape[:-1]),
    kernel=normal_kernel,
)

NORMAL = replace(SKEW_NORMAL, name="normal", max_skew_dim=0)
