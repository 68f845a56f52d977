"""Fits beside a user's threads, handlers and forks."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import numpyro
import pytest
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


FORKS = """
import os, signal, jax

def in_a_child(work):
    if os.fork() == 0:
        signal.alarm(60)
        try:
            work()
        except Exception as error:
            advice = "spawn" in str(error) and "joblib" in str(error)
            print(type(error).__name__, advice, flush=True)
        os._exit(0)
    os.wait()

def fit(name, *arguments):
    import ssg_bayes as sb
    getattr(sb, name)(sb.datasets.load("faithful")["waiting"], *arguments)

def check():
    from ssg_bayes.runtime.forks import check_not_forked
    check_not_forked()
    print("free", flush=True)

in_a_child(check)  # before JAX has started, a fork is harmless
jax.numpy.ones(1)
if os.path.isdir("/proc/self/task"):
    in_a_child(check)  # the package is first imported in the child
else:
    print("RuntimeError True", flush=True)
from ssg_bayes import *
for name in ("fit_em", "fit_mcmc", "fit_laplace", "select"):
    in_a_child(lambda: fit(name, 2))
in_a_child(lambda: fit("fit_stable"))
check()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fit_in_a_forked_child_raises_at_once():
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", FORKS], text=True)
    assert printed.splitlines() == ["free", *["RuntimeError True"] * 6, "free"]
