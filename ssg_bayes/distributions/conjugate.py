"""NumPyro's inverse Wishart and normal laws, with densities that stay quick on tiny matrices."""

import math
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln

from ssg_bayes.special.linalg import cholesky, invert_lower, log_diagonal, matmul


class InverseWishart(dist.InverseWishart):
    """The density is proportional to |X|^(-(nu + d + 1)/2) exp(-tr(Psi X^-1) / 2)."""

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        d, nu, root = value.shape[-1], self.concentration, cholesky(jnp.asarray(value))
        log_gamma = gammaln((nu[..., None] - jnp.arange(d)) / 2).sum(-1)
        constant = log_gamma + nu * d / 2 * math.log(2) + d * (d - 1) / 4 * math.log(math.pi)
        trace = jnp.sum(matmul(invert_lower(root), self.scale_tril) ** 2, (-2, -1))
        kernel = nu * log_diagonal(self.scale_tril) - (nu + d + 1) * log_diagonal(root) - trace / 2
        return kernel - constant


class MultivariateNormal(dist.MultivariateNormal):
    """The normal law of a vector."""

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return _normal_columns((value - self.loc)[..., None], self.scale_tril)


class NormalColumns(dist.MatrixNormal):
    """A d x q matrix whose columns are independent N(0, scale_tril scale_tril')."""

    def __init__(self, scale_tril: Array, q: int) -> None:
        super().__init__(
            jnp.zeros((scale_tril.shape[-1], q)), scale_tril, jnp.eye(q), validate_args=False
        )

    def log_prob(self, values: Any, intermediates: Any = None) -> Array:
        return _normal_columns(values, self.scale_tril_row)


def _normal_columns(columns: Array, scale_tril: Array) -> Array:
    d, q = columns.shape[-2:]
    squares = jnp.sum(matmul(invert_lower(scale_tril), columns) ** 2, (-2, -1))
    return -squares / 2 - q * (log_diagonal(scale_tril) + d / 2 * math.log(2 * math.pi))
