"""Keep traced programs on disk, beside the compiled ones.

JAX finds compiled code by the traced program, and tracing is half of a second run. Here a program
is found by all that determines its trace: jaxstock's source, the libraries' versions, JAX's
settings, and the structure and shapes of the arguments. Anything else is traced every time.
"""

import hashlib
import io
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import jax

from jaxstock._base import installation, structures
from jaxstock._base.cache import require_own
from jaxstock._base.scratch import unused_name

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


def settings() -> str:
    """JAX's settings as they are now, whether from the environment, code or a ``with`` block."""
    values = jax.config.values
    return repr([os.environ.get("XLA_FLAGS"), *((name, values[name]) for name in _SETTINGS)])


def device_of(leaves: list[Any]) -> Any:
    """The device on which a program of these arguments runs. None if it runs on several."""
    placed = [x for x in leaves if isinstance(x, jax.Array) and x.committed]
    devices = {device for x in placed for device in x.devices()} or set(jax.devices())
    return devices.pop() if len(devices) == 1 else None


def name_of(
    function: Callable[..., Any], structure: Any, shapes: Any, device: Any = None
) -> str | None:
    """None if the trace may depend on code that is not jaxstock's, as it was imported."""
    if (code := installation.digest()) is None:
        return None
    surroundings = code, jax.__version__, (device or jax.devices()[0]).device_kind, settings()
    content = io.BytesIO()
    try:
        _Describer(content).dump((surroundings, function, structure, repr(shapes)))
    except (pickle.PicklingError, TypeError, AttributeError, RecursionError, ValueError):
        return None
    return hashlib.sha256(content.getvalue()).hexdigest()


def traced(
    path: Path, function: Callable[..., Any], leaves: list[Any], device: Any
) -> tuple[Any, Any]:
    """``function`` of these leaves as a program that returns leaves, and its result's structure."""
    with suppress(Exception):  # missing or damaged, so it is written anew
        return _read(path)
    found = []

    def flat(*given: Any) -> list[Any]:
        results, structure = jax.tree.flatten(function(*given))
        found.append(structure)
        return results

    # A trace runs only on its own platform, and JAX's default is a GPU wherever there is one.
    platforms = ["cpu"] if device.platform == "cpu" else None
    program = jax.export.export(jax.jit(flat), platforms=platforms)(*leaves).serialize()
    if installation.digest():  # tracing may have imported a module that changed meanwhile
        with suppress(OSError, TypeError):
            _write(path, structures.dumps(found[0]).encode() + b"\n" + program)
    return jax.export.deserialize(program).call, found[0]


def _read(path: Path) -> tuple[Any, Any]:
    require_own(path)
    checksum, structure, program = path.read_bytes().split(b"\n", 2)
    if checksum != _checksum(path, structure + b"\n" + program):
        raise ValueError(f"{path} is damaged")
    return jax.export.deserialize(bytearray(program)).call, structures.loads(structure)


def _write(path: Path, content: bytes) -> None:
    partial = unused_name(path.parent, "partial-", "-cache")
    partial.touch(mode=0o600, exist_ok=False)
    partial.write_bytes(_checksum(path, content) + b"\n" + content)
    partial.replace(path)


def _checksum(path: Path, content: bytes) -> bytes:
    """With the name, so that one program cannot pass for another."""
    return hashlib.sha256(path.name.encode() + content).hexdigest().encode()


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
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        code = value.__code__
        place = code.co_filename, code.co_qualname, list(code.co_positions())
        return tuple, ((place, held, value.__defaults__, value.__kwdefaults__),)
