"""What a forecast takes from one state of an age-structured stock, before any fishing."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock.advice.equilibrium import Biology, Equilibrium
from jaxstock.advice.future_recruits import FittedCurve, Recruiting
from jaxstock.models.vpa.state import AgeState
from jaxstock.models.vpa.sweep import STATIC, Sweep


class Basis(NamedTuple):
    cohorts: dynamics.Cohorts
    """The assessment's, with any recruits scaled."""
    biology: Biology
    """By forecast year."""
    status_quo: Float[Array, " age"]
    fitted: FittedCurve | None
    equilibrium: Equilibrium
    targets: Float[Array, " target"]
    """The F of each of the plan's reference points."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Grounds:
    """The assumptions from which a state gives its `Basis`."""

    sweep: Sweep
    biology: Biology
    """Its selectivity is NaN where the assessment gives it."""
    selectivity_years: Float[Any, " year"]
    held_selectivity: Float[Any, " age"] | None
    status_quo_years: Float[Any, " year"]
    scale: Float[Any, " recent"]
    recruits: Float[Any, ""] | None
    """If one number is given for all years."""
    recruiting: Recruiting | None
    equilibrium: Equilibrium
    """But for its biology and curve."""
    targets: tuple[str, ...] = field(metadata=STATIC)
    geometric_selectivity: bool = field(metadata=STATIC)
    status_by_ssb: bool = field(metadata=STATIC)

    def basis(self, state: AgeState) -> Basis:
        sweep, cohorts = self.sweep, dynamics.Cohorts(state.numbers, state.fishing_mortality)
        if count := len(self.scale):
            recruits = self.scale * state.recruits[-count - 1 : -1]
            past = sweep.catch, sweep.natural_mortality[:-1], sweep.catch_season
            cohorts = dynamics.replace_recruits(cohorts, recruits, *past)
        selectivity, given = self.held_selectivity, self.biology.selectivity
        if selectivity is None:
            selectivity = self.selectivity(cohorts.fishing_mortality)
        biology = self.biology._replace(selectivity=jnp.where(jnp.isnan(given), selectivity, given))
        fitted = (
            None if self.recruiting is None else self.recruiting.fit(state.recruits[:-1], state.ssb)
        )
        mean = state.mean_recruits if self.recruits is None else self.recruits
        equilibrium = replace(
            self.equilibrium,
            biology=jax.tree.map(lambda values: values[0], biology),
            curve=dynamics.StockRecruit(mean) if fitted is None else fitted.curve,
        )
        # With constant recruitment Fmsy is Fmax, which need not be found twice.
        same = {"fmsy": "fmax"} if equilibrium.kind == "mean" else {}
        rules = [same.get(rule, rule) for rule in self.targets]
        found = {rule: equilibrium.target(rule) for rule in dict.fromkeys(rules)}
        targets = jnp.array([found[rule] for rule in rules], float)
        status_quo = self.status_quo_years @ cohorts.fishing_mortality
        return Basis(cohorts, biology, status_quo, fitted, equilibrium, targets)

    def selectivity(self, f: Float[Array, "year age"]) -> Float[Array, " age"]:
        if self.geometric_selectivity:
            mean = jax.vmap(
                lambda x: dynamics.oldest_age_f(x, self.selectivity_years, geometric=True)
            )(f.T)
        else:
            peaks = f.max(axis=1, keepdims=True)
            mean = self.selectivity_years @ (f / jnp.where(peaks > 0, peaks, 1.0))
        return mean / mean.max()

    def status_biomass(self, amounts: Any) -> Array:
        """Of anything that has both ``ssb`` and ``exploitable``."""
        return amounts.ssb if self.status_by_ssb else amounts.exploitable

    def at_msy(self, basis: Basis) -> tuple[Array, Array]:
        """Bmsy, and Fmsy as a mean over the same ages as the assessment's F."""
        fmsy, equilibrium = basis.targets[self.targets.index("fmsy")], basis.equilibrium
        mean_f = fmsy * equilibrium.biology.selectivity @ self.sweep.mean_f_weights
        return self.status_biomass(equilibrium.stock(fmsy)), mean_f
