"""The cdfs and their inverses: values against SciPy and quadrature, and their derivatives."""

from functools import partial

import jax
import line_oracle
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ssg_bayes as sb
from ssg_bayes.special.inverse import inverse_cdf

pytestmark = pytest.mark.usefixtures("x64")

P = np.array([1e-8, 1e-3, 0.3, 0.5, 0.9, 1 - 1e-6])
UNIVARIATE = {  # arguments, and the same law in SciPy
    sb.SymmetricStable: ([1.0, 0.4, 1.3], stats.cauchy(0.4, 1.3)),
    sb.PositiveStable: ([1.0], stats.levy(0, 0.5)),
    sb.GeneralizedInverseGaussian: ([-0.5, 1.4, 2.0], stats.invgauss(1 / 1.4, 0, 2.8)),
}
SKEWED = {  # the family, its tail parameters and a skew
    sb.SkewSubGaussian: ("ssg", [1.4], [20.0]),
    sb.FundamentalSkewT: ("skew_t", [2.5], [-3.0]),
    sb.GeneralizedHyperbolic: ("hyperbolic", [1.0, 0.3], [2.0]),
}


def first_is_quick(laws):
    """The laws share one method, and compiling its gradient is slow."""
    first, *rest = laws
    return [first, *(pytest.param(law, marks=pytest.mark.slow) for law in rest)]


def values_with_checked_slopes(function, arguments):
    """Return function(arguments), after holding the gradient of its sum to finite differences."""

    def total(arguments):
        values = function(arguments)
        return values.sum(), values

    both = jax.jit(
        jax.grad(total, has_aux=True), compiler_options={"xla_backend_optimization_level": 0}
    )
    gradient, values = both(arguments)
    for slope, step in zip(np.asarray(gradient), 1e-4 * np.eye(len(arguments)), strict=True):
        difference = np.subtract(both(arguments + step)[1], both(arguments - step)[1]).sum() / 2e-4
        assert slope == pytest.approx(difference, rel=1e-4, abs=1e-6)
    return np.asarray(values)


@pytest.mark.parametrize("law", first_is_quick(UNIVARIATE))
def test_icdf_and_its_derivatives(law):
    arguments, exact = UNIVARIATE[law]

    def squashed_quantiles(given):  # so that the farthest does not swamp the others' slopes
        return jax.numpy.arcsinh(law(*given[1:]).icdf(P + given[0] * P * (1 - P)))

    x = np.sinh(values_with_checked_slopes(squashed_quantiles, np.array([0.0, *arguments])))
    assert_allclose(exact.cdf(x), P, rtol=1e-6)
    assert_allclose(exact.sf(x), 1 - P, rtol=1e-6)


def test_the_ends_of_icdf():
    q = np.array([0.0, 1.0, 1.5, np.nan])
    for cdf, positive, lowest in (jax.nn.sigmoid, False, -np.inf), (jax.numpy.tanh, True, 0):
        found = jax.jit(partial(inverse_cdf, cdf, positive=positive))(q)
        assert_allclose(found, [lowest, np.inf, np.nan, np.nan])


def test_the_generalized_inverse_gaussian_cdf():
    """At index -1/2 it is the inverse Gaussian law, and at 1/2 that of its reciprocal."""
    omega, index = np.array([[1e-3], [1.0], [1e4]]), np.array([[[-0.5]], [[0.5]]])
    exact = stats.invgauss(1 / omega, 0, omega)
    w = np.exp(np.linspace(-1, 1, 7) * [[10], [3.5], [0.06]])
    found = sb.GeneralizedInverseGaussian(index, omega).cdf(w)
    assert_allclose(found, [exact.cdf(w), exact.sf(1 / w)], rtol=1e-7)
    ends = np.broadcast_to([-np.inf, -1.0, 0.0, 1e-300, 1e30, 1e300, np.inf], w.shape)
    assert (sb.GeneralizedInverseGaussian(index, omega).cdf(ends) == (ends > 1)).all()


@pytest.mark.parametrize("law", first_is_quick(SKEWED))
def test_the_cdf_in_one_dimension_and_its_derivatives(law):
    family, tail, skew = SKEWED[law]
    x = np.array([-40.0, -1.0, 0.0, 0.7, 30.0])

    def log_cdf(given):
        loc, dispersion, slant = given[-3:-2], given[-2:-1, None], given[-1:]
        slant = slant[:, None] if law is sb.FundamentalSkewT else slant
        return jax.numpy.log(law(*given[:-3], loc, dispersion, slant).cdf(x[:, None]))

    found = values_with_checked_slopes(log_cdf, np.array([*tail, 0.0, 1.0, *skew]))
    exact = [line_oracle.lower_tail(family, tail, 1.0, skew, each)[0] for each in x]
    assert_allclose(np.exp(found), exact, rtol=1e-6)


def test_the_cdf_in_float32_with_the_heaviest_tails():
    x = np.array([[-np.inf], [-1e15], [-3.0], [2.0], [np.inf]], np.float32)
    with jax.enable_x64(False):
        found = sb.FundamentalSkewT([[0.3], [5.0]], [0], [[1]], [[0]]).cdf(x)
    assert found.dtype == np.float32
    assert_allclose(found, stats.t([[0.3], [5.0]]).cdf(x[:, 0]), rtol=1e-4, atol=1e-30)


def test_a_cdf_in_two_dimensions_is_refused():
    with pytest.raises(NotImplementedError, match="one dimension"):
        sb.SkewSubGaussian(1.5, [0, 0], np.eye(2), [1, 1]).cdf([0, 0])
