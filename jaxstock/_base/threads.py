"""Work in threads, but keep NumPy's and SciPy's linear algebra on one."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from functools import cache
from itertools import takewhile
from threading import Event, Lock, Thread
from typing import Any, TypeVar

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

A = TypeVar("A")
B = TypeVar("B")

_PATIENCE = 1.0  # seconds: a block that ends sooner has compiled nothing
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


def side_by_side(first: Callable[[], Any], *others: Callable[[], Any]) -> list[Any]:
    """Each one's result. One can be traced, which holds Python's lock, while others compile."""
    with ThreadPoolExecutor(max(len(others), 1)) as pool:
        running = [pool.submit(as_here(other)) for other in others]
        return [first(), *(other.result() for other in running)]


@contextmanager
def meanwhile(*rehearsals: Callable[[], object]) -> Iterator[None]:
    """While a slow block runs, call these in turn, to compile their code before it is needed.

    Their results are dropped, and so is any error, which the real call will meet again.
    """
    over = Event()

    def rehearse() -> None:
        over.wait(_PATIENCE)
        for rehearsal in takewhile(lambda _: not over.is_set(), rehearsals):
            with suppress(Exception), np.errstate(all="ignore"):
                rehearsal()

    thread = Thread(target=as_here(rehearse))
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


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
