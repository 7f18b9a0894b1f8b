"""The posterior on an unbounded scale, with a first guess at its shape from the fit."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from numpyro.infer.util import log_density
from scipy.special import expit

from jaxstock._base.compiling import compiled
from jaxstock.errors import InputError
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.bayes.defaults import typical_scales
from jaxstock.inference.bayes.model import SITE, BayesModel, log_priors
from jaxstock.inference.bayes.prior_draws import prior_draws, typical_logs
from jaxstock.inference.fit import Fit
from jaxstock.inference.laplace.examination import LatentCurvature, positive
from jaxstock.models.correlated_errors import CorrelatedErrors

_INSIDE = 0.5  # how far within its bounds a parameter starts, in widths
_PROBE, _FAR = 0.1, 40.0  # in logarithms


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Target:
    """The posterior in the unconstrained ("free") coordinates in which the sampler moves.

    Free coordinates equal the parameters, with three exceptions.

    They stretch to infinity within a few ``width`` of a bound; the usual logit scale would bend
    the straight ridges that a dense mass matrix removes. A log catchability is measured from the
    value that best suits the stock, which straightens its own ridge with a Jacobian of 1. And a
    quantity such as log r takes a parameter's place if its prior has ends, which would be walls.
    """

    model: BayesModel
    lower: Any
    upper: Any
    width: Any
    mix: Any
    offset: Any
    """The intercept in ``mix @ bounded + offset``, which gives the parameters from coordinates that
    are bounded by ``lower`` and ``upper``.
    """
    relative: Any
    """A matrix by parameter and series, with 1 for a catchability measured from its best value."""
    forward_mode: bool = field(metadata={"static": True})
    """Whether to differentiate in forward mode, as reverse mode fails for nested root solves."""

    def parameters(self, free: Array) -> tuple[Array, Any]:
        """Return the parameters at these free coordinates, and the model's prediction there."""
        model, problem = self.model, self.model.trimmed
        below, above = (jax.nn.softplus(-gap) for gap in self._gaps(free))
        bounded = jnp.clip(free + self.width * (below - above), self.lower, self.upper)
        bounded = self.mix @ bounded + self.offset
        if (prediction := model.predict(bounded)) is None:
            return bounded, None
        p = problem.split(model.vector(bounded))[0]
        best = problem.observations.analytic_log_q(prediction.indices, p)
        return bounded + self.relative @ best - self.relative.sum(axis=1) * model.centre, prediction

    def free(self, parameters: NDArray) -> NDArray:
        """Invert `parameters`, but keep clear of the bounds and use the best catchabilities."""
        lower, upper, width = self.lower, self.upper, self.width
        parameters = (parameters - self.offset) @ np.linalg.inv(self.mix).T
        parameters = np.clip(parameters, lower + _INSIDE * width, upper - _INSIDE * width)
        parameters = np.where(self.relative.any(axis=1), self.model.centre, parameters)
        rooms = (x / width for x in (parameters - lower, upper - parameters))
        below, above = (np.log(-np.expm1(-room)) for room in rooms)
        return parameters + width * (below - above)

    def potential(self, free: Array) -> Array:
        """Return the negative log posterior density of the free coordinates, up to a constant."""
        parameters, prediction = self.parameters(free)
        density = log_density(self.model, (prediction,), {}, {SITE: parameters})[0]
        total = density + jax.nn.log_sigmoid(self._gaps(free)).sum()
        outside = (parameters < self.model.lower) | (parameters > self.model.upper)
        return jnp.where(jnp.isnan(total) | outside.any(), jnp.inf, -total)

    def with_gradient(self, free: Array) -> tuple[Array, Array]:
        """Return the `potential` and its gradient."""
        if not self.forward_mode:
            return jax.value_and_grad(self.potential)(free)
        gradient, potential = jax.jacfwd(lambda at: (self.potential(at),) * 2, has_aux=True)(free)
        return potential, gradient

    def _gaps(self, free: Array) -> Array:
        return jnp.stack([free - self.lower, self.upper - free]) / self.width


class Guess(NamedTuple):
    """A first normal approximation to the posterior, in free coordinates."""

    centre: NDArray
    covariance: NDArray


@compiled
def potential_and_gradient(target: Target, free: Array) -> tuple[Array, Array]:
    """Return `Target.with_gradient`, by compiled code."""
    return target.with_gradient(free)


def parameters_of(target: Target, free: NDArray) -> NDArray:
    """Convert free coordinates, on the last axis, to parameters."""
    rows = free.reshape(-1, free.shape[-1])
    return joined(in_chunks(partial(_parameters_of, target), rows, 256)).reshape(free.shape)


@compiled
def _parameters_of(target: Target, rows: Array) -> Array:
    return jax.vmap(target.parameters)(rows)[0]


