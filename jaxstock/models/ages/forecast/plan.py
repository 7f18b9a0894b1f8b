"""Bind a forecast's settings to an age-structured fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxstock import dynamics
from jaxstock._base.compiling import compiled
from jaxstock._base.status import Status
from jaxstock._base.text import rounded
from jaxstock.errors import InputError, Note, Serious
from jaxstock.models.ages.forecast.assumptions import Assumptions, assume, fitted_fleets
from jaxstock.models.ages.forecast.equilibrium import Biology, Equilibrium
from jaxstock.models.ages.forecast.fishing import ProcessNoise
from jaxstock.models.ages.forecast.fleets import FittedFleets, Fleets
from jaxstock.models.ages.forecast.future import AgeFuture
from jaxstock.models.ages.forecast.inputs import ForecastAssumptions
from jaxstock.models.ages.forecast.recruits import CurveRecruitment, PastRecruits
from jaxstock.models.ages.forecast.review import assumption_warnings, collapse, scale_warnings
from jaxstock.models.ages.forecast.statements import PointStart, statements
from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.ages.state import AgeState, spawning_of
from jaxstock.models.projection.options import Forecast
from jaxstock.models.projection.plan import PerRecruitPlan, Planned
from jaxstock.models.projection.schedule import schedule, targets_of
from jaxstock.models.solution import Solution

NO_CURVE = (
    "With no stock-recruit curve there is no Fmsy. Use a proxy, such as f0.1 or f40%; or fit a "
    "curve with forecast.recruitment; or state forecast.recruitment_holds_at_any_ssb = true."
)

_COLLAPSED = (
    "The stock-recruit curve has collapsed, so there is no Fmsy. Use a proxy, such as f0.1 or "
    "f40%, or another curve."
)


def age_plan(
    start: Solution, forecast: Forecast, targets: Sequence[str], *, fixed_catch: bool
) -> Planned:
    """Return the plan, its assumptions at ``start`` in words, and the warnings that they call for.

    A stock with no stock-recruit curve, or one that has collapsed, has no MSY. Its status is then
    measured against a proxy. A reference point that is not found below the cap on F is withheld.

    Args:
        targets: Reference points that the plan must have, beside those of its own years.
        fixed_catch: Whether derivatives hold a quota's catch at age fixed.
    """
    forecast, assumed, future = _point_future(start, forecast)
    targets = targets_of([*targets, *(year.rule for year in forecast.years)])
    if not (forecast.recruitment or forecast.has_constant_recruits):
        past = PastRecruits.of(start.state, _problem(start).history.recruit_weights)
        future = future.replace(past_recruits=past, n_noise=1 + len(future.recruits))
    if start.state.process is not None:
        future = _with_process(future, start, forecast)
    # Before the targets and fixed_catch are set, so that all uses share one compiled program.
    point = _point_start(start, future)
    _check_multipliers(forecast, point.selectivity @ future.assumptions.sweep.mean_f_weights)
    kind = future.assumptions.equilibrium.kind
    collapsed = point.fitted and collapse(kind, point.fitted, point.unfished_ssb)
    withheld = {}
    if (kind == "mean" or collapsed) and not forecast.recruitment_holds_at_any_ssb:
        if collapsed:
            future = _assuming(
                future, equilibrium=replace(future.assumptions.equilibrium, kind="mean")
            )
            point = _point_start(start, future)
        future = _assuming(future, status=Status(forecast.msy_proxy))
        if "fmsy" in targets:
            targets = targets_of([*targets, forecast.msy_proxy])
            withheld["fmsy"] = _COLLAPSED if collapsed else NO_CURVE
    future = _assuming(future, targets=targets).replace(fixed_catch=fixed_catch)
    capped = _at_the_cap(future.assumptions, point.equilibrium)
    if not forecast.reference_f_at_cap:
        remedy = "Use another reference point, or raise forecast.max_f."
        withheld = {
            name: f"{_not_found(name, forecast)}, so there is no {name.capitalize()}. {remedy}"
            for name in capped
        } | withheld
    if forecast.fmax_is_highest:
        withheld = _outdone(future.assumptions, point.equilibrium) | withheld
    for row, year in enumerate(forecast.years):
        if year.rule in withheld:
            raise InputError(withheld[year.rule], ("forecast", "years", row, "rule"))
    if forecast.hold_selectivity:
        derived = np.isnan(assumed.by_age["selectivity"][:, 0])
        future = _assuming(future, held_selectivity=point.selectivity[np.argmax(derived)])
    warnings = [
        *assumption_warnings(start, forecast, assumed, future, point),
        *([Serious(collapsed, "collapsed-curve")] if collapsed else []),
        *scale_warnings(start, forecast, assumed),
    ]
    warnings += [
        Serious(
            f"{_not_found(name, forecast)}. {name.capitalize()} is taken at the cap.",
            "reference-point-at-cap",
        )
        for name in capped
        if name not in withheld
    ]
    status = future.assumptions.status
    if status.is_proxy and "fmsy" in targets and status.rule not in withheld:
        cause = (
            "its stock-recruit curve has collapsed"
            if collapsed
            else "it has no stock-recruit curve"
        )
        warnings.append(
            Note(
                f"The stock's maximum sustainable yield is unknown, as {cause}. Its status is "
                f"measured against the proxy {status.f}, and {status.b}, the equilibrium biomass "
                "at that F. forecast.msy_proxy chooses the proxy.",
                "msy-proxy",
            )
        )
    return Planned(
        _plan(start, future, forecast),
        statements(start, forecast, assumed, future, point),
        warnings,
        status=status,
        withheld=withheld,
        directed_share=float(future.directed_share),
        fleets=future.assumptions.fleets.names if future.assumptions.fleets else (),
    )


def plan_ahead(start: Solution, forecast: Forecast, targets: Sequence[str]) -> PerRecruitPlan:
    """Return a plan for point forecasts, which suits a state with more years than this one."""
    forecast, _, future = _point_future(start, forecast)
    return _plan(start, _assuming(future, targets=tuple(targets)), forecast)


def _point_future(start: Solution, forecast: Forecast) -> tuple[Forecast, Assumptions, AgeFuture]:
    """Return the settings with the model's defaults, their arrays, and the future that they give.

    The future has no process error and no reference points yet.
    """
    curve = start.model.recruitment_in(start.data, forecast)
    is_the_models = curve is not forecast.recruitment
    forecast = forecast.replace(recruitment=curve)
    assumed = assume(forecast, start.data, len(forecast.years) + 1, _problem(start))
    future = _bare_future(start, forecast, assumed)
    if is_the_models and (recruiting := future.assumptions.recruiting):
        future = _assuming(future, recruiting=replace(recruiting, is_the_models=True))
    if start.state.process is not None:
        averaged = ("selectivity_years", "selectivity_lag", "selectivity_mean")
        is_latest = all(getattr(forecast, x) == Forecast.model_fields[x].default for x in averaged)
        future = _assuming(future, latest_selectivity=is_latest)
    return forecast, assumed, future


def _plan(start: Solution, future: AgeFuture, forecast: Forecast) -> PerRecruitPlan:
    fishing = schedule(forecast.years, future.targets)
    return PerRecruitPlan(problem=start.problem, future=future, fishing=fishing)


def _assuming(future: AgeFuture, **changes: Any) -> AgeFuture:
    return future.replace(assumptions=replace(future.assumptions, **changes))


def _problem(start: Solution) -> AgeProblem:
    if not isinstance(start.problem, AgeProblem):
        raise InputError(f"{type(start.model).__name__} is an AgeModel, so bind an AgeProblem.")
    return start.problem


def _bare_future(start: Solution, forecast: Forecast, assumed: Assumptions) -> AgeFuture:
    """Return the future that the settings alone give, before anything is read from the state."""
    stock = start.data
    curve = forecast.recruitment
    problem = _problem(start)
    replaced = curve.replace_recent if curve else 0
    if curve:
        replaces_first = bool(replaced) or problem.has_unseen_recruits
    else:
        is_set = problem.draws_recruits or isinstance(forecast.recruits, float)
        replaces_first = problem.has_unseen_recruits and not is_set
    return AgeFuture(
        assumptions=_assumptions(start, forecast, assumed),
        recruits=assumed.recruits,
        overridden=np.isin(stock.ages, list(forecast.starting_numbers)),
        starting_numbers=np.array([forecast.starting_numbers.get(age, 0.0) for age in stock.ages]),
        past_catch_weight=stock.biology("catch_weight")[:-1],
        directed_share=_directed_share(start),
        replaces_first=bool(replaces_first) and stock.ages[0] not in forecast.starting_numbers,
        fixed_catch=False,
        n_noise=(2 * replaced + 1 + len(assumed.recruits)) * bool(curve and curve.stochastic),
    )


def _with_process(future: AgeFuture, start: Solution, forecast: Forecast) -> AgeFuture:
    """Add a state-space stock's process error."""
    weights = future.assumptions.sweep.mean_f_weights
    mean_f = start.state.process.next_f @ weights
    process = ProcessNoise(mean_f_weights=weights, centre=mean_f if forecast.f_as_median else None)
    n_noise = future.n_noise + process.n_noise(start.state, len(future.recruits))
    return future.replace(process=process, n_noise=n_noise)


