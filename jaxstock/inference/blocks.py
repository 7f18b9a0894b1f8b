"""Run numbered replicates in blocks: here or on a cluster, and resumably."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any
from uuid import UUID, uuid4

import jax
from numpy.typing import NDArray

from jaxstock._base.programs import holds_users_code
from jaxstock.inference.bootstrap.checkpoint import Checkpoint
from jaxstock.inference.computing import Computing, spread

Report = Callable[[int], object]
"""Is told each number of replicates that have finished."""


def finished_blocks(
    run_block: Callable[[Any, range], Sequence[NDArray]],
    job: Any,
    numbers: range,
    size: int,
    computing: Computing,
    report: Report,
) -> Iterator[tuple[range, Sequence[NDArray]]]:
    """Each block of these numbers with its arrays, in any order.

    Args:
        run_block: Takes ``(job, computing, report or None)`` and a block.
        job: A pytree of all else that determines the result.
    """
    local, pending = computing.scheduler is None, []
    checkpoint = None if computing.checkpoint is None else Checkpoint(computing.checkpoint, job)
    for block in (numbers[first : first + size] for first in range(0, len(numbers), size)):
        if saved := checkpoint and checkpoint.load(block):
            report(len(block))
            yield block, saved
        else:
            pending.append(block)
    on_one_machine = Computing(device=computing.device, chunk_size=computing.chunk_size)
    shared = job, on_one_machine, report if local else None
    if not local and holds_users_code(jax.tree.structure(job)):
        run_block = partial(_freshly_compiled, run_block, uuid4())
    for block, found in spread(run_block, shared, pending, computing.scheduler):
        if checkpoint:
            checkpoint.save(block, found)
        report(0 if local else len(block))
        yield block, found


def _freshly_compiled(run_block: Callable[..., Any], job: UUID, *args: Any) -> Any:
    """A worker may still have the code that it compiled before the user's model was edited."""
    _clear_caches_once(job)
    return run_block(*args)


@cache
def _clear_caches_once(_job: UUID) -> None:
    jax.clear_caches()
