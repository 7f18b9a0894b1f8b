"""A fit's model and priors as a NumPyro model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from jax import Array
from jaxtyping import Float, Int
from numpy.typing import NDArray

from jaxstock.compiling import compiled
from jaxstock.errors import InputError
from jaxstock.inference import residuals
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.bayes.defaults import SIGMA, Default, defaults, parameter_name
from jaxstock.inference.bayes.priors import (
    Given,
    derived_quantities,
    given_priors,
    in_words,
)
from jaxstock.inference.description import describe
from jaxstock.inference.fit import Fit
from jaxstock.inference.names import parameter_positions
from jaxstock.inference.options import Prior
from jaxstock.inference.replicates import STATES_PER_CHUNK
from jaxstock.inference.solution import state_at
from jaxstock.models.protocol import Problem
from jaxstock.text import rounded

SITE = "log_parameters"
_STATIC = {"static": True}
_SHOCK_BOUND = 10.0
_ENDLESS = 30.0
_SMALLEST_SIGMA = 1e-6

Quantity = Callable[[Any], Array]


class LogPrior(NamedTuple):
    density: Any
    """Of the logarithms of the quantities that have priors."""
    log_jacobian: Any
    """From those to the sampled parameters."""
    logs: Any
    """Those logarithms, each in its parameter's place."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class BayesModel:
    """A NumPyro model, and a pytree: new data or priors of the same form compile nothing.

    Calling it samples ``"log_parameters"``, a vector in the order of ``names``; adds the factors
    ``"priors"`` and ``"penalties"``; observes ``"index"``; and returns the state of the stock.
    """

    problem: Problem
    observations: Problem
    """The problem without the years that the likelihood does not need."""
    start: Float[Any, " parameter"]
    """The fit."""
    lower: Float[Any, " parameter"]
    upper: Float[Any, " parameter"]
    centre: Float[Any, " parameter"]
    sd: Float[Any, " parameter"]
    """Of the default priors' logarithms."""
    sources: Int[Any, " entry"]
    """For each entry of a fit's vector, its place here; negative if it is not estimated."""
    given: dict[int, Given]
    """The priors that replace defaults, by place."""
    extra: tuple[Given, ...]
    """Further factors, one for each of ``extra_quantities``."""
    names: tuple[str, ...] = field(metadata=_STATIC)
    derived: tuple[tuple[int, Quantity], ...] = field(metadata=_STATIC)
    """The places whose prior is of a function of the state."""
    extra_quantities: tuple[Quantity, ...] = field(metadata=_STATIC)

    def __call__(self, prediction: Any = None) -> Any:
        support = dist.constraints.interval(self.lower, self.upper)
        parameters = numpyro.sample(SITE, dist.ImproperUniform(support, (), (len(self.names),)))
        prior = self.log_prior(parameters)
        numpyro.factor("priors", prior.density + prior.log_jacobian)
        errors, log_penalty = self.likelihood(parameters, prediction)
        numpyro.factor("penalties", log_penalty)
        seen = self.observations.weight > 0
        numpyro.sample("index", errors.mask(seen).to_event(2), obs=self.observations.observed)
        return self.state(parameters)

    def vector(self, parameters: Any) -> Any:
        """Sampled parameters, on the last axis, laid out as a fit's vector."""
        return parameters[..., self.sources] * (self.sources >= 0)

    def state(self, parameters: Array) -> Any:
        return state_at(self.problem, self.vector(parameters))

    def predict(self, parameters: Array) -> tuple[Array, Array]:
        """Log predictions before catchability, and the penalties."""
        parts = residuals.split(self.observations, self.vector(parameters))
        return self.observations.shocked(parts.shocks).predict(parts.searched)

    def likelihood(self, parameters: Array, prediction: Any = None) -> tuple[Any, Array]:
        """The distribution of the observations by year and series, and the penalties' log factor.

        A penalty weighs as much against the residuals as it does in the fit. ``prediction``
        saves a call of `predict`.
        """
        problem = self.observations
        parts = residuals.split(problem, self.vector(parameters))
        predicted, penalties = prediction or self.predict(parameters)
        mean = residuals.fitted(problem, predicted, parts.log_q)
        weight = jnp.where(problem.weight > 0, residuals.precision(problem, parts.log_sd), 1.0)
        sigma = jnp.exp(parameters[self.names.index(SIGMA)]) if SIGMA in self.names else 1.0
        squares = penalties @ penalties
        if problem.errors.smoothing is not None:
            return dist.Laplace(mean, sigma / weight, validate_args=False), -squares / sigma
        errors = dist.Normal(mean, sigma / jnp.sqrt(weight), validate_args=False)
        return errors, -squares / (2 * sigma**2)

    def log_prior(self, parameters: Array) -> LogPrior:
        logs, log_jacobian = parameters, jnp.zeros(())
        if self.derived:
            places = np.array([place for place, _ in self.derived])

            def derive(own: Array) -> tuple[Array, Array]:
                state = self.state(parameters.at[places].set(own))
                values = jnp.log(jnp.stack([quantity(state) for _, quantity in self.derived]))
                return values, values

            slopes, values = jax.jacfwd(derive, has_aux=True)(parameters[places])
            logs, log_jacobian = logs.at[places].set(values), jnp.log(jnp.abs(_determinant(slopes)))
        each = -(((logs - self.centre) / self.sd) ** 2) / 2
        for place, prior in self.given.items():
            each = each.at[place].set(prior.log_density(logs[place]) + logs[place])
        density = each.sum()
        if self.extra:
            state = self.state(parameters)
            for prior, quantity in zip(self.extra, self.extra_quantities, strict=True):
                density += prior.log_density(jnp.log(quantity(state)))
        return LogPrior(density, log_jacobian, logs)


