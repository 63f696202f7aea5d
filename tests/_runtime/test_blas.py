"""BLAS has one thread during a call, and is as it was found afterwards."""

import threading
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import slasso
from slasso._runtime import blas
from slasso._runtime.blas import one_blas_thread


def blas_threads():
    """The limits of the libraries that have threads at all."""
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {pool["num_threads"] for pool in pools if pool.get("threading_layer") != "disabled"}


def set_without_holding(count):
    threadpool_limits(count, "blas")
    with threadpool_limits(count, "blas"):
        pass


@pytest.fixture
def two_threads():
    """BLAS at two threads, as if it had started so."""
    found = blas_threads()
    if not found:
        pytest.skip("threadpoolctl cannot see this BLAS, as with Apple's Accelerate")
    set_without_holding(2)
    yield
    set_without_holding(max(found))


@pytest.fixture
def other():
    """Runs functions in a second thread, which lives as long as the test."""
    with ThreadPoolExecutor(1) as pool:
        yield lambda function, *arguments: pool.submit(function, *arguments).result()


def test_limited_inside_and_restored_after(two_threads):
    game = slasso.simulate.ultimatum(nx.karate_club_graph(), 40, noise=0.05, seed=0)
    seen = set()

    def design(i):
        seen.update(blas_threads() if i == 0 else ())
        return game.block(i)

    with threadpool_limits(3):
        before = blas_threads()
        slasso.reconstruct(slasso.dynamics.Pairwise(game.response, design), n_jobs=2)
        assert seen == {1} and blas_threads() == before
    assert blas_threads() == {2}


def test_overlapping_calls(two_threads, other):
    second = one_blas_thread()
    with one_blas_thread():
        other(second.__enter__)
    assert other(blas_threads) == {1}
    other(second.__exit__, None, None, None)
    assert blas_threads() == {2}


def test_other_threads_can_set_limits_after_a_call(two_threads, other):
    def limited():
        with threadpool_limits(1):
            return blas_threads()

    slasso.fit([1, 2, 3], [1, 2, 4], 0.1)
    assert other(limited) == {1}


def test_limits_that_belong_to_each_thread(monkeypatch, other):
    class OpenMP(threading.local):
        count = 4

        def info(self):
            return [{"num_threads": self.count}]

        def limit(self, limits):
            self.count = limits or self.count
            return threading.Lock()  # any context will do

    controller = OpenMP()
    libraries = [blas._Library(controller)]
    monkeypatch.setattr(blas, "_libraries", lambda: libraries)
    second = one_blas_thread()
    with one_blas_thread():
        other(second.__enter__)
        assert controller.count == other(lambda: controller.count) == 1
    assert (controller.count, other(lambda: controller.count)) == (4, 1)
    other(second.__exit__, None, None, None)
    assert other(lambda: controller.count) == 4
