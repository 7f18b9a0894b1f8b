"""Run a compiled function over many rows: in chunks of one size, on every core."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxstock._base.threads import in_threads, one_blas_thread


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
        with one_blas_thread():
            result = jax.device_get(function(jax.tree.map(lambda values: values[picked], rows)))
        return jax.tree.map(lambda values: np.asarray(values)[: total - start], result)

    if total == 0:
        return
    if not warm:
        yield run(0)
    yield from in_threads(run, range(0 if warm else chunk_size, total, chunk_size))


def joined(chunks: Any) -> Any:
    """Join the chunks of one pytree end to end."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)
