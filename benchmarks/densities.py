"""Time the stable densities beside SciPy and levy-stable-jax: ``python benchmarks/densities.py``.

levy-stable-jax pins an old JAX but runs on ours, so install it with ``pip install --no-deps``.
"""

import time
from collections.abc import Callable

import jax
import numpy as np
from scipy.stats import levy_stable

from ssg_bayes.distributions.skew_sub_gaussian import SkewSubGaussian
from ssg_bayes.distributions.symmetric_stable import SymmetricStable

ALPHA = 1.5
ROWS = 100_000
SCIPY_ROWS = 200


def _time(function: Callable, *arguments: object, repeats: int = 20) -> tuple[float, float]:
    """Return the seconds of the first call and of the best later one."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        seconds.append(time.perf_counter() - start)
    return seconds[0], min(seconds[1:])


def _time_levy_stable_jax(points: jax.Array) -> float:
    try:
        import levy_stable_jax as peer
    except ImportError:
        return float("nan")
    logpdf = jax.jit(lambda alpha, y: peer.logpdf(y, alpha, 0.0, param=peer.Params.N0))
    return _time(logpdf, ALPHA, points)[1]


def _row(work: str, timed: tuple[float, float], peer: float, target: float) -> dict:
    first_call, ours = timed
    return {
        "work": work,
        "ours": ours,
        "peer": peer,
        "ratio": peer / ours,
        "target": target,
        "first_call": first_call,
    }


def run() -> list[dict]:
    """Return times in seconds for 100,000 points, in float64; an absent peer's are NaN.

    SciPy is timed on 200 of the points and scaled up. Parameters are arguments of the compiled
    functions, so nothing is folded into a constant.
    """
    with jax.enable_x64(True):
        shape = np.zeros(2), np.array([[1.0, 0.3], [0.3, 2.0]]), np.array([2.0, -1.0])
        points = SymmetricStable(ALPHA).sample(jax.random.key(0), (ROWS,))
        rows = SkewSubGaussian(ALPHA, *shape).sample(jax.random.key(1), (ROWS,))
        symmetric = jax.jit(lambda alpha, y: SymmetricStable(alpha).log_prob(y))
        skewed = jax.jit(lambda parameters, y: SkewSubGaussian(*parameters).log_prob(y))
        scipy = _time(levy_stable.logpdf, np.asarray(points[:SCIPY_ROWS]), ALPHA, 0, repeats=3)[1]
        return [
            _row(
                "SymmetricStable.log_prob, against levy-stable-jax",
                _time(symmetric, ALPHA, points),
                _time_levy_stable_jax(points),
                target=1,
            ),
            _row(
                "SkewSubGaussian.log_prob (d = 2), against SciPy's levy_stable",
                _time(skewed, (ALPHA, *shape), rows),
                scipy * ROWS / SCIPY_ROWS,
                target=5000,
            ),
        ]


if __name__ == "__main__":
    for row in run():
        print(
            "{work}\n  ours {ours:.3g} s (first call {first_call:.2f} s), peer {peer:.3g} s: "
            "ratio {ratio:,.1f}, target {target:,}".format(**row)
        )
