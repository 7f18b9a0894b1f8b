"""What a forecast takes from the assessed stock before any fishing, and its reference points."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock._base.pytree import STATIC, AnyArray, Pytree
from jaxstock._base.status import Status
from jaxstock.dynamics.roots import fixed_point
from jaxstock.errors import Message, Note
from jaxstock.models.ages.forecast.equilibrium import Biology, Equilibrium
from jaxstock.models.ages.forecast.recruits import CurveRecruitment, FittedCurve
from jaxstock.models.ages.state import AgeState, History


class Fleets(Pytree):
    """Fleets that each take a fixed share of the catch in weight.

    F at age is the sum of each fleet's effort times its selectivity. The efforts that give the
    shares depend on the stock, so the fishery's selectivity changes from year to year.
    """

    names: tuple[str, ...]
    selectivity: Float[AnyArray, "fleet age"]
    shares: Float[AnyArray, " fleet"]

    def efforts(self, fishable: Float[Array, " age"], pattern: Array | float = 1.0) -> Array:
        """Return the efforts that give the shares, scaled so that the whole selectivity peaks at 1.

        Args:
            fishable: By age, the catch in weight for each unit of F.
        """
        efforts = self.shares / jnp.maximum(self.selectivity * pattern @ fishable, 1e-100)
        return efforts / jnp.max(efforts @ self.selectivity)

    def balanced(
        self,
        fishable_at: Callable[[Array], Array],
        f_with: Callable[[Array], Array],
        pattern: Array,
    ) -> Float[Array, "fleet age"]:
        """Return each fleet's part of the selectivity, at which all take their shares.

        The efforts depend on F, and F on them, so this is a fixed point.

        Args:
            fishable_at: The catch in weight for each unit of F, as a function of F at age.
            f_with: The F at age that the year's rule takes, as a function of the selectivity.
            pattern: Noise on the selectivity at each age.
        """
        each = self.selectivity * pattern

        def again(efforts: Array) -> Array:
            return self.efforts(fishable_at(f_with(efforts @ each)), pattern)

        efforts = fixed_point(again, self.efforts(fishable_at(0 * each[0]), pattern))[0]
        return efforts[:, None] * each


def fishable(
    numbers: Array, f: Array, m: Array, weight: Array, season: dynamics.Season
) -> Float[Array, " age"]:
    """Return the catch in weight at each age, over its F."""
    f = jnp.maximum(f, 1e-12)
    return weight * dynamics.catch_numbers(numbers, f, m, season) / f


class ForecastInputs(NamedTuple):
    """All that a projection needs of one assessed stock, such as one bootstrap replicate."""

    cohorts: dynamics.Cohorts
    """The assessed numbers and F, with any recruits scaled."""
    biology: Biology
    """The biology and selectivity of each forecast year."""
    status_quo: Float[AnyArray, " age"]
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
    latest_selectivity: bool = field(default=False, metadata=STATIC)
    """Whether selectivity is that of the state's random walk of F, and not a mean over years."""
    status: Status = field(default=Status(), metadata=STATIC)
    """What status is measured against. The target ``"fmsy"`` stands for its rule."""

    @property
    def ignores_curve(self) -> bool:
        """Whether equilibria take the mean recruits in place of a curve that has collapsed."""
        return self.recruiting is not None and self.recruiting.kind != self.equilibrium.kind

    def rule_for(self, target: str) -> str:
        """Return the rule that gives a target's F. With constant recruitment, Fmsy is Fmax."""
        rule = self.status.rule if target == "fmsy" else target
        return "fmax" if rule == "fmsy" and self.equilibrium.kind == "mean" else rule

    def inputs_from(self, state: AgeState) -> ForecastInputs:
        """Derive the selectivity, status quo, stock-recruit curve and reference F from a state."""
        sweep = self.sweep
        cohorts = dynamics.Cohorts(state.numbers, state.fishing_mortality)
        if count := len(self.scale):
            recruits = self.scale * state.recruits[-count - 1 : -1]
            past = sweep.catch, sweep.natural_mortality[:-1], sweep.catch_season
            cohorts = dynamics.replace_recruits(cohorts, recruits, *past)
        selectivity = self.held_selectivity
        given = self.biology.selectivity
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
        return ForecastInputs(cohorts, biology, status_quo, fitted, equilibrium, targets)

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
            f_name: mean_f / (f * equilibrium.biology.selectivity @ self.sweep.mean_f_weights),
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
    found = dict[str, Any]()
    for rule, f in zip(assumptions.targets, inputs.targets, strict=True):
        each = equilibrium.per_recruit(f)
        whole = equilibrium.stock(f)
        found |= {
            rule: f,
            f"mean_f_at_{rule}": f * equilibrium.biology.selectivity @ sweep.mean_f_weights,
            f"yield_at_{rule}": whole.catch,
            f"biomass_at_{rule}": assumptions.status_biomass(whole),
        }
        found |= {
            f"yield_per_recruit_at_{rule}": each.catch,
            f"ssb_per_recruit_at_{rule}": each.ssb,
        }
    cells = state.numbers[:-1], state.fishing_mortality, sweep.natural_mortality[:-1]
    exploitable = dynamics.exploitable_biomass(
        *cells, equilibrium.biology.selectivity, catch_weight, sweep.season
    )
    biomass = assumptions.status_biomass(_Past(exploitable, state.ssb))
    ratios = assumptions.ratios(inputs, biomass, state.f)
    found |= ratios | dict(zip(Status().ratios, ratios.values(), strict=True))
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
