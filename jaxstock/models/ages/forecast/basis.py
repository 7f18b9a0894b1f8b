"""What a forecast takes from one state of an age-structured stock, before any fishing."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock._base.pytree import STATIC, AnyArray
from jaxstock._base.status import Status
from jaxstock.models.ages.forecast.equilibrium import Biology, Equilibrium
from jaxstock.models.ages.forecast.fleets import Fleets, fishable
from jaxstock.models.ages.forecast.recruits import FittedCurve, Recruiting
from jaxstock.models.ages.history import History
from jaxstock.models.ages.state import AgeState


class Basis(NamedTuple):
    cohorts: dynamics.Cohorts
    """The assessment's, with any recruits scaled."""
    biology: Biology
    """By forecast year."""
    status_quo: Float[AnyArray, " age"]
    fitted: FittedCurve | None
    equilibrium: Equilibrium
    targets: Float[AnyArray, " target"]
    """The F of each of the plan's reference points."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ForecastAssumptions:
    """Selectivity, biology and recruitment of a projection. A state completes them as a `Basis`."""

    sweep: History
    biology: Biology
    """Its selectivity is NaN where the assessment gives it."""
    selectivity_years: Float[AnyArray, " year"]
    held_selectivity: Float[AnyArray, " age"] | None
    status_quo_years: Float[AnyArray, " year"]
    scale: Float[AnyArray, " recent"]
    recruits: Float[AnyArray, ""] | None
    """If one number is given for all years."""
    recruiting: Recruiting | None
    equilibrium: Equilibrium
    """But for its biology and curve."""
    targets: tuple[str, ...] = field(metadata=STATIC)
    geometric_selectivity: bool = field(metadata=STATIC)
    status_by_ssb: bool = field(metadata=STATIC)
    fleets: Fleets | None = None
    latest_selectivity: bool = field(default=False, metadata=STATIC)
    """It is that of the state's random walk of F, in place of a mean over years."""
    status: Status = field(default=Status(), metadata=STATIC)
    """The target ``"fmsy"`` stands for its rule."""

    @property
    def ignores_curve(self) -> bool:
        """Whether equilibria take the mean recruits in place of a curve that has collapsed."""
        return self.recruiting is not None and self.recruiting.kind != self.equilibrium.kind

    def rule_for(self, target: str) -> str:
        """Return the rule that gives a target's F. With constant recruitment, Fmsy is Fmax."""
        rule = self.status.rule if target == "fmsy" else target
        return "fmax" if rule == "fmsy" and self.equilibrium.kind == "mean" else rule

    def basis(self, state: AgeState) -> Basis:
        sweep, cohorts = self.sweep, dynamics.Cohorts(state.numbers, state.fishing_mortality)
        if count := len(self.scale):
            recruits = self.scale * state.recruits[-count - 1 : -1]
            past = sweep.catch, sweep.natural_mortality[:-1], sweep.catch_season
            cohorts = dynamics.replace_recruits(cohorts, recruits, *past)
        selectivity, given = self.held_selectivity, self.biology.selectivity
        if self.fleets is not None:
            first = jax.tree.map(lambda values: values[0], self.biology)
            light = jnp.zeros(()), first.natural_mortality, first.catch_weight, sweep.catch_season
            efforts = self.fleets.efforts(fishable(cohorts.numbers[-1], *light))
            selectivity = efforts @ self.fleets.selectivity
        elif selectivity is None and self.latest_selectivity and state.process is not None:
            selectivity = state.process.next_f / state.process.next_f.max()
        elif selectivity is None:
            selectivity = self.selectivity(cohorts)
        biology = self.biology._replace(selectivity=jnp.where(jnp.isnan(given), selectivity, given))
        fitted = None if self.recruiting is None else self.recruiting.fit(state)
        mean = state.mean_recruits if self.recruits is None else self.recruits
        curve = dynamics.StockRecruit(mean) if fitted is None else fitted.curve
        if fitted is not None and self.ignores_curve:
            curve = dynamics.StockRecruit(fitted.mean_recruits)
        first = jax.tree.map(lambda values: values[0], biology)
        equilibrium = replace(self.equilibrium, biology=first, curve=curve)
        rules = [self.rule_for(target) for target in self.targets]
        found = {rule: equilibrium.target(rule) for rule in dict.fromkeys(rules)}
        targets = jnp.array([found[rule] for rule in rules], float)
        status_quo = _mean_at_age(cohorts.fishing_mortality, self.status_quo_years, cohorts)
        return Basis(cohorts, biology, status_quo, fitted, equilibrium, targets)

    def selectivity(self, cohorts: dynamics.Cohorts) -> Float[Array, " age"]:
        f, years = cohorts.fishing_mortality, self.selectivity_years
        if not self.geometric_selectivity:
            peaks = f.max(axis=1, keepdims=True)
            f = f / jnp.where(peaks > 0, peaks, 1.0)
        mean = _mean_at_age(f, years, cohorts, geometric=self.geometric_selectivity)
        return mean / mean.max()

    def status_biomass(self, amounts: Any) -> Array:
        """Of anything that has both ``ssb`` and ``exploitable``."""
        return amounts.ssb if self.status_by_ssb else amounts.exploitable

    def ratios(self, basis: Basis, biomass: Array, mean_f: Array) -> dict[str, Array]:
        """Return biomass and mean F over those of MSY or of its proxy, by name."""
        f, equilibrium = basis.targets[self.targets.index("fmsy")], basis.equilibrium
        b_name, f_name = self.status.ratios
        return {
            b_name: biomass / self.status_biomass(equilibrium.stock(f)),
            f_name: mean_f / (f * equilibrium.biology.selectivity @ self.sweep.mean_f_weights),
        }


def _mean_at_age(
    f: Float[AnyArray, "year age"],
    years: Float[AnyArray, " year"],
    cohorts: dynamics.Cohorts,
    *,
    geometric: bool = False,
) -> Float[Array, " age"]:
    """The mean over the cells that have fish, as the zero F of an empty one is no estimate.

    An age that is empty in all of these years takes the mean of the next younger with fish.
    """
    weights = years[:, None] * (cohorts.numbers[:-1] > 0)
    mean = jax.vmap(partial(dynamics.oldest_age_f, geometric=geometric), 1)(f, weights)
    return mean[lax.cummax(jnp.arange(len(mean)) * weights.any(axis=0))]
