"""Rough derivatives that compile nothing, for scales and test statistics."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxstock.inference.fit import Fit
from jaxstock.inference.solution import compiled_state

_STEP = 1e-6


def state_of(fit: Fit, vector: NDArray) -> Any:
    return jax.device_get(compiled_state(fit.setup.problem, vector))


def log_slopes(fit: Fit, values: Callable[[Any], Any]) -> NDArray:
    """By value and parameter: central differences of the log of a function of the state."""
    size = len(fit.vector)
    moves = _STEP * np.eye(size - fit.setup.problem.n_shocks, size)
    with np.errstate(all="ignore"):
        up, down = (
            np.array([values(state_of(fit, fit.vector + sign * m)) for m in moves])
            for sign in (1, -1)
        )
        slopes = np.log(up / down).reshape(len(moves), -1).T / (2 * _STEP)
    return np.pad(slopes, ((0, 0), (0, size - len(moves))))
