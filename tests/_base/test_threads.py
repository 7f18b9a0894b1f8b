import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info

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


def test_any_thread_can_limit_blas():
    def limited():
        with threads.one_blas_thread():
            return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    assert limited() == threads.side_by_side(lambda: None, limited)[1] == {1}


def test_blocks_that_overlap_restore_blas_when_the_last_ends():
    def counts():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    first, second = threads.one_blas_thread(), threads.one_blas_thread()
    with threads._controller().limit(limits=2, user_api="blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == {2}
