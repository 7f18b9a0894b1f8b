"""What a forecast takes from the assessed stock before any fishing, and its reference points."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock._base.pytree import STATIC, AnyArray
from jaxstock._base.status import Status
from jaxstock.errors import Message, Note
from jaxstock.models.ages.forecast.equilibrium import Biology, Equilibrium, shares_at_age
from jaxstock.models.ages.forecast.fleets import Fleets, catch_per_f
from jaxstock.models.ages.forecast.recruits import CurveRecruitment, FittedCurve
from jaxstock.models.ages.state import AgeState, History


class ForecastInputs(NamedTuple):
    """All that a projection needs of one assessed stock, such as one bootstrap replicate."""

    cohorts: dynamics.Cohorts
    """The assessed numbers and F, with any recruits scaled."""
    biology: Biology
    """The biology and selectivity of each forecast year."""
    status_quo: Float[AnyArray, "fleet age"]
    """The directed F of the status quo. It has one row if the forecast has no fleets."""
    last_f: Float[AnyArray, "fleet age"]
    """The same for the last catch year."""
    assessed_f: Float[AnyArray, ""]
    """The mean of that F, as the assessment reports it."""
    fitted: FittedCurve | None
    equilibrium: Equilibrium
    targets: Float[AnyArray, " target"]
    """The F of each of the plan's reference points."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ForecastAssumptions:
    """The selectivity, biology and recruitment that a forecast assumes.

    Some of these depend on the assessed stock, and so differ between replicates. `inputs_from`
    fills them in.
    """

    sweep: History
    biology: Biology
    """Its selectivity is NaN where the assessment gives it."""
    selectivity_years: Float[AnyArray, " year"]
    held_selectivity: Float[AnyArray, " age"] | None
    """The estimate's selectivity, if every replicate is to use it."""
    status_quo_years: Float[AnyArray, " year"]
    scale: Float[AnyArray, " recent"]
    recruits: Float[AnyArray, ""] | None
    """The recruits, if one number is given for all years."""
    recruiting: CurveRecruitment | None
    equilibrium: Equilibrium
    """Its biology and curve are still to be filled in."""
    targets: tuple[str, ...] = field(metadata=STATIC)
    geometric_selectivity: bool = field(metadata=STATIC)
    status_by_ssb: bool = field(metadata=STATIC)
    fleets: Fleets | None = None
    landed_numbers: Float[AnyArray, " age"] | None = None
    """The landed share of the catch in numbers, if the stock's tables give it."""
    latest_selectivity: bool = field(default=False, metadata=STATIC)
    """Whether selectivity is that of the state's random walk of F, and not a mean over years."""
    status: Status = field(default=Status(), metadata=STATIC)
    """What status is measured against. The target ``"fmsy"`` stands for its rule."""

    @property
    def ignores_curve(self) -> bool:
        """Whether equilibria take the mean recruits in place of a curve that has collapsed."""
        return self.recruiting is not None and self.recruiting.kind != self.equilibrium.kind

    @property
    def rules(self) -> tuple[str, ...]:
        """The rule that gives each target's F."""
        return tuple(map(self.rule_for, self.targets))

    def rule_for(self, target: str) -> str:
        """Return the rule that gives a target's F. With constant recruitment, Fmsy is Fmax."""
        rule = self.status.rule if target == "fmsy" else target
        return "fmax" if rule == "fmsy" and self.equilibrium.kind == "mean" else rule

    def history_of(self, state: AgeState) -> History:
        """Return the history. If the model fits fleets, its catch at age is the fitted one."""
        if state.partial_f is None:
            return self.sweep
        cells = state.numbers[:-1], state.fishing_mortality, self.sweep.natural_mortality[:-1]
        return replace(self.sweep, catch=dynamics.catch_numbers(*cells, self.sweep.catch_season))

    def inputs_from(self, state: AgeState) -> ForecastInputs:
        """Derive the selectivity, status quo, stock-recruit curve and reference F from a state."""
        sweep = self.history_of(state)
        cohorts = dynamics.Cohorts(state.numbers, state.fishing_mortality)
        if count := len(self.scale):
            recruits = self.scale * state.recruits[-count - 1 : -1]
            past = sweep.catch, sweep.natural_mortality[:-1], sweep.catch_season
            cohorts = dynamics.replace_recruits(cohorts, recruits, *past)
        directed, by_fleet, assessed_f = cohorts, None, state.f[-1]
        if self.fleets and self.fleets.fitted:
            assert state.partial_f is not None
            by_fleet = self.fleets.fitted.directed_f(state.partial_f)
            share = by_fleet.sum(axis=1) / jnp.maximum(state.fishing_mortality, 1e-100)
            directed = cohorts._replace(fishing_mortality=share * cohorts.fishing_mortality)
            weights = sweep.weights_in_mean_f(state.numbers[-2], sweep.stock_weight[-2])
            assessed_f = by_fleet[-1].sum(axis=0) @ weights
        biology = self._biology(state, directed)
        first = jax.tree.map(lambda values: values[0], biology)

        def among_fleets(f: Array, years: AnyArray) -> Array:
            if self.fleets is None:
                return f[None]
            fitted = None if by_fleet is None else jnp.tensordot(years, by_fleet, 1)
            return self.fleets.split(f, fitted, first.fleets)

        f, years = directed.fishing_mortality, self.status_quo_years
        status_quo = among_fleets(_mean_at_age(f, years, cohorts), years)
        last_f = among_fleets(f[-1], 1.0 * (np.arange(len(f)) == len(f) - 1))
        fitted = None if self.recruiting is None else self.recruiting.fit(state)
        mean = state.mean_recruits if self.recruits is None else self.recruits
        curve = dynamics.StockRecruit(mean) if fitted is None else fitted.curve
        if fitted is not None and self.ignores_curve:
            curve = dynamics.StockRecruit(fitted.mean_recruits)
        equilibrium = replace(self.equilibrium, biology=first, curve=curve)
        targets = equilibrium.targets(self.rules)
        return ForecastInputs(
            cohorts, biology, status_quo, last_f, assessed_f, fitted, equilibrium, targets
        )

    def _biology(self, state: AgeState, directed: dynamics.Cohorts) -> Biology:
        """Return each year's biology, with the selectivity and any fleets that the fit gives."""
        given = self.biology.selectivity
        selectivity = self.held_selectivity
        if selectivity is None and self.latest_selectivity and state.process is not None:
            selectivity = state.process.next_f / state.process.next_f.max()
        elif selectivity is None:
            selectivity = self.selectivity(directed)
        selectivity = jnp.where(jnp.isnan(given), selectivity, given)
        if (fleets := self.fleets) is None:
            return self.biology._replace(selectivity=selectivity)
        fitted = None
        if fleets.fitted and state.partial_f is not None:
            years = self.selectivity_years, self.status_quo_years
            fitted = fleets.fitted.biology(state.partial_f, *years)
        biology = fleets.added_to(self.biology, fitted)
        assert biology.fleets is not None
        each = biology.fleets.selectivity
        if fleets.shares is not None:
            light = jnp.zeros(()), biology.natural_mortality[0], self.sweep.catch_season
            fishable = biology.fleets.catch_weight[0] * catch_per_f(directed.numbers[-1], *light)
            return biology.fished_by(fleets.efforts(each[0], fishable)[:, None] * each)
        each = selectivity[:, None] * shares_at_age(each)
        if fleets.fitted and fleets.fitted.peak_of_landings:
            peaks = jnp.sum(each * (1 - biology.fleets.discarded), axis=1).max(axis=1)
            each /= jnp.where(jnp.isnan(given[:, 0]) & (peaks > 0), peaks, 1.0)[:, None, None]
        return biology.fished_by(each)

    def selectivity(self, cohorts: dynamics.Cohorts) -> Float[Array, " age"]:
        """Return the mean selectivity of the chosen years, scaled to peak at 1."""
        f = cohorts.fishing_mortality
        years = self.selectivity_years
        if not self.geometric_selectivity:
            peaks = f.max(axis=1, keepdims=True)
            f = f / jnp.where(peaks > 0, peaks, 1.0)
        mean = _mean_at_age(f, years, cohorts, geometric=self.geometric_selectivity)
        return mean / mean.max()

    def status_biomass(self, amounts: Any) -> Array:
        """Return the ``ssb`` or the ``exploitable`` biomass, whichever status is measured in."""
        return amounts.ssb if self.status_by_ssb else amounts.exploitable

    def ratios(self, inputs: ForecastInputs, biomass: Array, mean_f: Array) -> dict[str, Array]:
        """Return biomass and mean F over those of MSY or of its proxy, by name."""
        f = inputs.targets[self.targets.index("fmsy")]
        equilibrium = inputs.equilibrium
        b_name, f_name = self.status.ratios
        return {
            b_name: biomass / self.status_biomass(equilibrium.stock(f)),
            f_name: mean_f / equilibrium.mean_f(f, self.sweep),
        }


