"""The objective of a problem, with catchabilities and variances at their best values."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxstock.models.loss import root_of_absolute
from jaxstock.models.protocol import Problem

_MAX_SCORING_STEPS = 200


class Parts(NamedTuple):
    """A whole parameter vector."""

    searched: Any
    log_q: Any
    """For every series."""
    log_sd: Any
    """For every group with an estimated variance."""
    shocks: Any


class Profile(NamedTuple):
    objective: Array
    """A sum of squares or, less a constant, twice the negative log-likelihood."""
    log_q: Array
    log_sd: Array


def split(problem: Problem, vector: Any) -> Parts:
    variances = problem.errors.variances
    shocks = vector.shape[-1] - problem.n_shocks
    sds = shocks - (0 if variances is None else variances.lower.shape[0])
    qs = sds - problem.scaled.shape[0]
    return Parts(
        vector[..., :qs], vector[..., qs:sds], vector[..., sds:shocks], vector[..., shocks:]
    )


def fitted(problem: Problem, predicted: Array, log_q: Array) -> Float[Array, "year series"]:
    """Predictions on the scale of the observations."""
    logs, normal = predicted + log_q * problem.scaled, problem.errors.normal
    return logs if normal is None else jnp.where(normal, jnp.exp(normal * logs), logs)


def precision(problem: Problem, log_sd: Array) -> Float[Array, "year series"]:
    """One over each observation's variance or, for least squares, its weight."""
    if (variances := problem.errors.variances) is None:
        return problem.weight
    variance = variances.known + variances.factor * (variances.member @ jnp.exp(2 * log_sd))
    return problem.weight / variance


def log_variances(problem: Problem, weight: Array) -> Array:
    """Their sum, from the observations' `precision`; zero for least squares."""
    if problem.errors.variances is None:
        return jnp.zeros(())
    return -jnp.log(jnp.where(problem.weight > 0, weight, 1.0)).sum()


def terms(problem: Problem, gap: Array, weight: Array, penalties: Array) -> Array:
    """The numbers whose squares enter the objective, given ``observed - fitted``."""
    if problem.errors.smoothing is not None:
        gap = root_of_absolute(gap, problem.errors.smoothing)
    return jnp.concatenate([_weighted(problem, gap, weight), penalties])


def squared_terms(problem: Problem, gap: Array, weight: Array, penalties: Array) -> Array:
    """What `terms` would be but for least absolute values, and without any guides."""
    guides = problem.errors.guides
    kept = len(penalties) - (0 if guides is None else len(guides))
    return jnp.concatenate([_weighted(problem, gap, weight), penalties[:kept]])


def _weighted(problem: Problem, gap: Array, weight: Array) -> Array:
    seen = problem.weight > 0
    return (seen * jnp.sqrt(jnp.where(seen, weight, 1.0)) * gap).ravel()


def best_log_q(problem: Problem, observed: Array, predicted: Array, weight: Array) -> Array:
    """Of each scaled series: the weighted mean log ratio, or if normal the regression's slope."""
    errors = problem.errors
    weight = problem.scaled * (weight if errors.q_weight is None else errors.q_weight)
    total = jnp.where(problem.scaled, weight.sum(axis=0), 1.0)
    log_q = jnp.sum(weight / total * (observed - predicted), axis=0)
    if errors.normal is None:
        return log_q
    used, level = errors.normal & problem.scaled, jnp.exp(errors.normal * predicted)
    sums = (jnp.where(used, jnp.sum(weight * level * x, axis=0), 1.0) for x in (observed, level))
    return jnp.where(used, jnp.log(jnp.divide(*sums)), log_q)


def best_log_sd(problem: Problem, observed: Array, predicted: Array) -> Array:
    """Solves the likelihood's equation for each group by scoring: one step, unless it is added."""
    if (variances := problem.errors.variances) is None:
        return jnp.zeros(0)

    def score(log_sd: Array) -> Array:
        weight = precision(problem, log_sd)
        gap = observed - fitted(
            problem, predicted, best_log_q(problem, observed, predicted, weight)
        )
        slope = variances.factor * weight / jnp.where(problem.weight > 0, problem.weight, 1.0)
        excess, curvature = (
            x.sum(axis=0) @ variances.member for x in (slope * (weight * gap**2 - 1), slope**2)
        )
        variance = jnp.maximum(jnp.exp(2 * log_sd) + excess / curvature, 1e-300)
        return jnp.clip(jnp.log(variance) / 2, variances.lower, variances.upper)

    log_sd = (variances.lower + variances.upper) / 2
    if variances.added is None:
        return score(log_sd)
    return lax.while_loop(
        lambda c: (jnp.abs(c[0] - c[1]).max(initial=0) > 1e-11) & (c[2] < _MAX_SCORING_STEPS),
        lambda c: (score(c[0]), c[0], c[2] + 1),
        (log_sd, log_sd + 1, 0),
    )[0]


