"""Keep finished blocks of replicates on disk, so that an interrupted run resumes."""

import hashlib
import os
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import jax
import numpy as np
from numpy.typing import NDArray

from jaxstock._base import installation
from jaxstock._base.programs import holds_users_code
from jaxstock.errors import InputError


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
