"""Futures for the delta method, which is linear in the fit's error but not in what is to come."""

from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray
from scipy.special import ndtri

from jaxstock._base.compiling import compiled, optimized
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.fit import Fit
from jaxstock.inference.replicates import STATES_PER_CHUNK
from jaxstock.inference.uncertainty import Draw
from jaxstock.models.problem import Problem

N_FUTURES = 2048


class Futures:
    """Each has its own noise, and its own error in the parameters, drawn along these ``axes``."""

    def __init__(self, fit: Fit, axes: NDArray) -> None:
        self._fit, self._axes = fit, axes

    def evaluate(self, function: Partial, n_noise: int) -> tuple[NDArray, NDArray]:
        """By future: ``function`` at the estimate, and its linear change with the error."""
        function, rows = (
            jax.device_put(self._fit.padded.suited(function)),
            (*self._states, even_normals(n_noise, seed=1)),
        )
        chunks = in_chunks(lambda chunk: _linearised(function, *chunk), rows, STATES_PER_CHUNK)
        return joined(chunks)

    @cached_property
    def _states(self) -> tuple[Any, Any]:
        fit, n_shocks = self._fit, self._fit.problem.n_future_shocks
        shocks, errors = np.split(even_normals(n_shocks + len(self._axes), seed=0), [n_shocks], 1)
        vectors = fit.vector + np.pad(shocks, ((0, 0), (len(fit.vector) - n_shocks, 0)))
        rows, problem = (vectors, errors @ self._axes), jax.device_put(fit.padded.problem)
        return joined(in_chunks(lambda chunk: _states_at(problem, *chunk), rows, STATES_PER_CHUNK))


def even_normals(count: int, seed: int) -> NDArray:
    """Sobol's points, which are spread more evenly than random ones and the same in every run."""
    from scipy.stats import qmc

    if not count:
        return np.zeros((N_FUTURES, 0))
    rng = np.random.default_rng(seed)
    shares = qmc.Sobol(count, seed=rng).random(N_FUTURES)
    # Shuffled, as two sets in their own order would be correlated.
    return ndtri(rng.permutation(shares).clip(1e-12, 1 - 1e-12))


@compiled
def _states_at(problem: Problem, vectors: Array, errors: Array) -> tuple[Any, Any]:
    def one(vector: Array, error: Array) -> tuple[Any, Any]:
        return jax.jvp(lambda at: (at, problem.state_at(at)), (vector,), (error,))

    return jax.vmap(one)(vectors, errors)


@optimized
def _linearised(function: Partial, points: Any, changes: Any, noises: Array) -> tuple[Array, Array]:
    def one(point: Any, change: Any, noise: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda at: function(Draw(at[0], noise), at[1]), (point,), (change,))

    return jax.vmap(one)(points, changes, noises)
