"""What the estimate tells each replicate's search, so that it needs only gradients.

In plain least squares the terms' Jacobian does not depend on the observations, so replicates can
share one expansion of it: ``J(d) = J0 + sum_j (d_j A_j + d_j**2 B_j)``, from its values to
each side of the estimate. It supplies a start and a curvature, so that a search needs
only the true model's gradient, which is half the work of its Jacobian.

With it, blackfin's 1000 refits take about 60% of the processor time that they take without.

That `Guide` grows with the square of the number of parameters. The replicates of a large likelihood
share only a `Metric`: they are drawn from the fitted model, so each has nearly its information.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock._base.pytree import AnyArray
from jaxstock._base.threads import one_blas_thread
from jaxstock.inference.bootstrap.search import Search, is_last
from jaxstock.inference.description import describe
from jaxstock.inference.estimators.quasi_newton import Metric, metric_at
from jaxstock.inference.fit import Fit
from jaxstock.inference.objective import (
    PRECISION,
    bfgs_update,
    is_large_likelihood,
    is_plain_least_squares,
    newton_step,
    profile_of,
    unit_variance,
)
from jaxstock.models.problem import Problem

_AXES_PER_PARAMETER = 4  # the terms are kept only along the directions in which they can move most
_NODE = 1.5  # standard errors: where the expansion is exact
_NEWTON_STEPS = 4
_TRUSTED_STEP = 3.5  # standard errors from the estimate
_TRUSTED_ERROR = 0.1  # of the expansion two standard errors out, in residual standard deviations
_MOST_COEFFICIENTS = 10_000_000  # beyond which a guide takes more memory than it is worth
_REACH = 3.0  # times the guide's own, beyond which an estimate may be running away
_NEAR = 4.5  # standard errors from a bound, within which a replicate may reach it
_NEAR_MULTIPLE = 8  # so that fits with nearly as many such parameters share compiled code


class Guide(NamedTuple):
    """The expansion about the estimate, ``centre``, whose standard errors are ``se``."""

    centre: AnyArray
    se: AnyArray
    offset: AnyArray
    projection: AnyArray
    """``offset + projection @ observed`` are the terms at the centre."""
    coefficients: AnyArray
    """J0, each A and each B, by parameter and term, with steps in standard errors."""
    q_coefficients: AnyArray
    """The same for the slopes of the best log catchabilities."""


def guide_for(fit: Fit, stage: Problem) -> Guide | None:
    """Return a guide, if the problem is plain least squares and close to its expansion."""
    problem, size, observations = fit.problem, len(fit.searched), stage.observations
    n_cells = observations.weight.size
    if not is_plain_least_squares(problem) or problem.shocks.size or not size:
        return None
    if (size**2 + len(fit.vector)) * n_cells > _MOST_COEFFICIENTS:
        return None
    centre, n_axes, curvature = fit.vector[:size], _AXES_PER_PARAMETER * size, fit.curvature
    sd = np.sqrt(curvature.variance)
    se = sd * np.linalg.norm(curvature.root[:size], axis=1)
    if len(curvature.undetermined) or not (se > 0).all():
        return None

    def expansion(step: NDArray) -> tuple[NDArray, NDArray]:
        """The stage's terms at the best catchabilities; their slopes, then those of log q."""
        found = describe(problem, centre + se * step).minimised
        first = problem.observations.weight.size - n_cells
        terms, jacobian = found.terms[first:], found.jacobian.toarray()[first:]
        slopes, by_q = jacobian[:, :size].T * se[:, None], jacobian[:, size:]
        q_slopes = -slopes @ by_q / np.maximum((by_q**2).sum(axis=0), 1e-300)
        return terms, np.hstack([slopes + q_slopes @ by_q.T, q_slopes])

    terms, middle = expansion(np.zeros(size))
    up, down = (np.array([expansion(x)[1] for x in np.diag([at] * size)]) for at in (_NODE, -_NODE))
    both = np.concatenate(
        [middle[None], (up - down) / (2 * _NODE), ((up + down) / 2 - middle) / _NODE**2]
    )
    coefficients, q_coefficients = np.split(both, [len(terms)], axis=-1)
    widest = (
        2 * sd * curvature.root[:size, : size + int(observations.has_analytic_q.sum())][:, -1] / se
    )
    errors = [
        np.linalg.norm(terms + _change(coefficients, step) - expansion(step)[0])
        for step in (widest, -widest)
    ]
    if not (np.isfinite(coefficients).all() and np.max(errors) < _TRUSTED_ERROR * sd):
        return None
    axes = np.linalg.svd(coefficients.reshape(-1, len(terms)), full_matrices=False)[2][:n_axes]
    axes = np.pad(axes, ((0, n_axes - len(axes)), (0, 0)))
    projection = axes[:, :n_cells] * np.sqrt(observations.weight).ravel()
    offset = axes @ terms - projection @ observations.values.ravel()
    return Guide(centre, se, offset, projection, coefficients @ axes.T, q_coefficients)


