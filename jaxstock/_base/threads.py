"""Work in threads, but keep NumPy's and SciPy's linear algebra on one."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import jax
from threadpoolctl import ThreadpoolController

A = TypeVar("A")
B = TypeVar("B")


def as_here(function: Callable[..., A]) -> Callable[..., A]:
    """For another thread, which would not see a ``with`` block's precision or device."""
    precision, device = wanted = _precision_and_device()

    def call(*args: Any) -> A:
        if _precision_and_device() == wanted:
            return function(*args)
        with jax.enable_x64(precision), jax.default_device(device):
            return function(*args)

    return call


def _precision_and_device() -> tuple[bool, Any]:
    config: Any = jax.config
    return config.jax_enable_x64, config.jax_default_device


def side_by_side(first: Callable[[], A], second: Callable[[], B]) -> tuple[A, B]:
    """One can be traced, which holds Python's lock, while the other compiles, which does not."""
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(as_here(second))
        return first(), other.result()


def one_blas_thread() -> AbstractContextManager[object]:
    """On matrices of a few hundred rows threads cost more than they save, and on busy cores their
    waiting can take a hundred times as long as the work."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (its own BLAS must be loaded to be found)

    return ThreadpoolController()
