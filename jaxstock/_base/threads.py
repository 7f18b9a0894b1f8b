"""Work in threads, but keep NumPy's and SciPy's linear algebra on one."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache
from threading import Lock
from typing import Any, TypeVar

import jax
from threadpoolctl import ThreadpoolController

A = TypeVar("A")
B = TypeVar("B")

# The limit on BLAS is the whole process's, so the blocks that want it are counted.
_limit, _limiting, _n_limiting = ExitStack(), Lock(), 0


def as_here(function: Callable[..., A]) -> Callable[..., A]:
    """Wrap a function so that another thread has this one's precision, device and errstate."""
    precision, device = wanted = _precision_and_device()
    context = copy_context()

    def call(*args: Any) -> A:
        if _precision_and_device() == wanted:
            return context.copy().run(function, *args)
        with jax.enable_x64(precision), jax.default_device(device):
            return context.copy().run(function, *args)

    return call


def _precision_and_device() -> tuple[bool, Any]:
    config: Any = jax.config
    return config.jax_enable_x64, config.jax_default_device


def in_threads(function: Callable[[A], B], items: Iterable[A]) -> Iterator[B]:
    """Yield ``function`` of each item in order, from every core, and with few results waiting."""
    workers, function = cores(), as_here(function)
    with ThreadPoolExecutor(workers) as pool:
        running: deque[Future[B]] = deque()
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > 2 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, which JAX's factorisations use too, until the last such block has ended.

    On matrices of a few hundred rows threads cost more than they save, and on busy cores their
    waiting can take a hundred times as long as the work.
    """
    global _n_limiting
    with _limiting:
        if not _n_limiting:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _n_limiting += 1
    try:
        yield
    finally:
        with _limiting:
            _n_limiting -= 1
            if not _n_limiting:
                _limit.close()


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (its own BLAS must be loaded to be found)

    return ThreadpoolController()
