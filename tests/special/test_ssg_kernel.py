"""The tabulated kernel against reference values, a slow oracle and closed forms."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats
from stable_oracle import CHUNK, in_chunks, slow_kernel

from ssg_bayes.special.ssg_kernel import ssg_kernel, symmetric_kernel

pytestmark = pytest.mark.usefixtures("x64")
REFERENCE = np.loadtxt(
    Path(__file__).parents[1] / "reference" / "ssg_kernel.csv", delimiter=",", skiprows=1
)


def kernel(alpha, d, distance, z):
    return in_chunks(lambda a, D, z: ssg_kernel(a, d, D, z), alpha, distance, z)


@jax.jit(static_argnums=0)
def _gradient(d, *columns):
    return jnp.stack(jax.grad(lambda a, D, z: ssg_kernel(a, d, D, z).sum(), (0, 1, 2))(*columns))


def gradient(alpha, d, distance, z):
    columns = np.broadcast_arrays(alpha, distance, z)
    padded = [np.resize(column, CHUNK) for column in columns]
    return np.asarray(_gradient(d, *padded))[:, : columns[0].size]


def error(ours, exact):
    return np.max(np.abs(ours - exact) / np.maximum(1, np.abs(exact)))


def random_rows(rng, d, count):
    """Half in the body of the law, and half spread over 18 decades."""
    body = rng.chisquare(max(d, 1), count // 2) * np.exp(rng.normal(size=count // 2))
    distance = np.r_[body, 10 ** rng.uniform(-10, 8, count // 2)]
    return distance, rng.normal(size=count) * np.sqrt(distance) * 10 ** rng.uniform(-1.5, 1, count)


@pytest.mark.parametrize("d", [1, 2, 3, 5, 20, 50])
def test_reference(d):
    alpha, _, distance, z, exact = REFERENCE[REFERENCE[:, 1] == d].T
    assert error(kernel(alpha, d, distance, z), exact) < 1e-7


@pytest.mark.parametrize("d", [2, 50])
def test_float32(d):
    *columns, exact = REFERENCE[REFERENCE[:, 1] == d].T
    alpha, _, distance, z = np.float32(columns)
    values = kernel(alpha, d, distance, z)
    assert values.dtype == np.float32
    # Rounding 1.99999 to float32 moves 2 - alpha, and so the tail, by 0.14%.
    exact += kernel(np.float64(alpha), d, *columns[2:]) - kernel(columns[0], d, *columns[2:])
    assert error(values, exact) < 1e-4


@pytest.mark.parametrize("alpha", [0.31, 0.93, 1.62, 1.997])
def test_value_and_e_step_against_the_oracle(alpha):
    distance, z = random_rows(np.random.default_rng(0), 2, 100)
    value, by_distance, by_z = slow_kernel(alpha, 2, distance, z)
    assert error(kernel(alpha, 2, distance, z), value) < 1e-7
    ours = gradient(alpha, 2, distance, z)
    np.testing.assert_allclose(ours[1], by_distance, rtol=1e-4 if alpha > 0.5 else 1e-3)
    assert np.max(np.abs(ours[2] - by_z) / np.sqrt(-by_distance)) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("d", [0, 1, 2, 3, 5, 10, 20, 50, 100])
def test_accuracy_study(d):
    """Print the figures of docs/numerics.md (with -s)."""
    rng, worst = np.random.default_rng(d), np.zeros(3)
    for alpha in np.r_[rng.uniform(0.2, 2, 30), 2 - 10 ** rng.uniform(-6, -1, 10)]:
        distance, z = random_rows(rng, d, 120)
        value, by_distance, by_z = slow_kernel(alpha, d, distance, z)
        ours = gradient(alpha, d, distance, z)
        errors = [
            error(kernel(alpha, d, distance, z), value),
            np.max(np.abs(ours[1] / by_distance - 1)),
            np.max(np.abs(ours[2] - by_z) / np.maximum(by_z, np.sqrt(-by_distance))),
        ]
        worst = np.maximum(worst, np.where([True, alpha >= 0.5, alpha >= 0.5], errors, 0))
    print(f"\nd = {d}: value {worst[0]:.0e}, dF/dD {worst[1]:.0e}, dF/dz {worst[2]:.0e}")
    assert worst[0] < (1e-7 if d <= 20 else 1e-6)
    assert worst[1:].max() < 1e-3


def test_alpha_two_is_the_skew_normal_exactly():
    distance, z = random_rows(np.random.default_rng(1), 2, 200)
    assert error(kernel(2.0, 2, distance, z), special.log_ndtr(z) - distance / 2) < 1e-13


@pytest.mark.parametrize("d", [1, 5, 20])
def test_alpha_one_is_the_skew_cauchy(d):
    distance, z = random_rows(np.random.default_rng(2), d, 200)
    radial = special.gammaln((d + 1) / 2) - (d + 1) / 2 * np.log(0.25 + distance / 2)
    skewing = stats.t.logcdf(z * np.sqrt((d + 1) / (0.5 + distance)), d + 1)
    assert error(kernel(1.0, d, distance, z), radial + skewing - np.log(4 * np.pi) / 2) < 1e-7


def test_symmetric_kernel_gives_the_moments_of_p():
    alpha = np.linspace(0.2, 2, 50)
    exact = special.gammaln(1 + 5 / alpha) - special.gammaln(3.5)
    assert error(symmetric_kernel(alpha, 5, 0.0), exact) < 1e-7


def test_gradient_matches_finite_differences_also_across_zero_skew():
    rng = np.random.default_rng(3)
    point = np.array([rng.uniform(0.3, 1.99, 60), rng.uniform(0.1, 30, 60), rng.normal(0, 3, 60)])
    point[2, :20] = 0

    def value(x):
        return kernel(x[0], 2, x[1], x[2])

    steps = 1e-6 * np.eye(3)[..., None]
    differences = [(value(point + h) - value(point - h)) / 2e-6 for h in steps]
    np.testing.assert_allclose(gradient(point[0], 2, *point[1:]), differences, atol=1e-6)


def test_derivative_in_alpha_is_right_at_two():
    distance, z = np.array([0.0, 1, 4, 9]), np.array([0.0, -1, 2, 0.5])
    at_two, step = special.log_ndtr(z) - distance / 2, 1e-5
    one, two = (slow_kernel(2 - k * step, 2, distance, z)[0] for k in (1, 2))
    exact = (3 * at_two - 4 * one + two) / (2 * step)
    np.testing.assert_allclose(gradient(2.0, 2, distance, z)[0], exact, rtol=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_gradient_is_finite_at_the_extremes(dtype):
    grid = np.meshgrid([0.2, 1, 1.999999, 2], [0, 1e-30, 1, 1e12, 1e30], [-1e8, -40, 0, 40, 1e8])
    alpha, distance, z = (x.ravel().astype(dtype) for x in grid)
    assert np.isfinite(kernel(alpha, 2, distance, z)).all()
    assert np.isfinite(gradient(alpha, 2, distance, z)).all()


def test_second_derivatives():
    point = np.array([1.7, 2.0, 0.5])
    hessian = jax.jit(jax.hessian(lambda x: ssg_kernel(x[0], 2, x[1], x[2])))(point)
    above, below = (point[:, None] + sign * 1e-5 * np.eye(3) for sign in (1, -1))
    exact = (gradient(above[0], 2, *above[1:]) - gradient(below[0], 2, *below[1:])) / 2e-5
    np.testing.assert_allclose(hessian, exact, atol=1e-7)


def test_broadcasting_under_vmap():
    alpha, z = np.array([0.7, 1.9]), np.linspace(-2, 2, 15).reshape(3, 5, 1)
    mapped = jax.vmap(lambda z: ssg_kernel(alpha, 2, 3, z))(z)
    np.testing.assert_allclose(mapped, kernel(alpha, 2, 3.0, z), rtol=1e-12)


def test_infinite_distance_has_no_density_and_nan_stays_nan():
    assert np.all(kernel(np.array([0.2, 1.5, 2]), 2, np.inf, 1.0) == -np.inf)
    assert np.isnan(kernel(1.5, 2, np.array([np.nan, 1]), np.array([1, np.nan]))).all()


@pytest.mark.parametrize("alpha", [0.19, 2.001, -1.0, np.nan])
def test_alpha_out_of_range(alpha):
    with pytest.raises(ValueError, match=r"alpha must be between 0\.2 and 2"):
        ssg_kernel(np.array([1.0, alpha]), 2, 1.0, 0.0)
    assert np.isnan(gradient(alpha, 2, np.ones(1), 0.0)).all()
