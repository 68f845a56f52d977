"""One generalized hyperbolic law, beside normix. It fits no mixtures, and needs Python 3.12."""

from collections.abc import Iterator

import jax
import numpy as np

import ssg_bayes as sb
from benchmarks.timing import Row, clusters, timed


def run() -> Iterator[Row]:
    jax.config.update("jax_enable_x64", True)  # as normix asks
    try:
        from normix import GeneralizedHyperbolic
        from normix.fitting.em import BatchEMFitter
    except ImportError:
        yield Row("This needs normix", float("nan"))
        return
    rows = clusters(5000, 5, 1)

    def peer(_: int) -> float:
        start = GeneralizedHyperbolic.from_classical(
            mu=rows.mean(0), gamma=np.zeros(5), sigma=np.cov(rows.T), p=-0.5, a=2.0, b=2.0
        )
        model = BatchEMFitter().fit(start, rows).model
        return float(jax.vmap(model.log_prob)(rows).sum())

    ours = timed(lambda seed: sb.fit_em(rows, 1, family="hyperbolic", seed=seed).log_likelihood, 2)
    theirs = timed(peer, 1)
    remark = f"{min(ours.results):.2f} against {max(theirs.results):.2f}"
    work = "`hyperbolic`, K = 1, on 5,000 x 5, against normix"
    yield Row(work, ours.compiled, theirs.compiled, ours.first_call, remark)
