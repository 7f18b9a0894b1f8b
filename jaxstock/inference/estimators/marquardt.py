"""Levenberg-Marquardt within bounds, by jaxopt. No other module imports jaxopt."""

import warnings
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxstock.inference.objective import is_sum_of_squares, linearized, newton_step, within
from jaxstock.models.problem import Problem

_MAX_STEPS = 300
_PRECISION, _LIKELIHOOD_PRECISION, _ACCEPTED = 1e-7, 1e-5, 1e-3  # the step left, in standard errors
_LOWEST_DEVIANCE = -1e5
_SMALLEST_STEP = 1e-11  # in log parameters
_FIRST_DAMPING = 1e-2  # times the largest curvature
_UNUSABLE = 1e6  # stands in for a term that is not a number


def marquardt(problem: Problem, start: Array) -> tuple[Array, ...]:
    """Minimise the objective from ``start`` by the Levenberg-Marquardt method.

    Return the searched parameters, the objective and whether the search converged.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # it announces that it is unmaintained
        import jaxopt  # which is slow, and not needed once this is compiled

    errors, lower, upper = (
        problem.observations.errors,
        problem.parameters.lower,
        problem.parameters.upper,
    )
    objective = _Bounded(problem)
    solver = jaxopt.LevenbergMarquardt(
        objective.terms, materialize_jac=True, solver="cholesky", implicit_diff=False, jit=False
    )
    solver._jac_fun = objective.jacobian  # its jac_fun argument is ignored with materialize_jac

    def arrived(state: Any, share: float) -> Array:
        step = newton_step(state.jtj, state.gradient, jnp.ones(start.size, bool))
        return within(share, problem, 2 * state.value, -state.gradient @ step)

    def unfinished(search: tuple[Array, Any]) -> Array:
        state = search[1]
        accepted = state.increase_factor <= 2
        moving = (state.iter_num < 2) | accepted | (jnp.abs(state.delta).max() > _SMALLEST_STEP)
        target = _LIKELIHOOD_PRECISION if errors.is_likelihood else _PRECISION
        going = (state.iter_num < _MAX_STEPS) & moving & ~arrived(state, target)
        return (state.iter_num == 0) | going

    def step(search: tuple[Array, Any]) -> tuple[Array, Any]:
        searched, state = solver.update(*search)
        damping = jnp.where(
            state.iter_num == 1, _FIRST_DAMPING * state.jtj.max(initial=0), state.damping_factor
        )
        state = state._replace(
            damping_factor=jnp.maximum(damping, 1e-15 * state.jtj.max(initial=1))
        )
        return jnp.clip(searched, lower, upper), state

    # Compiling is most of a fit's time, and solver.run would compile the model eight times over.
    # From this blank state the first update stays in place, and evaluates the start.
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solver.init_state, start))
    blank = blank._replace(value=jnp.inf, damping_factor=1.0, increase_factor=2.0)
    found, state = lax.while_loop(unfinished, step, (jnp.clip(start, lower, upper), blank))
    usable = state.value < _UNUSABLE**2 / 2
    height = errors.reported(2 * state.value + objective.floor)
    return found, jnp.where(usable, height, jnp.inf), usable & arrived(state, _ACCEPTED)


class _Bounded:
    """The objective for a solver that has no bounds.

    It is evaluated at the nearest allowed point, and has no slope in a parameter that presses
    against its bound. One evaluation serves both ``terms`` and ``jacobian``.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.lower, self.upper = problem.parameters.lower, problem.parameters.upper
        # jaxopt's first state and its update then share one trace of the model.
        self._linearized = jax.jit(partial(linearized, problem), inline=True)
        self._last: tuple[Any, ...] = (None,)
        errors, weight = problem.observations.errors, problem.observations.weight
        self.floor: Any = _LOWEST_DEVIANCE if errors.is_likelihood else 0.0
        if errors.is_likelihood and is_sum_of_squares(problem):
            narrowest = problem.values(self.lower).replace(log_sd=errors.log_sd_bounds[0])
            self.floor = errors.deviance(0 * weight, weight, narrowest).sum() - 1

    def terms(self, searched: Array) -> Array:
        """Return the terms whose squares the solver sums."""
        return self._evaluate(searched)[1]

    def jacobian(self, searched: Array) -> Array:
        """Return the derivatives of the terms, by term and parameter."""
        return self._evaluate(searched)[2]

    def _evaluate(self, searched: Array) -> tuple[Any, ...]:
        if self._last[0] is not searched:
            at = jnp.clip(searched, self.lower, self.upper)
            terms, slopes, profile, _ = self._linearized(at)
            if self.problem.observations.errors.is_likelihood:
                # A likelihood is no sum of squares. One term carries its value and gradient, and
                # the others, now zero, Fisher's information.
                root = jnp.sqrt(profile.deviance - self.floor)
                slopes = jnp.column_stack([slopes @ terms / root, slopes])
                terms = jnp.append(root, 0 * terms)
            # jaxopt blends a rejected step in with weight zero, so one NaN would end the search.
            usable = jnp.isfinite(terms).all() & jnp.isfinite(slopes @ slopes.T).all()
            terms, slopes = jnp.where(usable, terms, _UNUSABLE), jnp.where(usable, slopes, 0.0)
            gradient = slopes @ terms
            pressing = ((at <= self.lower) & (gradient > 0)) | ((at >= self.upper) & (gradient < 0))
            self._last = (searched, terms, slopes.T * ~pressing)
        return self._last
