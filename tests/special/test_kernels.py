"""The kernels for every q against one-factor integrals. Run with -s to see the worst errors."""

from functools import cache, partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import orthant_oracle as oracle
import pytest

from ssg_bayes.special.kernels import normal_kernel, stable_kernel, student_kernel

pytestmark = pytest.mark.usefixtures("x64")

# The arrays here are small, so optimising the machine code would only cost time.
quick_jit = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})

KERNELS = {"normal": normal_kernel, "student": student_kernel, "stable": stable_kernel}
TAILS = {"normal": [1.0], "student": [0.3, 5.0, 200.0, 1e8], "stable": [0.3, 1.5, 1.9999, 2.0]}
ROWS = 64


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def worst_errors(family, q, n):
    """Return the largest error of F on n ordinary, n distant and n nearly singular problems."""
    rng = np.random.default_rng(q)
    loadings, z = rng.uniform(-0.95, 0.95, (3, n, q)), 1.5 * rng.normal(size=(3, n, q))
    z[1] *= 10 ** rng.uniform(0.5, 2, (n, 1))
    loadings[2, :, :2] = np.sign(loadings[2, :, :2]) * (1 - 10 ** rng.uniform(-8, -2, (n, 1)))
    loadings, z, distance = loadings.reshape(-1, q), z.reshape(-1, q), rng.exponential(3, 3 * n)
    tail, rows = 10 ** rng.uniform(-0.5, 2.5, 3 * n), zip(distance, z, loadings, strict=True)
    if family == "normal":
        expected = [oracle.log_normal_cdf(*row) - D / 2 for D, *row in rows]
    elif family == "student":
        expected = [oracle.student_kernel(df, 2, *row) for df, row in zip(tail, rows, strict=True)]
    else:  # alpha = 1 is the t with one degree of freedom and half the dispersion
        tail = np.ones(3 * n)
        expected = [
            oracle.student_kernel(1, 2, 2 * D, b * 2**0.5, v) + np.log(2) for D, b, v in rows
        ]
    got = np.asarray(KERNELS[family](tail, 2, distance, z, oracle.one_factor(loadings)))
    rounding = 1e-8 * np.abs(expected) * (np.abs(expected) > 1e3)  # of 1 - rho, when F is huge
    return np.maximum(np.abs(got - expected) - rounding, 0).reshape(3, n).max(1)


def tolerance(q):
    return {1: 1e-8, 2: 1e-5, 3: 1e-5}.get(q, 3e-4)


@pytest.mark.parametrize(("family", "q"), [("normal", 1), ("student", 1), ("normal", 4)])
def test_values(family, q):
    assert worst_errors(family, q, 12).max() < tolerance(q)


@pytest.mark.slow
@pytest.mark.parametrize("q", range(1, 9))
@pytest.mark.parametrize("family", KERNELS)
def test_error_study(family, q):
    errors = worst_errors(family, q, 30)
    print(f"\n{family} q={q}:", *(f"{error:.0e}" for error in errors))
    assert errors.max() < tolerance(q)


def of_point(family, q):
    """Return the kernel as a function of (tail, distance, z1, z2, rho)."""

    def kernel(p):
        correlation = jnp.array([[1, p[4]], [p[4], 1]])[:q, :q]
        return KERNELS[family](p[0], 2, p[1], p[2 : 2 + q], correlation)

    return kernel


@cache
def compiled(family, q):
    return quick_jit(jax.vmap(jax.value_and_grad(of_point(family, q))))


def evaluate(family, q, points):
    """Return values and gradients, in chunks of one shape."""
    points = np.array(points, float)
    chunks = np.resize(points, (-(-len(points) // ROWS), ROWS, 5))
    results = [jax.device_get(compiled(family, q)(chunk)) for chunk in chunks]
    return [np.concatenate(part)[: len(points)] for part in zip(*results, strict=True)]


CASES = [("student", 1), ("student", 2), ("stable", 2), slow("normal", 2), slow("stable", 1)]


@pytest.mark.parametrize(("family", "q"), CASES)
def test_finite_everywhere(family, q):
    bounds = [(0, 0), (0, -3), (-1e4, -1e4), (-1e4, 3), (1e4, 0), (1e12, -1e12), (-1e12, -1e12)]
    links = [0, 0.5, 1e-10 - 1, 1 - 1e-10, -1, 1]
    cases = product(TAILS[family], [0, 30, 1e24], bounds, links)
    value, gradient = evaluate(family, q, [(t, D, *z, rho) for t, D, z, rho in cases])
    assert np.isfinite(value).all() and np.isfinite(gradient).all()
    assert (gradient[:, 1] < 0).all()  # E[1/W] is positive


@pytest.mark.parametrize(("family", "q"), CASES)
def test_gradients_match_finite_differences(family, q):
    tails = {"normal": [1.0], "student": [0.3, 5.0, 200.0], "stable": [0.3, 1.5, 1.99]}[family]
    cases = product(tails, [0.5, 40], [(0, 0), (1, -3), (-30, -20), (2, 0.7)], [-0.99, 0, 0.9])
    points = np.array([(t, D, *z, rho) for t, D, z, rho in cases])
    gradient = evaluate(family, q, points)[1]
    for i, step in enumerate(1e-5 * np.eye(5)):
        high, low = (evaluate(family, q, points + s)[0] for s in (step, -step))
        np.testing.assert_allclose(gradient[:, i], (high - low) / 2e-5, rtol=2e-4, atol=2e-4)


@pytest.mark.parametrize("family", ["student", "stable"])
def test_two_skewing_variables_in_the_body_and_tails(family):
    tails = {"student": [0.3, 200.0], "stable": [0.5, 1.9, 1.999]}[family]
    cases = list(product(tails, [(0.0, 0, 0, 0.6), (20, -2, 1, -0.5), (3, -40, -90, 0.3)]))
    reference = getattr(oracle, f"{family}_kernel")
    expected = [
        reference(t, 2, D, np.array(z), abs(rho) ** 0.5 * np.array([1, np.sign(rho)]))
        for t, (D, *z, rho) in cases
    ]
    got = evaluate(family, 2, [(t, *rest) for t, rest in cases])[0]
    np.testing.assert_allclose(got, expected, rtol=0, atol=1e-5)


def test_stable_kernel_at_two_is_normal_with_a_one_sided_slope():
    points = np.array([(2, 1.0, 0.3, -1, 0.49), (2, 9.0, -2, -1, 0.49), (2, 1.0, -1e3, -2e3, 0.49)])
    value, gradient = evaluate("stable", 2, points)
    expected = oracle.log_normal_cdf(points[:, 2:4], np.array([0.7, 0.7])) - points[:, 1] / 2
    np.testing.assert_allclose(value, expected, rtol=1e-12, atol=1e-6)
    below = evaluate("stable", 2, points - [1e-8, 0, 0, 0, 0])[1]
    np.testing.assert_allclose(gradient[:2], below[:2], rtol=1e-3)


@pytest.mark.parametrize(
    ("family", "q"), [("student", 1), slow("normal", 2), slow("student", 2), slow("stable", 2)]
)
def test_second_derivatives(family, q):
    hessian = quick_jit(jax.hessian(of_point(family, q)))
    for point in np.array([(1.5, 0.0, 0, 0, 0), (1.5, 2, 1, -0.5, 0.6), (1.9, 30, -4, -6, -0.4)]):
        point[1] += 1e-4
        high, low = (evaluate(family, q, point + s * np.eye(5))[1] for s in (1e-4, -1e-4))
        np.testing.assert_allclose(hessian(point), (high - low) / 2e-4, rtol=1e-3, atol=1e-3)
