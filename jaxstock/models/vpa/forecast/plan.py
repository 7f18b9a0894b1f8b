"""Bind a forecast's settings to an age-structured fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxstock import dynamics
from jaxstock._base.compiling import compiled
from jaxstock.errors import InputError
from jaxstock.models.projection.options import Forecast
from jaxstock.models.projection.plan import Planned
from jaxstock.models.projection.schedule import schedule, targets_of
from jaxstock.models.solution import Solution
from jaxstock.models.vpa.forecast.assumptions import Assumptions, assume
from jaxstock.models.vpa.forecast.basis import ForecastAssumptions
from jaxstock.models.vpa.forecast.doubts import doubts
from jaxstock.models.vpa.forecast.equilibrium import Biology, Equilibrium
from jaxstock.models.vpa.forecast.fleets import Fleets
from jaxstock.models.vpa.forecast.process import ProcessNoise
from jaxstock.models.vpa.forecast.projection import AgePlan
from jaxstock.models.vpa.forecast.recruits import Recruiting
from jaxstock.models.vpa.forecast.scale import scale_doubts
from jaxstock.models.vpa.forecast.statements import PointStart, statements
from jaxstock.models.vpa.state import AgeState
from jaxstock.models.vpa.sweep import History, spawning_of


def age_plan(
    start: Solution, forecast: Forecast, targets: Sequence[str], *, fixed_catch: bool
) -> Planned:
    """The plan, its assumptions at ``start`` in words, and the warnings that they call for."""
    problem: Any = start.problem
    if own_curve := _models_curve(start.state, forecast):
        forecast = forecast.replace(recruitment={"curve": own_curve})
    assumed = assume(forecast, start.data, len(forecast.years) + 1)
    targets = targets_of([*targets, *(year.rule for year in forecast.years)])
    plan = _bare_plan(start, forecast, assumed, targets)
    if own_curve and (recruiting := plan.assumptions.recruiting):
        recruiting = replace(recruiting, is_the_models=True)
        plan = plan.replace(assumptions=replace(plan.assumptions, recruiting=recruiting))
    # Before the targets and fixed_catch are set, so that all uses share one compiled program.
    if start.state.process is not None:
        plan = _with_process(plan, start, forecast)
    padded = start.padded
    point = _at_the_estimate(padded.plan(plan.with_fishing(schedule(()))), padded.state)
    point = jax.device_get(point)
    point = point._replace(fitted=point.fitted and point.fitted.without_first(padded.extra))
    _check_multipliers(forecast, point.selectivity @ plan.assumptions.sweep.mean_f_weights)
    assumptions = replace(plan.assumptions, targets=targets)
    if forecast.hold_selectivity:
        derived = np.isnan(assumed.by_age["selectivity"][:, 0])
        assumptions = replace(assumptions, held_selectivity=point.selectivity[np.argmax(derived)])
    plan = plan.replace(assumptions=assumptions, fixed_catch=fixed_catch)
    if problem.uncertain_shocks.any():
        plan = plan.replace(uncertain=problem)
    return Planned(
        plan,
        statements(start, forecast, assumed, plan, point),
        [*doubts(start, forecast, assumed, plan, point), *scale_doubts(start, forecast, assumed)],
    )


def plan_ahead(start: Solution, forecast: Forecast, targets: Sequence[str]) -> AgePlan:
    """It reads nothing of the state."""
    assumed = assume(forecast, start.data, len(forecast.years) + 1)
    plan = _bare_plan(start, forecast, assumed, targets)
    return plan.replace(assumptions=replace(plan.assumptions, targets=tuple(targets)))


def _models_curve(state: AgeState, forecast: Forecast) -> str | None:
    """Name the model's own stock-recruit curve, unless the forecast sets the recruits."""
    if forecast.recruitment or isinstance(forecast.recruits, float):
        return None
    if state.process is None or state.process.curve is None:
        return None
    return "ricker" if isinstance(state.process.curve, dynamics.Ricker) else "beverton-holt"


