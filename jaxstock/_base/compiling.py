"""Compile with as much care as the work repays.

Compiling is most of a first run. On a CPU, XLA's older code generator halves it at no cost in
speed. With some effort in place of full, code compiles in half the time and runs a tenth slower.
With the least it compiles four times as fast, and runs a few times slower.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial, wraps
from typing import Any, Literal

import jax

from jaxstock._base import programs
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


def compiled(function: Callable[..., Any], *, effort: Effort = "least", static: Any = ()) -> Any:
    """Do as ``jax.jit`` does, with the compiler's options, the LAPACK guard and the cache.

    Args:
        effort: Choose ``"full"`` for a function that runs for seconds in all.
        static: The names of keyword arguments whose every value is compiled separately.
    """
    names = (static,) if isinstance(static, str) else static
    plain = jax.jit(function, static_argnames=static)

    def of_leaves(structure: Any, *leaves: Any) -> Any:
        tree, fixed = structure
        args, named = jax.tree.unflatten(tree, leaves)
        return function(*args, **named, **dict(fixed))

    def guarded(structure: Any, *leaves: Any) -> Any:
        return call_unbatched(partial(of_leaves, structure, *leaves))

    of_leaves.__name__ = guarded.__name__ = function.__name__
    source = programs.Source(
        function, effort, jax.jit(of_leaves, static_argnums=0).trace, partial(_options, effort)
    )

    @cache
    def not_kept() -> Any:
        return jax.jit(guarded, static_argnums=0, compiler_options=_options(effort))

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
        if folder is None or not programs.can_keep(leaves):
            return not_kept()((tree, fixed), *leaves)
        program = programs.find(source, (tree, fixed), leaves, folder)
        return program.results.unflatten(program.run(*leaves))

    return call


optimized = partial(compiled, effort="full")


@contextmanager
def explained_tracing() -> Iterator[None]:
    """Turn JAX's complaint about a user's NumPy or ``if`` into an error with the remedy."""
    try:
        yield
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise InputError(
            "your function is differentiated and compiled by JAX, so it must use jax.numpy in "
            "place of numpy and math, and jnp.where in place of if."
        ) from error


@cache
def _options(effort: Effort) -> dict[str, Any]:
    """Return the options for a CPU. XLA retires options from time to time, so each is tried."""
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
