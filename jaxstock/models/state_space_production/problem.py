"""The equations of the state-space production model (Pedersen and Berg 2017).

Biomass follows the Pella-Tomlinson curve of shape n, and F a random walk. With dt a 16th of a year
and W and V Brownian motions, each step is

    d ln B = (r (1 - (B / K)^(n-1)) / (n - 1) - F - process_sd^2 / 2) dt + process_sd dW
    d ln F = f_sd dV

where ``r = n^(n / (n-1)) m / K``, and m is the peak of production. A year's catch is the mean of
``F B`` over its steps and an index is ``q B``. Both are observed with lognormal error.

A year's states are log B and log F at each of its steps, the latest first. So the next year depends
only on the first two.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.stats import norm
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from jaxstock._base.pytree import AnyArray
from jaxstock.data.biomass import BiomassStock
from jaxstock.errors import Caution, Message, Unsound, format_key
from jaxstock.models.errors import Cells
from jaxstock.models.inputs import Input
from jaxstock.models.latent import (
    Fault,
    LatentProblem,
    Row,
    States,
    Year,
    closed_years,
    padded_rows,
)
from jaxstock.models.observations import Observations
from jaxstock.models.parameter import Parameter
from jaxstock.models.parameters import Parameters, Values
from jaxstock.models.problem import TrueStock
from jaxstock.models.series import Series
from jaxstock.models.state import State, Stock
from jaxstock.models.state_space_production.layout import (
    CATCH,
    FIRST_F,
    STEPS,
    StateSpaceProductionSettings,
    lay_out,
)

_SPICT_CONSTANT = 3.2239259  # its prior on a parameter of effort, which no catch series uses
_NEAR_FOX = 1e-6
_EXAMPLE_PRIORS = (
    "model.priors.r = { median = 0.4, sd = 0.5 } and "
    "model.priors.b1_over_k = { median = 0.8, sd = 0.3 }"
)


def on_grid(states: AnyArray) -> tuple[Any, Any]:
    """Return log B and log F, each with a last axis of steps in order of time."""
    return states[..., -2::-2], states[..., ::-2]


def as_states(log_b: Array, log_f: Array) -> Array:
    """Undo `on_grid`."""
    return jnp.stack([log_b, log_f], axis=-1)[..., ::-1, :].reshape(*log_b.shape[:-1], -1)


class NoisyProduction(LatentProblem):
    """The equations, bound to a stock. The first series is the catch, and the rest are indices."""

    indices: tuple[str, ...]
    seen_at: Float[AnyArray, "index step"]
    first_step: Int[AnyArray, ""]
    """The step of the first year at which the process starts, and its priors apply."""
    log_trend: Float[AnyArray, "year series"]
    is_fished: Float[AnyArray, " year"]
    """0 while the fishery is closed. The random walk of F goes on, but takes no fish."""
    with_priors: tuple[str, ...]
    prior_log_median: Float[AnyArray, " prior"]
    prior_sd: Float[AnyArray, " prior"]
    stochastic: Bool[AnyArray, ""]
    msst: Float[AnyArray, ""] | None

    catch_fleets: ClassVar[tuple[str, ...]] = (CATCH,)

    def inputs(self) -> Sequence[Input]:
        return [Input("catch", np.zeros(len(self.first_guess) - 1), axes=("year",))]

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        """The catch is observed with error, so a change in it shifts its observations."""
        if "catch" not in changes:
            return self
        return self.with_shifted_observations(jnp.outer(changes["catch"], self._is_catch))

    def with_catch(self, change: Array) -> Self:
        """A year in which a closed loop takes only a trace of catch is a closed fishery."""
        shifted = self.with_inputs({"catch": change}).observations
        closed, observations = closed_years(shifted, self._is_catch)
        return self.replace(is_fished=self.is_fished * ~closed, observations=observations)

    def seen_in(self, p: Values, truth: TrueStock) -> Cells:
        """Return what the indices see of another stock, beside the catch that this problem has.

        Within a year, the true biomass is taken to change at a steady rate.
        """
        logs = jnp.log(truth.biomass)[:, None]
        timing = self.seen_at @ np.arange(STEPS) / STEPS
        indices = logs + timing * jnp.diff(logs, axis=0, append=logs[-1:])
        return jnp.column_stack([self.observations.values[:, 0], indices]) + self.log_trend

    def log_initial(self, p: Values, first: States) -> Array:
        constants = jnp.log(np.sqrt(2 * np.pi) * self.prior_sd).sum() + _SPICT_CONSTANT
        # Earlier steps are drawn backwards from the start, so they add nothing to the likelihood.
        backwards = jnp.arange(STEPS - 1) < self.first_step
        return self._log_steps(p, *on_grid(first), self.is_fished[0], backwards) - constants

    def initial_penalties(self, p: Values, first: States) -> Array:
        return (self.logs_with_priors(p, first) - self.prior_log_median) / self.prior_sd

    def logs_with_priors(self, p: Values, first: States) -> Array:
        def log(name: str) -> Array:
            return jnp.log(p[name])

        log_b, log_f = (x[self.first_step] for x in on_grid(jnp.asarray(first)))
        derived = {"b1_over_k": log_b - log("k"), FIRST_F: log_f, "r": jnp.log(self._r(p))}
        derived["beta"] = log(f"sd_{CATCH}") - log("f_sd")
        derived |= {f"alpha_{x}": log(f"sd_{x}") - log("process_sd") for x in self.indices}
        return jnp.stack([derived[x] if x in derived else log(x) for x in self.with_priors])

    def log_transition(self, p: Values, earlier: Array, now: States, year: Year) -> Array:
        return self._log_steps(p, *self._steps_of(earlier, now, year))

    def process_errors(self, p: Values, earlier: Array, now: States, year: Year) -> Array:
        """Return the errors of log B and of log F, each summed over the year's steps."""
        log_b, log_f, is_fished = self._steps_of(earlier, now, year)
        expected = self._grown(p, log_b, jnp.exp(log_f) * is_fished)[:-1]
        of_biomass = jnp.sum(log_b[1:] - expected) / p["process_sd"]
        return jnp.stack([of_biomass, (log_f[-1] - log_f[0]) / p["f_sd"]])

    def observe(self, p: Values, now: States, year: Year) -> Row:
        log_b, log_f = on_grid(now)
        log_q = jnp.log(jnp.stack([p[f"q_{name}"] for name in self.indices]))
        log_catch = jnp.log(jnp.exp(log_b + log_f).mean())
        return (
            jnp.append(log_catch, log_q + self.seen_at @ log_b) + jnp.asarray(self.log_trend)[year]
        )

    def observation_sd(self, p: Values) -> Array:
        return jnp.stack([p[f"sd_{name}"] for name in (CATCH, *self.indices)])

    def state(self, p: Values) -> State:
        biomass, f = map(jnp.exp, on_grid(p.latent))
        f_now = f[self.n_years - 1, 0] * jnp.asarray(self.is_fished)[self.n_years - 2]
        points, f = self._reference_points(p), f * self.is_fished[:, None]
        return State(
            p,
            biomass=biomass[:, 0],
            f=f[:-1].mean(axis=1),
            catch=(biomass * f)[:-1].mean(axis=1),
            r=self._r(p),
            b1_over_k=biomass[0, self.first_step] / p["k"],
            f_now=f_now,
            f_now_over_fmsy=f_now / points["fmsy"],
            **points,
            **{name: p[name] for name in self.parameters.arrays},  # those that are held
        )

    def step(self, p: Values, stock: Stock, f: Array, noise: Array) -> tuple[Stock, Array]:
        """The year's standard normal ``noise`` is spread evenly over its steps."""
        errors = jnp.full(STEPS, noise * p["process_sd"] / STEPS)
        last, log_b = self._run(p, jnp.log(stock["biomass"]), jnp.full(STEPS, f), errors)
        return {"biomass": jnp.exp(last)}, f * jnp.exp(log_b).mean()

    def in_advice_year(self, state: State, multipliers: Array, noise: Array) -> Array:
        """Return log B and the walk's log F as the last of some years starts, and its log catch.

        Args:
            multipliers: On the random walk of F, by year from the one after the data.
            noise: Standard normal numbers for the steps of B and of F in each later year, as the
                first year's are among the states.
        """
        p = state.p
        log_b, log_f = on_grid(p.latent[self.n_years - 1])
        sd_b, sd_f = (p[name] / np.sqrt(STEPS) for name in ("process_sd", "f_sd"))
        known = log_b[1:] - self._grown(p, log_b, jnp.exp(log_f))[:-1]
        errors = jnp.concatenate([known, sd_b * noise[0], jnp.zeros(1)])
        log_f = jnp.append(log_f, log_f[-1] + sd_f * jnp.cumsum(noise[1]))
        f = jnp.repeat(multipliers, STEPS) * jnp.exp(log_f)
        log_b = self._run(p, log_b[0], f, errors)[1]
        catch = jnp.mean((f * jnp.exp(log_b))[-STEPS:])
        return jnp.stack([log_b[-STEPS], log_f[-STEPS], jnp.log(catch)])

    @staticmethod
    def no_noise(n_years: int) -> Array:
        """Return zeros for `in_advice_year`, after so many interim years."""
        return jnp.zeros((2, STEPS * n_years))

    def simulated_states(self, p: Values, normals: Array) -> Array:
        """Keep the same F, as its random walk would mostly leave a stock unfished or extinct."""
        log_b, log_f = on_grid(p.latent)
        errors = on_grid(normals)[0].ravel() * p["process_sd"] / np.sqrt(STEPS)
        f = jnp.exp(log_f) * self.is_fished[:, None]
        new = self._run(p, log_b[0, 0], f.ravel(), errors)[1]
        return as_states(new.reshape(log_b.shape), log_f)

    def is_positive(self, quantity: str) -> bool:
        return True

    def explain(self, names: list[str], how: Fault) -> Message:
        return remedy(names, held=self.parameters.arrays)

    def padded(self, n_rows: int) -> tuple[Self, slice]:
        longer, rows = self.with_padding(n_rows)
        yearly = {x: padded_rows(getattr(self, x), n_rows) for x in ("log_trend", "is_fished")}
        return longer.replace(**yearly), rows

    def cropped(self, state: State, n_rows: int) -> State:
        yearly = {name: getattr(state, name) for name in ("biomass", "f", "catch")}
        cropped = state.adding(**{name: x[: len(x) - n_rows] for name, x in yearly.items()})
        cropped.p = state.p.replace(latent=state.p.latent[: len(state.biomass) - n_rows])
        return cropped

    @property
    def _is_catch(self) -> Bool[AnyArray, " series"]:
        return np.arange(1 + len(self.indices)) == 0

    def _steps_of(self, earlier: Array, now: States, year: Year) -> tuple[Array, Array, Array]:
        """Return log B, log F and whether it is fished, from the last step of the year before."""
        years = jnp.maximum(year - (jnp.arange(STEPS + 1) == 0), 0)
        fished = jnp.asarray(self.is_fished)[years]
        return *on_grid(jnp.concatenate([now, earlier[0, :2]])), fished

    def _shape(self, p: Values) -> Array:
        """Every formula has a finite limit at 1, which is Fox's curve, but is 0/0 there."""
        shape = p["shape"]
        return jnp.where(jnp.abs(shape - 1) < _NEAR_FOX, 1 + _NEAR_FOX, shape)

    def _r(self, p: Values) -> Array:
        n = self._shape(p)
        return p["m"] / p["k"] * n ** (n / (n - 1))

    def _grown(self, p: Values, log_b: Array, f: Array) -> Array:
        """Return the expected log B after one step."""
        bend, depletion = self._shape(p) - 1, log_b - jnp.log(p["k"])
        growth = -self._r(p) * jnp.expm1(bend * depletion) / bend
        return log_b + (growth - f - p["process_sd"] ** 2 / 2) / STEPS

    def _log_steps(
        self,
        p: Values,
        log_b: Array,
        log_f: Array,
        is_fished: ArrayLike,
        backwards: ArrayLike | None = None,
    ) -> Array:
        sd_b, sd_f = (p[name] / np.sqrt(STEPS) for name in ("process_sd", "f_sd"))
        f = jnp.exp(log_f) * is_fished
        expected = self._grown(p, log_b[:-1], f[:-1])
        if backwards is not None:
            later_growth = self._grown(p, log_b[1:], f[1:]) - log_b[1:]
            expected = jnp.where(backwards, log_b[:-1] + later_growth, expected)
        return jnp.sum(
            norm.logpdf(log_b[1:], expected, sd_b) + norm.logpdf(jnp.diff(log_f), 0, sd_f)
        )

    def _run(self, p: Values, log_b: Array, f: Array, errors: Array) -> tuple[Array, Array]:
        """Return log B after all of these steps, and before each."""
        return lax.scan(
            lambda x, given: (self._grown(p, x, given[0]) + given[1], x), log_b, (f, errors)
        )

    def _reference_points(self, p: Values) -> dict[str, Array]:
        """Return Bmsy, Fmsy and MSY. The stochastic ones are Bordet and Rivest's (2014)."""
        n, m, variance = self._shape(p), p["m"], p["process_sd"] ** 2
        b = p["k"] * n ** (1 / (1 - n))
        f = m / b
        deterministic = jnp.stack([b, f, m])
        stochastic = jnp.stack(
            [
                b * (1 - variance * (1 + f * (n - 2) / 2) / (f * (2 - f) ** 2)),
                f - variance * (n - 1) * (1 - f) / (2 - f) ** 2,
                m * (1 - n * variance / (2 * (1 - (1 - f) ** 2))),
            ]
        )
        used = jnp.where(self.stochastic & (stochastic > 0).all(), stochastic, deterministic)
        names = ("bmsy", "fmsy", "msy")
        found = dict(zip(names, used, strict=True))
        found |= {} if self.msst is None else {"msst": self.msst * found["bmsy"]}
        return found | {f"deterministic_{x}": y for x, y in zip(names, deterministic, strict=True)}


