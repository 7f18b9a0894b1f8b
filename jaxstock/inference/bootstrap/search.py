"""One replicate's search for its optimum, and when it may stop."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

PRECISION = 1e-5  # the step left at convergence, in standard errors
_UNCHECKED_STEP = 1e-3  # the longest last step that is taken without evaluating the model again


class Search(NamedTuple):
    replicate: Any
    trial: Any
    best: Any
    profiled: Any
    """Log catchabilities, then log standard deviations."""
    objective: Any
    gradient: Any
    normal: Any
    """The Gauss-Newton curvature or, in a guided search, all of it."""
    secant: Any
    damping: Any
    left: Any
    """The step from ``best``, in standard errors."""
    converged: Any
    finished: Any


def begin(replicates: NDArray, starts: NDArray, n_profiled: int) -> Search:
    count, size = starts.shape
    return Search(
        replicate=replicates,
        trial=starts.copy(),
        best=starts.copy(),
        profiled=np.zeros((count, n_profiled)),
        objective=np.full(count, np.inf),
        gradient=np.zeros((count, size)),
        normal=np.zeros((count, size, size)),
        secant=np.zeros((count, size, size)),
        damping=np.zeros(count),
        left=np.zeros(count),
        converged=np.zeros(count, bool),
        finished=np.zeros(count, bool),
    )


def is_last(left: Array, before: Array) -> Array:
    """Whether what is left shrinks so fast that evaluating the next step would only confirm it."""
    return (left < _UNCHECKED_STEP) & (left**2 < PRECISION * before)
