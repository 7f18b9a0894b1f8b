"""An age-structured stock under constant F, and its reference points."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import NDArray

from jaxstock import dynamics
from jaxstock._base.pytree import STATIC, AnyArray
from jaxstock.models.ages.state import History

_CRITICAL = "critical"  # the F that holds SSB at the break of a two-line curve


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


def _is_oldest(by_age: AnyArray) -> NDArray:
    """Return a mask of the last age, which compiles to less than an update by index does."""
    count = jnp.shape(by_age)[-1]
    return np.arange(count) == count - 1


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
            return jnp.where(_is_oldest(given), jnp.ravel(grown)[-1], given)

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
        oldest = self.ages[-1] + (1 / z if self.continuous_age else 1 / jnp.expm1(z))
        ages = jnp.where(_is_oldest(f), oldest, self.ages) if all_from_curve else oldest
        biology = self.biology.grown(self.growth, ages)
        return dynamics.numbers_per_recruit(f, m, plus_group=self.plus_group), biology

    def mean_f(self, f: Array, history: History) -> Array:
        """Return the F that the assessment would report of this equilibrium, from all fleets."""
        f = f * self.biology.selectivity + self.biology.undirected_f
        numbers, biology = self._at(f)
        return f @ history.weights_in_mean_f(numbers, biology.weight)

    def stock(self, f: Array, *, all_from_curve: bool = False) -> PerRecruit:
        """Return the yield and biomass of the whole stock, or zero if it cannot replace itself."""
        return self.with_recruits(self.per_recruit(f, all_from_curve=all_from_curve))

    def with_recruits(self, each: PerRecruit) -> PerRecruit:
        """Multiply by the recruits R that solve ``R = curve(R SSB_per_recruit)``."""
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

    def targets(self, rules: Sequence[str]) -> Float[Array, " rule"]:
        """Return the F of each reference point, or the cap if there is none below it.

        At F0.1 the slope of yield per recruit is a tenth of that at the origin, and at Fmax it is
        zero. F40% leaves 40% of the unfished SSB per recruit. Fmsy maximises the yield of the whole
        stock. Each is the F at which a curve falls to a level, so one search finds them all.
        """
        if not rules:
            return jnp.zeros(0)
        has_break = "fmsy" in rules and self.kind == "two-line"
        sought = list(dict.fromkeys([*rules, *[_CRITICAL] * has_break]))
        of_spawners = np.array([rule == _CRITICAL or rule.endswith("%") for rule in sought])
        of_stock = np.equal(sought, "fmsy") & (self.kind in ("beverton-holt", "ricker"))

        def falling(f: Array, is_of_spawners: Array, is_of_stock: Array) -> Array:
            def yield_and_spawners(f: Array) -> tuple[Array, Array]:
                each = self.per_recruit(f)
                recruits = self.curve.equilibrium(each.ssb) if of_stock.any() else 1.0
                return each.catch * jnp.where(is_of_stock, recruits, 1.0), each.ssb

            _, slope, spawners = jax.jvp(yield_and_spawners, (f,), (jnp.ones(()),), has_aux=True)
            return jnp.where(is_of_spawners, spawners, slope) if of_spawners.any() else slope

        def f_at(level: Array, is_of_spawners: Array, is_of_stock: Array) -> Array:
            curve = partial(falling, is_of_spawners=is_of_spawners, is_of_stock=is_of_stock)
            return dynamics.f_at_level(curve, level, self.cap)

        levels = jnp.array([self._level(rule) for rule in sought], float)
        each = jax.vmap(f_at)(levels, jnp.array(of_spawners), jnp.array(of_stock))
        found = dict(zip(sought, each, strict=True))
        if has_break:
            # Below the critical SSB, recruitment falls with it and the stock collapses.
            found["fmsy"] = jnp.minimum(found["fmsy"], found[_CRITICAL])
        return jnp.stack([found[rule] for rule in rules])

    def _level(self, rule: str) -> AnyArray:
        """Return what defines a reference point: an SSB per recruit, or a slope of the yield."""
        unfished = jnp.zeros(())
        if rule == _CRITICAL:
            return self.curve.critical / self.curve.alpha
        if rule.endswith("%"):
            return float(rule[1:-1]) / 100 * self._closed.per_recruit(unfished).ssb
        if rule.startswith("f0"):
            slope = jax.jvp(self.per_recruit, (unfished,), (jnp.ones(()),))[1].catch
            return float(rule[1:]) * slope
        return 0.0
