"""Keep compiled programs on disk, through JAX's public interface for compiling ahead of time.

A function is first traced, which runs its Python, and then compiled. The cache saves each step:

- A **program** file holds compiled code, under a digest of the traced program itself. Any function
  that traces to the same program finds it, after any edit and in a user's model too.
- A **shortcut** file names the program that one of jaxstock's own functions traced to, under a
  digest of the package's source and of the arguments' shapes. It saves the tracing.

JAX's persistent cache does the first alone, and tracing would double the time of a second run.
"""

import hashlib
import io
import os
import pickle
import platform
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from threading import Lock
from types import FunctionType
from typing import Any, NamedTuple
from uuid import uuid4

import jax
import jax.numpy as jnp
import jaxlib.version
import numpy as np
from jax.experimental import serialize_executable
from jax.extend.core import ClosedJaxpr
from jax.stages import Compiled, Lowered, Traced

from jaxstock._base import installation
from jaxstock._base.cache import program_folder, read_entry, write_entry
from jaxstock._base.lapack import unbatched

_KNOWN_CODE = {"jaxstock", "builtins", "collections", "functools", "pydantic"}
_KNOWN_CODE.update(installation.LIBRARIES)
# Listed once: parts of JAX that are imported later add settings that only they read.
_SETTINGS = sorted(name for name in jax.config.values if "cache" not in name)
_MOST_PROGRAMS = 200  # each maps some memory, and Linux ends a process that has 65,530 such maps
_read_ahead: dict[Path, Future[Compiled]] = {}
_loaded: dict[Path, None] = {}
"""The programs that have been asked for, in order."""


@dataclass(frozen=True)
class Source:
    """A function to compile.

    Attributes:
        effort: The name of its compiler options.
        trace: Traces it, given the structure of its arguments and then their leaves.
        options: Returns the compiler options.
    """

    function: Callable[..., Any]
    effort: str
    trace: Callable[..., Traced] = field(compare=False)
    options: Callable[[], dict[str, Any]] = field(compare=False)


class Program(NamedTuple):
    """Compiled code from the leaves of the arguments to those of the results, and their tree."""

    run: Compiled
    results: Any


def can_keep(leaves: list[Any]) -> bool:
    """Return whether a program of these arguments would run on JAX's one usual device."""
    device, *others = jax.devices()
    config: Any = jax.config
    if others or config.jax_disable_jit or config.jax_default_device not in (None, device):
        return False
    return all(x.devices() == {device} for x in leaves if isinstance(x, jax.Array))


def find(source: Source, structure: Any, leaves: list[Any], folder: Path) -> Program:
    """Return the program for these arguments: from memory, from the folder, or newly compiled."""
    shapes = tuple((x.shape, x.dtype, x.weak_type) for x in map(jax.typeof, leaves))
    with _lock(source, structure, shapes):
        if program := _by_shortcut(source, structure, shapes, _settings(), folder):
            return program
        # JAX keeps a trace until its caches are cleared, as they are when a user's model is edited.
        traced = source.trace(structure, *_arguments(shapes))
        return Program(_by_trace(source, traced.jaxpr, shapes, folder)[1], traced.out_tree)


def release() -> None:
    """Free the memory of all compiled code, JAX's too. The folder keeps its files."""
    _by_shortcut.cache_clear()
    _by_trace.cache_clear()
    jax.clear_caches()


def holds_users_code(structure: Any) -> bool:
    """Return whether a pytree's structure has a class or function from outside jaxstock."""
    return _description(structure) is None


@lru_cache(_MOST_PROGRAMS)
def _lock(*_call: object) -> Lock:
    """Return one call's lock, so that threads which need a program at once compile it only once."""
    return Lock()


@lru_cache(_MOST_PROGRAMS)
def _by_shortcut(
    source: Source, structure: Any, shapes: tuple[Any, ...], settings: str, folder: Path
) -> Program | None:
    """Return None if the program may depend on code that is not jaxstock's, as it was imported."""
    code = installation.digest()
    call = _description((source.function, source.effort, structure))
    if code is None or call is None:
        return None
    shortcut = folder / _file_name("shortcut", code, call, shapes, settings)
    with suppress(OSError):
        name, results = pickle.loads(read_entry(shortcut))
        return Program(_load(folder / name), results)
    traced = source.trace(structure, *_arguments(shapes))
    name, run = _by_trace.__wrapped__(source, traced.jaxpr, shapes, folder)
    if name and installation.digest():  # tracing may have imported a module changed meanwhile
        with suppress(OSError, pickle.PicklingError, AttributeError):  # a local class or function
            write_entry(shortcut, pickle.dumps((name, traced.out_tree)))
    return Program(run, traced.out_tree)


