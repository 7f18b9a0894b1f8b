"""Deterministic forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from jaxstock.advice.age_plan import age_plan
from jaxstock.advice.checks import check_forecast
from jaxstock.advice.options import Forecast
from jaxstock.advice.production_forecast import production_plan
from jaxstock.advice.schedule import Plan, by_f
from jaxstock.compiling import compiled
from jaxstock.errors import InputError, warn
from jaxstock.inference.functions import flatten
from jaxstock.inference.solution import Solution
from jaxstock.inference.uncertainty import DEFAULT_LEVEL, Draw, Uncertainty
from jaxstock.text import rounded


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """A forecast from one state of the stock."""

    table: pd.DataFrame
    """By year. The last row is the stock after the last year of fishing."""
    outcome: Any
    """The same as plain arrays."""
    ages: range | None
    assumptions: dict[str, str]
    """What each setting was, and where a default came from."""
    warnings: tuple[str, ...]

    @property
    def numbers(self) -> xr.DataArray:
        """Numbers on 1 January by year and age."""
        if self.ages is None:
            raise AttributeError("this model has no ages, and so no numbers. Use table.")
        coordinates = {"year": list(self.table.index), "age": list(self.ages)}
        return xr.DataArray(self.outcome.numbers, coordinates, ("year", "age"), name="numbers")

    def __repr__(self) -> str:
        notes = [f"{name}: {text}" for name, text in self.assumptions.items()]
        return "\n".join([self.table.to_string(), *notes, *self.warnings])


def make_plan(
    start: Solution, settings: Forecast, targets: Sequence[str] = (), *, fixed_catch: bool = False
) -> tuple[Plan, dict[str, str]]:
    """The forecast that suits this kind of model, and its assumptions in words.

    Args:
        targets: Reference points that it must have, beside those of its own years.
    """
    if not isinstance(start, Solution):
        raise InputError("a forecast starts from a fit, or from a method's bias_adjusted().")
    check_forecast(start.data, settings)
    if start.setup.ages is None:
        return production_plan(start, settings)
    return age_plan(start, settings, targets, fixed_catch=fixed_catch)


def forecast(start: Solution, settings: Forecast) -> Projection:
    """Project the stock through ``settings.years``.

    Args:
        start: A fit, or its bias-adjusted counterpart: ``delta(fit).bias_adjusted()``.
    """
    plan, assumptions = make_plan(start, settings)
    outcome = jax.device_get(_project(plan, start.state))
    years = start.years[-1] + np.arange(len(settings.years) + 1)
    table = pd.DataFrame({name: pd.Series(values) for name, values in outcome.timeseries().items()})
    table["capped"] = np.append(outcome.capped, False)
    warnings = tuple(
        f"The stock cannot give the quota of {rounded(settings.years[row].quota or 0)} in "
        f"{years[row]}. F is capped at {settings.max_f:g}, which takes "
        f"{rounded(outcome.catch[row])}."
        for row in np.flatnonzero(outcome.capped).tolist()
    )
    warn(warnings)
    table = table.set_axis(pd.Index(years, name="year"))
    return Projection(table, outcome, start.setup.ages, assumptions, warnings)


def forecast_limits(
    method: Uncertainty, settings: Forecast, *, level: float = DEFAULT_LEVEL
) -> pd.DataFrame:
    """Each of the forecast's yearly quantities, with its standard error, bias and limits."""
    fit = method.fit
    plan = make_plan(fit, settings)[0]
    shapes = _yearly(jax.device_get(_project(plan, fit.state)))
    rows = [(name, fit.years[-1] + row) for name, x in shapes.items() for row in range(x.size)]
    table = method.evaluate(Partial(_all_years, plan), plan.n_noise).table(level, positive=True)
    return table.set_axis(pd.MultiIndex.from_tuples(rows, names=["quantity", "year"]))


def catch_options(start: Solution, settings: Forecast, f: ArrayLike) -> pd.DataFrame:
    """The catch at each F in the year after ``settings.years``, and the stock that it leaves."""
    levels = np.atleast_1d(np.asarray(f, float))
    if levels.ndim != 1 or not (np.isfinite(levels) & (levels >= 0)).all():
        raise InputError("f must be a list of finite numbers, none below zero.")
    outcomes = jax.device_get(_sweep(make_plan(start, settings)[0], start.state, levels))
    last = {name: values[-1] for name, values in outcomes.timeseries().items()}
    shown = [name for name in ("catch", "biomass", "ssb") if name in last]
    return pd.DataFrame({name: last[name] for name in shown}, pd.Index(levels, name="f"))


@compiled
def _project(plan: Plan, state: Any) -> Any:
    return plan.project(state)


@compiled
def _sweep(plan: Plan, state: Any, levels: Array) -> Any:
    return jax.vmap(lambda f: plan.project(state, by_f(f)), out_axes=-1)(levels)


def _yearly(outcome: Any) -> dict[str, Array]:
    return dict(sorted(outcome.timeseries().items()))


def _all_years(plan: Plan, draw: Draw, state: Any) -> Array:
    return flatten(_yearly(plan.project(state, None, draw.noise)))
