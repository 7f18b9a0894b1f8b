"""Compile with as much care as the work repays.

Compiling is most of a first run. On a CPU, XLA's older code generator halves it at no cost in
speed. With some effort in place of full, code compiles in half the time and runs a tenth slower.
With the least it compiles four times as fast, and runs a few times slower.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, lru_cache, partial, wraps
from pathlib import Path
from threading import Lock
from typing import Any, Literal

import jax

from jaxstock._base import programs, stored
from jaxstock._base.cache import program_folder
from jaxstock._base.lapack import call_unbatched
from jaxstock.errors import InputError

_ALWAYS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 4}
# On arrays this small, XLA's own threads and library kernels cost more than they save.
_OPTIMIZED = _ALWAYS | {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
}
Effort = Literal["least", "some", "full"]
_BY_EFFORT: dict[Effort, dict[str, Any]] = {
    "least": _ALWAYS | {"xla_backend_optimization_level": 0},
    "some": _OPTIMIZED | {"xla_backend_optimization_level": 1},
    "full": _OPTIMIZED,
}
_MOST_PROGRAMS = 200  # each maps some memory, and Linux ends a process that has 65,530 such maps


class _Slot:
    """For one program, which only one thread at a time may fetch or compile."""

    def __init__(self) -> None:
        self.lock, self.is_settled = Lock(), False
        self.program: programs.Program | None = None


@lru_cache(_MOST_PROGRAMS)
def _slot(*_key: Any) -> _Slot:
    return _Slot()


def compiled(function: Callable[..., Any], *, effort: Effort = "least", static: Any = ()) -> Any:
    """``jax.jit``. Choose full ``effort`` for a function that runs for seconds in all."""
    names = (static,) if isinstance(static, str) else static
    plain = jax.jit(function, static_argnames=static)

    def outermost(tree: Any, fixed: tuple[tuple[str, Any], ...], *leaves: Any) -> Any:
        args, named = jax.tree.unflatten(tree, leaves)
        return call_unbatched(partial(function, *args, **named, **dict(fixed)))

    outermost.__name__ = function.__name__

    @cache
    def tuned() -> Any:
        return jax.jit(outermost, static_argnums=(0, 1), compiler_options=_options(effort))

    def kept(
        folder: Path, leaves: list[Any], tree: Any, fixed: tuple[tuple[str, Any], ...]
    ) -> programs.Program | None:
        structure, shapes = (tree, fixed, effort), tuple(map(jax.typeof, leaves))
        of_leaves = wraps(outermost)(partial(outermost, tree, fixed))
        slot = _slot(function, structure, shapes, programs.settings(), folder)
        with slot.lock:
            if not slot.is_settled and (name := programs.name_of(function, structure, shapes)):
                path, options = folder / f"program-{name}-cache", partial(_options, effort)
                slot.program = programs.kept(path, of_leaves, leaves, options)
            slot.is_settled = True
        return slot.program

    @wraps(function)
    def call(*args: Any, **named: Any) -> Any:
        if jax.dtypes.canonicalize_dtype("float64") != "float64":
            raise InputError(
                "JAX's 64-bit floats were switched off after jaxstock was imported, and its "
                'results are wrong in 32 bits. Call jax.config.update("jax_enable_x64", True), or '
                "use jaxstock inside 'with jax.enable_x64(True):'."
            )
        fixed = tuple((name, x) for name, x in named.items() if name in names)
        leaves, tree = jax.tree.flatten((args, {k: x for k, x in named.items() if k not in names}))
        if any(isinstance(x, jax.core.Tracer) for x in leaves):
            return plain(*args, **named)  # only the outermost program may have options
        folder = program_folder()
        if folder and programs.can_keep(leaves) and (program := kept(folder, leaves, tree, fixed)):
            return program.structure.unflatten(program.run(*leaves))
        return tuned()(tree, fixed, *leaves)

    return call


optimized = partial(compiled, effort="full")


def as_last_time(job: str) -> AbstractContextManager[None]:
    """For a block that is likely to need the programs that it last needed for this job."""
    folder = program_folder()
    if folder and programs.can_keep([]) and (name := programs.name_of(as_last_time, job, ())):
        return stored.reading_ahead(folder / f"listing-{name}-cache")
    return nullcontext()


@contextmanager
def explained_tracing() -> Iterator[None]:
    try:
        yield
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise InputError(
            "your function is differentiated and compiled by JAX, so it must use jax.numpy in "
            "place of numpy and math, and jnp.where in place of if."
        ) from error


@cache
def _options(effort: Effort) -> dict[str, Any]:
    """None that this version of XLA refuses, and none for an accelerator."""
    if jax.default_backend() != "cpu":
        return {}
    wanted, trial = _BY_EFFORT[effort], jax.jit(lambda: 0).lower()

    def known(options: dict[str, Any]) -> bool:
        try:
            trial.compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return wanted if known(wanted) else {k: x for k, x in wanted.items() if known({k: x})}
