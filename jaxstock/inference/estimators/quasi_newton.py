"""Minimise a likelihood of many parameters from its gradients alone, by BFGS within bounds.

A Jacobian costs an evaluation of the model for each parameter, and a gradient only about three in
all. Near the optimum, Fisher's information is nearly the curvature. So a search starts from its
inverse H, which many searches can share, and keeps only its own corrections to that (Nocedal and
Wright 2006, chapter 6). No step factorises a large matrix.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve
from jax.typing import ArrayLike

from jaxstock._base.pytree import AnyArray
from jaxstock.inference.objective import LONGEST_STEP, PRECISION, newton_step, profile_of
from jaxstock.models.problem import Problem

_MEMORY = 32  # corrections, after which a search starts again from the shared matrix
_STEPS_ACROSS = 12  # the fewest from one bound to the other
_BLOCK_PIVOTS, _MAX_PIVOTS = 4, 32
_ROUNDING = 1e-9  # of a negative log-likelihood
_ACCEPTED = 1e-4  # the step left, in standard errors, if a search can go no further
_STALLED = 1e-6  # the share of a step that is still too long


class Metric(NamedTuple):
    """The curvature from which a search starts."""

    inverse: AnyArray
    """The inverse H of Fisher's information."""
    near: AnyArray
    """The places of the parameters that may reach a bound. A search gives up if another does."""
    longest: AnyArray
    """How far one step may move each parameter."""


class Optimum(NamedTuple):
    """Where a search ended. The fields are those of a `Search`."""

    best: AnyArray
    profiled: AnyArray
    objective: AnyArray
    converged: AnyArray


class _Inverse(NamedTuple):
    """One search's inverse curvature ``H + S' U + U' S``, with a row of S and U per correction."""

    moves: Array
    partners: Array
    near_rows: Array
    """The whole matrix's rows for the parameters that are near a bound."""


class _Descent(NamedTuple):
    """Where a search stands, between two evaluations of the model."""

    optimum: Optimum
    gradient: Array
    """That of half the deviance, at the best point."""
    inverse: _Inverse
    sides: Array
    """For each parameter near a bound: -1 if the step ends on the lower, 1 on the upper, or 0."""
    trial: Array
    share: Array
    """The share of a whole step that the trial point has taken."""
    finished: Array


def longest_steps(problem: Problem) -> Array:
    """Return how far one step may move each parameter.

    One with close bounds mostly sets a shape, as that of a selectivity curve. A long step can leave
    it where the objective is flat, and from there it never returns.
    """
    parameters = problem.parameters
    share = (parameters.upper - parameters.lower) / _STEPS_ACROSS
    longest = jnp.where(np.array(parameters.positive), jnp.minimum(share, LONGEST_STEP), share)
    return jnp.where(share > 0, longest, 1.0)


def metric_at(problem: Problem, point: Array, information: Array) -> tuple[Metric, Array]:
    """Return a metric with every parameter ``near``, in order of their distances from a bound.

    Also return those distances, in standard errors.
    """
    lower, upper = problem.parameters.lower, problem.parameters.upper
    is_free, longest = lower < upper, longest_steps(problem)
    # A direction that the data hardly inform is given a standard error of one longest step.
    information = information * jnp.outer(is_free, is_free) + jnp.diag(longest**-2.0)
    inverse = cho_solve(cho_factor(information), jnp.diag(1.0 * is_free))
    room = jnp.minimum(point - lower, upper - point)
    # A positive number that rests on a few fish falls to its bound in a sample that has none. With
    # a standard error s of its logarithm, that is as likely as a deviation of sqrt(2) / s.
    room = jnp.where(np.array(problem.parameters.positive), jnp.minimum(room, 2**0.5), room)
    distance = jnp.where(is_free, room / jnp.sqrt(jnp.diag(inverse)), jnp.inf)
    order = jnp.argsort(distance)
    return Metric((inverse + inverse.T) / 2, order, longest), distance[order]


def descend(
    metric: Metric, problem: Problem, start: Array, steps: ArrayLike, axis: str | tuple[()] = ()
) -> Optimum:
    """Search from this start, for up to so many steps.

    Args:
        axis: The name of a ``vmap`` axis whose searches all go on until the last has finished. The
            loop then need not copy each one's corrections at every step.
    """
    p, blank = problem.values(start), jnp.zeros((_MEMORY, start.size))
    first = _Descent(
        optimum=Optimum(start, jnp.append(p.log_q, p.log_sd), jnp.inf, False),
        gradient=0 * start,
        inverse=_Inverse(blank, blank, metric.inverse[metric.near]),
        sides=jnp.zeros(len(metric.near)),
        trial=start,
        share=jnp.ones(()),
        finished=jnp.array(False),
    )
    return lax.while_loop(
        lambda carry: (carry[0] < steps) & (lax.psum(1 - carry[1].finished, axis) > 0),
        lambda carry: (carry[0] + 1, _step(metric, problem, *carry)),
        (jnp.asarray(0), first),
    )[1].optimum