@lru_cache(_MOST_PROGRAMS)
def _by_trace(
    source: Source, jaxpr: ClosedJaxpr, shapes: tuple[Any, ...], folder: Path
) -> tuple[str, Compiled]:
    """Return the name of a traced program's file, if it can be kept, and its compiled code."""

    def program(*leaves: jax.Array) -> list[jax.Array]:
        return unbatched(jaxpr)(*leaves)

    # Code from JAX's own cache cannot be written out again. Under a new name it has none.
    unique = uuid4().hex
    program.__name__ = f"{source.function.__name__}_{unique}"
    options = source.options()
    arguments = _arguments(shapes)
    # Were unused arguments dropped, the text would not say which of them the program reads.
    lowered = jax.jit(program, keep_unused=True, compiler_options=options).lower(*arguments)
    if (text := _whole_text(lowered, program, arguments)) is None:
        return "", lowered.compile()
    text = text.replace(unique, "")
    path = folder / _file_name("program", text, options, shapes, jaxpr.out_avals, _settings())
    with suppress(OSError):
        return path.name, _load(path)
    run = lowered.compile()
    with suppress(Exception):  # which only costs a later process time
        write_entry(path, pickle.dumps(serialize_executable.serialize(run)))
    return path.name, run


def _arguments(shapes: tuple[Any, ...]) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(shape, dtype, weak_type=weak) for shape, dtype, weak in shapes]


def _whole_text(lowered: Lowered, program: Callable[..., Any], arguments: list[Any]) -> str | None:
    """Return all that a program computes, with no line numbers. None if no text can hold it."""
    text = lowered.as_text()
    if "_callback" in text:  # it calls back to a Python function, which only this process has
        return None
    if "jax.const" not in text:
        return text
    # Newer versions of JAX leave large constants out of the text, but never out of an export.
    try:
        exported = jax.export.export(jax.jit(program, keep_unused=True))(*arguments)
    except ValueError:  # it calls a library that cannot be exported
        return None
    return text + jax.jit(exported.call).lower(*arguments).as_text()


@contextmanager
def reading_ahead(job: str) -> Iterator[None]:
    """Load on another core the programs that this job needed last time, and list them anew.

    Loading does not hold Python's lock, and is otherwise a sixth of a second run's time.
    """
    if (folder := program_folder()) is None or not can_keep([]):
        yield
        return
    listing, pool = folder / _file_name("listing", job), ThreadPoolExecutor(1)
    with suppress(OSError):
        paths = map(folder.joinpath, read_entry(listing).decode().split())
        _link_lapack()
        _read_ahead.update({path: pool.submit(_deserialized, path) for path in paths})
    _loaded.clear()
    try:
        yield
    finally:
        pool.shutdown(cancel_futures=True)
        _read_ahead.clear()
    with suppress(OSError):
        write_entry(listing, "\n".join(path.name for path in _loaded).encode())


def _load(path: Path) -> Compiled:
    _loaded[path] = None
    reading = _read_ahead.pop(path, None)
    return reading.result() if reading and not reading.cancel() else _deserialized(path)


def _deserialized(path: Path) -> Compiled:
    content = read_entry(path)
    _link_lapack()
    return serialize_executable.deserialize_and_load(*pickle.loads(content))


@cache
def _link_lapack() -> None:
    """Prepare a factorisation, which is when JAX links the LAPACK that compiled code relies on."""
    jax.jit(jnp.linalg.cholesky).lower(np.eye(2))


def _file_name(kind: str, *determinants: object) -> str:
    digest = hashlib.sha256(repr((_machine(), determinants)).encode()).hexdigest()
    return f"{kind}-{digest}-cache"


def _settings() -> str:
    """Return JAX's settings as they are now, from the environment, code or a ``with`` block."""
    values = jax.config.values
    return repr([os.environ.get("XLA_FLAGS"), *map(values.get, _SETTINGS)])


@cache
def _machine() -> list[str]:
    """Describe the compiler and the processor, since machines may share a folder."""
    device, processor = jax.devices()[0], platform.node()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    compiler = [platform.python_version(), jax.__version__, jaxlib.version.__version__]
    return [*compiler, device.device_kind, device.client.platform_version, processor]


def _description(value: Any) -> bytes | None:
    """Return bytes that identify a value, or None if it holds code from outside jaxstock."""
    content = io.BytesIO()
    try:
        _Describer(content).dump(value)
    except (pickle.PicklingError, TypeError, AttributeError, RecursionError, ValueError):
        return None
    return content.getvalue()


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
