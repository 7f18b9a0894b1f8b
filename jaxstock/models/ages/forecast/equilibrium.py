"""An age-structured stock under constant F, and its reference points."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock._base.pytree import STATIC, AnyArray
from jaxstock.models.ages.state import History


class FleetBiology(NamedTuple):
    """Each fleet's fishing and the fish that it catches, in one year or in several."""

    selectivity: Float[AnyArray, "*year fleet age"]
    """Its part of the fishery's selectivity, which is zero if it is not directed."""
    catch_weight: Float[AnyArray, "*year fleet age"]
    landed_share: Float[AnyArray, "*year fleet age"] | None
    undirected_f: Float[AnyArray, "*year fleet age"] | None
    """The F that it keeps whatever the rule. It is None if every fleet is directed."""
    discarded: Float[AnyArray, "*year fleet age"]
    """The share of its F that is dead discards."""


def shares_at_age(f: Float[AnyArray, "*year fleet age"]) -> Array:
    """Return each fleet's share of F by age. An age with none takes that of all ages."""
    f = f + 1e-14 * f.sum(axis=-1, keepdims=True)
    return f / jnp.maximum(f.sum(axis=-2, keepdims=True), 1e-100)


class Biology(NamedTuple):
    """The rates, weights and selectivity at each age, in one year or in several.

    With fleets, the selectivity, catch weight and landed share are those of the directed ones.
    """

    natural_mortality: Float[AnyArray, "*year age"]
    selectivity: Float[AnyArray, "*year age"]
    weight: Float[AnyArray, "*year age"]
    catch_weight: Float[AnyArray, "*year age"]
    spawning: dynamics.Spawning | None
    landed_share: Float[AnyArray, "*year age"] | None = None
    fleets: FleetBiology | None = None

    @property
    def undirected_f(self) -> AnyArray:
        """The F at age of the fleets that no rule governs."""
        each = self.fleets and self.fleets.undirected_f
        return 0.0 if each is None else each.sum(axis=-2)

    def with_undirected(self, factor: AnyArray) -> "Biology":
        """Return the biology with the F of those fleets multiplied by this factor."""
        fleets = self.fleets
        if fleets is None or fleets.undirected_f is None:
            return self
        return self._replace(fleets=fleets._replace(undirected_f=factor * fleets.undirected_f))

    def fished_by(self, each: Float[AnyArray, "*year fleet age"]) -> "Biology":
        """Return the biology when the fleets have these parts of the selectivity."""
        fleets = self.fleets
        if fleets is None:
            return self._replace(selectivity=each.sum(axis=-2))
        shares = shares_at_age(each)
        weight = jnp.sum(shares * fleets.catch_weight, axis=-2)
        landed = fleets.landed_share
        if landed is not None:
            landed = jnp.sum(shares * fleets.catch_weight * landed, axis=-2)
            landed /= jnp.maximum(weight, 1e-100)
        return self._replace(
            selectivity=each.sum(axis=-2),
            catch_weight=weight,
            landed_share=landed,
            fleets=fleets._replace(selectivity=each),
        )

    def grown(self, growth: dynamics.VonBertalanffy | None, mean_age: AnyArray) -> "Biology":
        """Return the biology with the plus group's weights taken from the growth curve.

        Args:
            mean_age: The group's mean age on 1 January. If there is one for each age, all ages take
                their weights from the curve.
        """
        if growth is None:
            return self

        def weighed(given: Array, when: AnyArray) -> Array:
            grown = growth.weight(mean_age + when)
            if jnp.ndim(mean_age):
                return grown
            return jnp.asarray(given).at[..., -1].set(jnp.ravel(grown)[-1])

        fleets = self.fleets
        spawning = self.spawning
        if spawning is not None:
            when = spawning.m_share[-1] if spawning.year_mean is None else 0.5
            spawning = spawning._replace(weight=weighed(spawning.weight, when))
        return self._replace(
            weight=weighed(self.weight, 0.0),
            catch_weight=weighed(self.catch_weight, 0.5),
            spawning=spawning,
            fleets=fleets and fleets._replace(catch_weight=weighed(fleets.catch_weight, 0.5)),
        )


