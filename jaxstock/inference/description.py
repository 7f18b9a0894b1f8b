"""Everything about the objective at one estimate, from one compiled program."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxstock.compiling import compiled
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


@partial(compiled, static="expand")
def _describe(problem: Problem, searched: Array, *, expand: bool) -> Description:
    errors, shocks = problem.errors, jnp.zeros(problem.n_shocks)
    order = expand * (1 if errors.variances is None else 2)
    prediction, near = _taylor(problem.predict, searched, order)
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

    def terms(kind: Any, at: Array, *, held_sd: bool) -> tuple[Array, residuals.Parts]:
        parts = residuals.split(problem, jnp.append(at, shocks))
        parts = parts._replace(log_sd=profile.log_sd) if held_sd else parts
        return residuals.whole_terms(problem, parts, near(parts.searched - searched), kind), parts

    def expansion(kind: Any) -> Expansion:
        def twice(at: Array) -> tuple[Array, ...]:
            return (terms(kind, at, held_sd=True)[0],) * 2

        return Expansion(*jax.jacfwd(twice, has_aux=True)(free)[::-1])

    def likelihood(at: Array) -> Array:
        # A corner's curvature would make a standard error vanish, so it is left out.
        values, parts = terms(residuals.squared_terms, at, held_sd=False)
        weight = residuals.precision(problem, parts.log_sd)
        return (values @ values + residuals.log_variances(problem, weight)) / 2

    squares = expansion(residuals.squared_terms)
    return found._replace(
        minimised=squares
        if errors.smoothing is None and errors.guides is None
        else expansion(residuals.terms),
        squares=squares,
        hessian=None if errors.variances is None else jax.hessian(likelihood)(free),
    )


def _taylor(function: Any, point: Array, order: int) -> tuple[Any, Any]:
    """Its value, and its expansion as a function of the step. The model is compiled only once."""

    def with_slopes(at: Array) -> tuple[Any, Any]:
        slopes, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(at)
        return slopes, (value, slopes)

    if order < 2:
        value, slopes = with_slopes(point)[1] if order else (function(point), None)
        return value, lambda step: jax.tree.map(lambda x, d: x + d @ step, value, slopes)
    bends, (value, slopes) = jax.jacfwd(with_slopes, has_aux=True)(point)
    return value, lambda step: jax.tree.map(
        lambda x, d, d2: x + (d + d2 @ step / 2) @ step, value, slopes, bends
    )
