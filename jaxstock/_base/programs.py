"""Keep compiled programs on disk, so that a later process neither traces nor compiles them.

A program is found by all that determines it: jaxstock's source, the libraries' versions, JAX's
settings, the processor, and the structure and shapes of the arguments. One that holds any code of
the user's has no name, and is never kept.
"""

import hashlib
import io
import os
import pickle
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from threading import RLock
from types import FunctionType
from typing import Any, NamedTuple
from uuid import uuid4

import jax

from jaxstock._base import installation, stored
from jaxstock._base.cache import KEPT_PREFIX

_KNOWN_CODE = {
    "jaxstock",
    "builtins",
    "collections",
    "functools",
    "pydantic",
    *installation.LIBRARIES,
}
# Listed once: parts of JAX that are imported later add settings that only they read.
_SETTINGS = sorted(name for name in jax.config.values if "cache" not in name)
_TRACING, _LONGEST_WAIT = RLock(), 10.0  # seconds


class Program(NamedTuple):
    run: Any
    """From the leaves of the arguments to those of the result."""
    structure: Any
    """Of the result."""


def settings() -> tuple[Any, ...]:
    """JAX's settings as they are now, whether from the environment, code or a ``with`` block."""
    values = jax.config.values
    return os.environ.get("XLA_FLAGS"), repr([values[name] for name in _SETTINGS])


def can_keep(leaves: list[Any]) -> bool:
    """Only a program that runs on JAX's one usual device."""
    (device, *others), values = jax.devices(), jax.config.values
    if others or values["jax_disable_jit"] or values["jax_default_device"] not in (None, device):
        return False
    return all(x.devices() == {device} for x in leaves if isinstance(x, jax.Array))


def name_of(function: Callable[..., Any], structure: Any, shapes: Any) -> str | None:
    """None if the program may depend on code that is not jaxstock's, as it was imported."""
    if (code := installation.digest()) is None:
        return None
    surroundings = code, _hardware(), _SETTINGS, settings()
    content = _description((surroundings, function, structure, repr(shapes)))
    return None if content is None else hashlib.sha256(content).hexdigest()


def holds_users_code(structure: Any) -> bool:
    """Return whether a pytree's structure has a class or function from outside jaxstock."""
    return _description(structure) is None


def _description(value: Any) -> bytes | None:
    content = io.BytesIO()
    try:
        _Describer(content).dump(value)
    except (pickle.PicklingError, TypeError, AttributeError, RecursionError, ValueError):
        return None
    return content.getvalue()


def kept(
    path: Path, function: Callable[..., Any], leaves: list[Any], options: Callable[[], Any]
) -> Program:
    """``function`` of these leaves: from the file, or else compiled and written there."""
    with suppress(Exception):  # missing or damaged, so it is written anew
        return Program(*stored.read_program(path))
    found = []

    def flat(*given: Any) -> list[Any]:
        results, structure = jax.tree.flatten(function(*given))
        found.append(structure)
        return results

    # What JAX's own cache returns cannot be written out again, and under this name it has nothing.
    flat.__name__ = f"{KEPT_PREFIX}{function.__name__}_{uuid4().hex}"
    with _turn_to_trace():
        lowered = jax.jit(flat, compiler_options=options()).lower(*leaves)
    program = Program(lowered.compile(), found[0])
    if installation.digest():  # tracing may have imported a module that changed meanwhile
        with suppress(Exception):  # which only costs a later process time
            stored.write_program(path, *program)
    return program


@contextmanager
def _turn_to_trace() -> Iterator[None]:
    """Threads that trace at once share Python's lock and all end late, with nothing to compile
    meanwhile. The wait is bounded, as one may need a program that the waiting thread is making."""
    has_turn = _TRACING.acquire(timeout=_LONGEST_WAIT)
    try:
        yield
    finally:
        if has_turn:
            _TRACING.release()


@cache
def _hardware() -> list[str]:
    """A folder may be shared by machines whose processors have other instructions."""
    device, processor = jax.devices()[0], platform.node()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    return [device.device_kind, device.client.platform_version, processor]


class _Describer(pickle.Pickler):
    """Writes a function as its place in the source and the values that it holds. Never read."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # equal values give equal bytes, whether or not they are one object

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, jax.sharding.Mesh):
            return tuple, ((value.axis_names, str(value.devices)),)
        if not isinstance(value, type | FunctionType):
            return NotImplemented
        if value.__module__.partition(".")[0] not in _KNOWN_CODE:
            raise pickle.PicklingError
        if isinstance(value, type) or not value.__module__.startswith("jaxstock"):
            return NotImplemented
        code = value.__code__
        # A function's module proves nothing, as functools.wraps copies it.
        if not Path(code.co_filename).is_relative_to(installation.PACKAGE):
            raise pickle.PicklingError
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        place = code.co_filename, code.co_qualname, list(code.co_positions())
        return tuple, ((place, held, value.__defaults__, value.__kwdefaults__),)
