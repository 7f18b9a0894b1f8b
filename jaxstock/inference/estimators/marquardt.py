"""Levenberg-Marquardt within bounds, by jaxopt. No other module imports jaxopt.

On a likelihood its steps are Fisher scoring, which is sure from a poor start but slow to finish,
as the information is not the Hessian. Where each Jacobian is costly, BFGS takes the last steps.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxstock.inference.estimators.quasi_newton import descend, longest_steps, metric_at
from jaxstock.inference.objective import (
    is_large_likelihood,
    is_sum_of_squares,
    linearized,
    newton_step,
    scored,
    within,
)
from jaxstock.models.problem import Problem

_MAX_STEPS = 300
_PRECISION, _LIKELIHOOD_PRECISION, _ACCEPTED = 1e-7, 1e-5, 1e-3  # the step left, in standard errors
_LOWEST_DEVIANCE = -1e5
_SMALLEST_STEP = 1e-11  # in log parameters
_FIRST_DAMPING = 1e-2  # times the largest curvature
_UNUSABLE = 1e6  # stands in for a term that is not a number
_CLOSE = 2000.0  # a step's fall in the deviance, below which BFGS tries to finish
_DESCENT_STEPS = 96
_MOST_NEAR = 48  # parameters that BFGS can hold on their bounds


def marquardt(problem: Problem, start: Array) -> tuple[Array, ...]:
    """Minimise the objective from ``start`` by the Levenberg-Marquardt method.

    Return the searched parameters, the objective and whether the search converged.
    """
    if is_large_likelihood(problem):
        return _finished_by_gradients(problem, start)
    errors, lower, upper = (
        problem.observations.errors,
        problem.parameters.lower,
        problem.parameters.upper,
    )
    objective = _Bounded(problem)
    solver = _solver(objective.terms, objective.jacobian)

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
        searched, state = _update(solver, *search)
        return jnp.clip(searched, lower, upper), state

    first = jnp.clip(start, lower, upper), _blank(solver, start)
    found, state = lax.while_loop(unfinished, step, first)
    usable = state.value < _UNUSABLE**2 / 2
    height = errors.reported(2 * state.value + objective.floor)
    return found, jnp.where(usable, height, jnp.inf), usable & arrived(state, _ACCEPTED)


def _solver(
    terms: Callable[[Array], Any], jacobian: Callable[[Array], Array], *, has_aux: bool = False
) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # it announces that it is unmaintained
        import jaxopt  # which is slow, and not needed once this is compiled

    solver = jaxopt.LevenbergMarquardt(
        terms,
        has_aux=has_aux,
        materialize_jac=True,
        solver="cholesky",
        implicit_diff=False,
        jit=False,
    )
    solver._jac_fun = jacobian  # its jac_fun argument is ignored with materialize_jac
    return solver


def _blank(solver: Any, start: Array) -> Any:
    """Return a state from which the solver's update stays in place, and evaluates the start.

    Compiling is most of a fit's time, and ``solver.run`` would compile the model eight times over.
    """
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solver.init_state, start))
    return blank._replace(value=jnp.inf, damping_factor=1.0, increase_factor=2.0)


def _update(solver: Any, searched: Array, state: Any) -> tuple[Array, Any]:
    searched, state = solver.update(searched, state)
    damping = jnp.where(
        state.iter_num == 1, _FIRST_DAMPING * state.jtj.max(initial=0), state.damping_factor
    )
    least = 1e-15 * state.jtj.max(initial=1)
    return searched, state._replace(damping_factor=jnp.maximum(damping, least))


def _finished_by_gradients(problem: Problem, start: Array) -> tuple[Array, ...]:
    """Take Marquardt's steps, and try to finish by BFGS from any that ends close to a minimum."""
    objective, everywhere = _Scored(problem), jnp.ones(start.size, bool)
    solver, unit = _solver(objective.terms, objective.jacobian, has_aux=True), objective.unit

    def shortened(state: Any) -> Any:
        """Raise the damping until no parameter would move by more than its longest step."""

        def length(damping: Array) -> Array:
            damped = state.jtj + damping * jnp.eye(start.size)
            return jnp.abs(newton_step(damped, state.gradient, everywhere)).max()

        def tried(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            damping = carry[0] * jnp.where(jnp.isfinite(carry[1]), jnp.maximum(2, carry[1]), 1)
            return damping, length(damping)

        first: tuple[Any, Any] = state.damping_factor, jnp.inf
        damping = lax.while_loop(lambda x: x[1] > 1, tried, first)[0]
        return state._replace(damping_factor=damping)

    def finish(scaled: Array, state: Any) -> tuple[Array, Any, Array]:
        searched = objective.searched(scaled)
        metric = metric_at(problem, searched, state.aux)[0]
        metric = metric._replace(near=metric.near[:_MOST_NEAR])
        found = descend(metric, problem, searched, _DESCENT_STEPS)
        value = (found.objective - _LOWEST_DEVIANCE) / 2
        # Unless it has converged, the solver's next update evaluates the new point.
        moved = state._replace(
            value=jnp.where(found.converged, value, jnp.inf), gradient=0 * scaled
        )
        has_moved = found.converged | (value < state.value - _ACCEPTED**2)
        new, old = (found.best / unit, moved, found.converged), (scaled, state, False)
        return jax.tree.map(partial(jnp.where, has_moved), new, old)

    def step(search: tuple[Array, Any, Array]) -> tuple[Array, Any, Array]:
        scaled, state = _update(solver, search[0], shortened(search[1]))
        scaled, fall = objective.searched(scaled) / unit, 2 * (search[1].value - state.value)
        is_close = (fall > 0) & (fall < _CLOSE)
        return lax.cond(is_close, finish, lambda *same: (*same, False), scaled, state)

    def unfinished(search: tuple[Array, Any, Array]) -> Array:
        _, state, converged = search
        moving = (state.increase_factor <= 2) | (jnp.abs(state.delta).max() > _SMALLEST_STEP)
        return ~converged & moving & (state.iter_num < _MAX_STEPS)

    first = objective.searched(start / unit) / unit, _blank(solver, start), jnp.array(False)
    scaled, state, converged = lax.while_loop(unfinished, step, first)
    left = -state.gradient @ newton_step(state.jtj, state.gradient, everywhere)
    usable = state.value < _UNUSABLE**2 / 2
    height = problem.observations.errors.reported(2 * state.value + _LOWEST_DEVIANCE)
    converged |= usable & (left < _ACCEPTED**2)
    return objective.searched(scaled), jnp.where(usable, height, jnp.inf), converged


class _Scored:
    """A likelihood as a sum of squares with as many terms as parameters, and one more.

    That one carries the value and gradient. The others are zero, and their slopes are a root of
    Fisher's information. It treats the bounds as `_Bounded` does. The solver's ``unit`` for each
    parameter is its longest step, so that damping holds back most those that should move least.
    """

    def __init__(self, problem: Problem) -> None:
        self.lower, self.upper = problem.parameters.lower, problem.parameters.upper
        # With powers of two, a parameter that is on its bound stays exactly there.
        self.unit = jnp.ldexp(0.5, jnp.frexp(longest_steps(problem))[1])
        self._scored = jax.jit(partial(scored, problem), inline=True)
        self._last: tuple[Any, ...] = (None,)

    def searched(self, scaled: Array) -> Array:
        """Return the nearest allowed parameters to the solver's own."""
        return jnp.clip(scaled * self.unit, self.lower, self.upper)

    def terms(self, scaled: Array) -> tuple[Array, Array]:
        """Return the terms, and the information with no regard to bounds or units."""
        return self._evaluate(scaled)[1]

    def jacobian(self, scaled: Array) -> Array:
        """Return the derivatives of the terms, by term and parameter."""
        return self._evaluate(scaled)[2]

    def _evaluate(self, scaled: Array) -> tuple[Any, ...]:
        if self._last[0] is not scaled:
            at = self.searched(scaled)
            deviance, gradient, information = self._scored(at)
            root = jnp.sqrt(deviance - _LOWEST_DEVIANCE)
            ridge = jnp.diag(1e-10 * jnp.diag(information) + 1e-20)
            slopes = jnp.vstack([gradient / root, jnp.linalg.cholesky(information + ridge).T])
            usable = jnp.isfinite(root) & jnp.isfinite(slopes).all()
            terms = jnp.pad(jnp.where(usable, root, _UNUSABLE)[None], (0, at.size))
            pressing = ((at <= self.lower) & (gradient > 0)) | ((at >= self.upper) & (gradient < 0))
            slopes = jnp.where(usable & ~pressing, slopes * self.unit, 0.0)
            self._last = (scaled, (terms, jnp.where(usable, information, 0.0)), slopes)
        return self._last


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