def _check_multipliers(forecast: Forecast, mean_selectivity: NDArray) -> None:
    """Refuse a mean F that no multiple of the selectivity can reach."""
    for row, year in enumerate(forecast.years):
        if (year.f_multiplier or year.mean_f) and not mean_selectivity[row] > 0:
            raise InputError(
                "multiplies mean F, but the selectivity is zero at all of its ages. Give f, or "
                "change model.mean_f_ages.",
                ("forecast", "years", row, "mean_f" if year.mean_f else "f_multiplier"),
            )


def _assumptions(start: Solution, forecast: Forecast, assumed: Assumptions) -> ForecastAssumptions:
    """Gather the arrays that compiled code needs."""
    stock = start.data
    by_age = assumed.by_age
    growth = forecast.growth
    curve = forecast.recruitment
    sweep = _problem(start).history
    spawning = spawning_of(stock, by_age.get)
    if spawning is not None and spawning.year_mean is not None:
        spawning = spawning._replace(year_mean=np.ones(len(spawning.weight)))
    recruiting = None
    if curve and assumed.curve_years:
        recruiting = CurveRecruitment(
            years=assumed.curve_years,
            is_assessed=np.ones(len(stock.years), bool),
            autocorrelation=np.float64(curve.autocorrelation),
            sigma=curve.sigma and np.float64(curve.sigma),
            min_sigma=np.float64(curve.min_sigma),
            kind=curve.curve,
            lag=stock.ages[0] * (curve.curve != "mean"),
            replaced=curve.replace_recent,
            resampled=curve.resample,
        )
    unknown: Any = None
    equilibrium = Equilibrium(
        biology=unknown,
        curve=unknown,
        season=sweep.season,
        catch_season=sweep.catch_season,
        growth=dynamics.VonBertalanffy._make(
            np.float64(getattr(growth, key)) for key in dynamics.VonBertalanffy._fields
        )
        if growth
        else None,
        ages=np.array(stock.ages, float),
        max_f=np.float64(forecast.max_f),
        plus_group=stock.has_plus_group,
        kind=curve.curve if curve else "mean",
        continuous_age=bool(growth and growth.equilibrium_age == "continuous"),
        unfished_from_curve=bool(growth and growth.unfished_from_curve),
    )
    return ForecastAssumptions(
        sweep=sweep,
        biology=Biology._make(
            [*(by_age[x] for x in Biology._fields[:4]), spawning, assumed.landed_share, None]
        ),
        selectivity_years=assumed.selectivity_years,
        held_selectivity=None,
        status_quo_years=assumed.status_quo_years,
        scale=assumed.scale,
        recruits=np.float64(forecast.recruits) if isinstance(forecast.recruits, float) else None,
        recruiting=recruiting,
        equilibrium=equilibrium,
        fleets=_fleets(start, forecast, assumed),
        landed_numbers=assumed.landed_numbers,
        targets=(),
        geometric_selectivity=forecast.selectivity_mean == "geometric",
        status_by_ssb=stock.maturity is not None and forecast.status_biomass != "exploitable",
    )


