"""Compile with as much care as the work repays.

Compiling is most of a first run. On a CPU, XLA's older code generator halves it at no cost in
speed. Unoptimised code compiles four times as fast again, and runs a few times slower.
"""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any

import jax

_OPTIMIZED = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 4}
_QUICK = _OPTIMIZED | {"xla_backend_optimization_level": 0}


def compiled(function: Callable[..., Any], *, optimized: bool = False, static: Any = ()) -> Any:
    """``jax.jit``. Choose ``optimized`` for a function that runs for seconds in all."""
    plain = jax.jit(function, static_argnames=static)

    @cache
    def tuned() -> Any:
        return jax.jit(function, static_argnames=static, compiler_options=_options(optimized))

    @wraps(function)
    def call(*args: Any, **named: Any) -> Any:
        # Only the outermost program may have options.
        traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((args, named)))
        return (plain if traced else tuned())(*args, **named)

    return call


optimized = partial(compiled, optimized=True)


@cache
def _options(optimized: bool) -> dict[str, Any]:
    """None that this version of XLA refuses, and none for an accelerator."""
    if jax.default_backend() != "cpu":
        return {}
    wanted, trial = _OPTIMIZED if optimized else _QUICK, jax.jit(lambda: 0).lower()

    def known(options: dict[str, Any]) -> bool:
        try:
            trial.compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return wanted if known(wanted) else {k: x for k, x in wanted.items() if known({k: x})}