def _mean_at_age(
    f: Float[AnyArray, "year age"],
    years: Float[AnyArray, " year"],
    cohorts: dynamics.Cohorts,
    *,
    geometric: bool = False,
) -> Float[Array, " age"]:
    """Return the mean F at age over the cells that have fish, as an empty cell's F is no estimate.

    An age that is empty in all of these years takes the mean of the next younger with fish.
    """
    weights = years[:, None] * (cohorts.numbers[:-1] > 0)
    mean = jax.vmap(partial(dynamics.oldest_age_f, geometric=geometric), 1)(f, weights)
    return mean[lax.cummax(jnp.arange(len(mean)) * weights.any(axis=0))]


class _Past(NamedTuple):
    exploitable: Array
    ssb: Array | None


def reference_rows(
    assumptions: ForecastAssumptions, state: AgeState, years: range
) -> dict[str, list[str]]:
    """Return, for each of the `reference_points`, the name of each of its values."""
    biomass = assumptions.status_biomass(_Past(state.f, state.ssb))
    yearly = {"exploitable_biomass": state.f}
    for status in (Status(), assumptions.status):
        yearly |= dict(zip(status.ratios, (biomass, state.f), strict=True))
    return {
        name: [f"{name}_{year}" for year in years[: len(yearly[name])]]
        if name in yearly
        else [name]
        for name in _names(assumptions)
    }


