"""What the estimate tells each replicate's search, so that it needs only gradients.

In plain least squares the terms' Jacobian does not depend on the observations, so replicates can
share one expansion of the terms, ``sum_k d_k (J0_k + sum_j (d_j A_jk / 2 + d_j**2 B_jk))``, from
their Jacobians to each side of the estimate. It supplies a start and a curvature, so that a search
needs only the true model's gradient, which is half the work of its Jacobian. The curvature is kept
as its inverse and corrected, which is quicker than to factorise it at each step.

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
    profile_of,
    unit_variance,
)
from jaxstock.models.problem import Problem

_AXES_PER_PARAMETER = 4  # the terms are kept only along the directions in which they can move most
_NODE = 1.5  # standard errors: where the Jacobians are taken
_NEWTON_STEPS = 4
_CORRECTIONS = 2  # of the inverse curvature in each step; each squares its relative error
_TRUSTED_INVERSE = 0.3  # its relative error before the last correction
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
    """J0, each A_j and each B_j, by parameter and term, with steps in standard errors."""
    q_coefficients: AnyArray
    """The same for the slopes of the best log catchabilities."""
    inverse: AnyArray
    """Of the curvature at the centre, ``J0 J0'``."""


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
    first, second = (up - down) / (2 * _NODE), ((up + down) / 2 - middle) / _NODE**2
    second[np.diag_indices(size)] /= 3  # the slope of d**3 is 3 d**2
    both = np.concatenate([middle[None], (first + first.swapaxes(0, 1)) / 2, second])
    coefficients, q_coefficients = np.split(both, [len(terms)], axis=-1)
    widest = (
        2 * sd * curvature.root[:size, : size + int(observations.has_analytic_q.sum())][:, -1] / se
    )
    errors = [
        np.linalg.norm(terms + _expanded(coefficients, step)[0] - expansion(step)[0])
        for step in (widest, -widest)
    ]
    if not (np.isfinite(coefficients).all() and np.max(errors) < _TRUSTED_ERROR * sd):
        return None
    axes = np.linalg.svd(coefficients.reshape(-1, len(terms)), full_matrices=False)[2][:n_axes]
    axes = np.pad(axes, ((0, n_axes - len(axes)), (0, 0)))
    projection = axes[:, :n_cells] * np.sqrt(observations.weight).ravel()
    offset = axes @ terms - projection @ observations.values.ravel()
    coefficients = coefficients @ axes.T
    inverse = np.linalg.inv(coefficients[0] @ coefficients[0].T)
    return Guide(centre, se, offset, projection, coefficients, q_coefficients, inverse)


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
    """Predict the optimum for these observations, and the inverse curvature of half the objective.

    This is Newton's method on the expansion, with an inverse that follows the steps (Ulm 1967).
    """
    coefficients = guide.coefficients
    at_centre = guide.offset + guide.projection @ observed.ravel()

    def newton(count: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        step, inverse, error = carry
        change, slopes = _expanded(coefficients, step)
        terms = at_centre + change
        first, second = jnp.split(coefficients[1:] @ terms, 2)
        missing = first + 4 * step[:, None] * second + 2 * jnp.diag(second @ step)
        # Far from the optimum the whole curvature need not be positive.
        curvature = slopes @ slopes.T + (count > 0) * (missing + missing.T) / 2
        for _ in range(_CORRECTIONS):
            inverse, error = _corrected(inverse, curvature)
        return step - inverse @ (slopes @ terms), inverse, error

    start: tuple[Array, ...] = 0 * guide.se, guide.inverse, jnp.zeros(())
    step, inverse, error = lax.fori_loop(0, _NEWTON_STEPS, newton, start)
    trusted = (jnp.abs(step) < _TRUSTED_STEP).all() & (error < _TRUSTED_INVERSE)
    return (
        guide.centre + jnp.where(trusted, guide.se * step, 0.0),
        jnp.where(trusted, inverse, guide.inverse) * jnp.outer(guide.se, guide.se),
    )


def _corrected(inverse: Array, curvature: Array) -> tuple[Array, Array]:
    """Return a nearer inverse X of H, ``X + X (I - H X)``, and the relative error of this one.

    The correction is shortened wherever it could leave X with a negative eigenvalue.
    """
    gap = jnp.eye(len(inverse)) - curvature @ inverse
    error = jnp.sqrt(jnp.abs(jnp.sum(gap * gap.T)))  # the root sum of its squared eigenvalues
    return inverse + inverse @ gap / jnp.maximum(1.0, 2 * error), error


def trusts(guide: Guide, point: Array, times: float = 1.0) -> Array:
    """Say whether the point is within so many times the expansion's reach."""
    return (jnp.abs(point - guide.centre) < times * _TRUSTED_STEP * guide.se).all()


def log_q_change(guide: Guide, point: Array, move: Array) -> Array:
    """Return the change in the best log catchabilities over a short move from this point."""
    return move / guide.se @ _expanded(guide.q_coefficients, (point - guide.centre) / guide.se)[1]


def _expanded(coefficients: AnyArray, step: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Return the change in the terms over a step from the centre, and their slopes at its end."""
    xp, size = step.__array_namespace__(), len(step)
    middle, first, second = coefficients[0], coefficients[1 : size + 1], coefficients[size + 1 :]
    linear, square = xp.tensordot(step, first, axes=1), xp.tensordot(step**2, second, axes=1)
    crossed = 2 * step[:, None] * xp.tensordot(step, second, axes=(0, 1))
    return step @ (middle + linear / 2 + square), middle + linear + square + crossed


def guided_step(guide: Guide, problem: Problem, search: Search) -> Search:
    """Take a quasi-Newton step. The search gives up at a bound or far from the estimate."""

    def evaluate(at: Array) -> tuple[Array, Array]:
        profile = profile_of(problem, at)[1]
        return profile.deviance / 2, profile.p.log_q

    point, move = search.trial, jnp.isfinite(search.objective) * (search.trial - search.best)
    (half, log_q), gradient = jax.value_and_grad(evaluate, has_aux=True)(point)
    # With the move and the change exchanged, BFGS's formula is DFP's update of the inverse.
    inverse = bfgs_update(search.normal, gradient - search.gradient, move)
    step = -inverse @ gradient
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
        normal=inverse,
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
