"""Everything about the objective at one estimate, from one compiled program."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import sparse

from jaxstock._base.compiling import compiled
from jaxstock.inference.expansion import Expansion
from jaxstock.inference.objective import (
    compiled_by_size,
    is_large_likelihood,
    is_sum_of_squares,
    penalty_deviance,
    profile_of,
    whole_deviance,
    whole_terms,
)
from jaxstock.models import padding
from jaxstock.models.errors import Cells
from jaxstock.models.observations import Observations
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Prediction, Problem, SolvedProblem


class Description(NamedTuple):
    """The objective and its parts at one estimate.

    Its derivatives are in all parameters but the shocks. A problem with no objective has none.
    """

    vector: NDArray
    objective: NDArray
    predicted: NDArray
    precision: NDArray
    contributions: NDArray
    minimised: Any = None
    """The `Expansion` of the objective's terms."""
    squares: Any = None
    """The same without any corner: that of the whitened residuals and the penalties."""
    gradient: Any = None
    hessian: Any = None
    """Of a negative log-likelihood."""


class _Slopes(NamedTuple):
    """An `Expansion` as compiled code gives it: by term, a few slopes and their parameters."""

    terms: Any
    slopes: Any
    parameters: Any


def describe(problem: Problem, searched: NDArray, n_rows: int = 0) -> Description:
    """Describe the objective at these parameters.

    The problem is padded to ``n_rows`` on the way, as there may be compiled code for that length.
    """
    padded, rows = problem.padded(n_rows or len(padding.padded(problem)[0].observations.weight))
    is_large = is_large_likelihood(problem) and not isinstance(problem, SolvedProblem)
    found = jax.device_get((_describe_large if is_large else _describe)(padded, searched))
    weight = padded.observations.weight
    cells = np.arange(weight.size).reshape(weight.shape)[rows].ravel()

    def own(given: _Slopes | None) -> Expansion | None:
        if given is None:
            return None
        terms, slopes, parameters = (np.concatenate([x[cells], x[weight.size :]]) for x in given)
        starts = np.arange(len(terms) + 1) * slopes.shape[1]
        shape = len(terms), len(found.vector)
        return Expansion(
            terms, sparse.csr_array((slopes.ravel(), parameters.ravel(), starts), shape)
        )

    squares = own(found.squares)
    found = found._replace(
        vector=np.pad(found.vector, (0, problem.shocks.size)),
        predicted=found.predicted[rows],
        precision=found.precision[rows],
        contributions=found.contributions[rows],
        minimised=own(found.minimised) or squares,
        squares=squares,
    )
    return found if is_sum_of_squares(problem) else _as_squares(found, problem)


@compiled
def whitened_residuals(observations: Observations, fitted: Cells, p: Values) -> Cells:
    """Run `Observations.whitened` as compiled code."""
    return observations.whitened(fitted, p)


def _as_squares(found: Description, problem: Problem) -> Description:
    """Write any other log density as a sum of squares that has its gradient.

    Terms are added for the curvature that the residuals lack, such as that in an error model's own
    parameters.
    """
    terms, jacobian = found.squares.terms, found.squares.jacobian.toarray()
    hessian = np.nan_to_num(found.hessian)
    own = np.arange(len(hessian)) < len(hessian) - len(problem.observations.errors.sd_names)
    lacking = (hessian - np.nan_to_num(jacobian.T @ jacobian)) * np.outer(own, own)
    curvatures, axes = np.linalg.eigh(lacking)
    curvatures[curvatures < 1e-10 * np.abs(hessian).max()] = 0
    jacobian = np.vstack([jacobian, (axes * np.sqrt(curvatures)).T])
    with_gradient = np.linalg.lstsq(np.nan_to_num(jacobian.T), own * found.gradient)[0]
    squares = Expansion(np.pad(terms, (0, len(hessian))), sparse.csr_array(jacobian))
    return found._replace(squares=squares, minimised=squares._replace(terms=with_gradient))