def _fleets(start: Solution, forecast: Forecast, assumed: Assumptions) -> Fleets | None:
    """Return the fleets that were fitted, and any others that the forecast names."""
    problem = _problem(start)
    named = [fleet.name for fleet in forecast.fleet]
    names = tuple(dict.fromkeys([*fitted_fleets(problem, start.data), *named]))
    if not names:
        return None
    rows = [names.index(name) for name in named]
    selectivity = np.full((len(names), len(start.data.ages)), np.nan)
    selectivity[rows] = assumed.fleet_selectivity
    shares = np.zeros(len(names))
    shares[rows] = [fleet.share for fleet in forecast.fleet]
    fitted = None
    if assumed.fleet_weight is not None:
        directed = problem.is_directed
        if not directed.any():
            raise InputError(
                "no fleet is directed, so no quota or rule has anything to govern. Set directed "
                "to true for one of model.fleets.",
                ("forecast",),
            )
        keeps_discards = directed | (not forecast.ignore_undirected_discards)
        fitted = FittedFleets(
            weight=assumed.fleet_weight,
            directed=directed,
            counted=np.stack([np.ones_like(directed), keeps_discards], axis=1),
            discarding=tuple(
                bool(start.state.partial_f[:, i, 1].any()) for i in range(len(directed))
            ),
            has_undirected=not directed.all(),
            peak_of_landings=forecast.selectivity_peak == "landings",
        )
    return Fleets(
        names=names,
        selectivity=selectivity,
        shares=shares / shares.sum() if named else None,
        fitted=fitted,
    )


