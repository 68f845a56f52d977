"""The skewed sub-Gaussian stable distribution (SSG)."""

from numpyro.distributions import constraints

from ssg_bayes.distributions.fundamental_skew_sub_gaussian import FundamentalSkewSubGaussian


class SkewSubGaussian(FundamentalSkewSubGaussian):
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
    >>> import jax.numpy as jnp
    >>> law = SkewSubGaussian(1.5, [0, 0], [[1, 0], [0, 1]], [0, 0])
    >>> print(f"{jnp.exp(law.log_prob([0, 0])):.4f}")  # Gamma(7/3) / (2 pi)
    0.1895
    """

    arg_constraints = FundamentalSkewSubGaussian.arg_constraints | {"skew": constraints.real_vector}
    pytree_data_fields = ()  # none beyond its parent's
    _skew_rank = 1
