"""Make a user's function of the state safe to compile."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxstock.errors import InputError
from jaxstock.models.parameters import Values

_TRIALS = 48


def element_names(function: Callable[[Any], Any], example: Any, default: str) -> list[str]:
    """Return a name for each number that ``function`` gives for ``example``, a NumPy state.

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


def never_negative(function: Callable[[Any], Any], example: Any) -> NDArray:
    """Return a mask of the results of ``function`` that are never negative, whatever the stock.

    It is tried on wildly rescaled copies of ``example``. Sums, products and ratios of positive
    amounts pass, where differences and logarithms do not.
    """
    rng, passed = np.random.default_rng(0), np.ones(1, bool)
    for size in np.linspace(-30, 30, _TRIALS):

        def rescaled(values: Any, size: float = size) -> Any:
            if isinstance(values, Values):  # whose logarithms may have either sign
                logs = {"searched": values.searched, "latent": values.latent}
                shifted = jax.tree.map(lambda x: x + size + 4 * rng.normal(size=np.shape(x)), logs)
                return values.replace(**shifted, arrays=jax.tree.map(rescaled, values.arrays))
            if np.asarray(values).dtype.kind != "f":
                return values
            return values * np.exp(size + 4 * rng.normal(size=np.shape(values)))

        with np.errstate(all="ignore"):
            state = jax.tree.map(rescaled, example, is_leaf=lambda x: isinstance(x, Values))
            parts = _parts(function(state), "")
        passed = passed & ~np.concatenate([np.ravel(values) < 0 for _, values in parts])
    return passed


def flatten(result: Any) -> Array:
    """Return a number, an array, or a dict or tuple of them, as one vector."""
    return jnp.concatenate([jnp.ravel(jnp.asarray(part, float)) for _, part in _parts(result, "")])


def _parts(result: Any, default: str) -> list[tuple[str, Any]]:
    if isinstance(result, Mapping):
        return [(str(name), part) for name, part in result.items()]
    if isinstance(result, tuple | list):
        return [(f"{default}[{i}]", part) for i, part in enumerate(result)]
    if result is None:
        raise InputError("your function returned nothing. Return a number, an array or a dict.")
    return [(default, result)]