def _directed_share(start: Solution) -> np.float64:
    """Return the directed fleets' share of the fitted catch in weight, in the state's last year."""
    problem = _problem(start)
    if not fitted_fleets(problem, start.data) or problem.is_directed.all():
        return np.float64(1.0)
    state, row = start.state, len(start.state.f) - 1
    z = np.asarray(state.fishing_mortality[row]) + problem.history.natural_mortality[row]
    mean_numbers = np.asarray(state.numbers[row]) * -np.expm1(-z) / z
    caught = np.sum(np.asarray(problem.fish_weight)[row] * state.partial_f[row] @ mean_numbers, 1)
    return np.float64(caught @ problem.is_directed / max(caught.sum(), np.finfo(float).tiny))


def _at_the_cap(assumptions: ForecastAssumptions, equilibrium: Equilibrium) -> list[str]:
    """Return the targets that are not found below the cap on F."""
    if not assumptions.targets:
        return []
    are_capped = jax.device_get(_are_capped(equilibrium, rules=assumptions.rules))
    return list(compress(assumptions.targets, are_capped))


def _outdone(assumptions: ForecastAssumptions, equilibrium: Equilibrium) -> dict[str, str]:
    """Return the reason to withhold each target at Fmax, if the cap on F gives a higher yield."""
    names = [x for x in assumptions.targets if assumptions.rule_for(x) == "fmax"]
    if not names:
        return {}
    f, gain = _gain_at_the_cap(equilibrium)
    return {
        name: f"Yield per recruit has no peak that is its highest, so there is no "
        f"{name.capitalize()}. It has a first peak at an F of {rounded(float(f))}, but is higher "
        f"at the cap of {equilibrium.max_f:g}. To use that peak, set forecast.fmax_is_highest = "
        "false."
        for name in names
        if gain > 0
    }


@compiled
def _gain_at_the_cap(equilibrium: Equilibrium) -> tuple[Array, Array]:
    f = equilibrium.targets(["fmax"])[0]
    return f, equilibrium.per_recruit(equilibrium.cap).catch - equilibrium.per_recruit(f).catch


def _not_found(target: str, forecast: Forecast) -> str:
    peaks = {"fmax": "Yield per recruit has no peak", "fmsy": "Equilibrium yield has no peak"}
    fault = peaks.get(target, f"{target.capitalize()} is not reached")
    return f"{fault} below the cap of {forecast.max_f:g} on F"


@partial(compiled, static="rules")
def _are_capped(equilibrium: Equilibrium, *, rules: tuple[str, ...]) -> Array:
    return equilibrium.targets(rules) >= equilibrium.cap * (1 - 1e-9)


def _point_start(start: Solution, future: AgeFuture) -> PointStart:
    """Return what the point forecast takes from the fit, as NumPy arrays."""
    padded = start.padded
    point = jax.device_get(_at_the_estimate(padded.plan(future), padded.state))
    return point._replace(fitted=point.fitted and point.fitted.without_first(padded.extra))


@compiled
def _at_the_estimate(future: AgeFuture, state: AgeState) -> PointStart:
    inputs = future.assumptions.inputs_from(state)
    return PointStart(
        selectivity=inputs.biology.selectivity,
        status_quo=inputs.status_quo.sum(axis=0),
        assessed_f=inputs.assessed_f,
        fitted=inputs.fitted,
        first=future.first_year(state, inputs),
        equilibrium=inputs.equilibrium,
        unfished_ssb=inputs.equilibrium.unfished().ssb,
    )
