"""The objective of a problem, with its catchabilities and variances at their best values.

The search minimises a deviance: a sum of squares, or twice a negative log density.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxstock._base.compiling import compiled
from jaxstock._base.pytree import AnyArray
from jaxstock.models.errors import LeastSquares
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Prediction, Problem

PRECISION = 1e-5  # the step left when a refit has converged, in standard errors
LONGEST_STEP = 2.0  # in log parameters
_MANY_PARAMETERS = 32  # below which a few Jacobians cost less than many gradients
_MANY_SLOPES = 100_000  # of observations in parameters


class Profile(NamedTuple):
    """The deviance once the catchabilities and standard deviations are profiled out."""

    deviance: Array
    p: Values
    """With the best catchabilities and standard deviations."""


class Linearized(NamedTuple):
    """A quadratic model of the deviance, written as a sum of squares.

    ``slopes @ terms`` is the gradient of half the deviance, and ``slopes @ slopes.T`` is its
    curvature.
    """

    terms: Float[AnyArray, " term"]
    slopes: Float[AnyArray, "searched term"]
    profile: Profile
    q_slopes: Float[AnyArray, "searched series"]
    """Those of the best log catchabilities."""


def is_sum_of_squares(problem: Problem) -> bool:
    """Say whether the deviance is one, so that Gauss-Newton gives its curvature."""
    return problem.observations.errors.is_sum_of_squares and not problem.has_log_process


def is_plain_least_squares(problem: Problem) -> bool:
    """Say whether the derivatives of the objective's terms are the same whatever is observed."""
    observations = problem.observations
    is_plain = type(observations.errors) is LeastSquares and observations.q_weight is None
    return is_plain and observations.on_natural_scale is None and not problem.n_curvature_terms


def is_large_likelihood(problem: Problem) -> bool:
    """Say whether it is a smooth likelihood of so many parameters that reverse mode pays."""
    errors = problem.observations.errors
    is_smooth = errors.is_smooth and not problem.n_curvature_terms
    return errors.is_likelihood and is_smooth and len(problem.parameters) >= _MANY_PARAMETERS


def compiled_by_size(function: Callable[..., Any], static: Any = ()) -> Callable[..., Any]:
    """Compile a function of a problem, with more effort if that is a very large likelihood."""
    quick, fast = (compiled(function, effort=x, static=static) for x in ("least", "some"))

    @wraps(function)
    def call(problem: Problem, *args: Any, **named: Any) -> Any:
        n_slopes = len(problem.parameters) * problem.observations.weight.size
        is_costly = is_large_likelihood(problem) and n_slopes >= _MANY_SLOPES
        return (fast if is_costly else quick)(problem, *args, **named)

    return call


def profile_of(
    problem: Problem, searched: Array, prediction: Prediction | None = None
) -> tuple[Array, Profile]:
    """Return the terms whose squares enter the deviance, and the `Profile`."""
    observations, prediction = problem.observations, prediction or problem.prediction(searched)
    p = observations.profiled(prediction.indices, problem.values(searched))
    given = observations.residuals(prediction.indices, p), observations.weight, p
    errors = observations.errors_at(prediction.indices, p)
    terms = jnp.append(errors.terms(*given), prediction.penalties)
    deviance = errors.deviance(*given).sum() + penalty_deviance(prediction)
    return terms, Profile(deviance, p)


def penalty_deviance(prediction: Prediction) -> Array:
    """Return the penalties' sum of squares, less twice any further log density."""
    return prediction.penalties @ prediction.penalties - 2 * prediction.log_process


def linearized(problem: Problem, searched: Float[Array, " searched"]) -> Linearized:
    """Expand the deviance by Gauss-Newton if it allows, and otherwise from its exact Hessian."""
    if not is_sum_of_squares(problem):
        return _from_hessian(problem, searched)

    def evaluate(at: Array) -> tuple[tuple[Array, Array], Profile]:
        terms, profile = profile_of(problem, at)
        return (terms, profile.p.log_q), profile

    (terms, _), derivative, profile = jax.linearize(evaluate, searched, has_aux=True)
    slopes, q_slopes = jax.vmap(derivative)(jnp.eye(searched.size))
    return Linearized(terms, slopes, profile, q_slopes)


def scored(problem: Problem, searched: Float[Array, " searched"]) -> tuple[Array, Array, Array]:
    """Return the deviance of a likelihood, half its gradient, and Fisher's information.

    The information is that of the terms, so it needs no second derivatives and is never negative.
    It leaves out any `log_process`, and may leave out an error model's own parameters.
    """

    def evaluate(at: Array) -> tuple[Array, Array]:
        terms, profile = profile_of(problem, at)
        return terms, profile.deviance

    (_, deviance), derivative = jax.linearize(evaluate, searched)
    slopes, gradient = jax.vmap(derivative)(jnp.eye(searched.size))
    return deviance, gradient / 2, slopes @ slopes.T


