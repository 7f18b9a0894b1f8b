"""Functions of the state at many parameter vectors."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled, optimized
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.models.padding import Padded
from jaxstock.models.problem import Problem
from jaxstock.models.solution import Draw

STATES_PER_CHUNK = 256
FEW_STATES_PER_CHUNK = 64
"""For code that is not optimised, in which the padding of a chunk costs more than a call."""
_MANY = 5000  # states, from which optimised code repays its compiling
_MAX_KEPT_NUMBERS = 5e7  # the states beyond these are rebuilt each time


class Replicates:
    """A state for each row of ``vectors``, built when it is first needed."""

    def __init__(self, stock: Padded, vectors: NDArray) -> None:
        self._stock, self._vectors = stock, vectors
        size = sum(np.size(values) for values in jax.tree.leaves(stock.state))
        self._n_kept = _MAX_KEPT_NUMBERS // size
        self._states: dict[int, Any] = {}
        self._are_many = len(vectors) >= _MANY
        self._size = STATES_PER_CHUNK if self._are_many else FEW_STATES_PER_CHUNK

    def evaluate(self, function: Partial) -> NDArray:
        """``function(draw, state)`` by row, for a function that takes no noise."""
        return joined(self.chunks(function, lambda rows: np.zeros((len(rows), 0))))

    def chunks(self, function: Partial, noise: Callable[[NDArray], NDArray]) -> Iterator[NDArray]:
        """The same a chunk at a time, given a function for the noise of some rows."""
        problem, function = self._stock.problem, self._stock.suited(function)
        build, apply = _FOR_MANY if self._are_many else (states_at, _apply)
        if len(self._vectors) > self._size:  # or each chunk would copy them to the device again
            problem, function = jax.device_put((problem, function))

        def run(rows: NDArray) -> Array:
            first, draw = int(rows[0]), Draw(self._vectors[rows], noise(rows))
            states = self._states.get(first) or build(problem, draw.parameters)
            if first < self._n_kept:
                self._states[first] = states
            return apply(function, draw, states)

        return in_chunks(run, np.arange(len(self._vectors)), self._size)


@compiled
def states_at(problem: Problem, parameters: Array) -> Any:
    return jax.vmap(problem.state_at)(parameters)


@compiled
def _apply(function: Partial, draws: Draw, states: Any) -> Array:
    return jax.vmap(function)(draws, states)


_FOR_MANY = optimized(states_at.__wrapped__), optimized(_apply.__wrapped__)
