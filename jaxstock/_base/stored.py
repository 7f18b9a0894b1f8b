"""Read and write the cache's files, and read ahead those that a run is likely to need."""

import hashlib
import pickle
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable

from jaxstock._base.cache import require_own
from jaxstock._base.scratch import unused_name

_ahead: dict[Path, Future[tuple[Any, bytes]]] = {}
_wanted: list[list[str]] = []
"""For each open `reading_ahead`, the programs that have been asked for."""


def read_program(path: Path) -> tuple[Any, Any]:
    """Its compiled code, and the structure of its result. Raises if it is missing or damaged."""
    for names in _wanted:
        names.append(path.name)
    reading = _ahead.pop(path, None)
    run, structure = reading.result() if reading and not reading.cancel() else _load(path)
    return run, pickle.loads(structure)


def write_program(path: Path, run: Any, structure: Any) -> None:
    # The structure is packed apart, as unpacking it imports modules, which no early reader may do.
    _write(path, pickle.dumps((serialize_executable.serialize(run), pickle.dumps(structure))))


@contextmanager
def reading_ahead(listing: Path) -> Iterator[None]:
    """Load on another core the programs that this block used last time, and list those it uses now.

    Loading is a fifth of a second run, and does not hold Python's lock.
    """
    before, now = list[str](), list[str]()
    with suppress(OSError, ValueError):
        before = _read(listing).decode().split()
        _link_lapack()
    pool = ThreadPoolExecutor(1)
    _ahead.update({path: pool.submit(_load, path) for path in map(listing.with_name, before)})
    _wanted.append(now)
    try:
        yield
    finally:
        _wanted.pop()
        pool.shutdown(cancel_futures=True)
        _ahead.clear()
    if now and set(now) != set(before):
        with suppress(OSError):
            _write(listing, "\n".join(now).encode())


def _load(path: Path) -> tuple[Any, bytes]:
    executable, structure = pickle.loads(_read(path))
    _link_lapack()
    return serialize_executable.deserialize_and_load(*executable), structure


@cache
def _link_lapack() -> None:
    """JAX does this when it first prepares a factorisation, and compiled code relies on it."""
    jax.jit(jnp.linalg.cholesky).lower(np.eye(2))


def _read(path: Path) -> bytes:
    require_own(path)
    checksum, content = path.read_bytes().split(b"\n", 1)
    if checksum != _checksum(path, content):
        raise ValueError(f"{path} is damaged")
    with suppress(OSError):
        path.touch()  # the least recently used are pruned
    return content


def _write(path: Path, content: bytes) -> None:
    partial = unused_name(path.parent, "partial-", "-cache")
    partial.touch(mode=0o600, exist_ok=False)
    try:
        partial.write_bytes(_checksum(path, content) + b"\n" + content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _checksum(path: Path, content: bytes) -> bytes:
    """With the name, so that one file cannot pass for another."""
    return hashlib.sha256(path.name.encode() + content).hexdigest().encode()