def rows_at(assumptions: ForecastAssumptions, rule: str) -> list[str]:
    """Return the names of those of `reference_points` that rest on this target."""
    own = {rule, *Status(rule).ratios, *(("msy", "bmsy") if rule == "fmsy" else ())}
    return [name for name in _names(assumptions) if name in own or name.endswith(f"_at_{rule}")]


def _names(assumptions: ForecastAssumptions) -> list[str]:
    """Return the names of the reference points that this forecast has, in the order of
    their table."""
    ssb = assumptions.sweep.spawning is not None
    kind = assumptions.recruiting and assumptions.recruiting.kind
    names = [
        *assumptions.targets,
        "msy",
        "bmsy",
        "unfished_biomass",
        "b_over_unfished",
        "b_over_first",
    ]
    for rule in assumptions.targets:
        names += [f"mean_f_at_{rule}", f"yield_per_recruit_at_{rule}"]
        if ssb:
            names.append(f"ssb_per_recruit_at_{rule}")
        if rule != "fmsy":  # whose yield and biomass are msy and bmsy
            names += [f"yield_at_{rule}", f"biomass_at_{rule}"]
    names.append("alpha")
    if kind in ("beverton-holt", "ricker"):
        names.append("beta")
    if kind == "two-line":
        names.append("critical_ssb")
    if assumptions.recruiting is not None:
        names.append("recruitment_sigma")
    ratios = dict.fromkeys([*Status().ratios, *assumptions.status.ratios])
    return [*names, "exploitable_biomass", *ratios]


def reference_points(
    assumptions: ForecastAssumptions, catch_weight: Array, state: AgeState
) -> dict[str, Array]:
    """Return the reference points, and the stock's status against them, by name.

    Those of a target that is withheld are finite, but mean nothing.
    """
    inputs = assumptions.inputs_from(state)
    equilibrium = inputs.equilibrium
    sweep = assumptions.sweep

    def at(f: Array) -> dict[str, Any]:
        each = equilibrium.per_recruit(f)
        whole = equilibrium.with_recruits(each)
        return {
            "mean_f": equilibrium.mean_f(f, sweep),
            "yield": whole.catch,
            "biomass": assumptions.status_biomass(whole),
            "yield_per_recruit": each.catch,
            "ssb_per_recruit": each.ssb,
        }

    found: dict[str, Any] = dict(zip(assumptions.targets, inputs.targets, strict=True))
    for name, values in jax.vmap(at)(inputs.targets).items():
        if values is not None:
            found |= {f"{name}_at_{x}": values[i] for i, x in enumerate(assumptions.targets)}
    cells = state.numbers[:-1], state.fishing_mortality, sweep.natural_mortality[:-1]
    exploitable = dynamics.exploitable_biomass(
        *cells, equilibrium.biology.selectivity, catch_weight, sweep.season
    )
    biomass = assumptions.status_biomass(_Past(exploitable, state.ssb))
    ratios = biomass / found["biomass_at_fmsy"], state.f / found["mean_f_at_fmsy"]
    for status in (Status(), assumptions.status):
        found |= dict(zip(status.ratios, ratios, strict=True))
    unfished = assumptions.status_biomass(equilibrium.unfished())
    curve = equilibrium.curve if inputs.fitted is None else inputs.fitted.curve
    found |= {"alpha": curve.alpha, "beta": curve.beta, "critical_ssb": curve.critical}
    found |= {
        "msy": found["yield_at_fmsy"],
        "bmsy": found["biomass_at_fmsy"],
        "unfished_biomass": unfished,
        "b_over_unfished": biomass[-1] / unfished,
        "b_over_first": biomass[-1] / biomass[0],
        "recruitment_sigma": inputs.fitted and inputs.fitted.sigma,
        "exploitable_biomass": exploitable,
    }
    return {name: found[name] for name in _names(assumptions)}


def reference_warnings(estimates: Mapping[str, float]) -> Iterator[Message]:
    # An Fmax that is withheld lies beyond the cap, and so above any Fmsy.
    fmax = np.nan_to_num(estimates["fmax"], nan=np.inf)
    if "critical_ssb" in estimates and estimates["fmsy"] < fmax * (1 - 1e-9):
        yield Note(
            "Fmsy is below Fmax: it holds SSB at the critical level, under which the stock "
            "collapses.",
            "fmsy-at-critical-ssb",
        )
