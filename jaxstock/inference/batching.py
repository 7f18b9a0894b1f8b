"""Run a compiled function over many rows: in chunks of one size, on every core."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxstock._base.threads import as_here


def in_chunks(
    function: Callable[[Any], Any], rows: Any, chunk_size: int, *, warm: bool = False
) -> Iterator[Any]:
    """Yield ``function`` of each chunk of ``rows``, a pytree of arrays, in order.

    The last chunk is padded to full size, so that one compiled program serves all. Threads keep
    the cores busy, as a single XLA call on arrays this small barely uses a second one. Unless the
    function is ``warm``, the first chunk runs alone, so that it is compiled once.
    """
    total = len(jax.tree.leaves(rows)[0])

    def run(start: int) -> Any:
        picked = np.minimum(np.arange(start, start + chunk_size), total - 1)
        result = function(jax.tree.map(lambda values: values[picked], rows))
        return jax.tree.map(lambda values: np.asarray(values)[: total - start], result)

    if total == 0:
        return
    if not warm:
        yield run(0)
    workers = cores()
    with ThreadPoolExecutor(workers) as pool:
        running: deque[Future] = deque()
        for start in range(0 if warm else chunk_size, total, chunk_size):
            running.append(pool.submit(as_here(run), start))
            if len(running) > 2 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def joined(chunks: Any) -> Any:
    """Chunks of one pytree, end to end."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
