"""A model bound to its data: all that a fit, its uncertainty and a forecast need to know."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float
from numpy.typing import NDArray

from jaxstock._base.pytree import LABEL, AnyArray, Pytree
from jaxstock.dynamics.roots import solve_increasing
from jaxstock.errors import InputError
from jaxstock.models.errors import Cells
from jaxstock.models.inputs import Input, Shocks, StatedError
from jaxstock.models.observations import Observations
from jaxstock.models.parameters import Parameters, Values
from jaxstock.models.state import State, Stock

_USUALLY_POSITIVE = {"biomass", "ssb", "numbers", "recruits", "catch", "f", "msy", "bmsy", "fmsy"}
_USUALLY_POSITIVE |= {"msst", "b_over_bmsy", "f_over_fmsy", "f_over_declared_fmsy", "b_over_msst"}


class Prediction(NamedTuple):
    """The parts of the objective that the model computes at one set of parameters."""

    indices: Cells
    """The predicted log indices by year and series, before any analytic catchability."""
    penalties: Float[AnyArray, " penalty"]
    log_process: Float[AnyArray, ""]


class TrueStock(NamedTuple):
    """What the surveys of a closed loop sample, with a row for each row of the observations."""

    biomass: Float[AnyArray, " year+1"]
    numbers: Float[AnyArray, "year+1 age"] | None
    fishing_mortality: Float[AnyArray, "year age"] | None
    partial_f: Float[AnyArray, "year fleet 2 age"] | None = None
    """That F among the fleets that the observing model fits, if it fits any."""


class Problem(Pytree, ABC):
    """A model's equations, bound to the data that they need.

    Subclass this with a field for each array that the equations need, and define `state`, `predict`
    and, for forecasts, `step`. They must be pure functions, written with ``jax.numpy``.

    The objective is the error model's, plus the squares of any `penalties`, less `log_process`.
    """

    parameters: Parameters
    """The parameters to estimate. Give a list of `Parameter`."""
    observations: Observations
    penalty_centres: Float[AnyArray, " penalty"] | None = None
    """The values from which the penalties are measured. Each bootstrap replicate draws its own."""
    stated_errors: tuple[StatedError, ...] = ()
    error_share: Float[AnyArray, ""] | None = None
    """A factor on the errors of uncertain inputs, so that a refit can raise them from zero."""
    ages: range | None = field(default=None, metadata=LABEL)
    """Give these if the state has ``numbers`` and ``fishing_mortality`` by year and age."""
    headline: Sequence[str] = field(default=(), metadata=LABEL)
    """The reported quantities that sum up a fit. The default is the last biomass, F and status."""
    labels: Mapping[str, Sequence[object]] = field(default_factory=dict, metadata=LABEL)
    """The names of the elements of each reported array that does not run over years."""
    warnings: Sequence[str] = field(default=(), metadata=LABEL)

    max_assessed_f: ClassVar[float] = 5.0
    yearly_fields: ClassVar[tuple[str, ...]] = ()
    """The fields of the state, if it is a named tuple, to which `padded` adds leading years. Time
    series of nearly the same length then share compiled code.
    """

    def __post_init__(self) -> None:
        if not isinstance(self.parameters, Parameters):
            vars(self)["parameters"] = Parameters.of(self.parameters)
        errors = self.observations.errors
        if self.has_log_process and not errors.is_likelihood:
            raise InputError(
                "log_process is a log density, which a sum of squares has no scale to weigh. Give "
                "the observations a likelihood, such as NormalErrors()."
            )
        taken = {f"q_{series.suffix}" for series in self.observations.analytic_series} | {
            *errors.sd_names
        }
        taken |= set() if errors.is_likelihood else {"sigma"}
        for name in taken.intersection(self.parameters.names):
            raise InputError(f"'{name}' already names a scale of the observations. Rename yours.")

    # What a model gives.

    @abstractmethod
    def state(self, p: Values) -> Any:
        """Return the stock in every year: a `State`, or any pytree that is `Reportable`."""

    @abstractmethod
    def predict(self, p: Values, state: Any) -> Cells | Mapping[str, Array]:
        """Return the log of what each series sees in each year, before catchability.

        It must be finite throughout. If the observations have named groups, it is a dict by name.
        """

    def step(self, p: Values, stock: Stock, f: Array, noise: Array) -> tuple[Stock, Array]:
        """Fish at the rate ``f`` for a year. Return the stock on the next 1 January, and the catch.

        ``noise`` is normal with the forecast's ``process_sd``, and zero in the assessed years.
        """
        raise InputError("this model has no step into the next year, so it cannot be forecast.")

    def penalties(self, p: Values, state: Any) -> Float[Array, " penalty"]:
        """Return any further observations, each as a deviation over its standard deviation.

        Their squares enter the objective, and the bootstrap draws their centres.
        """
        return jnp.zeros(0)

    def log_process(self, p: Values, state: Any) -> ArrayLike:
        """Return any further log density of the parameters. A bootstrap cannot redraw it."""
        return 0.0

    def is_positive(self, quantity: str) -> bool:
        """Say whether a reported quantity is always positive. Its interval is then lognormal."""
        declared = dict(zip(self.parameters.names, self.parameters.positive, strict=True))
        return declared.get(quantity, quantity in _USUALLY_POSITIVE)

    def inputs(self) -> Sequence[Input]:
        """List what the fit takes as given. The default is any field ``catch``, taken as exact."""
        return [Input("catch", 0 * self.catch, axes=("year",))] if hasattr(self, "catch") else []

    def exact_inputs(self) -> Sequence[Input]:
        """List the inputs whose error a user may state. Compiled code never calls this."""
        return [one for one in self.inputs() if not one.drawn]

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        """Return a copy with some `inputs` multiplied by the exponentials of these changes."""
        return self.replace(**{k: getattr(self, k) * jnp.exp(x) for k, x in changes.items()})

    # What a model may use.

    def run_forwards(self, p: Values, first: Stock, catch: Float[Array, " year"]) -> State:
        """Take the stock from the ``first`` 1 January through each year, at the F of its catch.

        A stock that is too small for a catch is penalised by the log of the share that it gives.
        """

        def year(stock: Stock, caught: Array) -> tuple[Stock, tuple[Stock, Array, Array]]:
            f = self.f_from_catch(p, stock, caught, 0.0, self.max_assessed_f)
            following, taken = self.step(p, stock, f, jnp.zeros(()))
            return following, (following, f, taken)

        first = {name: jnp.asarray(values, float) for name, values in first.items()}
        later, f, taken = lax.scan(year, first, jnp.asarray(catch, float))[1]
        history = {name: jnp.concatenate([x[None], later[name]]) for name, x in first.items()}
        state, short = State(p, **history, f=f, catch=taken), f >= self.max_assessed_f
        state.log_shortfall = jnp.log(jnp.where(short, taken, 1.0) / jnp.where(short, catch, 1.0))
        return state

    def f_from_catch(
        self, p: Values, stock: Stock, catch: Array, noise: ArrayLike, max_f: ArrayLike
    ) -> Array:
        """Return the F at which `step` takes this catch, or ``max_f`` if none does."""

        def excess(f: Array) -> Array:
            return self.step(p, stock, f, jnp.asarray(noise, float))[1] - catch

        return solve_increasing(excess, jnp.asarray(max_f, float))

    # What makes a fit faster or surer. Each has a default that is always right.

    def penalty_terms(self, p: Values, state: Any) -> Float[Array, " term"]:
        """Return the `penalties` less their centres, then any terms that enforce a constraint."""
        centres = 0.0 if self.penalty_centres is None else self.penalty_centres
        terms = jnp.ravel(jnp.asarray(self.penalties(p, state))) - centres
        return jnp.append(terms, getattr(state, "log_shortfall", jnp.zeros(0)))

    @property
    def n_curvature_terms(self) -> int:
        """The number of final `penalty_terms` that are zero, and only give the Gauss-Newton method
        the curvature at a corner of the objective.
        """
        return 0

    def stages(self) -> Sequence[Self]:
        """Return the problems that a search solves in turn, from the smoothest to this one."""
        return [
            self.replace(observations=self.observations.replace(errors=errors))
            for errors in self.observations.errors.stages()
        ]

    def refit_stages(self) -> Sequence[Self]:
        """Return the stages that a bootstrap replicate needs, as it starts near its optimum."""
        return self.stages()

    def trimmed(self) -> Self:
        """Return a copy without any first years that the objective does not depend on."""
        return self

    def padded(self, n_rows: int) -> tuple[Self, slice]:
        """Return the same objective with this many rows if it can, and where its own rows are.

        Problems of different lengths can then share one compiled program, or one ``vmap``. A
        closed loop needs the new rows to come first.
        """
        return self, slice(None)

    def lengthened(self, later: Self) -> Self | None:
        """Return the same objective in the shape of a later year's problem, or None if it cannot.

        Peels and closed loops ask this of a problem that cannot be `padded` at its start. The new
        rows come last, and the parameters are in the later one's order.
        """
        return None

    # What a closed loop asks of the model that it refits, beside `padded`.

    def with_catch(self, change: Array) -> Self:
        """Return a copy with each catch multiplied by the exponential of this change."""
        return self.with_inputs({"catch": change})

    def next_start(self, searched: Array, numbers: Array | None) -> Array:
        """Return where next year's search begins, given the numbers at age expected a year on."""
        return searched

    # What follows from the above.

    @property
    def catch_fleets(self) -> tuple[str, ...]:
        """The names of the observed series that are catches, and not indices of abundance."""
        return self.observations.catch_fleets

    @property
    def has_log_process(self) -> bool:
        """Whether the model defines its own `log_process`."""
        return type(self).log_process is not Problem.log_process

    @property
    def informative(self) -> Bool[NDArray, "year series"]:
        """The observations that bear on the estimate."""
        return np.asarray(self.observations.weight) > 0

    @property
    def n_latent(self) -> int:
        """The number of latent states (random effects) that the fit integrates out."""
        return 0

    @property
    def shocks(self) -> Shocks:
        """The standard normal deviates behind the drawn inputs and stated errors."""
        return Shocks.of(self.inputs(), self.stated_errors, self.error_share)

    def shocked(self, shocks: Float[AnyArray, " shock"]) -> Self:
        """Return a copy whose drawn inputs have the errors of these standard normal numbers."""
        return self.with_inputs(changes) if (changes := self.shocks.changes(shocks)) else self

    def values(self, searched: AnyArray) -> Values:
        """Return the parameters by name, with catchabilities and standard deviations of 1."""
        observations = self.observations
        return self.parameters.values(
            searched,
            log_q=np.zeros(observations.weight.shape[1]),
            log_sd=np.zeros(np.shape(observations.errors.log_sd_bounds[0])),
        )

    def split(self, vector: AnyArray) -> tuple[Values, Array]:
        """Return the parameters and the shocks that a whole vector holds.

        A "whole vector" holds everything that determines the stock, in this order: the searched
        parameters, log catchabilities, log standard deviations, any latent states, and the
        `Shocks`.
        """
        p = self.values(vector[..., : len(self.parameters)])
        q_end = len(self.parameters) + len(p.log_q)
        sd_end = q_end + len(p.log_sd)
        log_q, log_sd = vector[..., len(self.parameters) : q_end], vector[..., q_end:sd_end]
        if self.n_latent:
            latent = vector[..., sd_end : sd_end + self.n_latent]
            p = p.replace(latent=latent.reshape(*vector.shape[:-1], *p.latent.shape))
        return p.replace(log_q=log_q, log_sd=log_sd), vector[..., sd_end + self.n_latent :]

    def joined(self, p: Values) -> Array:
        """Return the whole vector of these values, with no shocks. This undoes `split`."""
        latent = [jnp.ravel(p.latent)] if self.n_latent else []
        return jnp.concatenate(
            [p.searched, p.log_q, p.log_sd, *latent, jnp.zeros(self.shocks.size)]
        )

    def state_at(self, vector: Array) -> Any:
        """Return the stock at a whole vector, with the inputs that its shocks give.

        If all the shocks are zero, the vector may stop before them.
        """
        p, shocks = self.split(vector)
        return (self.shocked(shocks) if shocks.size else self).state(p)

    def prediction(self, searched: Array) -> Prediction:
        """Return all that the objective needs from the model at these parameters."""
        p = self.values(searched)
        return self._prediction_from(p, self.state(p))

    def prediction_and_state(self, vector: Array) -> tuple[Prediction, Any]:
        """Return the `prediction` and the state at a whole vector.

        A model that can compute both from one state may override this, to compile that state once.
        """
        return self.prediction(self.split(vector)[0].searched), self.state_at(vector)

    def _prediction_from(self, p: Values, state: Any) -> Prediction:
        return Prediction(
            self.observations.on_grid(self.predict(p, state)),
            self.penalty_terms(p, state),
            jnp.sum(jnp.asarray(self.log_process(p, state), float)),
        )


class Sampling(NamedTuple):
    """Independent normal errors of the whole vector, which replace a bootstrap's refits."""

    offset: Array
    """The mean of the replicates minus the estimate."""
    sd: Array
    """The standard errors. They are zero for the shocks of uncertain inputs, for which the
    equations are solved again.
    """
    precision: Cells
    """The inverse variance of each observation."""
    settled: Array
    """Whether the equations were solved."""


class SolvedProblem(Problem):
    """A problem whose estimate solves equations of its own, and minimises nothing.

    It is bound already solved: its parameters start at the solution.
    """

    sampling: Sampling = None  # type: ignore[assignment]

    description: ClassVar[str]
    """The model's name in the error raised by a method that needs an objective."""
    failure: ClassVar[str]
    """The reason that the warning gives if the equations are not solved."""

    @abstractmethod
    def solved(self, start: Array) -> tuple[Self, Array]:
        """Solve the equations. Return a copy with the `Sampling`, and the solution."""
