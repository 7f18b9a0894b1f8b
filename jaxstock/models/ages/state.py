"""The state of an age-structured stock, and the catch and biology that it rests on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock._base.pytree import STATIC, AnyArray
from jaxstock.data.stock import Stock
from jaxstock.dynamics import Ricker, StockRecruit
from jaxstock.models.padding import before

Weighting = Literal["equal", "numbers", "biomass"]


class Process(NamedTuple):
    """The process error with which a state-space stock goes on after its last catch."""

    next_f: Float[Array, " age"]
    """F in the year after the last catch, as the random walk and any survey then have it."""
    f_root: Float[Array, "age state"]
    """A root of the covariance of a year's change in log F."""
    survival_sd: Float[Array, " age-1"]
    """The standard deviation of the error in log numbers, at each age but the first."""
    recruitment_sd: Float[Array, ""]
    """The standard deviation of log recruits about the model's curve, or about the year before's.
    """
    f_persistence: Float[Array, " state"] | None = None
    """The share of the error along each column of ``f_root`` that is left a year later. It is None
    for a random walk, which keeps all."""


class AgeState(NamedTuple):
    """A stock with ages. Row 0 is the first year, and numbers run to the year after the last catch.

    Numbers are in the unit of the catch at age, biomass is in that unit times the unit of weight,
    and F is per year.
    """

    numbers: Float[Array, "year+1 age"]
    """The numbers on 1 January."""
    fishing_mortality: Float[Array, "year age"]
    biomass: Float[Array, " year+1"]
    """The total biomass on 1 January."""
    ssb: Float[Array, " spawning"] | None
    """The spawning stock biomass at spawning, or None if the stock has no maturity. It ends with
    the last catch year if any F comes before spawning."""
    f: Float[Array, " year"]
    """Mean fishing mortality over the model's ``mean_f_ages``, with any weighting that it has."""
    catchability: Float[Array, " series"]
    mean_recruits: Float[Array, ""]
    """The geometric mean of recruitment over the model's ``recruitment_years``."""
    next_recruits: Float[Array, ""]
    """The recruits of the second year after the last catch: the mean, with any noise that is drawn.
    """
    process: Process | None = None
    curve: StockRecruit | Ricker | None = None
    """The stock-recruit curve, if the model fits one."""
    partial_f: Float[Array, "year fleet 2 age"] | None = None
    """F by fleet, if the model fits fleets: that of the landings, and then of the dead discards.
    Its sum is ``fishing_mortality``."""

    @property
    def recruits(self) -> Float[Array, " year+1"]:
        """Numbers at the first age."""
        return self.numbers[:, 0]

    @property
    def survivors(self) -> Float[Array, " age"]:
        """Numbers on 1 January after the last catch year."""
        return self.numbers[-1]

    def timeseries(self) -> dict[str, Array]:
        names = ("biomass", "ssb", "recruits", "f")
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def figures(self) -> dict[str, Array]:
        return {}

    def reported(self) -> dict[str, Array]:
        terminal = {"survivors": self.survivors, "terminal_f": self.fishing_mortality[-1]}
        return terminal | {"q": self.catchability} | self.timeseries()


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """The catch and biology that turn numbers and F at age into a state, and start a forecast."""

    catch: Float[AnyArray, "year age"]
    natural_mortality: Float[AnyArray, "year+1 age"]
    stock_weight: Float[AnyArray, "year+1 age"]
    spawning: dynamics.Spawning | None
    season: dynamics.Season
    """The part of the year in which there is fishing."""
    catch_season: dynamics.Season
    """The season in the catch equation. Under Pope's approximation it is an instant."""
    mean_f_weights: Float[AnyArray, " age"]
    """The weights of the ages in the reported F."""
    recruit_weights: Float[AnyArray, " year"]
    """The weights of the years in mean recruitment."""
    plus_group: Any = field(default=False, metadata=STATIC)
    """It is true if the oldest age is a plus group. A VPA names its method here."""
    ssb_needs_f: bool = field(default=False, metadata=STATIC)
    """Whether some F comes before spawning, so that SSB is known only up to the last catch year."""
    mean_f_weighting: Weighting = field(default="equal", metadata=STATIC)
    """Whether the reported F also weights each age by its numbers or biomass on 1 January."""

    def mean_recruits(self, numbers: Array) -> Array:
        """Return the geometric mean of the numbers at the first age."""
        return dynamics.oldest_age_f(numbers[:-1, 0], self.recruit_weights, geometric=True)

    def mean_f(self, cohorts: dynamics.Cohorts) -> Float[Array, " year"]:
        """Return the mean F of each year, over the ages that have fish."""
        numbers, f = cohorts
        weights = self.weights_in_mean_f(numbers[:-1], self.stock_weight[:-1])
        return jax.vmap(dynamics.oldest_age_f)(f, weights * (numbers[:-1] > 0))

    def weights_in_mean_f(self, numbers: AnyArray, weight: AnyArray) -> Float[AnyArray, "*y age"]:
        """Return each age's share in the reported F, given its numbers and weight on 1 January."""
        if self.mean_f_weighting == "equal":
            return self.mean_f_weights
        amounts = numbers * weight if self.mean_f_weighting == "biomass" else numbers
        weights = self.mean_f_weights * amounts
        return weights / jnp.maximum(weights.sum(axis=-1, keepdims=True), 1e-100)

    def ssb(self, cohorts: dynamics.Cohorts) -> Array | None:
        """Return SSB in each year for which it is known, or None if the stock has no maturity."""
        if self.spawning is None:
            return None
        f = jnp.concatenate([cohorts.fishing_mortality, cohorts.fishing_mortality[-1:]])
        ssb = self.spawning.biomass(cohorts.numbers, f, self.natural_mortality, self.season)
        return ssb[:-1] if self.ssb_needs_f else ssb

    def state(self, cohorts: dynamics.Cohorts, catchability: Array) -> AgeState:
        """Return the state that has these numbers and this F, with its biomass, SSB and mean F."""
        numbers, f = cohorts
        return AgeState(
            numbers=numbers,
            fishing_mortality=f,
            biomass=(numbers * self.stock_weight).sum(axis=1),
            ssb=self.ssb(cohorts),
            f=self.mean_f(cohorts),
            catchability=catchability,
            mean_recruits=self.mean_recruits(numbers),
            next_recruits=self.mean_recruits(numbers),
        )

    def with_rows(self, change: Callable[[AnyArray], AnyArray]) -> Self:
        """Return a copy with ``change`` applied to every yearly array."""
        yearly = ("catch", "natural_mortality", "stock_weight", "recruit_weights")
        spawning = jax.tree.map(lambda x: change(x) if np.ndim(x) else x, self.spawning)
        return replace(self, spawning=spawning, **{x: change(getattr(self, x)) for x in yearly})

    def padded(self, extra: int) -> Self:
        """Return a copy with ``extra`` copies of the first year before it, which no mean counts."""
        longer = self.with_rows(lambda rows: before(rows, extra, "edge"))
        return replace(longer, recruit_weights=before(self.recruit_weights, extra))

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        """Multiply the catch and M by the exponentials of any changes to them.

        A change to the catch may begin in earlier years than these, if the problem was trimmed.
        """
        catch, m = self.catch, self.natural_mortality
        if "catch" in changes:
            catch = catch * jnp.exp(changes["catch"][-len(catch) :])
        if "natural_mortality" in changes:
            m = m * jnp.exp(changes["natural_mortality"])
        return replace(self, catch=catch, natural_mortality=m)


def spawning_of(stock: Stock, biology: Callable[[str], Any]) -> dynamics.Spawning | None:
    """Build the terms of SSB from a function that gives each of the stock's biology by name."""
    if stock.maturity is None:
        return None
    names = ("spawning_weight", "maturity", "f_before_spawning", "m_before_spawning")
    return dynamics.Spawning._make([*map(biology, names), 1.0 if stock.spawning_all_year else None])


def ssb_needs_f(stock: Stock) -> bool:
    """Say whether a year's SSB depends on that year's F."""
    return stock.spawning_all_year or bool(stock.biology("f_before_spawning").any())
