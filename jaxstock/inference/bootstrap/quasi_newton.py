"""Refit a likelihood of many parameters from its gradients alone, by BFGS within bounds.

A Jacobian costs an evaluation of the model for each parameter, and a gradient only about three in
all. Replicates are drawn from the fitted model, so each has nearly the curvature of Fisher's
information at the estimate. All searches start from its inverse H, and each keeps only its own
corrections to that (Nocedal and Wright 2006, chapter 6). No step factorises a large matrix.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxstock._base.pytree import AnyArray
from jaxstock._base.threads import one_blas_thread
from jaxstock.inference.bootstrap.search import LONGEST_STEP, PRECISION
from jaxstock.inference.fit import Fit
from jaxstock.inference.objective import newton_step, profile_of
from jaxstock.models.problem import Problem

MANY_PARAMETERS = 32  # below which a few Jacobians cost less than many gradients
_MEMORY = 32  # corrections, after which a search starts again from the shared matrix
_NEAR = 5.0  # standard errors from a bound, within which a replicate may reach it
_NEAR_MULTIPLE = 8  # so that fits with nearly as many such parameters share compiled code
_MAX_PIVOTS = 8
_ROUNDING = 1e-9  # of a negative log-likelihood
_STALLED = 1e-6  # the share of a step that is still too long
CHUNK = "chunk"
"""The name of the ``vmap`` axis over which `descend` runs."""


class Metric(NamedTuple):
    """What every replicate's search starts from."""

    inverse: AnyArray
    """The inverse H of Fisher's information at the estimate."""
    near: AnyArray
    """The places of the parameters that may reach a bound."""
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


def metric_for(fit: Fit, stage: Problem) -> Metric | None:
    """Return a metric, if the objective is a smooth likelihood of many parameters."""
    errors, size = stage.observations.errors, len(fit.searched)
    has_corner = stage.n_curvature_terms or not errors.is_smooth
    if size < MANY_PARAMETERS or has_corner or not errors.is_likelihood:
        return None
    lower, upper = stage.parameters.lower, stage.parameters.upper
    is_free = np.asarray(lower < upper)
    free = np.flatnonzero(np.append(is_free, stage.observations.has_analytic_q))
    is_log = np.array(stage.parameters.positive)
    longest = np.where(is_log | ~is_free, LONGEST_STEP, (upper - lower) / 2)
    slopes = fit.curvature.jacobian.toarray()[:, free]
    # A direction that the data hardly inform is given a standard error of one longest step.
    floor = longest[is_free] ** -2.0
    inverse = np.zeros((size, size))
    with one_blas_thread():
        information = slopes.T @ slopes + np.diag(np.pad(floor, (0, len(free) - len(floor))))
        inverse[np.ix_(is_free, is_free)] = np.linalg.inv(information)[: len(floor), : len(floor)]
    room = np.minimum(fit.searched - lower, upper - fit.searched)[is_free]
    distance = room / np.sqrt(np.diag(inverse)[is_free])
    count = -(-np.sum(distance < _NEAR) // _NEAR_MULTIPLE) * _NEAR_MULTIPLE
    near = np.flatnonzero(is_free)[np.argsort(distance)[:count]]
    return Metric((inverse + inverse.T) / 2, near, longest)


def descend(metric: Metric, problem: Problem, start: Array, steps: Array) -> Optimum:
    """Search from this start for up to so many steps, inside a ``vmap`` over the axis `CHUNK`."""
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
    # With one test for the whole chunk, the loop need not copy each search's corrections.
    return lax.while_loop(
        lambda carry: (carry[0] < steps) & (lax.psum(1 - carry[1].finished, CHUNK) > 0),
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
    converged = (
        is_exact & (jnp.abs(gradient @ step) < PRECISION**2) & jnp.isfinite(optimum.objective)
    )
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
        optimum=optimum._replace(converged=jnp.where(search.finished, last.converged, converged)),
        gradient=gradient,
        inverse=inverse,
        sides=sides,
        trial=jnp.clip(best + share * step, lower, upper),
        share=share,
        finished=search.finished | converged | is_lost,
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
    step. The primal-dual active set method (Hintermuller, Ito and Kunisch 2002) finds which they
    are, from those of the last step.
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
        return count + 1, wanted, multipliers, (wanted == sides).all()

    _, sides, multipliers, is_exact = lax.while_loop(
        lambda carry: (carry[0] < _MAX_PIVOTS) & ~carry[3],
        pivot,
        (jnp.asarray(0), sides, 0 * free, jnp.array(False)),
    )
    return step + multipliers @ inverse.near_rows, sides, is_exact