class PerRecruit(NamedTuple):
    """The yield and biomass at equilibrium, per recruit or for the whole stock."""

    catch: Array
    """The yield, which is the landings where discards are known, of the directed fleets."""
    exploitable: Array
    ssb: Any
    """It is None if the stock has no maturity."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A stock under constant biology and selectivity. Its methods' F multiplies that
    selectivity."""

    biology: Biology
    curve: dynamics.StockRecruit | dynamics.Ricker
    season: dynamics.Season
    catch_season: dynamics.Season
    growth: dynamics.VonBertalanffy | None
    ages: Float[AnyArray, " age"]
    max_f: Float[AnyArray, ""]
    plus_group: bool = field(metadata=STATIC)
    kind: str = field(metadata=STATIC)
    """The kind of stock-recruit curve, as in `Recruitment.curve`."""
    continuous_age: bool = field(metadata=STATIC)
    unfished_from_curve: bool = field(metadata=STATIC)

    def per_recruit(self, f: Array, *, all_from_curve: bool = False) -> PerRecruit:
        """Return the yield, exploitable biomass and SSB that one recruit gives over its life.

        Args:
            all_from_curve: Whether every age, and not only the plus group, takes its weight from
                the growth curve.
        """
        m, selectivity = self.biology.natural_mortality, self.biology.selectivity
        directed, other = f * selectivity, self.biology.undirected_f
        f = directed + other
        numbers, biology = self._at(f, all_from_curve=all_from_curve)
        landed = biology.catch_weight * (
            1 if biology.landed_share is None else biology.landed_share
        )
        return PerRecruit(
            dynamics.catch_numbers(numbers, directed, m + other, self.catch_season) @ landed,
            dynamics.exploitable_biomass(
                numbers, f, m, selectivity, biology.catch_weight, self.season
            ),
            biology.spawning and biology.spawning.biomass(numbers, f, m, self.season),
        )

    def _at(self, f: Array, *, all_from_curve: bool = False) -> tuple[Array, Biology]:
        """Return the numbers per recruit at this F by age, and the biology at their mean ages."""
        m = self.biology.natural_mortality
        z = f[-1] + m[-1]
        ages = jnp.asarray(self.ages).at[-1].add(1 / z if self.continuous_age else 1 / jnp.expm1(z))
        biology = self.biology.grown(self.growth, ages if all_from_curve else ages[-1])
        return dynamics.numbers_per_recruit(f, m, plus_group=self.plus_group), biology

    def mean_f(self, f: Array, history: History) -> Array:
        """Return the F that the assessment would report of this equilibrium, from all fleets."""
        f = f * self.biology.selectivity + self.biology.undirected_f
        numbers, biology = self._at(f)
        return f @ history.weights_in_mean_f(numbers, biology.weight)

    def stock(self, f: Array, *, all_from_curve: bool = False) -> PerRecruit:
        """Return the yield and biomass of the whole stock, or zero if it cannot replace itself.

        Its recruits R solve ``R = curve(R SSB_per_recruit)``.
        """
        each = self.per_recruit(f, all_from_curve=all_from_curve)
        recruits = self.curve.alpha
        if self.kind != "mean":
            recruits = self.curve.equilibrium(each.ssb)
            recruits *= recruits * each.ssb >= self.curve.critical * (1 - 1e-9)
            recruits = jnp.maximum(recruits, 0.0)
        return jax.tree.map(lambda value: value * recruits, each)

    def unfished(self) -> PerRecruit:
        return self._closed.stock(jnp.zeros(()), all_from_curve=self.unfished_from_curve)

    @property
    def _closed(self) -> "Equilibrium":
        return replace(self, biology=self.biology.with_undirected(0.0))

    @property
    def cap(self) -> Array:
        """The highest multiplier of the selectivity."""
        return self.max_f / self.biology.selectivity.max()

    def target(self, rule: str) -> Array:
        """Return the F of a reference point, or the cap if there is none below it.

        At F0.1 the slope of yield per recruit is a tenth of that at the origin, and at Fmax it is
        zero. F40% leaves 40% of the unfished SSB per recruit. Fmsy maximises the yield of the whole
        stock.
        """
        cap = self.cap

        def catch(f: Array) -> Array:
            each = self.per_recruit(f)
            dependent = rule == "fmsy" and self.kind in ("beverton-holt", "ricker")
            return each.catch * self.curve.equilibrium(each.ssb) if dependent else each.catch

        def spawners(f: Array) -> Any:
            return self.per_recruit(f).ssb

        if rule.endswith("%"):
            unfished = self._closed.per_recruit(jnp.zeros(())).ssb
            return dynamics.f_at_level(spawners, float(rule[1:-1]) / 100 * unfished, cap)
        f = dynamics.f_at_slope(catch, float(rule[1:]) if rule.startswith("f0") else 0.0, cap)
        if rule == "fmsy" and self.kind == "two-line":
            # Below the critical SSB, recruitment falls with it and the stock collapses.
            f = jnp.minimum(
                f, dynamics.f_at_level(spawners, self.curve.critical / self.curve.alpha, cap)
            )
        return f
