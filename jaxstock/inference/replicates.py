"""Functions of the state at many parameter vectors."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.models.padding import Padded
from jaxstock.models.problem import Problem
from jaxstock.models.solution import Draw

STATES_PER_CHUNK = 256
_MAX_KEPT_NUMBERS = 5e7  # the states beyond these are rebuilt each time


class Replicates:
    """A state for each row of ``vectors``, built when it is first needed."""

    def __init__(self, stock: Padded, vectors: NDArray) -> None:
        self._stock, self._vectors = stock, vectors
        size = sum(np.size(values) for values in jax.tree.leaves(stock.state))
        self._n_kept = _MAX_KEPT_NUMBERS // size
        self._states: dict[int, Any] = {}

    def evaluate(self, function: Partial) -> NDArray:
        """``function(draw, state)`` by row, for a function that takes no noise."""
        return joined(self.chunks(function, lambda rows: np.zeros((len(rows), 0))))

    def chunks(self, function: Partial, noise: Callable[[NDArray], NDArray]) -> Iterator[NDArray]:
        """The same a chunk at a time, given a function for the noise of some rows."""
        problem, function = self._stock.problem, self._stock.suited(function)
        if (
            len(self._vectors) > STATES_PER_CHUNK
        ):  # or each chunk would copy them to the device again
            problem, function = jax.device_put((problem, function))

        def run(rows: NDArray) -> Array:
            first, draw = int(rows[0]), Draw(self._vectors[rows], noise(rows))
            states = self._states.get(first) or states_at(problem, draw.parameters)
            if first < self._n_kept:
                self._states[first] = states
            return _apply(function, draw, states)

        return in_chunks(run, np.arange(len(self._vectors)), STATES_PER_CHUNK)


@partial(compiled, effort="some")
def states_at(problem: Problem, parameters: Array) -> Any:
    return jax.vmap(problem.state_at)(parameters)


@partial(compiled, effort="some")
def _apply(function: Partial, draws: Draw, states: Any) -> Array:
    return jax.vmap(function)(draws, states)
