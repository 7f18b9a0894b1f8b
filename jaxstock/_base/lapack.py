"""Hand LAPACK one matrix at a time.

On a CPU, jaxlib splits a batch of matrices among XLA's threads, and waits for them from one of
those same threads. Once every thread waits, none is left to do the work and the process hangs. A
single matrix is never split. So each batched factorisation or solve, whether it is jaxstock's,
jaxopt's or in a user's model, is rewritten as a loop over its matrices, which is no slower.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive, jaxpr_as_fun

_LINEAR_ALGEBRA = {x for x in vars(lax.linalg).values() if isinstance(x, Primitive)}


def call_unbatched(function: Callable[[], Any]) -> Any:
    """Call ``function``, with a loop in place of each batched call of LAPACK."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    return jax.tree.unflatten(jax.tree.structure(shapes), unbatched(traced)())


def unbatched(traced: ClosedJaxpr) -> Callable[..., list[Array]]:
    """Return a traced program as a function, with a loop in place of each batched call."""
    return jaxpr_as_fun(_rewritten(traced))


def call_unbatched_under_vmap(function: Callable[..., Any], *args: Any) -> Any:
    """Do as `call_unbatched`, for a caller who may be inside any number of vmaps."""
    leaves, given = jax.tree.flatten(args)
    returned = []

    def of_leaves(*leaves: Array) -> list[Array]:
        results, structure = jax.tree.flatten(function(*jax.tree.unflatten(given, leaves)))
        returned.append(structure)
        return results

    results = _mappable(of_leaves)(*leaves)
    return jax.tree.unflatten(returned[0], results)


def _mappable(function: Callable[..., list[Array]]) -> Callable[..., list[Array]]:
    call = custom_vmap(lambda *leaves: call_unbatched(partial(function, *leaves)))

    @call.def_vmap
    def mapped(_size: int, are_mapped: list[bool], *leaves: Array) -> tuple[Any, list[bool]]:
        axes = [0 if is_mapped else None for is_mapped in are_mapped]
        results = _mappable(jax.vmap(function, axes))(*leaves)
        return results, [True] * len(results)

    return call


def _rewritten(program: Any) -> Any:
    """Rewrite a jaxpr, or those that a step holds, such as a loop's body or a choice's branches.

    What needs no change is returned as the same object, so that JAX lowers it only once.
    """
    if isinstance(program, Jaxpr):
        steps = [*map(_rewritten_step, program.eqns)]
        return program if _are_same(steps, program.eqns) else program.replace(eqns=steps)
    if isinstance(program, ClosedJaxpr):
        inner = _rewritten(program.jaxpr)
        return program if inner is program.jaxpr else program.replace(jaxpr=inner)
    if isinstance(program, tuple) and not _are_same(parts := [*map(_rewritten, program)], program):
        return getattr(program, "_make", tuple)(parts)
    return program


def _rewritten_step(step: JaxprEqn) -> JaxprEqn:
    if step.primitive in _LINEAR_ALGEBRA:
        operands = [jax.ShapeDtypeStruct(x.aval.shape, x.aval.dtype) for x in step.invars]  # type: ignore[attr-defined]
        batch = max((x.shape for x in operands), key=len)[:-2]
        if math.prod(batch) <= 1:
            return step
        looped = jax.jit(partial(_in_turn, partial(step.primitive.bind, **step.params), batch))
        (loop,) = jax.make_jaxpr(looped)(*operands).eqns
        return loop.replace(invars=step.invars, outvars=step.outvars)
    held = {name: _rewritten(value) for name, value in step.params.items()}
    return step if _are_same(held.values(), step.params.values()) else step.replace(params=held)


def _in_turn(operation: Callable[..., Any], batch: tuple[int, ...], *operands: Array) -> Any:
    def loop(*operands: Array) -> Any:
        rows = [x.reshape(math.prod(batch), *x.shape[len(batch) :]) for x in operands]
        results = lax.map(lambda row: operation(*row), rows)
        return jax.tree.map(lambda x: x.reshape(*batch, *x.shape[1:]), results)

    return lax.platform_dependent(*operands, cpu=loop, default=operation)


def _are_same(new: Any, old: Any) -> bool:
    return all(x is y for x, y in zip(new, old, strict=True))