def profile_of(
    problem: Problem, observed: Array, predicted: Array, penalties: Array
) -> tuple[Array, Profile]:
    """The variances have no derivative here. At their optimum the objective's needs none."""
    log_sd = best_log_sd(*lax.stop_gradient((problem, observed, predicted)))
    weight = precision(problem, log_sd)
    log_q = best_log_q(problem, observed, predicted, weight)
    values = terms(problem, observed - fitted(problem, predicted, log_q), weight, penalties)
    return values, Profile(values @ values + log_variances(problem, weight), log_q, log_sd)


def linearized(
    problem: Problem, searched: Float[Array, " searched"], observed: Float[Array, "year series"]
) -> tuple[Float[Array, " residual"], Float[Array, "searched residual"], Profile, Array]:
    """The terms at the best catchabilities and variances, their derivatives, the `Profile`, and
    the derivatives of its log catchabilities."""

    def evaluate(at: Array) -> tuple[tuple[Array, Array], Profile]:
        values, profile = profile_of(problem, observed, *problem.predict(at))
        return (values, profile.log_q), profile

    (values, _), derivative, profile = jax.linearize(evaluate, searched, has_aux=True)
    slopes, q_slopes = jax.vmap(derivative)(jnp.eye(searched.size))
    return values, slopes, profile, q_slopes


def whole_terms(problem: Problem, parts: Parts, prediction: Any, kind: Any = terms) -> Array:
    """The terms at any catchabilities and variances, given ``problem.predict``'s result."""
    (predicted, penalties), log_q = prediction, parts.log_q
    weight = precision(problem, parts.log_sd)
    if problem.errors.q_weight is not None:
        # This q does not minimise the squares, so it has a term of its own, which it does.
        log_q = best_log_q(problem, problem.observed, predicted, weight)
        spare = jnp.sqrt(weight.sum(axis=0)) * problem.scaled * (log_q - parts.log_q)
        penalties = jnp.append(penalties, spare)
    return kind(problem, problem.observed - fitted(problem, predicted, log_q), weight, penalties)


def unprofiled(problem: Problem, vector: Float[Array, " parameter"]) -> Array:
    """The terms as a function of the whole vector, with no derivative in the variances."""
    parts = split(problem, vector)
    parts = parts._replace(log_sd=lax.stop_gradient(parts.log_sd))
    return whole_terms(problem, parts, problem.predict(parts.searched), squared_terms)


def whole_objective(
    problem: Problem, vector: Float[Array, " parameter"], kind: Any = terms
) -> Array:
    """`Profile.objective` as a function of the whole vector."""
    parts = split(problem, vector)
    values = whole_terms(problem, parts, problem.predict(parts.searched), kind)
    return values @ values + log_variances(problem, precision(problem, parts.log_sd))


def reported_objective(problem: Problem, objective: Any) -> Any:
    """The sum of squares, or the negative log-likelihood."""
    variances = problem.errors.variances
    return objective if variances is None else objective / 2 + variances.constant


def unit_variance(problem: Problem, objective: Array) -> Array:
    """Of a term: the rise in `Profile.objective` at one standard error."""
    if problem.errors.variances is None:
        return objective / jnp.sum(problem.weight > 0) + 1e-14
    return 1 + 0 * objective


def newton_step(curvature: Array, gradient: Array, free: Array) -> Array:
    """The step in the free parameters; NaN unless ``curvature`` is positive definite."""
    ridge = jnp.where(free, 1e-13 * jnp.diag(curvature) + 1e-30, 1.0)
    system = curvature * jnp.outer(free, free) + jnp.diag(ridge)
    return -cho_solve(cho_factor(system), gradient * free)


def within(share: ArrayLike, problem: Problem, objective: Array, descent: Array) -> Array:
    """Whether a step that would lower the objective by ``descent`` is under this share of an SE."""
    variance = unit_variance(problem, objective)
    return (descent <= jnp.square(share) * variance) & jnp.isfinite(variance)
