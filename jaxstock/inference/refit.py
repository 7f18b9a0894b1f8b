"""Refit many replicates at once, each from the original estimate.

The kernel is Levenberg-Marquardt with bounds. Plain Gauss-Newton converges slowly when residuals
are large, so the curvature that it leaves out is learnt on the way by secant updates, as in
NL2SOL (Dennis, Gay and Welsch 1981).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve
from numpy.typing import NDArray

from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.resampling import Resampler
from jaxstock.inference.residuals import linearized
from jaxstock.models.protocol import Problem

# Slow replicates are gathered into new chunks after each round, so they hold up few others.
_STEPS_BY_ROUND = (7, 3, 6, 16, 48, 220)
_CHUNKS_PER_BLOCK = 64  # replicates in progress at once, which bounds memory
_PRECISION = 1e-5  # the step left at convergence, in standard errors
_PRECISION_IF_STALLED = 1e-3  # accepted where rounding error hides any further descent
_LONGEST_STEP = 2.0  # in log parameters
_STALLED = 1e6  # damping


class Search(NamedTuple):
    """One replicate's progress."""

    replicate: Any
    trial: Any
    best: Any
    log_q: Any
    objective: Any
    gradient: Any
    normal: Any
    secant: Any
    damping: Any
    converged: Any
    finished: Any


class Refits(NamedTuple):
    parameters: NDArray
    objective: NDArray
    converged: NDArray


def refit(
    problem: Problem,
    resampler: Resampler,
    start: NDArray,
    bounds: tuple[NDArray, NDArray],
    n_replicates: int,
    chunk_size: int,
    report: Callable[[int], object],
) -> Refits:
    """Fit replicates 0 to ``n_replicates - 1``, calling ``report`` with each number finished."""
    shared = jax.device_put((problem, resampler, *bounds))
    n_series = len(problem.scaled)
    blocks = []
    for first in range(0, n_replicates, chunk_size * _CHUNKS_PER_BLOCK):
        replicates = np.arange(first, min(first + chunk_size * _CHUNKS_PER_BLOCK, n_replicates))
        searches = _begin(replicates, start, n_series)
        for steps in _STEPS_BY_ROUND:
            rows = np.flatnonzero(~searches.finished)
            pending = Search(*(values[rows] for values in searches))
            chunks = []
            for chunk in in_chunks(partial(_advance, *shared, steps), pending, chunk_size):
                chunks.append(chunk)
                report(int(chunk.finished.sum()))
            for values, update in zip(searches, joined(chunks) if chunks else (), strict=False):
                values[rows] = update
        report(int(np.sum(~searches.finished)))
        parameters = np.hstack([searches.best, searches.log_q])
        blocks.append(Refits(parameters, searches.objective, searches.converged))
    return joined(blocks)


def _begin(replicates: NDArray, start: NDArray, n_series: int) -> Search:
    count, size = len(replicates), len(start)
    return Search(
        replicate=replicates,
        trial=np.tile(start, (count, 1)),
        best=np.tile(start, (count, 1)),
        log_q=np.zeros((count, n_series)),
        objective=np.full(count, np.inf),
        gradient=np.zeros((count, size)),
        normal=np.zeros((count, size, size)),
        secant=np.zeros((count, size, size)),
        damping=np.zeros(count),
        converged=np.zeros(count, bool),
        finished=np.zeros(count, bool),
    )


@jax.jit
def _advance(
    problem: Problem, resampler: Resampler, lower: Array, upper: Array, steps: Array, chunk: Search
) -> Search:
    def run(search: Search) -> Search:
        observed = resampler.draw(search.replicate)
        return lax.while_loop(
            lambda carry: (carry[0] < steps) & ~carry[1].finished,
            lambda carry: (carry[0] + 1, _step(problem, observed, lower, upper, carry[1])),
            (0, search),
        )[1]

    return jax.vmap(run)(chunk)


def _step(problem: Problem, observed: Array, lower: Array, upper: Array, search: Search) -> Search:
    """Evaluate the trial point, keep it if it is better, and propose the next."""
    terms, slopes, log_q = linearized(problem, search.trial, observed)
    objective, gradient, normal = terms @ terms, slopes @ terms, slopes @ slopes.T
    better = (objective < search.objective) & jnp.isfinite(normal).all()
    accepted = search._replace(
        best=search.trial,
        log_q=log_q,
        objective=objective,
        gradient=gradient,
        normal=normal,
        secant=_learn(search, gradient, normal),
        damping=search.damping / 5,
    )
    rejected = search._replace(
        secant=jnp.zeros_like(normal), damping=jnp.maximum(8 * search.damping, 1e-3)
    )
    search = jax.tree.map(lambda yes, no: jnp.where(better, yes, no), accepted, rejected)

    best, gradient, normal = search.best, search.gradient, search.normal
    free = ~(((best <= lower) & (gradient >= 0)) | ((best >= upper) & (gradient <= 0)))
    damped = normal + search.damping * jnp.diag(jnp.diag(normal))
    plain, cautious, informed = jax.vmap(_descend, (0, None, None))(
        jnp.stack([normal, damped, damped + search.secant]), gradient, free
    )
    step = jnp.where(jnp.isfinite(informed).all(), informed, cautious)
    step = step / jnp.maximum(1.0, jnp.abs(step).max(initial=0) / _LONGEST_STEP)

    variance = search.objective / jnp.sum(problem.weight > 0) + 1e-14
    stalled = search.damping > _STALLED
    precision = jnp.where(stalled, _PRECISION_IF_STALLED, _PRECISION)
    converged = (-gradient @ plain <= precision**2 * variance) & jnp.isfinite(variance)
    return search._replace(
        trial=jnp.clip(best + step, lower, upper), converged=converged, finished=converged | stalled
    )


def _descend(curvature: Array, gradient: Array, free: Array) -> Array:
    """The Newton step in the free parameters; NaN unless ``curvature`` is positive definite."""
    ridge = jnp.where(free, 1e-12 * jnp.diag(curvature) + 1e-30, 1.0)
    system = curvature * jnp.outer(free, free) + jnp.diag(ridge)
    return -cho_solve(cho_factor(system), gradient * free)


def _learn(search: Search, gradient: Array, normal: Array) -> Array:
    """Update the missing curvature to explain the last change in the gradient (Powell 1970)."""
    move = search.trial - search.best
    mean_normal = (normal + search.normal) / 2
    gap = gradient - search.gradient - (mean_normal + search.secant) @ move
    direction = mean_normal @ move
    length = direction @ move
    direction = direction / jnp.where(length > 0, length, 1.0)
    spread = jnp.outer(gap, direction)
    return search.secant + spread + spread.T - (gap @ move) * jnp.outer(direction, direction)