def possible(target: Target, rows: NDArray) -> NDArray:
    """Return a mask of the rows of free coordinates that have a positive posterior density."""
    return np.isfinite(joined(in_chunks(partial(_potentials, target), rows, 256)))


@compiled
def _potentials(target: Target, rows: Array) -> Array:
    return jax.vmap(target.potential)(rows)


def usable(target: Target, free: NDArray) -> float:
    """Return the potential, or infinity where its gradient is not finite."""
    potential, gradient = jax.device_get(potential_and_gradient(target, free))
    return float(potential) if np.isfinite(gradient).all() else np.inf


def first_guess(fit: Fit, model: BayesModel, seed: int) -> tuple[Target, Guess]:
    """Return the sampler's target, and a first normal approximation to it.

    The approximation is centred on the fit, unless a prior rules that out. Its precision is the
    information of the data plus that of the priors.
    """
    places = model.problem.split(model.sources)[0].log_q
    relative = np.arange(len(model.names))[:, None] == places
    relative[list(model.given)] = False
    information, q = _information(fit, model), relative.any(axis=1)
    # Measured from its best value, a catchability is all but independent of the rest.
    shear = np.eye(len(q))
    shear[np.ix_(q, ~q)] = -np.linalg.solve(information[np.ix_(q, q)], information[np.ix_(q, ~q)])
    lower, upper, mix, offset = _bounded_coordinates(model)
    information = (shear @ mix).T @ information @ (shear @ mix)
    own = np.sqrt(np.diag(np.linalg.inv(information)))
    width = np.minimum(own / 2, (upper - lower) / 8)
    nests_solves = fit.model.prior_choice(fit).nests_solves
    target = Target(model, lower, upper, width, mix, offset, relative.astype(float), nests_solves)
    centre = target.free(model.start)
    if not np.isfinite(usable(target, centre)):
        # A prior rules the fit out.
        candidates = target.free(prior_draws(model, 200, seed))
        heights = [usable(target, candidate) for candidate in candidates]
        if not np.isfinite(min(heights)):
            raise InputError("the model fails for every stock that the priors allow. Widen them.")
        centre = candidates[np.argmin(heights)]
    near = expit(-np.array([centre - lower, upper - centre]) / target.width)
    bend = (near * (1 - near)).sum(axis=0) / target.width**2
    return target, Guess(centre, np.linalg.inv(information + np.diag(bend)))


def _bounded_coordinates(model: BayesModel) -> tuple[NDArray, ...]:
    """Return a `Target`'s ``lower``, ``upper``, ``mix`` and ``offset``."""
    lower, upper, size = model.lower.copy(), model.upper.copy(), len(model.names)
    slopes, intercept = np.eye(size), np.zeros(size)
    for place in (i for i, _ in model.derived if i in model.given and model.given[i].has_ends):
        steps = _PROBE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        logs = log_priors(model, model.start + steps).logs[:, place]
        up, down = np.split((logs[1:] - logs[0]) / _PROBE, 2)
        trial = np.where(np.arange(size)[:, None] == place, up, slopes)
        if np.allclose(up, -down, rtol=0, atol=1e-8) and abs(np.linalg.det(trial)) > 0.5:
            slopes, intercept[place] = trial, logs[0] - up @ model.start
            prior: Any = model.given[place]
            lower[place] = (
                prior.lower if np.isfinite(prior.lower) else min(logs[0], prior.upper) - _FAR
            )
            upper[place] = (
                prior.upper if np.isfinite(prior.upper) else max(logs[0], prior.lower) + _FAR
            )
    mix = np.linalg.inv(slopes)
    return lower, upper, mix, -mix @ intercept


def _information(fit: Fit, model: BayesModel) -> NDArray:
    problem, estimated = fit.problem, model.sources >= 0
    if isinstance(fit.curvature, LatentCurvature):
        return positive(fit.curvature.hessian) + np.diag(1 / model.sd**2)
    slopes = np.zeros((fit.curvature.jacobian.shape[0], len(model.names)))
    slopes[:, model.sources[estimated]] = fit.curvature.jacobian.toarray()[:, estimated]
    if (
        isinstance(errors := model.problem.observations.errors, CorrelatedErrors)
        and not fit.structure
    ):
        seen = np.flatnonzero(fit.observations.weight)
        slopes[seen] = errors.inverse_root @ slopes[seen]
    diagonal = 1 / typical_logs(model)[1] ** 2
    last = len(model.names) - problem.shocks.size
    if not problem.observations.errors.is_likelihood:
        slopes /= np.exp(model.start[last - 1])
    counts = typical_scales(fit)[1]
    diagonal[last - len(counts) : last] += 2 * counts
    return slopes.T @ slopes + np.diag(diagonal)
