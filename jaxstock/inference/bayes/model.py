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

from jaxstock._base.compiling import compiled
from jaxstock._base.pytree import STATIC, AnyArray
from jaxstock._base.text import rounded
from jaxstock.errors import InputError
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.bayes.defaults import SIGMA, DefaultPrior, defaults
from jaxstock.inference.bayes.jeffreys import with_jeffreys_slopes
from jaxstock.inference.bayes.priors import (
    TruncatedPrior,
    as_truncated,
    derived_quantities,
    given_priors,
    in_words,
)
from jaxstock.inference.correlated import HeldStructure
from jaxstock.inference.description import describe
from jaxstock.inference.fit import Fit
from jaxstock.inference.replicates import STATES_PER_CHUNK
from jaxstock.models.errors import Cells
from jaxstock.models.names import natural, parameter_positions
from jaxstock.models.observations import Observations
from jaxstock.models.parameters import Values
from jaxstock.models.priors import Prior, PriorChoice
from jaxstock.models.problem import Prediction, Problem

SITE = "log_parameters"
_SHOCK_BOUND = 10.0
_ENDLESS = 30.0
_SMALLEST_SIGMA = 1e-6

Quantity = Callable[[Any], Array]


class LogPrior(NamedTuple):
    """The log prior density at one draw, up to a constant, in its parts."""

    density: Any
    """The log density of the logarithms of the quantities that have priors."""
    log_jacobian: Any
    """The log Jacobian that converts it to a density of the sampled parameters."""
    logs: Any
    """The logarithms of those quantities, each in its parameter's position."""


class IndexDistribution(dist.Distribution):  # type: ignore[misc]
    """The observations by year and series, under their error model."""

    support = dist.constraints.real_matrix

    def __init__(self, observations: Observations, predicted: Cells, p: Values) -> None:
        self._observations, self._p = observations, p
        self.fitted = observations.fitted(predicted, p)
        super().__init__(event_shape=jnp.shape(predicted), validate_args=False)

    def pointwise(self, value: Cells) -> Cells:
        """Return the log-likelihood of each observation, by year and series."""
        return self._observations.log_prob(value, self.fitted, self._p)

    def log_prob(self, value: Cells) -> Array:
        """Return the total log-likelihood of a table of observations."""
        return jnp.vectorize(lambda x: self.pointwise(x).sum(), signature="(y,s)->()")(value)

    def from_normals(self, normals: Cells) -> Cells:
        """Return the simulated observations that these standard normal deviates give."""
        return self._observations.simulated(self.fitted, self._p, normals)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw tables of simulated observations."""
        normals = jax.random.normal(key, (*sample_shape, *self.event_shape))
        return jnp.vectorize(self.from_normals, signature="(y,s)->(y,s)")(normals)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class BayesModel:
    """A NumPyro model, and a pytree: new data or priors of the same form compile nothing.

    Calling it samples ``"log_parameters"``, a vector in the order of ``names``; adds the factors
    ``"priors"`` and ``"penalties"``; observes ``"index"``; and returns the state of the stock.
    """

    problem: Problem
    trimmed: Problem
    """The problem without the years that the likelihood does not need."""
    start: Float[AnyArray, " parameter"]
    """The fit's estimate on the sampler's scale, moved inside the bounds."""
    lower: Float[AnyArray, " parameter"]
    upper: Float[AnyArray, " parameter"]
    centre: Float[AnyArray, " parameter"]
    sd: Float[AnyArray, " parameter"]
    """The standard deviations of the default priors about ``centre``, on the sampler's scale."""
    jeffreys_slopes: Float[AnyArray, " parameter"]
    sources: Int[AnyArray, " entry"]
    """The position in ``names`` of each entry of a whole vector, or -1 if it is not estimated."""
    given: dict[int, TruncatedPrior]
    """The priors that replace defaults, by place."""
    extra: tuple[TruncatedPrior, ...]
    """Further factors, one for each of ``extra_quantities``."""
    names: tuple[str, ...] = field(metadata=STATIC)
    positive: tuple[bool, ...] = field(metadata=STATIC)
    """Whether each parameter is sampled as a logarithm."""
    derived: tuple[tuple[int, Quantity], ...] = field(metadata=STATIC)
    """The positions whose prior is on a function of the state, each with that function."""
    extra_quantities: tuple[Quantity, ...] = field(metadata=STATIC)

    def __call__(self, prediction: Any = None) -> Any:
        support = dist.constraints.interval(self.lower, self.upper)
        parameters = numpyro.sample(SITE, dist.ImproperUniform(support, (), (len(self.names),)))
        prior = self.log_prior(parameters)
        numpyro.factor("priors", prior.density + prior.log_jacobian)
        return self.observe(parameters, prediction)

    def observe(self, parameters: Array, prediction: Any) -> Any:
        """Add the penalties and the likelihood to the NumPyro trace, and return the state."""
        errors, log_penalty = self.likelihood(parameters, prediction)
        numpyro.factor("penalties", log_penalty)
        numpyro.sample("index", errors, obs=self.trimmed.observations.values)
        return self.state(parameters)

    def vector(self, parameters: Any) -> Any:
        """Rearrange sampled parameters, on the last axis, into a fit's whole vector."""
        return parameters[..., self.sources] * (self.sources >= 0)

    @property
    def n_shocks(self) -> int:
        """The number of final parameters that are errors of uncertain inputs."""
        return self.problem.shocks.size

    def drawn_vectors(self, fit: Fit, draws: NDArray, seed: int) -> NDArray:
        """Return the whole vectors of a posterior's draws."""
        return self.vector(draws)

    def log_prior_of_draws(self, draws: NDArray, vectors: NDArray) -> LogPrior:
        """Return `log_prior` for each of a posterior's draws, which have these whole vectors."""
        return log_priors(self, draws)

    def state(self, parameters: Array) -> Any:
        """Return the stock at these sampled parameters."""
        return self.problem.state_at(self.vector(parameters))

    def predict(self, parameters: Array) -> Prediction:
        """Return the model's prediction of the observations at these sampled parameters."""
        p, shocks = self.trimmed.split(self.vector(parameters))
        return self.trimmed.shocked(shocks).prediction(p.searched)

    def likelihood(
        self, parameters: Array, prediction: Prediction | None = None
    ) -> tuple[IndexDistribution, Array]:
        """Return the observations' distribution, and the log factor of the penalties and process.

        Giving ``prediction`` saves a call of `predict`.
        """
        observations, p = self.trimmed.observations, self.trimmed.split(self.vector(parameters))[0]
        predicted, penalties, log_process = prediction or self.predict(parameters)
        if not observations.errors.is_likelihood:
            p = p.replace(sigma=jnp.exp(parameters[self.names.index(SIGMA)]))
        log_factor = observations.errors.log_penalty(penalties @ penalties, p) + log_process
        return IndexDistribution(observations, predicted, p), log_factor

    def log_prior(self, parameters: Array) -> LogPrior:
        """Return the log prior, with the Jacobian of any priors on derived quantities."""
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
            each = each.at[place].set(prior.log_sampled_density(logs[place]))
        density = each.sum()
        if self.extra:
            state = self.state(parameters)
            for prior, quantity in zip(self.extra, self.extra_quantities, strict=True):
                density += prior.log_density(jnp.log(quantity(state)))
        return LogPrior(density, log_jacobian, logs)


