"""One symmetric stable law, under the priors of mixSSG's ``fitBayes``."""

import math
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from ssg_bayes.distributions.symmetric_stable import SymmetricStable
from ssg_bayes.models.families.stable import ALPHA
from ssg_bayes.models.given_sites import given
from ssg_bayes.models.prior import Prior

GAMMA0 = 0.5
"""The default shape of the prior of scale^2, which is then worth one row."""


def symmetric_stable(
    y: Any, *, mu0: float, sigma0: float, gamma0: float, delta0: float, n_rows: int | None = None
) -> None:
    """A NumPyro model of one symmetric stable law: the model whose posterior ``fit_stable`` gives.

    ::

        alpha         ~ Uniform(0.2, 2)
        loc           ~ Normal(mu0, sigma0)
        scale_squared ~ InverseGamma(gamma0, delta0)
        y[i]          ~ SymmetricStable(alpha, loc, scale)

    ``y`` is (n,), or None to simulate ``n_rows`` values.

    Examples
    --------
    >>> from numpyro import handlers
    >>> import ssg_bayes as sb
    >>> model = handlers.trace(handlers.seed(sb.models.symmetric_stable, 0))
    >>> model.get_trace(None, mu0=0, sigma0=1, gamma0=2, delta0=1, n_rows=5)["y"]["value"].shape
    (5,)
    """
    _check_numbers(mu0=mu0, sigma0=sigma0, gamma0=gamma0, delta0=delta0)
    if y is not None:
        y = jnp.asarray(y)
        if y.ndim != 1:
            raise ValueError(f"y must have the shape (n,), not {y.shape}.")
        n_rows = len(y)
    elif n_rows is None:
        raise ValueError("With y=None, give n_rows: the number of values to simulate.")

    alpha = numpyro.sample("alpha", ALPHA.prior())
    loc = numpyro.sample("loc", dist.Normal(mu0, sigma0))
    drawn = given("scale")  # a posterior's draws hold the scale, and not its square
    with handlers.substitute(data={} if drawn is None else {"scale_squared": drawn**2}):
        scale_squared = numpyro.sample("scale_squared", dist.InverseGamma(gamma0, delta0))
    scale = numpyro.deterministic("scale", jnp.sqrt(scale_squared))
    with numpyro.plate("row", n_rows):
        numpyro.sample("y", SymmetricStable(alpha, loc, scale), obs=y)


def stable_prior(
    mu0: float | None, sigma0: float | None, gamma0: float, delta0: float | None
) -> Prior:
    """State that prior for one "sub_gaussian" component. What is None adapts to the data.

    Its dispersion is 2 scale^2 ~ InverseGamma(gamma0, 2 delta0), which is the inverse Wishart law
    with 2 gamma0 degrees of freedom around 2 delta0 / gamma0.
    """
    _check_numbers(mu0=mu0, sigma0=sigma0, gamma0=gamma0, delta0=delta0)
    return Prior(
        loc_mean=mu0,
        loc_sd=sigma0,
        dispersion_scale=None if delta0 is None else (2 * delta0 / gamma0) ** 0.5,
        dispersion_df=2 * gamma0,
        scale_shape=None,
    )


def _check_numbers(**arguments: Any) -> None:
    for name, value in arguments.items():
        if isinstance(value, jax.core.Tracer) or (value is None and name != "gamma0"):
            continue
        least, wanted = (-math.inf, "finite") if name == "mu0" else (0, "positive")
        number = value.item() if getattr(value, "shape", None) in ((), (1,)) else value
        if not isinstance(number, Real) or not least < float(number) < math.inf:
            raise ValueError(f"{name} must be one {wanted} number, not {value!r}.")
