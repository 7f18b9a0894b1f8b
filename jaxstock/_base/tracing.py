"""Trace less. Python's work on a program's derivatives takes as long as compiling them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.interpreters.partial_eval import dce_jaxpr


def pruned(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """``function``, for arguments shaped as these, without the steps that its result does not use.

    XLA drops those too, but only after each transformation has multiplied them.
    """
    whole, shapes = jax.make_jaxpr(function, return_shape=True)(*example)
    needed = dce_jaxpr(whole.jaxpr, [True] * len(whole.out_avals), instantiate=True)[0]

    def evaluate(*args: Any) -> Any:
        results = jax.core.eval_jaxpr(needed, whole.consts, *jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return evaluate


def scan(step: Callable[[Any, Any], Any], first: Any, rows: Any) -> Any:
    """Do as ``lax.scan`` does, but unroll a single row, as derivatives trace a loop again."""
    if len(jax.tree.leaves(rows)[0]) != 1:
        return lax.scan(step, first, rows)
    last, found = step(*jax.tree.map(jnp.asarray, (first, jax.tree.map(lambda x: x[0], rows))))
    return last, jax.tree.map(lambda x: jnp.asarray(x)[None], found)
