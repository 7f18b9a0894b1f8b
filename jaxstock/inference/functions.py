"""Make a user's function of the state safe to compile."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.errors import InputError


def element_names(function: Callable[[Any], Any], example: Any, default: str) -> list[str]:
    """A name for each number that ``function`` returns for ``example``, a tuple of NumPy arrays.

    NumPy refuses an index that is out of range, where JAX would silently use the nearest.
    """
    try:
        with np.errstate(all="ignore"):
            result = function(example)
    except IndexError as error:
        raise InputError(
            f"your function indexes past the end of an array ({error}). Positions count from 0; "
            "fit.row(year) gives the position of a year."
        ) from None
    return [
        f"{name}[{', '.join(map(str, position))}]" if position else name
        for name, values in _parts(result, default)
        for position in np.ndindex(np.shape(values))
    ]


def flatten(result: Any) -> Array:
    """A number, an array, or a dict or tuple of them, as one vector."""
    return jnp.concatenate([jnp.ravel(jnp.asarray(part, float)) for _, part in _parts(result, "")])


@contextmanager
def explained_tracing() -> Iterator[None]:
    try:
        yield
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise InputError(
            "your function is differentiated and compiled by JAX, so it must use jax.numpy in "
            "place of numpy and math, and jnp.where in place of if."
        ) from error


def _parts(result: Any, default: str) -> list[tuple[str, Any]]:
    if isinstance(result, Mapping):
        return [(str(name), part) for name, part in result.items()]
    if isinstance(result, tuple | list):
        return [(f"{default}[{i}]", part) for i, part in enumerate(result)]
    if result is None:
        raise InputError("your function returned nothing. Return a number, an array or a dict.")
    return [(default, result)]
