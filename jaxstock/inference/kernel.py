"""The compiled search that refits a chunk of replicates.

The kernel is Levenberg-Marquardt with bounds. Plain Gauss-Newton converges slowly when residuals
are large, so the curvature that it leaves out is learnt on the way by secant updates, as in
NL2SOL (Dennis, Gay and Welsch 1981).
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray

from jaxstock.compiling import optimized
from jaxstock.inference.guide import Guide, predict
from jaxstock.inference.resampling import Resampler
from jaxstock.inference.residuals import linearized, newton_step, unit_variance, within
from jaxstock.models.protocol import Problem

_PRECISION = 1e-5  # the step left at convergence, in standard errors
_PRECISION_IF_STALLED = 1e-3  # accepted where rounding error hides any further descent
_UNCHECKED_STEP = 1e-3  # the longest last step that is taken without evaluating the model again
_LONGEST_STEP = 2.0  # in log parameters
_STALLED = 1e3  # damping, over the largest curvature


class Search(NamedTuple):
    """One replicate's progress."""

    replicate: Any
    trial: Any
    best: Any
    profiled: Any
    """Log catchabilities, then log standard deviations."""
    objective: Any
    gradient: Any
    normal: Any
    secant: Any
    damping: Any
    left: Any
    """The Gauss-Newton step from ``best``, in standard errors."""
    converged: Any
    finished: Any


def begin(replicates: NDArray, starts: NDArray, n_profiled: int) -> Search:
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


@partial(optimized, static="mesh")
def advance(shared: tuple[Any, ...], steps: Array, chunk: Search, mesh: Mesh) -> Search:
    """Take up to ``steps`` more steps. Each device has its own replicates, and waits for no other.

    Args:
        shared: The problem, the resampler, the lower and upper bounds, and a guide that is usable
            only for searches that have not begun.
    """
    given: Any = (*shared, steps, chunk)
    if mesh.size == 1:
        return _advance(*given)
    whole, split = PartitionSpec(), PartitionSpec(*mesh.axis_names)
    specs = (*[whole] * (len(shared) + 1), split)
    return jax.shard_map(_advance, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)(
        *given
    )


def _advance(
    problem: Problem,
    resampler: Resampler,
    lower: Array,
    upper: Array,
    guide: Guide | None,
    steps: Array,
    chunk: Search,
) -> Search:
    def run(search: Search) -> Search:
        observed = resampler.draw(search.replicate)
        shocked = problem.shocked(resampler.shocks(search.replicate))
        if guide is not None:
            known = search.trial, search.secant
            trial, secant = lax.cond(guide.usable, lambda: predict(guide, observed), lambda: known)
            search = search._replace(trial=jnp.clip(trial, lower, upper), secant=secant)
        return lax.while_loop(
            lambda carry: (carry[0] < steps) & ~carry[1].finished,
            lambda carry: (carry[0] + 1, _step(shocked, observed, lower, upper, carry[1])),
            (0, search),
        )[1]

    return jax.vmap(run)(chunk)


def _step(problem: Problem, observed: Array, lower: Array, upper: Array, search: Search) -> Search:
    """Evaluate the trial point, keep it if it is better, and propose the next."""
    terms, slopes, profile, q_slopes = linearized(problem, search.trial, observed)
    objective, gradient, normal = profile.objective, slopes @ terms, slopes @ slopes.T
    better = (objective < search.objective) & jnp.isfinite(normal).all()
    accepted = search._replace(
        best=search.trial,
        profiled=jnp.append(profile.log_q, profile.log_sd),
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
    room = jnp.where(room > 0, jnp.minimum(room, _LONGEST_STEP), _LONGEST_STEP)
    step = step / jnp.max(jnp.abs(step) / room, initial=1.0)

    left = jnp.sqrt(jnp.abs(gradient @ plain) / unit_variance(problem, search.objective))
    precision = jnp.where(stalled, _PRECISION_IF_STALLED, _PRECISION)
    converged = within(precision, problem, search.objective, -gradient @ plain)
    trial = jnp.clip(best + step, lower, upper)
    if all(part is None for part in problem.errors):
        # Where the last step shrank what was left so far that the next will end the search,
        # evaluating its end would only confirm it.
        sure = (left < _UNCHECKED_STEP) & (left**2 < _PRECISION * search.left)
        sure &= better & (search.damping == 0) & (trial == best + step).all()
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
