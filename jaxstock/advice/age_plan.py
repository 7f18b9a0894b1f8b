"""Bind a forecast's settings to an age-structured fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxstock import dynamics
from jaxstock.advice.age_basis import Grounds
from jaxstock.advice.age_forecast import AgePlan
from jaxstock.advice.assumptions import Assumptions, assume, stated
from jaxstock.advice.equilibrium import Biology, Equilibrium
from jaxstock.advice.future_recruits import Recruiting
from jaxstock.advice.options import Forecast
from jaxstock.advice.schedule import schedule, targets_of
from jaxstock.compiling import compiled
from jaxstock.inference.solution import Solution
from jaxstock.models.vpa.state import AgeState
from jaxstock.models.vpa.sweep import Sweep, spawning_of
from jaxstock.text import rounded, spans


def age_plan(
    start: Solution, forecast: Forecast, targets: Sequence[str], *, fixed_catch: bool
) -> tuple[AgePlan, dict[str, str]]:
    """The plan, and its assumptions at ``start`` in words."""
    stock, curve, n_years = start.data, forecast.recruitment, len(forecast.years) + 1
    problem: Any = start.setup.problem
    assumed = assume(forecast, stock, n_years)
    grounds = _grounds(start, forecast, assumed)
    selectivity, fitted = jax.device_get(_at_the_estimate(grounds, start.state))
    targets = targets_of([*targets, *(year.rule for year in forecast.years)])
    grounds = replace(grounds, targets=targets)
    if forecast.hold_selectivity:
        derived = np.isnan(assumed.by_age["selectivity"][:, 0])
        grounds = replace(grounds, held_selectivity=selectivity[np.argmax(derived)])
    replaced = curve.replace_recent if curve else 0
    plan = AgePlan(
        fishing=schedule(forecast.years, targets),
        grounds=grounds,
        recruits=assumed.recruits,
        overridden=np.isin(stock.ages, list(forecast.starting_numbers)),
        starting_numbers=np.array([forecast.starting_numbers.get(age, 0.0) for age in stock.ages]),
        last_plus_weight=stock.biology("catch_weight")[-2, -1],
        first_from_curve=bool(replaced or getattr(problem, "mean_recruits", True)),
        fixed_catch=fixed_catch,
        n_noise=(2 * replaced + 1 + n_years) * bool(curve and curve.stochastic),
    )
    statements = assumed.statements | {
        "recruits": _recruits_in_words(start, forecast, assumed, fitted)
    }
    statements["selectivity"] = stated(statements["selectivity"], selectivity, start.years[-1])
    if not np.allclose(peaks := selectivity.max(axis=1), 1):
        statements["selectivity"] += f". It peaks at {peaks.max():g}, not 1, and f multiplies it"
    if forecast.growth:
        statements["growth"] = "the plus group's weights follow its mean age"
    return plan, statements


def _sweep(start: Any) -> Sweep:
    return start.setup.problem.sweep


def _grounds(start: Solution, forecast: Forecast, assumed: Assumptions) -> Grounds:
    stock, by_age, growth, curve = start.data, assumed.by_age, forecast.growth, forecast.recruitment
    sweep = _sweep(start)
    spawning = spawning_of(stock, by_age.get)
    if spawning is not None and spawning.year_mean is not None:
        spawning = spawning._replace(year_mean=np.ones(len(spawning.weight)))
    recruiting = None
    if curve and assumed.curve_years:
        recruiting = Recruiting(
            years=assumed.curve_years,
            autocorrelation=np.float64(curve.autocorrelation),
            sigma=curve.sigma and np.float64(curve.sigma),
            min_sigma=np.float64(curve.min_sigma),
            kind=curve.curve,
            lag=stock.ages[0] * (curve.curve != "mean"),
            replaced=curve.replace_recent,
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
    return Grounds(
        sweep=sweep,
        biology=Biology._make([*(by_age[name] for name in Biology._fields[:-1]), spawning]),
        selectivity_years=assumed.selectivity_years,
        held_selectivity=None,
        status_quo_years=assumed.status_quo_years,
        scale=assumed.scale,
        recruits=np.float64(forecast.recruits) if isinstance(forecast.recruits, float) else None,
        recruiting=recruiting,
        equilibrium=equilibrium,
        targets=(),
        geometric_selectivity=forecast.selectivity_mean == "geometric",
        status_by_ssb=stock.maturity is not None and forecast.status_biomass != "exploitable",
    )


@compiled
def _at_the_estimate(grounds: Grounds, state: AgeState) -> Any:
    basis = grounds.basis(state)
    return basis.biology.selectivity, basis.fitted


def _recruits_in_words(
    start: Solution, forecast: Forecast, assumed: Assumptions, fitted: Any
) -> str:
    if isinstance(forecast.recruits, float):
        return f"given: {rounded(forecast.recruits)}"
    years, curve = np.array(start.years[:-1]), forecast.recruitment
    given = enumerate(assumed.recruits, start.years[-1] + 1)
    origins = [f"{rounded(x)} in {year}" for year, x in given if not np.isnan(x)]
    if curve and assumed.curve_years:
        values = fitted.curve._asdict() | {"sigma": fitted.sigma}
        shown = ", ".join(f"{name} {rounded(float(x))}" for name, x in values.items() if x)
        origins.append(
            f"the {curve.curve} curve of {spans(years[assumed.curve_years.fitted > 0])}: {shown}"
        )
        if curve.replace_recent:
            origins[-1] += f"; from {years[-curve.replace_recent]} on"
    elif len(origins) < len(assumed.recruits):
        period = spans(years[_sweep(start).recruit_weights > 0])
        origins.append(
            f"the geometric mean of {period}: {rounded(float(start.state.mean_recruits))}"
        )
    return "; ".join(origins)