def log_priors(model: BayesModel, draws: NDArray) -> LogPrior:
    """`BayesModel.log_prior` of each row."""
    return joined(in_chunks(partial(_log_priors, model), draws, STATES_PER_CHUNK))


@compiled
def _log_priors(model: BayesModel, draws: Array) -> LogPrior:
    return jax.vmap(model.log_prior)(draws)


def bayes_model(fit: Fit, priors: Mapping[str, Any] | None = None) -> BayesModel:
    """The NumPyro model that `bayes` samples, to call inside a model of your own."""
    return build(fit, priors)[0]


def build(fit: Fit, priors: Mapping[str, Any] | None) -> tuple[BayesModel, pd.DataFrame]:
    """The model, and a table of its priors."""
    require_likelihood(fit)
    priors, problem = {} if priors is None else priors, fit.setup.problem
    origin = _origin(fit)
    positions = parameter_positions(fit.setup)
    parameters = [name.removeprefix("log_") for name in positions]
    given = given_priors(fit, priors, parameters + [SIGMA] * (problem.errors.variances is None))
    rows = [_narrowed(row, given) for row in defaults(fit, origin, given)]
    quantities, derived = [row.quantity for row in rows], derived_quantities(fit)
    extra = [name for name in given if name not in quantities]
    table = _table(rows, given, extra)

    start = [*origin[list(positions.values())], *_log_sigma(fit), *np.zeros(problem.n_shocks)]
    shocks = [f"shock_{i}" for i in range(problem.n_shocks)]
    sources = np.full(len(origin), -1)
    sources[list(positions.values())] = range(len(positions))
    sources[len(origin) - len(shocks) :] = len(rows) + np.arange(len(shocks))
    rows += [Default(name, name, 0.0, 1.0, -_SHOCK_BOUND, _SHOCK_BOUND) for name in shocks]
    centre, sd, lower, upper = np.array([row[2:] for row in rows], float).T
    margin = 1e-4 * (upper - lower)
    model = BayesModel(
        problem=problem,
        observations=problem.stages()[-1],
        start=np.clip(start, lower + margin, upper - margin),
        lower=lower,
        upper=upper,
        centre=centre,
        sd=sd,
        sources=sources,
        given={i: given[name][0] for i, name in enumerate(quantities) if name in given},
        extra=tuple(given[name][0] for name in extra),
        names=tuple(row.parameter for row in rows),
        derived=tuple(
            (i, derived[row.quantity])
            for i, row in enumerate(rows)
            if parameter_name(row.quantity) != row.parameter
        ),
        extra_quantities=tuple(derived[name] for name in extra),
    )
    return model, table


def require_likelihood(fit: Fit) -> None:
    if not isinstance(fit, Fit):
        raise InputError("a Bayesian fit starts from an ordinary one: bayes(fit(model, data)).")
    if fit.setup.sampling is not None:
        raise InputError(
            "the tuned VPA has no likelihood, and so no posterior. Use the bootstrap, or ADAPT."
        )


def _origin(fit: Fit) -> NDArray:
    """The fit's vector or, as a failed search can end anywhere, that of its first start."""
    if fit.converged:
        return fit.vector
    return np.asarray(describe(fit.setup.problem, fit.setup.starts[0], expand=True).vector)


def _log_sigma(fit: Fit) -> list[float]:
    errors = fit.setup.problem.errors
    if errors.variances is not None:
        return []
    mean = np.nan_to_num(fit.objective / max(fit.curvature.degrees_of_freedom, 1), nan=1, posinf=1)
    return [np.log(max(np.sqrt(mean) if errors.smoothing is None else mean, _SMALLEST_SIGMA))]


def _narrowed(row: Default, given: Mapping[str, tuple[Given, str]]) -> Default:
    """The parameter's bounds, within any prior of its own."""
    for name, (prior, _) in given.items():
        if parameter_name(name) == row.parameter:
            if prior.lower >= row.upper or prior.upper <= row.lower:
                raise InputError(
                    f"allows nothing within the model's bounds, {_range(row)}. Widen either.",
                    ("priors", name),
                )
            row = row._replace(lower=max(row.lower, prior.lower), upper=min(row.upper, prior.upper))
    return row


def _range(row: Default) -> str:
    return " to ".join(rounded(float(end), 3) for end in np.exp([row.lower, row.upper]))


def _table(
    rows: list[Default], given: Mapping[str, tuple[Given, str]], extra: list[str]
) -> pd.DataFrame:
    # Bounds that only stand in for zero and infinity would be clutter.
    ranges = {row.parameter: _range(row) for row in rows if row.upper - row.lower < _ENDLESS}
    found = {
        row.quantity: (given[row.quantity][1], "given")
        if row.quantity in given
        else (in_words(Prior(median=np.exp(row.centre), sd=row.sd)), "default")
        for row in rows
    } | {name: (given[name][1], "given, as an extra factor") for name in extra}
    table = pd.DataFrame(found.values(), pd.Index(found, name="quantity"), ["prior", "source"])
    return table.assign(bounds=[ranges.get(parameter_name(name), "") for name in found])


def _determinant(matrix: Array) -> Array:
    """By cofactors: at this size a library call would cost more than the model."""
    if len(matrix) == 1:
        return matrix[0, 0]
    minors = (_determinant(jnp.delete(matrix[1:], j, axis=1)) for j in range(len(matrix)))
    return jnp.stack([(-1) ** j * minor for j, minor in enumerate(minors)]) @ matrix[0]
