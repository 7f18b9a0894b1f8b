"""The negative log-likelihood with the states integrated out, and its exact gradient.

With f the joint negative log density, u its minimum over the d states and H its Hessian there, the
objective is ``f + ln det(H) / 2 - d ln(2 pi) / 2`` (Skaug and Fournier 2006). Only one year's
density is ever differentiated, so compiling takes no longer for more years.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.stats import norm

from jaxstock.inference.laplace import banded
from jaxstock.inference.laplace.banded import Blocks, ByYear, Factor
from jaxstock.models.latent import LatentProblem
from jaxstock.models.parameters import Values

_MAX_STEPS = 100
_ARRIVED, _NEAR = 1e-16, 1e-10  # the step left, in standard errors, squared
_ROUNDING = 1e-11
_ADRIFT = 1e3  # a variance
_FIRST_DAMPING, _LEAST_DAMPING = 0.2, 0.02


class Mode(NamedTuple):
    """The most likely states, at given parameters."""

    states: Any
    factor: Factor
    objective: Any
    """The negative log marginal likelihood. It is infinite if the mode was not found."""


class Marginal(NamedTuple):
    """The mode of the states, with their covariances and the gradients of the objective."""

    mode: Mode
    covariances: Blocks
    """The covariance of the states within each window, given the parameters."""
    gradient: Any
    """The gradient with respect to the searched parameters."""
    by_observation: Array
    """The gradient in the observed values."""
    constrained: Any = None
    """The most likely states under a constraint, if there is one."""

    @property
    def is_adrift(self) -> Any:
        """Whether a first-year state is so unconstrained that the integral diverges."""
        return self.covariances[0].diagonal().max() > _ADRIFT


class _Newton(NamedTuple):
    states: ByYear
    joint: Array
    gradient: ByYear
    blocks: Blocks
    factor: Factor
    step: ByYear
    damping: Array
    steps: Array
    arrived: Array


def _year(problem: LatentProblem, start_precision: Array | float) -> Callable[..., Array]:
    """Return a year's term of f, as a function of its window, the parameters and its data."""
    order = problem.order

    def term(window: Array, searched: Array, observed: Array, weight: Array, year: Array) -> Array:
        p, guess = problem.values(searched), jnp.asarray(problem.first_guess)
        size = guess.shape[1]
        rows = jnp.pad(window, (0, -len(window) % size)).reshape(order + 1, size)
        now, earlier = rows[0], [jnp.where(year > 0, rows[1], guess[0])]
        for lag in range(2, order + 1):
            earlier.append(jnp.where(year >= lag, rows[lag], earlier[-1]))
        first = (
            problem.log_initial(p, now)
            - start_precision * jnp.sum((now - problem.vague_centre) ** 2) / 2
        )
        first -= jnp.sum((problem.initial_penalties(p, now) - problem.penalty_centres) ** 2) / 2
        later = problem.log_transition(p, jnp.stack(earlier), now, year)
        density = jnp.where(year > 0, jnp.sum(later), jnp.sum(first))
        density += problem.log_observed(p, now, year, observed, weight)
        if problem.gaps is not None:
            density -= problem.gap_terms(p, now, year)[0]
        # A year of padding has a density of its own, which integrates to 1.
        return -jnp.where(year < problem.n_years, density, norm.logpdf(now - guess[year]).sum())

    return term


def _by_year(function: Callable[..., Any], problem: LatentProblem) -> Callable[..., Any]:
    observations = problem.observations
    rest = observations.values, observations.weight, jnp.arange(len(problem.first_guess))
    mapped = jax.vmap(function, (0, None, 0, 0, 0))
    return lambda states, searched: mapped(banded.windows(states, problem.reach), searched, *rest)


def joint(
    problem: LatentProblem, searched: Array, states: ByYear, start_precision: Array | float = 0.0
) -> Array:
    """Return f, the joint negative log density of the states and the observations."""
    return _by_year(_year(problem, start_precision), problem)(states, searched).sum()