def log_priors(model: BayesModel, draws: NDArray) -> LogPrior:
    """Return `BayesModel.log_prior` for each row of ``draws``."""
    return joined(in_chunks(partial(_log_priors, model), draws, STATES_PER_CHUNK))


@compiled
def _log_priors(model: BayesModel, draws: Array) -> LogPrior:
    return jax.vmap(model.log_prior)(draws)


def with_priors(
    fit: Fit, priors: Mapping[str, Any] | None, structure: HeldStructure | None = None
) -> tuple[BayesModel, pd.DataFrame]:
    """Return the NumPyro model of a fit's parameters, and a table of its priors."""
    priors = {} if priors is None else priors
    problem = structure.problem() if structure and not fit.structure else fit.problem
    origin, choice = _origin(fit), fit.model.prior_choice(fit)
    positions = parameter_positions(problem, natural_names=True)
    scale = [] if problem.observations.errors.is_likelihood else [SIGMA]
    own = given_priors(fit, choice, priors, [*positions, *scale])
    rows = defaults(fit, choice, origin, own)
    if structure and fit.converged:
        rows = with_jeffreys_slopes(rows, fit, problem)
    given = {
        row.quantity: as_truncated(row.prior, ("priors", row.quantity), row.positive)
        for row in rows
        if row.normal is None
    } | own
    rows = [_narrowed(row, given, choice) for row in rows]
    quantities, derived = [row.quantity for row in rows], derived_quantities(fit, choice)
    extra = [name for name in given if name not in quantities]
    table = _table(rows, own, extra, choice)

    # With latent states, the errors of inputs are added to each draw, and are not sampled.
    shocks = [f"shock_{i}" for i in range(0 if fit.estimator.has_states else problem.shocks.size)]
    start = [*origin[list(positions.values())], *_log_sigma(fit), *np.zeros(len(shocks))]
    sources = np.full(len(origin), -1)
    sources[list(positions.values())] = range(len(positions))
    sources[len(origin) - len(shocks) :] = len(rows) + np.arange(len(shocks))
    standard = Prior(distribution="normal", mean=0, sd=1)
    rows += [
        DefaultPrior(name, name, standard, -_SHOCK_BOUND, _SHOCK_BOUND, False) for name in shocks
    ]
    centre, sd = np.array([row.normal or (x, 2.0) for row, x in zip(rows, start, strict=True)]).T
    lower, upper = np.array([(row.lower, row.upper) for row in rows], float).T
    margin = 1e-4 * (upper - lower)
    model = BayesModel(
        problem=problem,
        trimmed=problem.trimmed(),
        start=np.clip(start, lower + margin, upper - margin),
        lower=lower,
        upper=upper,
        centre=centre,
        sd=sd,
        jeffreys_slopes=np.array([row.jeffreys_slope * (row.quantity not in own) for row in rows]),
        sources=sources,
        given={i: given[name][0] for i, name in enumerate(quantities) if name in given},
        extra=tuple(given[name][0] for name in extra),
        names=tuple(row.parameter for row in rows),
        positive=tuple(row.positive for row in rows),
        derived=tuple(
            (i, derived[row.quantity])
            for i, row in enumerate(rows)
            if choice.parameter_of(row.quantity) != row.parameter
        ),
        extra_quantities=tuple(derived[name] for name in extra),
    )
    return model, table


