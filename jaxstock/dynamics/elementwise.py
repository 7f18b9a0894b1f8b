"""Cheap derivatives of functions that work element by element."""

from collections.abc import Callable
from functools import partial, wraps
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jaxtyping import PyTree

Result = TypeVar("Result")


def elementwise(function: Callable[..., Result]) -> Callable[..., Result]:
    """The same function, whose derivative in each argument is one multiplication.

    Otherwise each of a Jacobian's directions passes through every operation, and a gradient keeps
    every intermediate value. Arguments are arrays or tuples of them, and broadcast.
    """
    direct = jax.custom_jvp(function)

    @partial(direct.defjvp, symbolic_zeros=True)
    def _(primals: PyTree, tangents: PyTree) -> tuple[Result, Result]:
        values, tree = jax.tree.flatten(primals)
        changes = []
        for i, tangent in enumerate(jax.tree.leaves(tangents)):
            if isinstance(tangent, SymbolicZero):
                continue

            def of_one(x: Array, i: int = i) -> Result:
                return function(*jax.tree.unflatten(tree, [*values[:i], x, *values[i + 1 :]]))

            result, slopes = jax.jvp(of_one, (values[i],), (jnp.ones_like(values[i]),))
            changes.append(jax.tree.map(partial(jnp.multiply, tangent), slopes))
        return result, jax.tree.map(lambda first, *rest: sum(rest, first), *changes)

    @wraps(function)
    def call(*args: PyTree) -> Result:
        return direct(*jax.tree.map(lambda x: jnp.asarray(x, float), args))

    return call
