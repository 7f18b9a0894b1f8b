"""Forecasts: the point forecast, its intervals, and the table of catch options."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from jax.tree_util import Partial
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from jaxstock._base.compiling import compiled
from jaxstock._base.status import DECLARED
from jaxstock._base.text import listed, rounded
from jaxstock.advice.checks import check_forecast
from jaxstock.advice.doubts import forecast_doubts
from jaxstock.errors import InputError, Message, Serious, warn
from jaxstock.inference.edits import require_unedited
from jaxstock.inference.functions import flatten
from jaxstock.inference.uncertainty import DEFAULT_LEVEL, SHARES, Uncertainty
from jaxstock.models.padding import blind_to_padding
from jaxstock.models.projection.options import Forecast
from jaxstock.models.projection.plan import Plan, Planned
from jaxstock.models.projection.schedule import Fishing, by_f
from jaxstock.models.solution import Draw, Solution
from jaxstock.models.state import Reportable


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """A forecast from one state of the stock."""

    table: pd.DataFrame
    """The forecast by year. The last row is the stock after the last year of fishing."""
    outcome: PyTree
    """The same forecast as plain arrays."""
    ages: range | None
    assumptions: dict[str, str]
    """What each setting was, and where a default came from."""
    warnings: tuple[Message, ...]

    @property
    def numbers(self) -> xr.DataArray:
        """The numbers on 1 January, by year and age."""
        if self.ages is None:
            raise AttributeError("this model has no ages, and so no numbers. Use table.")
        coordinates = {"year": list(self.table.index), "age": list(self.ages)}
        return xr.DataArray(self.outcome.numbers, coordinates, ("year", "age"), name="numbers")

    def __repr__(self) -> str:
        notes = [f"{name}: {text}" for name, text in self.assumptions.items()]
        return "\n".join([self.table.to_string(), *notes, *self.warnings])


def make_plan(
    start: Solution, settings: Forecast, targets: Sequence[str] = (), *, fixed_catch: bool = False
) -> Planned:
    """Check the settings, and ask the model for its forecast, with its assumptions and warnings.

    Args:
        targets: Reference points that it must have, beside those of its own years.
        fixed_catch: Hold the catch at age while differentiating, as ADAPT 2.1 does.
    """
    if not isinstance(start, Solution):
        raise InputError("a forecast starts from a fit, or from a method's bias_adjusted().")
    if guessed := getattr(start.data, "guessed", ()):
        names = ["the indices' timing" if name == "indices" else name for name in guessed]
        raise InputError(
            f"there is no forecast or advice while the biology is guessed: {', '.join(names)}. "
            "Give js.load the settings that the assessment's notes list, and fit again."
        )
    check_forecast(start.model, start.data, settings)
    require_unedited(start)
    in_numbers = settings.replace(years=settings.resolved(settings.years))
    planned = start.model.plan(start, in_numbers, targets, fixed_catch=fixed_catch)
    points = settings.reference_points
    if points.fmsy:
        planned = planned._replace(plan=planned.plan.replace(declared_fmsy=np.float64(points.fmsy)))
    if values := [f"{DECLARED[name]} {x:,.10g}" for name, x in points.declared.items()]:
        words = {"declared_points": f"are taken as exact: {listed(values, 99)}"}
        planned = planned._replace(assumptions=planned.assumptions | words)
    return planned._replace(warnings=(*planned.warnings, *forecast_doubts(start, settings)))


def project(plan: Plan, draw: Draw, state: Reportable, last: Fishing | None = None) -> PyTree:
    """Return the outcome of one replicate, with its own uncertain inputs and future noise."""
    return plan.drawn(draw.parameters).project(state, last, draw.noise)


def forecast(start: Solution, settings: Forecast) -> Projection:
    """Project the stock through ``settings.years``, with no noise in the future.

    Row 0 is the year after the last catch. Catch and biomass are in the assessment's unit of
    biomass, and F is per year. `forecast_limits` gives their uncertainty.

    Args:
        start: A fit, or its bias-adjusted counterpart: ``delta(fit).bias_adjusted()``.
    """
    plan, assumptions, warnings, *_ = make_plan(start, settings)
    outcome = _point_forecast(plan, start)
    years = start.years[-1] + np.arange(len(settings.years) + 1)
    table = pd.DataFrame({name: pd.Series(values) for name, values in outcome.timeseries().items()})
    table["capped"] = np.append(outcome.capped, False)
    warnings = (*warnings, *_unmet(settings, outcome, years.tolist()))
    warn(warnings)
    table = table.set_axis(pd.Index(years, name="year"))
    return Projection(table, outcome, start.ages, assumptions, warnings)


def _unmet(settings: Forecast, outcome: PyTree, years: Sequence[int]) -> Iterator[Message]:
    """Yield a warning for each year in which the stock cannot give what is asked of it."""
    cap = f"F is capped at {settings.max_f:g}"
    for row, (year, harvest) in enumerate(zip(years, settings.years, strict=False)):
        catch = rounded(outcome.catch[row])
        target = settings.reference_points.value(harvest.ssb_target or 0)
        if outcome.capped[row]:
            quota = harvest.quota or harvest.landings or harvest.discards
            asked = f"the quota of {rounded(quota)}" if quota else "what the rule asks"
            yield Serious(
                f"The stock cannot give {asked} in {year}. {cap}, which takes {catch}.",
                "catch-capped",
            )
        elif target and outcome.catch[row] == 0:
            yield Serious(
                f"Even with no catch in {year}, the stock does not reach the target of "
                f"{rounded(target)} in {year + 1}. F is zero.",
                "target-not-reached",
            )
        elif np.isnan(outcome.catch[row]) and harvest.function:
            raise InputError(f"the rule {harvest.label} gives no number in {year}. Correct it.")


def forecast_limits(
    method: Uncertainty, settings: Forecast, *, level: float = DEFAULT_LEVEL
) -> pd.DataFrame:
    """Return each of the forecast's yearly quantities, with its standard error, bias and interval.

    An interval covers ``level`` of the method's draws of the stock, each simulated forward once.
    Warnings are also kept in the table's ``attrs["warnings"]``.
    """
    fit = method.fit
    plan, _, warnings, *_ = make_plan(fit, settings)
    shapes = _yearly(_point_forecast(plan, fit))
    rows = [(name, fit.years[-1] + row) for name, x in shapes.items() for row in range(x.size)]
    positive = [fit.problem.is_positive(name) for name, _ in rows]
    estimates = method.evaluate_forecast(Partial(_all_years, plan), plan.n_noise, positive)
    table = estimates.table(level, shares=[name in SHARES for name, _ in rows])
    table = table.set_axis(pd.MultiIndex.from_tuples(rows, names=["quantity", "year"]))
    table.attrs["warnings"] = tuple(warnings)
    warn(table.attrs["warnings"])
    return table


def catch_options(start: Solution, settings: Forecast, f: ArrayLike) -> pd.DataFrame:
    """Return the catch at each F in the year after ``settings.years``, and the stock left.

    ``catch`` is in weight. ``biomass`` and ``ssb`` are those of the following year.

    Args:
        f: Fishing mortalities, per year. With ages, each multiplies the forecast's selectivity.
    """
    levels = np.atleast_1d(np.asarray(f, float))
    if levels.ndim != 1 or not (np.isfinite(levels) & (levels >= 0)).all():
        raise InputError("f must be a list of finite numbers, none below zero.")
    plan, _, warnings, *_ = make_plan(start, settings)
    warn(warnings)
    last = jax.device_get(_sweep(start.padded.plan(plan), start.padded.state, levels))
    shown = [name for name in ("catch", "biomass", "ssb") if name in last]
    return pd.DataFrame({name: last[name] for name in shown}, pd.Index(levels, name="f"))


def _point_forecast(plan: Plan, start: Solution) -> PyTree:
    outcome = jax.device_get(_project(start.padded.plan(plan), start.padded.state))
    return outcome._replace(history=start.state)


@compiled
def _project(plan: Plan, state: Reportable) -> PyTree:
    return plan.project(state)


@compiled
def _sweep(plan: Plan, state: Reportable, levels: Array) -> dict[str, Array]:
    def at(f: Array) -> dict[str, Array]:
        return {name: x[-1] for name, x in plan.project(state, by_f(f)).timeseries().items()}

    return jax.vmap(at)(levels)


def _yearly(outcome: PyTree) -> dict[str, Array]:
    return dict(sorted(outcome.timeseries().items()))


@blind_to_padding
def _all_years(plan: Plan, draw: Draw, state: Reportable) -> Array:
    return flatten(_yearly(project(plan, draw, state)))
