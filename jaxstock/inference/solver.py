"""The choice of a problem's estimator, and its search as a pure, differentiable function."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from jaxstock._base.lapack import call_unbatched_under_vmap
from jaxstock.inference.estimators.base import Estimator, Sensitivity
from jaxstock.inference.estimators.base import Minima as Minima
from jaxstock.inference.estimators.base import Solved as Solved
from jaxstock.inference.estimators.fixed_point import FixedPointEstimator
from jaxstock.inference.estimators.least_squares import LeastSquaresEstimator
from jaxstock.inference.laplace.estimator import LaplaceEstimator
from jaxstock.models.latent import LatentProblem
from jaxstock.models.problem import Problem, SolvedProblem


def estimator_of(problem: Problem) -> Estimator[Any]:
    """Return the estimator that this kind of problem needs."""
    if isinstance(problem, LatentProblem):
        return LaplaceEstimator()
    if isinstance(problem, SolvedProblem):
        return FixedPointEstimator()
    return LeastSquaresEstimator()


def solve(problem: Problem, start: Array | None = None) -> Solved:
    """Return the estimate, by a pure function that may run inside ``jit``, ``vmap`` and ``scan``.

    ``jax.grad`` and ``jax.jacfwd`` differentiate it in any of the problem's arrays. They use the
    implicit function theorem, and so do not pass through the search. A parameter that is on a
    bound stays there.

    Args:
        problem: From ``model.bind(data)``. Any of its arrays may be traced or batched.
        start: As ``p.searched`` of an earlier solution. The default is the problem's first.
    """
    first = jnp.asarray(problem.parameters.start if start is None else start, float)
    leaves, structure = jax.tree.flatten(problem)
    vector, objective, converged = _solution(structure, first, *leaves)
    return Solved(problem.split(vector)[0], objective, converged)


def solve_from(problem: Problem, start: Array) -> Solved:
    """Run `solve` inside one of jaxstock's own compiled programs, with no derivatives."""
    estimator = estimator_of(problem)
    return estimator.solve(problem, estimator.cold_start(problem, start))[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solution(structure: Any, start: Array, *leaves: Any) -> tuple[Array, Array, Array]:
    def search(problem: Problem, start: Array) -> tuple[Array, Array, Array]:
        p, objective, converged = solve_from(problem, start)
        return problem.joined(p), objective, converged

    return call_unbatched_under_vmap(search, structure.unflatten(leaves), start)


@partial(_solution.defjvp, symbolic_zeros=True)
def _solution_and_tangent(structure: Any, primals: Any, tangents: Any) -> tuple[Any, Any]:
    vector, objective, _ = solution = _solution(structure, *primals)
    moving = {i: x for i, x in enumerate(tangents[1:]) if not isinstance(x, SymbolicZero)}
    no_flag = np.zeros((), jax.dtypes.float0)
    if not moving:
        return solution, (jnp.zeros_like(vector), jnp.zeros_like(objective), no_flag)

    def differentiate(leaves: tuple[Any, ...], vector: Array) -> Sensitivity:
        values, unravel = ravel_pytree({i: leaves[i] for i in moving})

        def family(values: Array) -> Problem:
            return structure.unflatten((dict(enumerate(leaves)) | unravel(values)).values())

        problem = family(values)
        axes = _free_axes(problem, vector)
        return estimator_of(problem).sensitivity(family, values, vector, axes, forwards=True)

    slopes = call_unbatched_under_vmap(differentiate, primals[1:], vector)
    change = jnp.concatenate([jnp.ravel(x) for x in moving.values()])
    return solution, (change @ slopes.vector, change @ slopes.objective, no_flag)


def _free_axes(problem: Problem, vector: Array) -> Array:
    """Return a column for each parameter, which is zero if it is on a bound or not estimated."""
    p, observations = problem.split(vector)[0], problem.observations
    low, high = problem.parameters.on_bounds(p.searched)
    lowest, highest = observations.errors.log_sd_bounds
    is_free = [~low & ~high]
    if not estimator_of(problem).has_states:
        is_free += [observations.has_analytic_q, (p.log_sd > lowest) & (p.log_sd < highest)]
    mask = jnp.concatenate(is_free)
    return jnp.eye(len(vector), len(mask)) * mask
