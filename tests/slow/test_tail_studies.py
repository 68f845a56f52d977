"""Tails and shortfalls of every family against independent quadrature, from 1e-8 to 0.5.

Run with ``-s`` to see the errors.
"""

import line_oracle
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]

CASES = [  # the family, its tail parameters, and its skew in units of sd
    *(("sub_gaussian", [alpha], []) for alpha in (0.3, 0.9, 1.3, 1.9999)),
    *(("ssg", [alpha], [skew]) for alpha, skew in [(0.4, -2.0), (1.5, 10.0), (1.99, 0.5)]),
    *(("t", [df], []) for df in (0.3, 2.0, 1000.0)),
    *(("skew_t", [df], [skew]) for df, skew in [(0.7, -3.0), (3.0, 100.0), (200.0, 1.0)]),
    *(("skew_normal", [], [skew]) for skew in (0.1, -5.0, 1000.0)),
    *(("hyperbolic", [index, 0.05], [-10.0]) for index in (-50.0, -1.0, 0.0, 3.0)),
    *(("hyperbolic", [index, 500.0], [17.0]) for index in (1.0, 50.0)),
    *(("ssg", [alpha], [3.0, -1.0]) for alpha in (0.5, 1.5, 1.99)),
    ("ssg", [1.7], [2.0, 1.0, 0.5]),
    ("ssg", [1.7], [2.0, 1.0, 3.0, -1.0]),
    *(("skew_t", [df], [20.0, 10.0]) for df in (0.7, 4.0, 100.0)),
    *(("skew_t", [df], [2.0, 1.0, -3.0]) for df in (1.5, 10.0)),
    *(("skew_t", [df], [2.0, 1.0, 3.0, -1.0]) for df in (1.5, 10.0)),
    ("skew_normal", [], [1000.0, 300.0]),
    ("skew_normal", [], [2.0, 1.0, 3.0, 1.0]),
    ("skew_normal", [], [2.0, 1.0, 3.0, -1.0, 0.5, 1.0]),
    ("skew_t", [10.0], [2.0, -1.0, 3.0, -1.0, 0.5, -4.0]),
    ("skew_t", [5.0], [2.0, 1.0, 3.0, -1.0, 0.5, 1.0, -2.0, 1.5]),
]


@pytest.mark.parametrize(("family", "tail", "skew"), CASES)
def test_errors_from_1e_8_in_both_tails(family, tail, skew):
    errors = line_oracle.errors(family, tail, skew)
    print(f"\n{family} {tail} {skew}: tails {errors[0]:.0e}, shortfall {errors[1]:.0e}")
    assert max(errors) < 1e-6
