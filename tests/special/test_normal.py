"""The normal tail against SciPy."""

import jax
import numpy as np
import pytest
from scipy import special

from ssg_bayes.special.normal import log_ndtr

pytestmark = pytest.mark.usefixtures("x64")
X = np.r_[0, np.logspace(-6, 9, 500)]
Z = np.r_[-X, X[X < 12]]


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-13), (np.float32, 2e-5)])
def test_values(dtype, rtol):
    values = jax.jit(log_ndtr)(Z.astype(dtype))
    assert values.dtype == dtype
    np.testing.assert_allclose(values, special.log_ndtr(Z.astype(dtype).astype(float)), rtol=rtol)


def test_slopes_do_not_cancel_in_the_tail():
    exact = np.sqrt(2 / np.pi) / special.erfcx(-Z / np.sqrt(2))
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(log_ndtr)))(Z), exact, rtol=1e-12)


def test_curvature():
    curvature = jax.jit(jax.vmap(jax.hessian(log_ndtr)))(np.array([0, -1e8]))
    np.testing.assert_allclose(curvature, [-2 / np.pi, -1], rtol=1e-12)
