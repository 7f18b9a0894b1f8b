"""One replicate's search for its optimum, by Levenberg-Marquardt within bounds.

The search is a record and a function that takes it one step, so that a batch of them can be stopped
and regrouped. Plain Gauss-Newton converges slowly when residuals are large, so the curvature that
it leaves out is learnt on the way by secant updates, as in NL2SOL (Dennis, Gay and Welsch 1981).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxstock._base.pytree import AnyArray
from jaxstock.inference.objective import (
    LONGEST_STEP,
    PRECISION,
    is_plain_least_squares,
    linearized,
    newton_step,
    unit_variance,
    within,
)
from jaxstock.models.problem import Problem

_UNCHECKED_STEP = 1e-3  # the longest last step that is taken without evaluating the model again
_PRECISION_IF_STALLED = 1e-3  # accepted where rounding error hides any further descent
_STALLED = 1e3  # damping, over the largest curvature


class Search(NamedTuple):
    """Where a search stands. In a batch, each field has a first axis for the replicates."""

    replicate: AnyArray
    trial: AnyArray
    """The parameters that it evaluates next."""
    best: AnyArray
    """The parameters with the lowest deviance so far. The next four fields are at these."""
    profiled: AnyArray
    """The log catchabilities, then the log standard deviations."""
    objective: AnyArray
    """The deviance."""
    gradient: AnyArray
    """That of half the deviance, ``J' r``."""
    normal: AnyArray
    """The Gauss-Newton curvature ``J' J`` or, in a guided search, the whole Hessian."""
    secant: AnyArray
    """The secant estimate of the curvature that Gauss-Newton leaves out."""
    damping: AnyArray
    """Marquardt's lambda, which is added to the diagonal of the curvature."""
    left: AnyArray
    """The Newton decrement: the length of the step from ``best``, in standard errors."""
    converged: AnyArray
    finished: AnyArray


def begin(replicates: NDArray, starts: NDArray, n_profiled: int) -> Search:
    """Return a batch of searches that have evaluated nothing yet."""
    count, size = starts.shape
    return Search(
        replicate=replicates,
        trial=starts.copy(),
        best=starts.copy(),
        profiled=np.zeros((count, n_profiled)),
        objective=np.full(count, np.inf),
        gradient=np.zeros((count, size)),
        normal=np.zeros((count, size, size)),
        secant=np.zeros((count, size, size)),
        damping=np.zeros(count),
        left=np.zeros(count),
        converged=np.zeros(count, bool),
        finished=np.zeros(count, bool),
    )


def is_last(left: Array, before: Array) -> Array:
    """Whether what is left shrinks so fast that evaluating the next step would only confirm it."""
    return (left < _UNCHECKED_STEP) & (left**2 < PRECISION * before)


def marquardt_step(problem: Problem, search: Search) -> Search:
    """Evaluate the trial point, keep it if it is better, and propose the next."""
    lower, upper = problem.parameters.lower, problem.parameters.upper
    terms, slopes, profile, q_slopes = linearized(problem, search.trial)
    objective, gradient, normal = profile.deviance, slopes @ terms, slopes @ slopes.T
    better = (objective < search.objective) & jnp.isfinite(normal).all()
    accepted = search._replace(
        best=search.trial,
        profiled=jnp.append(profile.p.log_q, profile.p.log_sd),
        objective=objective,
        gradient=gradient,
        normal=normal,
        secant=_learn(search, gradient, normal),
        damping=search.damping / 5,
    )
    # Damping on the scale of the curvature along the failed move, which on a ridge is minute.
    move = search.trial - search.best
    along = move @ search.normal @ move / jnp.maximum(move @ move, 1e-300)
    damping = jnp.maximum(8 * search.damping, 2 * along + 1e-12)
    rejected = search._replace(secant=jnp.zeros_like(normal), damping=damping)
    search = jax.tree.map(lambda yes, no: jnp.where(better, yes, no), accepted, rejected)

    best, gradient, normal = search.best, search.gradient, search.normal
    free = ~(((best <= lower) & (gradient >= 0)) | ((best >= upper) & (gradient <= 0)))
    damped = normal + search.damping * jnp.eye(best.size)
    stalled = search.damping > _STALLED * normal.max(initial=1.0)
    # On a ridge, Gauss-Newton may see no curvature at a true minimum. A stalled search is judged
    # as if every log parameter had a standard error of at most 1.
    floor = stalled * unit_variance(problem, search.objective)
    systems = jnp.stack([normal + floor * jnp.eye(best.size), damped, damped + search.secant])
    plain, cautious, informed = jax.vmap(newton_step, (0, None, None))(systems, gradient, free)
    step = jnp.where(jnp.isfinite(informed).all(), informed, cautious)
    # Shortened as a whole to end on a bound: clipping one parameter would leave the valley.
    room = jnp.where(step > 0, upper - best, best - lower) * (1 + 1e-9)
    longest = jnp.where(jnp.array(problem.parameters.positive, bool), LONGEST_STEP, upper - lower)
    room = jnp.where(room > 0, jnp.minimum(room, longest), longest)
    step = step / jnp.max(jnp.abs(step) / room, initial=1.0)

    left = jnp.sqrt(jnp.abs(gradient @ plain) / unit_variance(problem, search.objective))
    precision = jnp.where(stalled, _PRECISION_IF_STALLED, PRECISION)
    converged = within(precision, problem, search.objective, -gradient @ plain)
    trial = jnp.clip(best + step, lower, upper)
    if is_plain_least_squares(problem):
        sure = is_last(left, search.left) & better & (search.damping == 0)
        sure &= (trial == best + step).all()
        converged |= sure
        search = search._replace(
            best=jnp.where(sure, trial, best),
            profiled=search.profiled + jnp.where(sure, step @ q_slopes, 0.0),
            objective=search.objective + jnp.where(sure, step @ gradient, 0.0),
        )
    return search._replace(
        trial=trial, left=left, converged=converged, finished=converged | stalled
    )


def _learn(search: Search, gradient: Array, normal: Array) -> Array:
    """Update the missing curvature to explain the last change in the gradient (Powell 1970)."""
    move = jnp.isfinite(search.objective) * (search.trial - search.best)
    mean_normal = (normal + search.normal) / 2
    gap = gradient - search.gradient - (mean_normal + search.secant) @ move
    direction = mean_normal @ move
    length = direction @ move
    direction = direction / jnp.where(length > 0, length, 1.0)
    spread = jnp.outer(gap, direction)
    secant = search.secant + spread + spread.T - (gap @ move) * jnp.outer(direction, direction)
    # A move along a ridge can teach a vast curvature, after which every step would be minute.
    plausible = jnp.abs(secant).max(initial=0) < 3 * normal.max(initial=0)
    return jnp.where(plausible, secant, 0.0)
