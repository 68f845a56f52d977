"""Fits beside a user's threads, handlers and forks."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import numpyro
from numpyro import handlers
from threadpoolctl import threadpool_info, threadpool_limits

import ssg_bayes as sb
from ssg_bayes.runtime.jax_settings import own_settings
from ssg_bayes.runtime.threads import one_blas_thread


def test_a_users_thread_and_two_of_ours_see_only_their_own_sites():
    barrier = threading.Barrier(3, timeout=30)

    def sites(name):
        with handlers.trace() as trace:
            barrier.wait()  # so that every handler is in place when each site is made
            numpyro.deterministic(name, 1.0)
            barrier.wait()
        return list(trace)

    ours = own_settings()(sites)
    with ThreadPoolExecutor(3) as pool:
        jobs = [pool.submit(sites, "user"), pool.submit(ours, "a"), pool.submit(ours, "b")]
    assert [job.result() for job in jobs] == [["user"], ["a"], ["b"]]
    assert not numpyro.primitives._PYRO_STACK


def test_the_callers_own_handlers_are_hidden_and_then_put_back():
    with handlers.trace() as trace:
        with own_settings():
            numpyro.deterministic("ours", 1.0)
        numpyro.deterministic("theirs", 1.0)
    assert list(trace) == ["theirs"]


def test_fits_in_threads_equal_fits_in_turn():
    y = sb.datasets.load("faithful")["waiting"]

    def fit(seed):
        return sb.fit_em(y, 2, family="normal", prior=sb.Prior(), n_init=2, seed=seed).params["loc"]

    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(fit, range(3)))
    np.testing.assert_array_equal(together, list(map(fit, range(3))))


def test_blas_gets_its_threads_back_when_the_first_fit_ends_first():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = counts(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = counts()
        second.__exit__(None, None, None)
        assert counts() == before and during <= {1}
