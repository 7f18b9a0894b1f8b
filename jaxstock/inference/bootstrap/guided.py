"""A quasi-Newton step, for a search whose start and first curvature come from a guide."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.inference.bootstrap.guide import Guide, log_q_change, trusts
from jaxstock.inference.bootstrap.search import PRECISION, Search, is_last
from jaxstock.inference.objective import bfgs_update, newton_step, profile_of, unit_variance
from jaxstock.models.problem import Problem

_REACH = 3.0  # times the guide's own, beyond which an estimate may be running away


def guided_step(guide: Guide, problem: Problem, search: Search) -> Search:
    """A BFGS step. It gives up, unconverged, at a bound or far from the estimate."""

    def evaluate(at: Array) -> tuple[Array, Array]:
        profile = profile_of(problem, at)[1]
        return profile.deviance / 2, profile.p.log_q

    point, move = search.trial, jnp.isfinite(search.objective) * (search.trial - search.best)
    (half, log_q), gradient = jax.value_and_grad(evaluate, has_aux=True)(point)
    curvature = bfgs_update(search.normal, move, gradient - search.gradient)
    step = newton_step(curvature, gradient, jnp.ones(point.size, bool))
    left = jnp.sqrt(jnp.abs(gradient @ step) / unit_variance(problem, 2 * half))
    step /= jnp.max(jnp.abs(step) / guide.se, initial=1.0)
    # Beyond its reach the guide's curvature is poor, and with it the estimate of what is left.
    done = jnp.where(
        trusts(guide, point), (left < PRECISION) | is_last(left, search.left), left < PRECISION / 10
    )
    accepted = search._replace(
        trial=point + step,
        best=point + done * step,
        profiled=log_q + done * log_q_change(guide, point, step),
        objective=2 * half + done * (step @ gradient),
        gradient=gradient,
        normal=curvature,
        left=left,
        converged=done,
    )
    rejected = search._replace(trial=search.best + move / 4, left=0.0)
    better = 2 * half <= search.objective * (1 + 1e-13)
    search = jax.tree.map(lambda yes, no: jnp.where(better, yes, no), accepted, rejected)
    lower, upper = problem.parameters.lower, problem.parameters.upper
    ends = jnp.stack([search.best, search.trial])
    sound = trusts(guide, ends, _REACH) & ((lower < ends) & (ends < upper)).all()
    return search._replace(converged=search.converged & sound, finished=search.converged | ~sound)