def _step(metric: Metric, problem: Problem, count: Array, search: _Descent) -> _Descent:
    """Evaluate the trial point, keep it if it is better, and propose the next."""
    lower, upper = problem.parameters.lower, problem.parameters.upper

    def evaluate(at: Array) -> tuple[Array, Array]:
        deviance, p = profile_of(problem, at)[1]
        return deviance / 2, jnp.append(p.log_q, p.log_sd)

    (half, profiled), slope = jax.value_and_grad(evaluate, has_aux=True)(search.trial)
    last, move = search.optimum, search.trial - search.optimum.best
    rise = half - last.objective / 2
    better = (rise <= _ROUNDING) & jnp.isfinite(slope).all() & ~search.finished
    reached = Optimum(search.trial, profiled, 2 * half, last.converged)
    optimum = jax.tree.map(lambda new, old: jnp.where(better, new, old), reached, last)
    gradient = jnp.where(better, slope, search.gradient)
    inverse = _corrected(metric, search.inverse, count, move, gradient - search.gradient)

    best = optimum.best
    step = -_times(metric, inverse, gradient)
    step, sides, is_exact = _within_bounds(
        metric, inverse, step, lower - best, upper - best, search.sides
    )
    left = jnp.sqrt(jnp.abs(gradient @ step))
    left = jnp.where(is_exact & jnp.isfinite(optimum.objective), left, jnp.inf)
    # After a rise, the step is cut to the minimum of the parabola through what is known.
    expected = search.gradient @ move
    cut = jnp.clip(jnp.nan_to_num(expected / (expected - rise) / 2), 0.1, 0.5)
    share = jnp.minimum(
        search.share * jnp.where(better, 4.0, cut),
        1 / jnp.max(jnp.abs(step) / metric.longest, initial=1.0),
    )
    is_far_on_bound = ((best <= lower) | (best >= upper)) & (lower < upper)
    is_lost = is_far_on_bound.at[metric.near].set(False).any() | ~(share > _STALLED)
    return _Descent(
        optimum=optimum._replace(
            converged=jnp.where(search.finished, last.converged, left < _ACCEPTED)
        ),
        gradient=gradient,
        inverse=inverse,
        sides=sides,
        trial=jnp.clip(best + share * step, lower, upper),
        share=share,
        finished=search.finished | (left < PRECISION) | is_lost,
    )


def _times(metric: Metric, inverse: _Inverse, vector: Array) -> Array:
    moves, partners, _ = inverse
    return vector @ metric.inverse + (partners @ vector) @ moves + (moves @ vector) @ partners


def _corrected(
    metric: Metric, inverse: _Inverse, count: Array, move: Array, found: Array
) -> _Inverse:
    """Correct the inverse curvature for the change y in the gradient that was found over a move s.

    BFGS adds ``s u' + u s'``, where ``u = r (1 + r y' H y) s / 2 - r H y`` and ``r = 1 / (y' s)``.
    It adds nothing unless r is positive, so that H stays positive definite.
    """
    near, row = metric.near, count % _MEMORY
    inverse = lax.cond(
        row == 0,
        lambda: inverse._replace(moves=0 * inverse.moves, near_rows=metric.inverse[near]),
        lambda: inverse,
    )
    bend, expected = found @ move, _times(metric, inverse, found)
    partner = (1 + found @ expected / bend) / bend / 2 * move - expected / bend
    move, partner = jnp.where(
        (bend > 0) & jnp.isfinite(partner).all(), jnp.stack([move, partner]), 0.0
    )
    return _Inverse(
        lax.dynamic_update_index_in_dim(inverse.moves, move, row, 0),
        lax.dynamic_update_index_in_dim(inverse.partners, partner, row, 0),
        inverse.near_rows + jnp.outer(move[near], partner) + jnp.outer(partner[near], move),
    )


def _within_bounds(
    metric: Metric, inverse: _Inverse, step: Array, least: Array, most: Array, sides: Array
) -> tuple[Array, Array, Array]:
    """Return the best step that keeps to the bounds, its ``sides``, and whether it is exact.

    Each bound that holds a parameter back adds a Lagrange multiplier times that row of H to the
    step. Block principal pivoting finds which they are, from those of the last step. It can cycle,
    so later pivots change only the first bound that is wrong.
    """
    near = metric.near
    if not len(near):
        return step, sides, jnp.array(True)
    among, free, least, most = inverse.near_rows[:, near], step[near], least[near], most[near]

    def pivot(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        count, sides, *_ = carry
        multipliers = newton_step(among, free - jnp.where(sides > 0, most, least), sides != 0)
        released = free + among @ multipliers - jnp.diag(among) * multipliers
        wanted = 1.0 * (released > most) - (released < least)
        wanted *= wanted != -sides  # it leaves one bound before it takes the other
        is_wrong = wanted != sides
        changes = (count < _BLOCK_PIVOTS) | (np.arange(len(near)) == jnp.argmax(is_wrong))
        return count + 1, jnp.where(changes, wanted, sides), multipliers, ~is_wrong.any()

    _, sides, multipliers, is_exact = lax.while_loop(
        lambda carry: (carry[0] < _MAX_PIVOTS) & ~carry[3],
        pivot,
        (jnp.asarray(0), sides, 0 * free, jnp.array(False)),
    )
    return step + multipliers @ inverse.near_rows, sides, is_exact