def _of_gaps(problem: LatentProblem, searched: Array, states: ByYear) -> Array:
    """Return what missing observations add to the objective beyond f, if they count as states."""
    each = jax.vmap(problem.gap_terms, (None, 0, 0))
    return each(problem.values(searched), states, jnp.arange(len(states)))[1].sum()


def _to_second_order(term: Callable[..., Array]) -> Callable[..., tuple[Array, Array, Array]]:
    def expansion(window: Array, *given: Array) -> tuple[Array, Array, Array]:
        def slope(at: Array) -> tuple[Array, tuple[Array, Array]]:
            value, gradient = jax.value_and_grad(term)(at, *given)
            return gradient, (value, gradient)

        block, (value, gradient) = jax.jacfwd(slope, has_aux=True)(window)
        return value, gradient, block

    return expansion


def mode(
    problem: LatentProblem,
    searched: Array,
    start: ByYear,
    start_precision: Array | float = 0.0,
    residual: Callable[[ByYear], Array] | None = None,
) -> Mode:
    """Minimise f by Newton's method, damped wherever a step fails or the Hessian is not positive.

    Args:
        start_precision: The precision of a vague prior on the first year's states.
        residual: Half its square is added to f. It may depend on every year, so its Gauss-Newton
            curvature is added to the banded Hessian by the formula of Sherman and Morrison.
    """
    expand = _by_year(_to_second_order(_year(problem, start_precision)), problem)
    n_years, size = start.shape

    def step(last: _Newton) -> _Newton:
        trial = last.states + last.step
        terms, gradient, blocks = expand(trial, searched)
        gradient = banded.summed(gradient, size)
        if residual:
            pull, direction = jax.value_and_grad(residual)(trial)
            terms, gradient = jnp.append(terms, pull**2 / 2), gradient + pull * direction
        better = terms.sum() <= last.joint + _ROUNDING * (1 + jnp.abs(terms).sum())
        better &= jnp.isfinite(terms.sum())
        states, joint, gradient, blocks = jax.tree.map(
            lambda new, old: jnp.where(better, new, old),
            (trial, terms.sum(), gradient, blocks),
            tuple(last[:4]),
        )
        eased = jnp.where(last.damping > _LEAST_DAMPING, last.damping / 5, 0.0)
        damping = jnp.where(better, eased, jnp.maximum(8 * last.damping, _FIRST_DAMPING))
        factor = banded.factorize(blocks, size, damping)
        newton = -banded.solve(factor, gradient)
        if residual:
            direction = jax.grad(residual)(states)
            along = banded.solve(factor, direction)
            newton -= along * jnp.vdot(direction, newton) / (1 + jnp.vdot(direction, along))
        left, before = -jnp.vdot(gradient, newton), -jnp.vdot(last.gradient, last.step)
        stalled = (left < _NEAR) & (left > before / 4) & (last.steps > 0)
        arrived = (damping == 0) & ((left < _ARRIVED) | stalled)
        return _Newton(
            states, joint, gradient, blocks, factor, newton, damping, last.steps + 1, arrived
        )

    def unfinished(last: _Newton) -> Array:
        going = ~last.arrived & (last.steps < _MAX_STEPS) & jnp.isfinite(last.joint)
        return (last.steps == 0) | going

    width, zero = size + problem.reach, jnp.zeros(start.shape)
    blank = Factor(jnp.zeros((n_years, size, size)), jnp.zeros((n_years, size, width - size)))
    first = _Newton(
        *(jnp.asarray(start), jnp.array(jnp.inf), zero, jnp.zeros((n_years, width, width)), blank),
        *(zero, jnp.zeros(()), jnp.array(0), jnp.array(False)),
    )
    found = lax.while_loop(unfinished, step, first)
    objective = found.joint + (found.factor.log_determinant - start.size * np.log(2 * np.pi)) / 2
    if problem.gaps is not None:
        objective += _of_gaps(problem, searched, found.states)
    return Mode(found.states, found.factor, jnp.where(found.arrived, objective, jnp.inf))