def _from_hessian(problem: Problem, searched: Array) -> Linearized:
    """Return the sum of squares with this gradient and Hessian, any negative curvature reversed."""

    def half(at: Array) -> tuple[Array, Profile]:
        profile = profile_of(problem, at)[1]
        return profile.deviance / 2, profile

    def slope(at: Array) -> tuple[Array, tuple[Array, Profile]]:
        gradient, profile = jax.grad(half, has_aux=True)(at)
        return gradient, (gradient, profile)

    hessian, (gradient, profile) = jax.jacfwd(slope, has_aux=True)(searched)
    curvatures, axes = jnp.linalg.eigh(hessian)
    root = jnp.sqrt(jnp.abs(curvatures) + 1e-12)
    no_q_slopes = jnp.zeros((searched.size, profile.p.log_q.size))
    return Linearized(gradient @ axes / root, axes * root, profile, no_q_slopes)


def whole_terms(
    problem: Problem, p: Values, prediction: Prediction, *, smooth: bool = False
) -> Array:
    """Return the terms at any catchabilities, with the error model's parameters held.

    Args:
        smooth: The whitened residuals and the penalties, with no corner in either.
    """
    observations = problem.observations
    p, prediction = _unprofiled(problem, p, prediction, smooth)
    errors = observations.errors_at(prediction.indices, p)
    given = observations.residuals(prediction.indices, p), observations.weight, lax.stop_gradient(p)
    cells = errors.whiten(*given) if smooth else errors.terms(*given)
    return jnp.append((observations.weight > 0) * cells, prediction.penalties)


def whole_deviance(
    problem: Problem, p: Values, prediction: Prediction, *, smooth: bool = False
) -> Array:
    """Return the deviance at any catchabilities and standard deviations."""
    observations = problem.observations
    p, prediction = _unprofiled(problem, p, prediction, smooth)
    residuals = observations.residuals(prediction.indices, p)
    cells = observations.errors_at(prediction.indices, p).deviance(
        residuals, observations.weight, p
    )
    return cells.sum() + penalty_deviance(prediction)


def smooth_terms(problem: Problem, vector: Float[Array, " parameter"]) -> Array:
    """Return `whole_terms`, without corners, as a function of the whole vector."""
    p = problem.split(vector)[0]
    return whole_terms(problem, p, problem.prediction(p.searched), smooth=True)


def deviance_at(problem: Problem, vector: Array, *, smooth: bool = False) -> Array:
    """Return `whole_deviance` as a function of the whole vector."""
    p = problem.split(vector)[0]
    return whole_deviance(problem, p, problem.prediction(p.searched), smooth=smooth)


def _unprofiled(
    problem: Problem, p: Values, prediction: Prediction, smooth: bool
) -> tuple[Values, Prediction]:
    observations, penalties = problem.observations, prediction.penalties
    if smooth:
        penalties = penalties[: len(penalties) - problem.n_curvature_terms]
    if observations.q_weight is not None:
        # This q does not minimise the squares, so it has a term of its own, which it does.
        log_q = observations.analytic_log_q(prediction.indices, p)
        size = jnp.sqrt(observations.weight.sum(axis=0)) * observations.has_analytic_q
        penalties, p = jnp.append(penalties, size * (log_q - p.log_q)), p.replace(log_q=log_q)
    return p, prediction._replace(penalties=penalties)


def unit_variance(problem: Problem, deviance: Array) -> Array:
    """Return the rise in the deviance at one standard error: 1, or the mean squared residual."""
    if problem.observations.errors.is_likelihood:
        return 1 + 0 * deviance
    return deviance / jnp.sum(problem.observations.weight > 0) + 1e-14


def newton_step(curvature: Array, gradient: Array, free: Array) -> Array:
    """Return ``-inverse(H) g`` in the free parameters. It is NaN unless H is positive definite."""
    ridge = jnp.where(free, 1e-13 * jnp.diag(curvature) + 1e-30, 1.0)
    system = curvature * jnp.outer(free, free) + jnp.diag(ridge)
    return -cho_solve(cho_factor(system), gradient * free)


def bfgs_update(curvature: Array, move: Array, found: Array) -> Array:
    """Correct the curvature for the change in the gradient that was ``found`` over a move.

    The BFGS update is ``H + y y' / (y' s) - H s s' H / (s' H s)``, for a move s and a change y. It
    is skipped unless ``y' s > 0``, so that H stays positive definite.
    """
    expected = curvature @ move
    learnt = jnp.outer(found, found) / (found @ move)
    learnt -= jnp.outer(expected, expected) / (expected @ move)
    return curvature + jnp.where(found @ move > 0, learnt, 0.0)


def within(share: ArrayLike, problem: Problem, deviance: Array, descent: Array) -> Array:
    """Say whether a step that lowers the deviance by ``descent`` is under this share of an SE."""
    variance = unit_variance(problem, deviance)
    return (descent <= jnp.square(share) * variance) & jnp.isfinite(variance)
