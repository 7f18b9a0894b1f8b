"""Bounded least squares and maximum likelihood with jaxopt. No other module imports it."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxstock.compiling import compiled
from jaxstock.inference.residuals import (
    linearized,
    log_variances,
    newton_step,
    precision,
    reported_objective,
    within,
)
from jaxstock.models.protocol import Problem

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # it announces that it is unmaintained
    import jaxopt

_MAX_STEPS = 300
_PRECISION, _LIKELIHOOD_PRECISION, _ACCEPTED = (
    1e-7,
    1e-5,
    1e-3,
)  # the step that is left, in standard errors
_SMALLEST_STEP = 1e-11  # in log parameters
_FIRST_DAMPING = 1e-2  # times the largest curvature
_UNUSABLE = 1e6  # stands in for a term that is not a number


class Minima(NamedTuple):
    """Where each start ended."""

    searched: NDArray
    objective: NDArray
    converged: NDArray


def minimize(stages: Sequence[Problem], starts: NDArray, lower: NDArray, upper: NDArray) -> Minima:
    """Levenberg-Marquardt from every start at once."""
    minima = Minima(starts, np.zeros(len(starts)), np.ones(len(starts), bool))
    for stage in stages if starts.size else ():
        minima = Minima(*jax.device_get(_search_all(stage, minima.searched, lower, upper)))
    return minima


@compiled
def _search_all(problem: Problem, starts: Array, lower: Array, upper: Array) -> Any:
    return jax.vmap(_search, (None, 0, None, None))(problem, starts, lower, upper)


def _search(problem: Problem, start: Array, lower: Array, upper: Array) -> tuple[Array, ...]:
    objective = _Bounded(problem, lower, upper)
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
        target = _PRECISION if problem.errors.variances is None else _LIKELIHOOD_PRECISION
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
    height = reported_objective(problem, 2 * state.value + objective.floor)
    return found, jnp.where(usable, height, jnp.inf), usable & arrived(state, _ACCEPTED)


class _Bounded:
    """The objective for a solver that has no bounds.

    It is evaluated at the nearest allowed point, and has no slope in a parameter that presses
    against its bound. One evaluation serves both ``terms`` and ``jacobian``.
    """

    def __init__(self, problem: Problem, lower: Array, upper: Array) -> None:
        self.problem, self.lower, self.upper = problem, lower, upper
        self._last: tuple[Any, ...] = (None,)
        self.floor = jnp.zeros(())
        if (variances := problem.errors.variances) is not None:
            self.floor = log_variances(problem, precision(problem, variances.lower)) - 1

    def terms(self, searched: Array) -> Array:
        return self._evaluate(searched)[1]

    def jacobian(self, searched: Array) -> Array:
        return self._evaluate(searched)[2]

    def _evaluate(self, searched: Array) -> tuple[Any, ...]:
        if self._last[0] is not searched:
            at = jnp.clip(searched, self.lower, self.upper)
            terms, slopes, profile, _ = linearized(self.problem, at, self.problem.observed)
            if self.problem.errors.variances is not None:
                # A likelihood is no sum of squares. One term carries its value and gradient, and
                # the others, now zero, Fisher's information.
                root = jnp.sqrt(profile.objective - self.floor)
                slopes = jnp.column_stack([slopes @ terms / root, slopes])
                terms = jnp.append(root, 0 * terms)
            # jaxopt blends a rejected step in with weight zero, so one NaN would end the search.
            usable = jnp.isfinite(terms).all() & jnp.isfinite(slopes @ slopes.T).all()
            terms, slopes = jnp.where(usable, terms, _UNUSABLE), jnp.where(usable, slopes, 0.0)
            gradient = slopes @ terms
            pressing = ((at <= self.lower) & (gradient > 0)) | ((at >= self.upper) & (gradient < 0))
            self._last = (searched, terms, slopes.T * ~pressing)
        return self._last
