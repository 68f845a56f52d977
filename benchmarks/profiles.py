"""Where the time goes in the default fits that miss their target. They run on one thread."""

import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np

import ssg_bayes as sb
from benchmarks.families import reached
from benchmarks.timing import Row, clusters, timed
from ssg_bayes.inference.em import passes, starts
from ssg_bayes.runtime import threads
from ssg_bayes.runtime.compiling import one_kernel
from ssg_bayes.special.bessel import log_scaled_bessel_k


def _profile(work: str, rows: Any, k: int, family: str) -> tuple[Row, float]:
    """Return a row of shares, and the seconds of one compiled pass."""
    tally: Counter[str] = Counter()

    def clocked(name: str, function: Any, *arguments: Any) -> Any:
        start = time.perf_counter()
        result = jax.block_until_ready(function(*arguments))
        tally[name] += time.perf_counter() - start
        tally[f"{name} calls"] += 1
        if name == "passes":
            tally["count"] += np.isfinite(np.asarray(result[0])[:, -1]).sum()
        return result

    def fit(seed: int) -> None:
        tally.clear()
        sb.fit_em(rows, k, family=family, seed=seed)

    with (
        patch.object(threads, "n_cores", lambda: 1),
        patch.object(passes, "climb", partial(clocked, "passes", passes.climb)),
        patch.object(starts, "from_membership", partial(clocked, "starts", starts.from_membership)),
    ):
        total = timed(fit, 1).compiled
    shares = [tally[name] / total for name in ("passes", "starts")]
    remark = (
        f"{tally['starts calls']} starts, {tally['count']:,} passes: compiled passes "
        f"{shares[0]:.0%}, starting values {shares[1]:.0%}, NumPy M-steps and checks "
        f"{1 - sum(shares):.0%}"
    )
    return Row(work, total, remark=remark), tally["passes"] / tally["count"]


@one_kernel
def _bessel(_: None, order: jax.Array, x: jax.Array) -> jax.Array:
    slopes = jax.value_and_grad(lambda *both: log_scaled_bessel_k(*both).sum(), (0, 1))
    return jax.lax.map(lambda chunk: slopes(order, chunk), x)


def run() -> Iterator[Row]:
    ais = sb.datasets.load("ais")[["BMI", "Bfat"]]
    yield _profile("`t` on AIS", ais, 2, "t")[0]
    yield _profile("`t` on 5,000 rows", clusters(5_000, 2, 2), 2, "t")[0]
    crabs = sb.datasets.load("crabs")[["FL", "RW", "CL", "CW", "BD"]]
    row, each_pass = _profile("`hyperbolic` on crabs", crabs, 4, "hyperbolic")
    with jax.enable_x64(True):
        # A typical order and argument, in 100 passes of 7 chunks.
        arguments = jnp.full((4, 1), 3.0), jnp.full((100 * 7, 4, 32), 10.0)
        bessel = timed(lambda _: jax.block_until_ready(_bessel(None, *arguments))).compiled / 100
    yield row._replace(remark=f"{row.remark}; log K is {bessel / each_pass:.0%} of a pass")
    few = timed(partial(reached, crabs, 4, "hyperbolic", n_init=6), 5)
    remark = f"log-likelihood {min(few.results):.1f} to {max(few.results):.1f} over six seeds"
    yield Row("`hyperbolic` on crabs, `n_init=6`", few.compiled, 12, 5, remark=remark)
