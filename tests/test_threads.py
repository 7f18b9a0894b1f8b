import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from jaxstock._base import threads


def test_a_rehearsal_runs_only_while_a_block_is_slow(monkeypatch):
    called = threading.Event()
    monkeypatch.setattr(threads, "_PATIENCE", 600)
    with threads.meanwhile(called.set):
        pass
    assert not called.is_set()
    monkeypatch.setattr(threads, "_PATIENCE", 0)
    with threads.meanwhile(lambda: 1 / 0, called.set):
        assert called.wait(60)


def test_results_keep_their_order_and_errors_reach_the_caller():
    assert threads.side_by_side(lambda: 1, lambda: 2, lambda: 3) == [1, 2, 3]
    assert list(threads.in_threads(abs, range(-50, 0))) == list(range(50, 0, -1))
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        threads.side_by_side(lambda: 1, lambda: np.log(0.0))


def test_blas_gets_its_threads_back_when_the_last_user_leaves():
    def counts():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    threads._controller()
    with threadpool_limits(2, "blas"):
        before, first, second = counts(), threads.one_blas_thread(), threads.one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == before