def require_likelihood(fit: Fit) -> None:
    """Raise `InputError` unless this is a fit with a likelihood or a sum of squares."""
    if not isinstance(fit, Fit):
        raise InputError("a Bayesian fit starts from an ordinary one: bayes(fit(model, data)).")
    fit.require_objective("a posterior", "Use the bootstrap, or ADAPT.")


def _origin(fit: Fit) -> NDArray:
    """Return the fit's vector or, as a failed search can end anywhere, that of its first start."""
    if fit.converged:
        return fit.vector
    if fit.estimator.has_states:
        return np.asarray(fit.problem.joined(fit.problem.values(fit.problem.parameters.start)))
    return np.asarray(describe(fit.problem, fit.problem.parameters.start).vector)


def _log_sigma(fit: Fit) -> list[float]:
    if fit.observations.errors.is_likelihood:
        return []
    return [float(np.log(np.maximum(np.nan_to_num(fit.p.sigma, nan=1, posinf=1), _SMALLEST_SIGMA)))]


def _narrowed(
    row: DefaultPrior, given: Mapping[str, tuple[TruncatedPrior, str]], choice: PriorChoice
) -> DefaultPrior:
    """Narrow a parameter's bounds to the support of any prior that is given for it."""
    for name, (prior, _) in given.items():
        if choice.parameter_of(name) == row.parameter:
            lower, upper = np.array([prior.lower, prior.upper])
            if lower >= row.upper or upper <= row.lower:
                raise InputError(
                    f"allows nothing within the model's bounds, {_range(row)}. Widen either.",
                    ("priors", name),
                )
            row = row._replace(lower=max(row.lower, lower), upper=min(row.upper, upper))
    return row


def _range(row: DefaultPrior) -> str:
    ends = natural(np.array([row.lower, row.upper]), row.positive)
    return " to ".join(rounded(float(end), 3) for end in ends)


def _table(
    rows: list[DefaultPrior],
    given: Mapping[str, tuple[TruncatedPrior, str]],
    extra: list[str],
    choice: PriorChoice,
) -> pd.DataFrame:
    # Bounds that only stand in for zero and infinity would be clutter.
    ranges = {row.parameter: _range(row) for row in rows if row.upper - row.lower < _ENDLESS}
    found = {
        row.quantity: (given[row.quantity][1], "given")
        if row.quantity in given
        else (in_words(row.prior), "default")
        for row in rows
    } | {name: (given[name][1], "given, as an extra factor") for name in extra}
    table = pd.DataFrame(found.values(), pd.Index(found, name="quantity"), ["prior", "source"])
    return table.assign(bounds=[ranges.get(choice.parameter_of(name), "") for name in found])


def _determinant(matrix: Array) -> Array:
    """Expand a small determinant by cofactors. A library call would cost more than the model."""
    if len(matrix) == 1:
        return matrix[0, 0]
    minors = (_determinant(jnp.delete(matrix[1:], j, axis=1)) for j in range(len(matrix)))
    return jnp.stack([(-1) ** j * minor for j, minor in enumerate(minors)]) @ matrix[0]
