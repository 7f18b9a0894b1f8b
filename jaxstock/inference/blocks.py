"""Run numbered replicates in blocks, here or on a cluster, so that an interrupted run resumes."""

import hashlib
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any
from uuid import UUID, uuid4

import jax
import numpy as np
from numpy.typing import NDArray

from jaxstock._base import installation
from jaxstock._base.programs import holds_users_code
from jaxstock.errors import InputError
from jaxstock.inference.computing import Computing, spread

Report = Callable[[int], object]
"""Is told each number of replicates that have finished."""


class Checkpoint:
    """Files are named by a digest of all that determines them, so another run's are never used.

    A job that holds code of the user's is never resumed, as that code may have been edited.
    """

    def __init__(self, folder: str | Path, job: Any) -> None:
        leaves, structure = jax.tree.flatten(job)
        code = None if holds_users_code(structure) else installation.digest()
        digest = hashlib.sha256(f"{code or uuid4()} {structure}".encode())
        for leaf in map(np.asarray, leaves):
            digest.update(str(leaf.shape).encode() + leaf.tobytes())
        self.folder, self.name = Path(folder), digest.hexdigest()[:24]

    def load(self, block: range) -> list[NDArray] | None:
        try:
            with np.load(self._path(block), allow_pickle=False) as saved:
                return [saved[name] for name in saved.files]
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, block: range, arrays: Any) -> None:
        partial = self._path(block).with_suffix(f".{os.getpid()}.part")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez(file, *arrays)
            partial.replace(self._path(block))
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise InputError(
                f"{self.folder}: cannot keep a checkpoint there ({error.strerror}). Choose another "
                "folder."
            ) from None

    def _path(self, block: range) -> Path:
        return self.folder / f"{self.name}-{block.start}-{block.stop}.npz"


def finished_blocks(
    run_block: Callable[[Any, range], Sequence[NDArray]],
    job: Any,
    numbers: range,
    size: int,
    computing: Computing,
    report: Report,
) -> Iterator[tuple[range, Sequence[NDArray]]]:
    """Yield each block of these numbers with its arrays, in any order.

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
