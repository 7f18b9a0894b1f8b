"""An age-structured stock under constant F, and its reference points."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock._base.pytree import STATIC, AnyArray


class Biology(NamedTuple):
    """The rates, weights and selectivity at each age, in one year or in several."""

    natural_mortality: Float[AnyArray, "*year age"]
    selectivity: Float[AnyArray, "*year age"]
    weight: Float[AnyArray, "*year age"]
    catch_weight: Float[AnyArray, "*year age"]
    spawning: dynamics.Spawning | None
    landed_share: Float[AnyArray, "*year age"] | None = None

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
            return (
                grown if jnp.ndim(mean_age) else jnp.asarray(given).at[-1].set(jnp.ravel(grown)[-1])
            )

        spawning = self.spawning
        if spawning is not None:
            when = spawning.m_share[-1] if spawning.year_mean is None else 0.5
            spawning = spawning._replace(weight=weighed(spawning.weight, when))
        return self._replace(
            weight=weighed(self.weight, 0.0),
            catch_weight=weighed(self.catch_weight, 0.5),
            spawning=spawning,
        )


class PerRecruit(NamedTuple):
    """The yield and biomass at equilibrium, per recruit or for the whole stock."""

    catch: Array
    """The yield, which is the landings where discards are known."""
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
        f = f * selectivity
        z = f[-1] + m[-1]
        ages = jnp.asarray(self.ages).at[-1].add(1 / z if self.continuous_age else 1 / jnp.expm1(z))
        biology = self.biology.grown(self.growth, ages if all_from_curve else ages[-1])
        numbers = dynamics.numbers_per_recruit(f, m, plus_group=self.plus_group)
        landed = biology.catch_weight * (
            1 if biology.landed_share is None else biology.landed_share
        )
        return PerRecruit(
            dynamics.catch_numbers(numbers, f, m, self.catch_season) @ landed,
            dynamics.exploitable_biomass(
                numbers, f, m, selectivity, biology.catch_weight, self.season
            ),
            biology.spawning and biology.spawning.biomass(numbers, f, m, self.season),
        )

    def stock(self, f: Array, *, all_from_curve: bool = False) -> PerRecruit:
        """Return the same for the whole stock, which is zero if it cannot replace itself.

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
        return self.stock(jnp.zeros(()), all_from_curve=self.unfished_from_curve)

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
            return dynamics.f_at_level(
                spawners, float(rule[1:-1]) / 100 * spawners(jnp.zeros(())), cap
            )
        f = dynamics.f_at_slope(catch, float(rule[1:]) if rule.startswith("f0") else 0.0, cap)
        if rule == "fmsy" and self.kind == "two-line":
            # Below the critical SSB, recruitment falls with it and the stock collapses.
            f = jnp.minimum(
                f, dynamics.f_at_level(spawners, self.curve.critical / self.curve.alpha, cap)
            )
        return f
