"""The skewed sub-Gaussian stable distribution (SSG)."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from ssg_bayes.distributions.base import SHAPE_CONSTRAINTS, ScaleMixture, as_floats
from ssg_bayes.special.geometry import log_density
from ssg_bayes.special.positive_stable import sample_log
from ssg_bayes.special.ssg_kernel import check_alpha, ssg_kernel
from ssg_bayes.special.ssg_table import MIN_ALPHA


def _kernel(alpha: Array, d: int, distance: Array, z: Array, correlation: Array) -> Array:
    return ssg_kernel(alpha, d, distance, z[..., 0])


class SkewSubGaussian(ScaleMixture):
    """The law of loc + sqrt(P) (skew |Z0| + dispersion^(1/2) Z1), after Teimouri.

    Z0 and Z1 are standard normal in 1 and d dimensions, and P is ``PositiveStable(alpha)``. With
    Omega = Sigma + lambda lambda' and r = y - mu, the density is

        2 E[ phi_d(r; P Omega) Phi(z / sqrt P) ],
        z = lambda' Omega^-1 r / sqrt(1 - lambda' Omega^-1 lambda).

    It is read from a table, with no Monte Carlo. Alpha = 2 gives the skew normal, and zero skew the
    elliptical stable law with characteristic function exp(i mu'u - (u' Sigma u / 2)^(alpha/2)).

    Parameters
    ----------
    alpha : (...)
        Tail index, from 0.2 to 2.
    loc : (..., d)
        Location mu.
    dispersion : (..., d, d)
        Positive definite Sigma. Or give its lower Cholesky factor as ``scale_tril``.
    skew : (..., d)
        Skew vector lambda.

    Examples
    --------
    >>> law = SkewSubGaussian(1.5, [0, 0], [[1, 0], [0, 1]], [0, 0])
    >>> print(f"{jnp.exp(law.log_prob([0, 0])):.4f}")  # Gamma(7/3) / (2 pi)
    0.1895
    """

    arg_constraints = {  # noqa: RUF012
        "alpha": constraints.interval(MIN_ALPHA, 2.0),
        **SHAPE_CONSTRAINTS,
        "skew": constraints.real_vector,
    }
    reparametrized_params = ["alpha", "loc", "dispersion", "scale_tril", "skew"]  # noqa: RUF012
    pytree_data_fields = ("alpha",)
    alpha: Array

    def __init__(
        self,
        alpha: Any,
        loc: Any,
        dispersion: Any = None,
        skew: Any = None,
        *,
        scale_tril: Any = None,
        validate_args: bool | None = None,
    ) -> None:
        check_alpha(as_floats(alpha=alpha)["alpha"])
        super().__init__(
            loc, dispersion, skew, scale_tril=scale_tril, validate_args=validate_args, alpha=alpha
        )

    def _log_density(self, residual: Array) -> Array:
        return log_density(_kernel, self.alpha, residual.shape[-1], self._geometry(residual))

    def _sample_log_scale(self, key: Array, shape: tuple[int, ...]) -> Array:
        # In float32 at the least alpha, about one sqrt(P) in ten million would overflow.
        largest = 2 * math.log(jnp.finfo(self.alpha.dtype).max / 1e4)
        return jnp.minimum(sample_log(key, self.alpha, shape), largest)
