import numpy as np
import pytest
from threadpoolctl import threadpool_info

from jaxstock._base import threads


def test_results_keep_their_order_and_errors_reach_the_caller():
    assert list(threads.in_threads(abs, range(-50, 0))) == list(range(50, 0, -1))
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        list(threads.in_threads(np.log, [1.0, 0.0]))


def test_any_thread_can_limit_blas():
    def limited():
        with threads.one_blas_thread():
            return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    assert limited() == next(threads.in_threads(lambda _: limited(), [0])) == {1}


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
