"""The search of one simulated assessment, which starts near its end.

It is the bootstrap's Levenberg-Marquardt. But in plain least squares, BFGS takes over after the
first step, as a gradient costs a third as much as a Jacobian. It hands back if it meets a bound or
fails to descend.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxstock.inference.bootstrap.guided import bfgs_update
from jaxstock.inference.bootstrap.marquardt import marquardt_step
from jaxstock.inference.bootstrap.search import PRECISION, Search, begin, is_last
from jaxstock.inference.objective import newton_step, profile_of, unit_variance
from jaxstock.models.problem import Problem

_MAX_STEPS, _MAX_BFGS_STEPS = 200, 15


def search_from(problem: Problem, start: Array) -> Search:
    """Only its ``best`` and ``converged`` are to be used."""
    observations, bounds = problem.observations, problem.parameters
    n_profiled = observations.weight.shape[1] + np.size(observations.errors.log_sd_bounds[0])
    blank = jax.tree.map(lambda x: x[0], begin(np.zeros(1), np.zeros((1, start.size)), n_profiled))
    start = jnp.clip(start, bounds.lower, bounds.upper)

    def step(carry: tuple[Array, Search]) -> tuple[Array, Search]:
        count, search = carry[0], marquardt_step(problem, carry[1])
        if problem.is_plain_least_squares:
            search = _by_gradients(problem, search, (count == 0) & ~search.finished)
        return count + 1, search

    first = jnp.asarray(0), blank._replace(trial=start, best=start)
    return lax.while_loop(lambda x: (x[0] < _MAX_STEPS) & ~x[1].finished, step, first)[1]


def _by_gradients(problem: Problem, search: Search, wanted: Array) -> Search:
    lower, upper = problem.parameters.lower, problem.parameters.upper

    def step(carry: tuple[Array, Array, Search]) -> tuple[Array, Array, Search]:
        count, _, search = carry
        point = search.trial
        half, gradient = jax.value_and_grad(lambda x: profile_of(problem, x)[1].deviance / 2)(point)
        curvature = bfgs_update(search.normal, point - search.best, gradient - search.gradient)
        move = newton_step(curvature, gradient, jnp.ones(point.size, bool))
        left = jnp.sqrt(jnp.abs(gradient @ move) / unit_variance(problem, 2 * half))
        # Five times as strict as a bootstrap, as each year's error is carried into the next.
        trial, done = point + move, (5 * left < PRECISION) | is_last(5 * left, 5 * search.left)
        usable = (2 * half <= search.objective * (1 + 1e-13)) & jnp.all(
            (lower < trial) & (trial < upper)
        )
        accepted = search._replace(
            trial=trial,
            best=jnp.where(done, trial, point),
            objective=2 * half,
            gradient=gradient,
            normal=curvature,
            left=left,
            converged=done,
            finished=done,
        )
        search = jax.tree.map(lambda yes, no: jnp.where(usable, yes, no), accepted, search)
        return count + 1, usable & ~done & (count < _MAX_BFGS_STEPS), search

    return lax.while_loop(lambda carry: carry[1], step, (jnp.asarray(1), wanted, search))[2]
