"""Trace less. Python's work on a program's derivatives takes as long as compiling them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax


def scan(step: Callable[[Any, Any], Any], first: Any, rows: Any) -> Any:
    """Do as ``lax.scan`` does, but unroll a single row, as derivatives trace a loop again."""
    if len(jax.tree.leaves(rows)[0]) != 1:
        return lax.scan(step, first, rows)
    last, found = step(*jax.tree.map(jnp.asarray, (first, jax.tree.map(lambda x: x[0], rows))))
    return last, jax.tree.map(lambda x: jnp.asarray(x)[None], found)
