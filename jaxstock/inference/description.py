"""Everything about the objective at one estimate, from one compiled program."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxstock.inference import residuals
from jaxstock.inference.curvature import Expansion
from jaxstock.models.protocol import Problem


class Description(NamedTuple):
    vector: Any
    objective: Any
    predicted: Any
    precision: Any
    minimised: Any = None
    """The `Expansion` of the objective's terms, over all parameters but the shocks."""
    squares: Any = None
    """What that would be but for least absolute values."""
    hessian: Any = None
    """Of a negative log-likelihood."""


def describe(problem: Problem, searched: NDArray, n_rows: int = 0, *, expand: bool) -> Description:
    """Computed with the problem padded to ``n_rows``, for which there may be compiled code."""
    padded, rows = problem.padded(n_rows)
    found = jax.device_get(_describe(padded, searched, expand=expand))
    cells = np.arange(padded.weight.size).reshape(padded.weight.shape)[rows].ravel()

    def own(terms: NDArray) -> NDArray:
        return np.concatenate([terms[cells], terms[padded.weight.size :]])

    return found._replace(
        vector=found.vector[: len(found.vector) - padded.n_shocks + problem.n_shocks],
        predicted=found.predicted[rows],
        precision=found.precision[rows],
        minimised=jax.tree.map(own, found.minimised),
        squares=jax.tree.map(own, found.squares),
    )


@partial(jax.jit, static_argnames="expand")
def _describe(problem: Problem, searched: Array, *, expand: bool) -> Description:
    errors, shocks = problem.errors, jnp.zeros(problem.n_shocks)
    prediction, slopes = jax.linearize(problem.predict, searched)
    profile = residuals.profile_of(problem, problem.observed, *prediction)[1]
    free = jnp.concatenate([searched, profile.log_q, profile.log_sd])
    fitted = residuals.fitted(problem, prediction[0], profile.log_q)
    objective = residuals.reported_objective(problem, profile.objective)
    if errors.smoothing is not None:
        objective = jnp.sum(problem.weight * jnp.abs(problem.observed - fitted))
        objective += jnp.sum(prediction[1] ** 2)
    found = Description(
        jnp.append(free, shocks), objective, fitted, residuals.precision(problem, profile.log_sd)
    )
    if not expand:
        return found

    def expansion(kind: Any) -> Expansion:
        def near(at: Array) -> tuple[Array, Array]:
            parts = residuals.split(problem, jnp.append(at, shocks))._replace(log_sd=profile.log_sd)
            moved = jax.tree.map(jnp.add, prediction, slopes(parts.searched - searched))
            values = residuals.whole_terms(problem, parts, moved, kind)
            return values, values

        return Expansion(*jax.jacfwd(near, has_aux=True)(free)[::-1])

    def likelihood(at: Array) -> Array:
        # A corner's curvature would make a standard error vanish, so it is left out.
        return (
            residuals.whole_objective(problem, jnp.append(at, shocks), residuals.squared_terms) / 2
        )

    squares = expansion(residuals.squared_terms)
    return found._replace(
        minimised=squares
        if errors.smoothing is None and errors.guides is None
        else expansion(residuals.terms),
        squares=squares,
        hessian=None if errors.variances is None else jax.hessian(likelihood)(free),
    )