def marginal(
    problem: LatentProblem, searched: Array, start: ByYear, start_precision: Array | float = 0.0
) -> Marginal:
    """Return the `mode`, with the gradient of its objective."""
    found = mode(problem, searched, start, start_precision)
    observed = jnp.asarray(problem.observations.values)
    return Marginal(
        found, *gradients(problem.with_observed, observed, searched, found, start_precision)
    )


def gradients(
    family: Callable[[Array], LatentProblem],
    change: Array,
    searched: Array,
    found: Mode,
    start_precision: Array | float = 0.0,
) -> tuple[Blocks, Array, Array]:
    """Return the states' covariances, and the objective's gradients in ``searched`` and ``change``.

    The derivative of ``ln det H`` is that of ``trace(S H)``, with S its inverse held fixed, which
    needs S only within the windows. The mode moves with the parameters as the implicit function
    theorem says (Kristensen and others 2016).
    """
    within = banded.covariances(found.factor)

    def half_trace(states: ByYear, searched: Array, change: Array) -> Array:
        problem = family(change)
        expand = _by_year(_to_second_order(_year(problem, start_precision)), problem)
        half = jnp.vdot(within, expand(states, searched)[2]) / 2
        return half if problem.gaps is None else half + _of_gaps(problem, searched, states)

    by_state, *direct = jax.grad(half_trace, (0, 1, 2))(found.states, searched, change)
    shift = banded.solve(found.factor, by_state)

    def moved(searched: Array, change: Array) -> Array:
        of_states = partial(joint, family(change), searched, start_precision=start_precision)
        value, slope = jax.jvp(of_states, (found.states,), (shift,))
        return value - slope

    rest = jax.grad(moved, (0, 1))(searched, change)
    return within, direct[0] + rest[0], direct[1] + rest[1]


def constrained_marginal(
    problem: LatentProblem,
    searched: Array,
    start: ByYear,
    residual: Callable[[LatentProblem, Values], Array],
) -> Marginal:
    """Return the `marginal`, plus the least rise in f when ``residual**2 / 2`` is added to it.

    A quantity such as the last SSB is uncertain even if the parameters are known. Its profile must
    therefore move the states too, and pay for that. With normal states this is exact. By the
    envelope theorem, the gradient of the rise needs no derivative of either mode.
    """
    free = marginal(problem, searched, start)

    def pull(searched: Array, states: ByYear) -> Array:
        return residual(problem, problem.values(searched).replace(latent=states))

    held = mode(problem, searched, free.mode.states, residual=partial(pull, searched))

    def rise(searched: Array) -> Array:
        both = jnp.stack([held.states, free.mode.states])
        after, before = jax.vmap(partial(joint, problem, searched))(both)
        return after - before + pull(searched, held.states) ** 2 / 2

    height, slope = jax.value_and_grad(rise)(searched)
    objective = jnp.where(jnp.isfinite(held.objective), free.mode.objective + height, jnp.inf)
    return free._replace(
        mode=free.mode._replace(objective=objective),
        gradient=free.gradient + slope,
        constrained=held.states,
    )


def differentiable(problem: LatentProblem, searched: Array, start: ByYear) -> tuple[Array, Mode]:
    """Return the objective and the mode. ``jax.grad`` differentiates the objective, once."""
    found = marginal(*lax.stop_gradient((problem, searched, start)))
    gradient = jnp.where(jnp.isfinite(found.mode.objective), found.gradient, 0.0)
    objective = found.mode.objective + gradient @ (searched - lax.stop_gradient(searched))
    return objective, found.mode


def state_response(problem: LatentProblem, searched: Array, found: Mode) -> ByYear:
    """Return Newton's step from a mode that was found for a nearby problem or parameters.

    It is zero for the mode's own, and its derivatives there are those of the mode.
    """
    return -banded.solve(found.factor, jax.grad(joint, 2)(problem, searched, found.states))