def _bare_plan(
    start: Any, forecast: Forecast, assumed: Assumptions, targets: Sequence[str]
) -> AgePlan:
    stock, curve, n_years = start.data, forecast.recruitment, len(forecast.years) + 1
    replaced = curve.replace_recent if curve else 0
    from_curve = bool(curve and (replaced or start.problem.mean_recruits))
    return AgePlan(
        fishing=schedule(forecast.years, targets),
        assumptions=_assumptions(start, forecast, assumed),
        recruits=assumed.recruits,
        overridden=np.isin(stock.ages, list(forecast.starting_numbers)),
        starting_numbers=np.array([forecast.starting_numbers.get(age, 0.0) for age in stock.ages]),
        past_catch_weight=stock.biology("catch_weight")[:-1],
        first_from_curve=from_curve and stock.ages[0] not in forecast.starting_numbers,
        fixed_catch=False,
        n_noise=(2 * replaced + 1 + n_years) * bool(curve and curve.stochastic),
    )


def _with_process(plan: AgePlan, start: Solution, forecast: Forecast) -> AgePlan:
    problem: Any = start.problem
    mean_f = start.state.process.next_f @ problem.mean_f_weights
    process = ProcessNoise(
        recruit_weights=problem.recruit_weights,
        relative_recruits=start.state.recruits / start.state.mean_recruits,
        mean_f_weights=problem.mean_f_weights,
        centre=mean_f if forecast.f_as_median else None,
    )
    averaged = ("selectivity_years", "selectivity_lag", "selectivity_mean")
    is_latest = all(getattr(forecast, x) == Forecast.model_fields[x].default for x in averaged)
    return plan.replace(
        process=process,
        n_noise=plan.n_noise + process.n_noise(start.state, len(plan.recruits)),
        assumptions=replace(plan.assumptions, latest_selectivity=is_latest),
    )


def _check_multipliers(forecast: Forecast, mean_selectivity: NDArray) -> None:
    for row, year in enumerate(forecast.years):
        if (year.f_multiplier or year.mean_f) and not mean_selectivity[row] > 0:
            raise InputError(
                "multiplies mean F, but the selectivity is zero at all of its ages. Give f, or "
                "change model.mean_f_ages.",
                ("forecast", "years", row, "mean_f" if year.mean_f else "f_multiplier"),
            )


def _sweep(start: Any) -> History:
    return start.problem.sweep


def _assumptions(start: Solution, forecast: Forecast, assumed: Assumptions) -> ForecastAssumptions:
    stock, by_age, growth, curve = start.data, assumed.by_age, forecast.growth, forecast.recruitment
    sweep = _sweep(start)
    spawning = spawning_of(stock, by_age.get)
    if spawning is not None and spawning.year_mean is not None:
        spawning = spawning._replace(year_mean=np.ones(len(spawning.weight)))
    recruiting = None
    if curve and assumed.curve_years:
        recruiting = Recruiting(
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
            [*(by_age[x] for x in Biology._fields[:4]), spawning, assumed.landed_share]
        ),
        selectivity_years=assumed.selectivity_years,
        held_selectivity=None,
        status_quo_years=assumed.status_quo_years,
        scale=assumed.scale,
        recruits=np.float64(forecast.recruits) if isinstance(forecast.recruits, float) else None,
        recruiting=recruiting,
        equilibrium=equilibrium,
        fleets=_fleets(forecast, assumed),
        targets=(),
        geometric_selectivity=forecast.selectivity_mean == "geometric",
        status_by_ssb=stock.maturity is not None and forecast.status_biomass != "exploitable",
    )


def _fleets(forecast: Forecast, assumed: Assumptions) -> Fleets | None:
    if not forecast.fleet:
        return None
    shares = np.array([fleet.share for fleet in forecast.fleet])
    names = tuple(fleet.name for fleet in forecast.fleet)
    return Fleets(names=names, selectivity=assumed.fleet_selectivity, shares=shares / shares.sum())


@compiled
def _at_the_estimate(plan: AgePlan, state: AgeState) -> PointStart:
    basis = plan.assumptions.basis(state)
    first = plan.first_year(state, basis)
    return PointStart(basis.biology.selectivity, basis.status_quo, basis.fitted, first)
