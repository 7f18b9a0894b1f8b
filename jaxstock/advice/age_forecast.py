"""Project an age-structured stock."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxstock import dynamics
from jaxstock.advice.assumptions import assume
from jaxstock.advice.options import Forecast
from jaxstock.advice.schedule import Fishing, schedule
from jaxstock.inference.solution import Solution
from jaxstock.models.age_state import AgeState

_STATIC = {"static": True}


class AgeOutcome(NamedTuple):
    """A forecast. Row 0 is the year after the last catch; stock arrays are on 1 January.

    In a risk table the quota year is the last with fishing, so ``ssb[-2]`` is the SSB before the
    quota is taken and ``ssb[-1]`` the SSB after.
    """

    history: AgeState
    """The assessed years."""
    numbers: Float[Array, "year+1 age"]
    biomass: Float[Array, " year+1"]
    ssb: Float[Array, " year+1"]
    fishing_mortality: Float[Array, "year age"]
    f: Float[Array, " year"]
    """Multiplies the selectivity."""
    mean_f: Float[Array, " year"]
    """Over the same ages as the assessment's F."""
    exploitation: Float[Array, " year"]
    """The share of the fully selected age that is caught."""
    catch: Float[Array, " year"]
    """In weight."""
    capped: Bool[Array, " year"]

    @property
    def inverse_exploitation(self) -> Array:
        """In the last year of fishing; infinite if there was none."""
        fished = self.exploitation[-1] > 0
        return jnp.where(fished, 1 / jnp.where(fished, self.exploitation[-1], 1.0), jnp.inf)

    @property
    def ssb_change(self) -> Array:
        """Per cent, over the last year of fishing."""
        return 100 * (self.ssb[-1] / self.ssb[-2] - 1)

    def timeseries(self) -> dict[str, Array]:
        stock = {"biomass": self.biomass, "ssb": self.ssb, "recruits": self.numbers[:, 0]}
        fishing = ("catch", "f", "mean_f", "exploitation")
        return stock | {name: getattr(self, name) for name in fishing}


class _Year(NamedTuple):
    natural_mortality: Any
    selectivity: Any
    catch_weight: Any
    next_recruits: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class AgePlan:
    """Has assumptions for the scheduled years and one more, which a risk table uses."""

    fishing: Fishing
    years: _Year
    weight: Float[Any, "year+1 age"]
    maturity: Float[Any, "year+1 age"]
    overridden: Bool[Any, " age"]
    starting_numbers: Float[Any, " age"]
    mean_f_weights: Float[Any, " age"]
    season: dynamics.Season
    max_f: Float[Any, ""]
    plus_group: bool = field(metadata=_STATIC)
    fixed_catch: bool = field(metadata=_STATIC)

    def project(self, state: AgeState, last: Fishing | None = None) -> AgeOutcome:
        def step(numbers: Array, given: tuple[Fishing, _Year]) -> tuple[Array, Any]:
            following, *fishing = self._fish(numbers, *given, state.f[-1])
            return following, (following, *fishing)

        start = jnp.where(self.overridden, self.starting_numbers, state.survivors)
        scheduled = jax.tree.map(lambda values: values[:-1], self.years)
        reached, rows = lax.scan(step, start, (self.fishing, scheduled))
        if last is not None:
            row = step(reached, (last, jax.tree.map(lambda values: values[-1], self.years)))[1]
            rows = jax.tree.map(lambda past, new: jnp.concatenate([past, new[None]]), rows, row)
        following, f_at_age, f, exploitation, catch, capped = rows
        numbers = jnp.concatenate([start[None], following])
        biomass = numbers * self.weight[: len(numbers)]
        return AgeOutcome(
            history=state,
            numbers=numbers,
            biomass=biomass.sum(axis=1),
            ssb=(biomass * self.maturity[: len(numbers)]).sum(axis=1),
            fishing_mortality=f_at_age,
            f=f,
            mean_f=f_at_age @ self.mean_f_weights,
            exploitation=exploitation,
            catch=catch,
            capped=capped,
        )

    def _fish(self, numbers: Array, fishing: Fishing, year: _Year, last_f: Array) -> Any:
        m, selectivity, catch_weight, next_recruits = year
        season, peak = self.season, jnp.argmax(selectivity)
        cap = self.max_f / selectivity[peak]
        status_quo = last_f / jnp.maximum(selectivity @ self.mean_f_weights, 1e-300)
        f = fishing.f + fishing.f_multiplier * jnp.where(fishing.f_multiplier > 0, status_quo, 0.0)
        if fishing.by_quota is not False:
            needed = dynamics.f_from_quota(
                fishing.quota, numbers, selectivity, m, catch_weight, season, cap
            )
            f = jnp.where(fishing.by_quota, needed, f)
        capped = fishing.by_quota & (f >= cap)
        f_at_age = f * selectivity
        catch = dynamics.catch_numbers(numbers, f_at_age, m, season)
        if self.fixed_catch:
            held = fishing.by_quota & ~capped & (numbers > 0)
            catch = jnp.where(held, lax.stop_gradient(catch), catch)
            f_at_age = jnp.where(held, dynamics.f_from_numbers(catch, numbers, m, season), f_at_age)
        following = dynamics.advance(
            numbers, f_at_age, m, next_recruits, plus_group=self.plus_group
        )
        exploitation = dynamics.exploitation_rate(f_at_age[peak], m[peak], season)
        f = f_at_age[peak] / selectivity[peak]
        return following, f_at_age, f, exploitation, catch @ catch_weight, capped


def age_plan(
    start: Solution, forecast: Forecast, *, fixed_catch: bool = False
) -> tuple[AgePlan, dict[str, str]]:
    """The plan, with defaults from ``start``, and its assumptions in words."""
    stock, state = start.data, start.state
    problem: Any = start.setup.problem
    assumed = assume(
        forecast, stock, len(forecast.years) + 1, state.fishing_mortality, state.recruits[:-1]
    )
    fishing_years = (assumed.by_age[name][:-1] for name in _Year._fields[:-1])
    plan = AgePlan(
        fishing=schedule(forecast.years),
        years=_Year._make([*fishing_years, assumed.recruits]),
        weight=assumed.by_age["weight"],
        maturity=assumed.by_age["maturity"],
        overridden=np.isin(stock.ages, list(forecast.starting_numbers)),
        starting_numbers=np.array([forecast.starting_numbers.get(age, 0.0) for age in stock.ages]),
        mean_f_weights=problem.mean_f_weights,
        season=problem.season,
        max_f=np.float64(forecast.max_f),
        plus_group=stock.has_plus_group,
        fixed_catch=fixed_catch,
    )
    return plan, assumed.statements
