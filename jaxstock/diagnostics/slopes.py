"""Rough derivatives that compile nothing, for scales and test statistics."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock.inference.fit import Fit

_STEP = 1e-6


def log_slopes(fit: Fit, values: Callable[[Any], Any], *, logs: bool = True) -> NDArray:
    """By value and parameter: central differences of the log of a function of the state."""
    size = len(fit.vector)
    moves = _STEP * np.eye(size - fit.problem.n_shocks, size)
    with np.errstate(all="ignore"):
        up, down = (
            np.array([values(fit.state_at(fit.vector + sign * m)) for m in moves])
            for sign in (1, -1)
        )
        slopes = (np.log(up / down) if logs else up - down).reshape(len(moves), -1).T / (2 * _STEP)
    return np.pad(slopes, ((0, 0), (0, size - len(moves))))
