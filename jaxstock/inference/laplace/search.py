"""The search for the parameters: BFGS within bounds, which carries the states from step to step.

A library's solver would compile the objective again for its line search, and would have to find
the states afresh at every trial. This loop evaluates the objective in one place. With no steps
allowed it only evaluates, so that fits, Hessians, refits and residuals share one compiled program.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxstock._base.compiling import optimized
from jaxstock._base.memory import how_many_fit
from jaxstock._base.pytree import AnyArray
from jaxstock._base.threads import cores
from jaxstock.inference.estimators.base import Constraint
from jaxstock.inference.laplace.banded import Factor
from jaxstock.inference.laplace.marginal import Marginal, Mode, constrained_marginal, marginal
from jaxstock.models.latent import LatentProblem, bytes_per_search

MAX_STEPS = 300
_ARRIVED, _ACCEPTED = 1e-9, 1e-5  # the step left, in standard errors, squared
_LONGEST_STEP, _SHORTEST_SHARE = 1.0, 1e-8
_SUFFICIENT, _ROUNDING = 1e-4, 1e-8
_FIRST_CURVATURE = 0.6  # for each year: about that of a log standard deviation


class Start(NamedTuple):
    """The parameters, states and Hessian with which a search begins."""

    searched: AnyArray
    states: AnyArray
    hessian: AnyArray
    """A first approximation to the Hessian of the objective."""
    max_steps: AnyArray = np.array(MAX_STEPS)
    start_precision: AnyArray = np.zeros(())
    """The precision of a vague prior on the first year's states. Zero gives no such prior."""

    @classmethod
    def cold(cls, problem: LatentProblem, searched: AnyArray) -> "Start":
        """Return a start at these parameters, with the problem's first guess at the states."""
        return cls(
            searched,
            problem.first_guess,
            _FIRST_CURVATURE * len(problem.first_guess) * np.eye(len(searched)),
        )


class Found(NamedTuple):
    """The point at which a search ended."""

    searched: Any
    at: Marginal
    hessian: Any
    """The BFGS approximation to the Hessian."""
    converged: Any
    steps: Any


class _Search(NamedTuple):
    found: Found
    direction: Array
    share: Array
    """The step length to try next, as a fraction of ``direction``."""
    left: Array


def search(problem: LatentProblem, start: Start, constraint: Constraint | None = None) -> Found:
    """Minimise the marginal objective. This may run inside ``jit``, ``vmap`` and ``scan``."""
    lower, upper = problem.parameters.lower, problem.parameters.upper

    def evaluate(searched: Array, states: AnyArray) -> Marginal:
        if constraint:
            return constrained_marginal(problem, searched, states, constraint.residual)
        return marginal(problem, searched, states, start.start_precision)

    def step(last: _Search) -> _Search:
        old = last.found
        trial = jnp.clip(old.searched + last.share * last.direction, lower, upper)
        new, moved = evaluate(trial, old.at.mode.states), trial - old.searched
        slope, rise = old.at.gradient @ moved, new.mode.objective - old.at.mode.objective
        usable = jnp.isfinite(new.mode.objective) & jnp.isfinite(new.gradient).all()
        better = (old.steps == 0) | (usable & (rise <= _SUFFICIENT * slope + _ROUNDING))
        updated = _updated(old.hessian, moved, new.gradient - old.at.gradient)
        searched, at, hessian = jax.tree.map(
            lambda now, before: jnp.where(better, now, before),
            (trial, new, jnp.where(old.steps == 0, old.hessian, updated)),
            (old.searched, old.at, old.hessian),
        )
        pressing = jnp.where(at.gradient > 0, searched <= lower, searched >= upper)
        direction = _newton_step(hessian, at.gradient, ~pressing)
        left = -at.gradient @ direction
        whole = jnp.minimum(1.0, _LONGEST_STEP / jnp.abs(direction).max(initial=0))
        # The minimum of the parabola through the failed trial.
        shorter = jnp.where(usable, jnp.clip(-slope / (2 * (rise - slope)), 0.1, 0.5), 0.2)
        share = jnp.where(better, whole, last.share * shorter)
        converged = jnp.isfinite(at.mode.objective) & (left < _ACCEPTED)
        converged &= ~(problem.has_flat_start & at.is_adrift)
        return _Search(
            Found(searched, at, hessian, converged, old.steps + 1), direction, share, left
        )

    def unfinished(last: _Search) -> Array:
        found = last.found
        going = (found.steps <= start.max_steps) & jnp.isfinite(found.at.mode.objective)
        going &= ~(problem.has_flat_start & found.at.is_adrift)
        return (found.steps == 0) | (
            going & (last.left > _ARRIVED) & (last.share > _SHORTEST_SHARE)
        )

    searched = jnp.asarray(start.searched, float)
    blank = _blank(problem, searched, jnp.asarray(start.states))
    if constraint:
        blank = blank._replace(constrained=blank.mode.states)
    first = Found(searched, blank, jnp.asarray(start.hessian), jnp.array(False), jnp.array(0))
    zero = jnp.zeros(())
    return lax.while_loop(unfinished, step, _Search(first, 0 * searched, zero, zero)).found


compiled_search = optimized(search)


def each(problem: LatentProblem, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Apply a function that calls `compiled_search` to each item, in parallel threads.

    The number of threads is limited by the cores and the memory.
    """
    n_years, size = problem.first_guess.shape
    room = how_many_fit(bytes_per_search(n_years, size + problem.reach))
    with ThreadPoolExecutor(min(cores(), room)) as pool:
        return list(pool.map(function, items))


def _blank(problem: LatentProblem, searched: Array, states: Array) -> Marginal:
    """Return a `Marginal` of zeros. Asking JAX for its shapes would trace the model again."""
    (n_years, size), reach = states.shape, problem.reach
    factor = Factor(jnp.zeros((n_years, size, size)), jnp.zeros((n_years, size, reach)))
    covariances = jnp.zeros((n_years, size + reach, size + reach))
    cells = jnp.zeros(problem.observations.weight.shape)
    return Marginal(Mode(states, factor, jnp.zeros(())), covariances, 0 * searched, cells)


def _updated(hessian: Array, moved: Array, change: Array) -> Array:
    """Return the BFGS update, with the damping of Powell (1978) to keep it positive definite."""
    expected = hessian @ moved
    assumed, met = moved @ expected, moved @ change
    trust = jnp.where(met < 0.2 * assumed, 0.8 * assumed / (assumed - met), 1.0)
    change = trust * change + (1 - trust) * expected
    updated = hessian + jnp.outer(change, change) / (moved @ change)
    updated -= jnp.outer(expected, expected) / assumed
    return jnp.where(jnp.isfinite(updated).all(), updated, hessian)


def _newton_step(hessian: Array, gradient: Array, free: Array) -> Array:
    reduced = jnp.where(jnp.outer(free, free), hessian, 0.0) + jnp.diag(jnp.where(free, 1e-9, 1.0))
    return -jnp.linalg.solve(reduced, jnp.where(free, gradient, 0.0))