def _without_derivatives(problem: Problem, searched: Array, prediction: Prediction) -> Description:
    observations = problem.observations
    p = profile_of(problem, searched, prediction)[1].p
    residuals = observations.residuals(prediction.indices, p)
    errors = observations.errors_at(prediction.indices, p)
    contributions = errors.contributions(residuals, observations.weight, p)
    found: Any = (
        jnp.concatenate([p.searched, p.log_q, p.log_sd]),
        contributions.sum() + errors.reported(penalty_deviance(prediction)),
        observations.fitted(prediction.indices, p),
        errors.precision(observations.weight, p),
        contributions,
    )
    return Description(*found)


@compiled_by_size
def _describe_large(problem: Problem, searched: Array) -> Description:
    """Differentiate the gradient and the terms together, once in each parameter.

    The second derivatives of every prediction, which `_describe` holds, would fill the memory.
    """

    def half(vector: Array) -> tuple[Array, Array]:
        p = problem.split(vector)[0]
        given = problem, p, problem.prediction(p.searched)
        return whole_deviance(*given) / 2, whole_terms(*given, smooth=True)

    found = _without_derivatives(problem, searched, problem.prediction(searched))
    (gradient, terms), along = jax.linearize(jax.grad(half, has_aux=True), found.vector)
    hessian, slopes = jax.vmap(along, 1, 1)(jnp.eye(len(gradient)))
    squares = _Slopes(terms, slopes, jnp.tile(jnp.arange(len(gradient)), (len(terms), 1)))
    return found._replace(squares=squares, gradient=gradient, hessian=hessian)


@compiled
def _describe(problem: Problem, searched: Array) -> Description:
    errors, (n_years, n_series) = problem.observations.errors, problem.observations.weight.shape
    order = 0 if isinstance(problem, SolvedProblem) else 2 if errors.is_likelihood else 1
    prediction, near = _taylor(problem.prediction, searched, order)
    found = _without_derivatives(problem, searched, prediction)
    if not order:
        return found
    free: Any = found.vector

    def at(vector: Array) -> tuple[Values, Prediction]:
        moved = problem.split(vector)[0]
        return moved, near(moved.searched - searched)

    def expansion(*, smooth: bool) -> _Slopes:
        terms, along = jax.linearize(lambda x: whole_terms(problem, *at(x), smooth=smooth), free)
        n_alone = len(searched) if errors.is_independent else len(free)
        directions = np.eye(n_alone, len(free))
        parameters = jnp.tile(jnp.arange(n_alone), (len(terms), 1))
        if errors.is_independent:
            # No two catchabilities meet in a term, so one direction gives the slopes in them all.
            # Cells run over series, and so do any last terms that hold a q to its formula.
            term = np.arange(len(terms))
            series = np.where(term < n_years * n_series, term, term - len(terms)) % n_series
            directions = np.vstack([directions, np.arange(len(free)) >= n_alone])
            parameters = jnp.column_stack([parameters, n_alone + series])
        return _Slopes(terms, jax.vmap(along, out_axes=1)(directions), parameters)

    def slope(vector: Array) -> tuple[Array, ...]:
        # A corner's curvature would make a standard error vanish, so it is left out.
        return (jax.grad(lambda x: whole_deviance(problem, *at(x), smooth=True) / 2)(vector),) * 2

    squares = expansion(smooth=True)
    has_corner = problem.n_curvature_terms or not errors.is_smooth
    hessian, gradient = jax.jacfwd(slope, has_aux=True)(free) if order == 2 else (None, None)
    minimised = expansion(smooth=False) if has_corner else None
    return found._replace(minimised=minimised, squares=squares, gradient=gradient, hessian=hessian)


def _taylor(
    function: Callable[[Array], Prediction], point: Array, order: int
) -> tuple[Prediction, Callable[[Array], Prediction]]:
    """Return the function's value, and its Taylor expansion as a function of the step.

    Every later derivative goes through the expansion, so the model is compiled only once.
    """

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
