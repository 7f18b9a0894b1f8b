"""A quantity that a user names or writes, as a function of the parameters and the state."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock._base.text import suggestion
from jaxstock.errors import InputError
from jaxstock.inference.fit import Fit
from jaxstock.inference.functions import element_names, flatten
from jaxstock.models.names import (
    are_logarithms,
    natural,
    parameter_positions,
    reported,
    reported_entries,
)

_STEP = 1e-6

Quantity = str | Callable[[Any], Any]


def as_function(fit: Fit, quantity: Quantity) -> Partial:
    """Return ``function(vector, state)``. Every named quantity shares one compiled program."""
    if callable(quantity):
        if len(element_names(quantity, fit.state, "value")) != 1:
            raise InputError("your function must return one number, such as s.ssb[-1].")
        return Partial(lambda _, state: flatten(quantity(state))[0])
    places = parameter_positions(fit.problem, natural_names=True)
    places |= {
        e.name: len(fit.vector) + e.position for e in reported_entries(fit.problem, fit.state)
    }
    if quantity not in places:
        raise InputError(
            f"'{quantity}' is not a parameter or reported quantity. {suggestion(quantity, places)}"
        )
    return Partial(_pick, are_logarithms(fit.problem), np.int64(places[quantity]))


def _pick(is_log: Array, place: Array, vector: Array, state: Any) -> Array:
    return jnp.append(natural(vector, is_log), flatten(reported(state)))[place]


def log_slopes(fit: Fit, values: Callable[[Any], Any], *, logs: bool = True) -> NDArray:
    """Differentiate the log of a function of the state, by central differences in the vector.

    These compile nothing, and are good enough for scales and test statistics.
    """
    size = len(fit.vector)
    moves = _STEP * np.eye(size - fit.problem.shocks.size, size)
    with np.errstate(all="ignore"):
        up, down = (
            np.array([values(fit.state_at(fit.vector + sign * m)) for m in moves])
            for sign in (1, -1)
        )
        slopes = (np.log(up / down) if logs else up - down).reshape(len(moves), -1).T / (2 * _STEP)
    return np.pad(slopes, ((0, 0), (0, size - len(moves))))