def metric_for(fit: Fit, stage: Problem) -> Metric | None:
    """Return the metric at the estimate, if the objective is a large likelihood."""
    if not is_large_likelihood(stage):
        return None
    slopes, by_q = np.hsplit(fit.curvature.jacobian.toarray(), [len(fit.searched)])
    by_q = by_q[:, np.flatnonzero(stage.observations.has_analytic_q)]
    with one_blas_thread():
        slopes = slopes - by_q @ np.linalg.lstsq(by_q, slopes)[0]
        metric, distance = jax.device_get(_metric_at(stage, fit.searched, slopes.T @ slopes))
    count = -(-np.sum(distance < _NEAR) // _NEAR_MULTIPLE) * _NEAR_MULTIPLE
    return metric._replace(near=metric.near[: min(count, np.isfinite(distance).sum())])


_metric_at = compiled(metric_at)


def predict(guide: Guide, observed: Array) -> tuple[Array, Array]:
    """Predict the optimum for these observations, and the curvature of half the objective."""
    size, coefficients = len(guide.centre), guide.coefficients
    at_centre, free = guide.offset + guide.projection @ observed.ravel(), jnp.ones(size, bool)

    def newton(count: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        step = carry[0]
        terms, slopes = at_centre + _change(coefficients, step), _slopes(coefficients, step)
        first, second = jnp.split(coefficients[1:] @ terms, 2)
        missing = first + 2 * step[:, None] * second
        # Far from the optimum the whole curvature need not be positive.
        curvature = slopes @ slopes.T + (count > 0) * (missing + missing.T) / 2
        return step + newton_step(curvature, slopes @ terms, free), curvature

    step, curvature = lax.fori_loop(0, _NEWTON_STEPS, newton, (0 * guide.se, jnp.eye(size)))
    trusted = (jnp.abs(step) < _TRUSTED_STEP).all()
    curvature = jnp.where(trusted, curvature, coefficients[0] @ coefficients[0].T)
    return (
        guide.centre + jnp.where(trusted, guide.se * step, 0.0),
        curvature / jnp.outer(guide.se, guide.se),
    )


def trusts(guide: Guide, point: Array, times: float = 1.0) -> Array:
    """Say whether the point is within so many times the expansion's reach."""
    return (jnp.abs(point - guide.centre) < times * _TRUSTED_STEP * guide.se).all()


def log_q_change(guide: Guide, point: Array, move: Array) -> Array:
    """Return the change in the best log catchabilities over a short move from this point."""
    return move / guide.se @ _slopes(guide.q_coefficients, (point - guide.centre) / guide.se)


def _slopes(coefficients: Array, step: Array) -> Array:
    return jnp.tensordot(jnp.concatenate([jnp.ones(1), step, step**2]), coefficients, 1)


def _change(coefficients: AnyArray, step: AnyArray) -> AnyArray:
    """Return the change in the terms, which is the Jacobian's integral along the step."""
    xp = step.__array_namespace__()
    mean = xp.concat([xp.ones(1), step / 2, step**2 / 3])
    return step @ xp.tensordot(mean, coefficients, axes=1)


def guided_step(guide: Guide, problem: Problem, search: Search) -> Search:
    """Take a BFGS step. The search gives up, unconverged, at a bound or far from the estimate."""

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
