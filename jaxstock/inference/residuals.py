"""The least-squares objective of a problem, with catchability in closed form."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxstock.models.loss import root_of_absolute
from jaxstock.models.protocol import Problem


def terms(problem: Problem, gap: Float[Array, "year series"], penalties: Array) -> Array:
    """The numbers whose squares sum to the objective, given ``observed - predicted``."""
    if problem.smoothing is not None:
        gap = root_of_absolute(gap, problem.smoothing)
    return squared_terms(problem, gap, penalties)


def squared_terms(problem: Problem, gap: Float[Array, "year series"], penalties: Array) -> Array:
    """What `terms` would be under least squares."""
    return jnp.concatenate([(jnp.sqrt(problem.weight) * gap).ravel(), penalties])


def best_log_q(problem: Problem, gap: Float[Array, "year series"]) -> Float[Array, " series"]:
    """The weighted mean of each scaled series' ``gap``, which minimises the objective."""
    total = jnp.sum(problem.weight, axis=0)
    share = jnp.where(problem.scaled, problem.weight / jnp.where(total > 0, total, 1.0), 0.0)
    return jnp.sum(share * gap, axis=0)


def profiled(
    problem: Problem, searched: Float[Array, " searched"], observed: Float[Array, "year series"]
) -> tuple[Float[Array, " residual"], Float[Array, " series"]]:
    """The objective's terms at the best log catchabilities, and those."""
    predicted, penalties = problem.predict(searched)
    log_q = best_log_q(problem, observed - predicted)
    return terms(problem, observed - predicted - log_q, penalties), log_q


def linearized(
    problem: Problem, searched: Float[Array, " searched"], observed: Float[Array, "year series"]
) -> tuple[Float[Array, " residual"], Float[Array, "searched residual"], Float[Array, " series"]]:
    """`profiled`, with the derivatives of its terms between them."""
    values, derivative, log_q = jax.linearize(
        lambda at: profiled(problem, at, observed), searched, has_aux=True
    )
    return values, jax.vmap(derivative)(jnp.eye(searched.size)), log_q


def split(problem: Problem, parameters: Float[Array, " parameter"]) -> tuple[Array, Array]:
    """A whole parameter vector as its searched part and a log catchability for every series."""
    n_searched = parameters.shape[-1] - problem.scaled.shape[0]
    return parameters[..., :n_searched], parameters[..., n_searched:]


def unprofiled(problem: Problem, parameters: Float[Array, " parameter"]) -> Array:
    """The same terms as a function of every parameter, catchabilities included."""
    searched, log_q = split(problem, parameters)
    predicted, penalties = problem.predict(searched)
    return terms(problem, problem.observed - predicted - log_q * problem.scaled, penalties)


def newton_step(curvature: Array, gradient: Array, free: Array) -> Array:
    """The step in the free parameters; NaN unless ``curvature`` is positive definite."""
    ridge = jnp.where(free, 1e-13 * jnp.diag(curvature) + 1e-30, 1.0)
    system = curvature * jnp.outer(free, free) + jnp.diag(ridge)
    return -cho_solve(cho_factor(system), gradient * free)


def within(precision: ArrayLike, problem: Problem, objective: Array, descent: Array) -> Array:
    """Whether a step that would lower the objective by ``descent`` is under ``precision`` SEs."""
    variance = objective / jnp.sum(problem.weight > 0) + 1e-14
    return (descent <= jnp.square(precision) * variance) & jnp.isfinite(variance)