def bind(model: StateSpaceProductionSettings, stock: BiomassStock) -> NoisyProduction:
    """Return the equations with all that they need of this stock."""
    layout = lay_out(model, stock)
    medians, sds = np.transpose([*layout.priors.values()])
    # Half of each starting K, fished so as to give the catch.
    caught = layout.weight[:, 0] > 0
    rows = np.arange(len(caught))
    log_catch = np.interp(rows, rows[caught], layout.values[caught, 0])
    guesses = []
    for k in np.ravel(layout.fixed.get("k", layout.parameters[1].start)):
        log_b = np.full(len(rows), np.log(k / 2))
        guesses.append(np.tile(np.column_stack([log_b, log_catch - log_b]), STEPS))
    free = [one for one in layout.parameters if one.name not in layout.fixed]
    held = [Parameter(name, value, held=True) for name, value in layout.fixed.items()]
    return NoisyProduction(
        parameters=Parameters.of([*free, *held]),
        observations=Observations(
            values=layout.values,
            weight=layout.weight,
            years=layout.years,
            series=[Series(name) for name in layout.names],
        ),
        first_guess=guesses[0],
        other_guesses=guesses[1:],
        n_carried=2,
        process_series=[Series("biomass"), Series("F")],
        indices=tuple(layout.names[1:]),
        seen_at=np.eye(STEPS)[layout.steps],
        first_step=np.array(layout.first_step),
        log_trend=layout.log_trend,
        is_fished=1.0 * layout.is_fished,
        with_priors=tuple(layout.priors),
        prior_log_median=np.log(medians),
        prior_sd=sds,
        stochastic=np.bool_(model.reference_points != "deterministic"),
        msst=None if model.msst is None else np.float64(model.msst),
        headline=["b_over_bmsy", "f_over_fmsy", "msy", "k"],
        warnings=layout.warnings,
    )


def remedy(names: Sequence[str], held: Collection[str]) -> Message:
    """Say what to do about parameters that the data leave open, or that are ``held`` too high."""
    if any(name in ("m", "k") or name.startswith("q_") for name in names) and "shape" not in names:
        text = (
            "The indices do not show how large the stock is. Add earlier catches, or give priors "
            f"that suit the stock, as in {_EXAMPLE_PRIORS}."
        )
        return Unsound(text, "undetermined-scale")
    prior, fixed = (format_key(("model", table, names[0])) for table in ("priors", "fixed"))
    if "shape" in names:
        text = "Hold the shape: set model.fixed.shape = 2."
    elif names[0] in held:
        text = f"Hold it lower, as in {fixed} = 0.1."
    else:
        text = f"Give a prior, as in {prior} = {{ median = 0.2, sd = 0.5 }}, or set {fixed} = 0.2."
    return Caution(text, "undetermined-parameter")
