"""Keep traced programs on disk, beside the compiled ones.

JAX finds compiled code by the traced program, and tracing is half of a second run. Here a program
is found by all that determines its trace: jaxstock's source, the libraries' versions, JAX's
settings, and the structure and shapes of the arguments. Anything else is traced every time.
"""

import hashlib
import io
import os
import pickle
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import jax

_LIBRARIES = ("jax", "jaxlib", "jaxopt", "numpy", "numpyro", "optax")
_KNOWN_CODE = {"jaxstock", "builtins", "collections", "functools", "pydantic", *_LIBRARIES}


def name_of(function: Callable[..., Any], structure: Any, shapes: Any) -> str | None:
    """None if the trace may depend on code that is not jaxstock's."""
    content = io.BytesIO()
    try:
        _Describer(content).dump((_surroundings(), function, structure, repr(shapes)))
    except (pickle.PicklingError, TypeError, AttributeError, RecursionError, ValueError):
        return None
    return hashlib.sha256(content.getvalue()).hexdigest()


def traced(path: Path, function: Callable[..., Any], leaves: list[Any]) -> tuple[Any, Any]:
    """``function`` of these leaves as a program that returns leaves, and its result's structure."""
    with suppress(Exception):  # missing or damaged
        digest, content = (whole := path.read_bytes())[:32], whole[32:]
        if hashlib.sha256(content).digest() == digest:
            program, structure = pickle.loads(content)
            return jax.export.deserialize(program).call, structure
    structures = []

    def flat(*given: Any) -> list[Any]:
        results, structure = jax.tree.flatten(function(*given))
        structures.append(structure)
        return results

    program = jax.export.export(jax.jit(flat))(*leaves).serialize()
    with suppress(OSError, pickle.PicklingError, AttributeError):
        content = pickle.dumps((program, structures[0]))
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix="-cache", delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        Path(file.name).replace(path)
    return jax.export.deserialize(program).call, structures[0]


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


@cache
def _surroundings() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    settings = sorted(item for item in os.environ.items() if item[0].startswith("JAX_"))
    return f"{digest.hexdigest()} {[*map(version, _LIBRARIES)]} {settings} {jax.default_backend()}"
