"""The arrays, parameters and starting values of the state-space model, from a stock's data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import spans
from jaxstock.data.indices import FISHERY_UNITS
from jaxstock.data.period import years_of
from jaxstock.data.stock import Stock
from jaxstock.dynamics.catch import WHOLE_YEAR
from jaxstock.errors import InputError
from jaxstock.models.ages.defaults import MIDDLING_F, rough_log_numbers
from jaxstock.models.ages.state import History, spawning_of
from jaxstock.models.observations import Observations
from jaxstock.models.parameter import SD_FLOOR, Parameter, ParameterArray
from jaxstock.models.parameters import Parameters
from jaxstock.models.priors import Prior
from jaxstock.models.series import Series
from jaxstock.models.state_space.layout import (
    AUTOCORRELATION,
    CORRELATION,
    CURVE,
    Column,
    Layout,
    lay_out,
)
from jaxstock.models.state_space.problem import Fishery, StateSpaceProblem, Sums, Yearly
from jaxstock.models.state_space.settings import CATCH, StateSpaceSettings
from jaxstock.models.state_space.variances import Variances
from jaxstock.models.vpa.observations import rows

_SDS = {"f_sd": 0.25, "process_sd": 0.3, "sd": 0.5}
_SD_BOUNDS = SD_FLOOR, 20.0
_MAX_ATANH = 6.0
_BOUNDED = {
    "distance": (1.0, 1e-4, 30.0),
    "abundance_power": (1.0, 0.05, 5.0),
    "variance_power": (2.0, 1.0, 4.0),
    "extra_sd": (1.0, 0.01, 100.0),
}
"""The start and the bounds of each of these kinds of parameter."""
_ANY_UNIT = 1e20  # the factor of a power law may be this far from its start, as it has a unit


def bind(model: StateSpaceSettings, stock: Stock) -> StateSpaceProblem:
    """Return the equations with all that they need of this stock."""
    layout = lay_out(model, stock)
    model, columns, years, ages = layout.model, layout.columns, rows(stock), stock.ages
    scales, scale_of_cell = np.unique(layout.scale, return_inverse=True)
    f_of_age = np.array([[age in group for group in layout.f_groups] for age in ages], float)
    ageing = np.eye(len(ages) - 1, len(ages))
    ageing[-1, -1] = stock.has_plus_group
    spawning = spawning_of(stock, stock.biology)
    if spawning is not None and spawning.year_mean is not None:
        spawning = spawning._replace(year_mean=np.ones(len(years)))
    weight = np.column_stack([column.weight for column in columns])
    weight = np.where(layout.has_unknown_sd, weight > 0, weight)
    tails = [fleet.settings.heavy_tail_share for fleet in layout.fleets for _ in fleet.columns]
    periods = np.searchsorted(sorted(model.recruitment_shifts), years, side="right")
    history = History(
        catch=stock.modelled_catch.values,
        natural_mortality=stock.biology("natural_mortality"),
        stock_weight=stock.biology("weight"),
        spawning=spawning,
        season=WHOLE_YEAR,
        catch_season=WHOLE_YEAR,
        mean_f_weights=_even(np.isin(ages, model.mean_f_ages or ())),
        recruit_weights=_even(_recruit_years(model, years, observed_last=weight[-1].any())),
    )
    return StateSpaceProblem(
        parameters=_parameters(layout, stock, scales.tolist()),
        observations=Observations(
            values=np.log(np.column_stack([column.values for column in columns])),
            weight=weight,
            years=years,
            series=[column.series for column in columns],
        ),
        first_guess=_heavily_fished(layout, stock),
        other_guesses=[_as_caught(layout, stock)],
        process_series=[
            *(Series("numbers", age) for age in ages),
            *_f_processes(layout),
        ],
        first_precision=np.isin(ages, layout.unseen_at_first)
        / (model.first_year_sd or np.inf) ** 2,
        order=max(ages[0], 1) if model.has_curve else 1,
        heavy_tail_share=np.tile(tails, (len(years), 1)) if any(tails) else None,
        gaps=gaps if (gaps := _gaps(layout, stock)).any() else None,
        yearly=Yearly(
            natural_mortality=stock.biology("natural_mortality"),
            weight=stock.biology("weight"),
            spawning=spawning,
            sums=_sums(columns, stock),
            scale=scale_of_cell.reshape(layout.scale.shape),
            is_fished=np.pad(1.0 * stock.is_fished, (0, 1), "edge"),
            variances=_variances(layout, stock),
            recruit_period=periods if layout.recruit_means else None,
        ),
        f_of_age=f_of_age,
        ageing=ageing,
        design=_design(columns, ages, f_of_age),
        neighbours=_neighbours(layout),
        f_correlation=model.f_correlation,
        recruitment=model.recruitment,
        recruit_age=ages[0] if model.has_curve else 0,
        rounding=np.array(model.breakpoint_rounding)
        if model.recruitment == "hockey-stick"
        else None,
        mean_f_weights=history.mean_f_weights,
        recruit_weights=history.recruit_weights,
        sweep=history,
        kinds=layout.kinds,
        ages=ages,
        headline=[f"{'ssb' if spawning else 'biomass'}_{years[-1]}", f"f_{years[-2]}"],
        labels={
            "survivors": [f"age_{age}" for age in ages],
            "terminal_f": [f"age_{age}" for age in ages],
            "q": [None] * len(columns),  # they are parameters, and reported as such
        },
        warnings=layout.warnings,
    )


def _parameters(layout: Layout, stock: Stock, scales: Sequence[str]) -> Parameters:
    """Arrange the parameters by age and by series. An age or series that takes none has a 1."""
    elements = {**_scalar_parameters(layout, stock), **layout.model.fixed}
    names = {
        "q": layout.q,
        "sd": layout.sd,
        "age_distance": layout.distance,
        "f_sd": layout.f_sd,
        "process_sd": layout.process_sd,
        "catch_scale": scales,
        "curve": layout.curve or CURVE,
    }
    optional = {
        "abundance_power": layout.abundance_power,
        "variance_power": layout.variance_power,
        "extra_sd": np.unique(layout.extra_sd).tolist(),
        "recruit_mean": layout.recruit_means,
        "f_intercept": layout.f_intercepts,
        "atanh_autocorrelation": AUTOCORRELATION if layout.f_intercepts else (),
    }
    names |= {array: own for array, own in optional.items() if any(own)}
    arrays = [
        ParameterArray(array, [elements.get(name, 1.0) for name in own])
        for array, own in names.items()
    ]
    if any(layout.cholesky.flat):
        factors = [[elements.get(name, 0.0) for name in row] for row in layout.cholesky]
        arrays.append(ParameterArray("cholesky", factors))
    correlation = ParameterArray(CORRELATION, np.array(elements.get(CORRELATION, 0.0), object))
    return Parameters.of([*arrays, correlation], order=list(layout.kinds))


def _f_processes(layout: Layout) -> list[Series]:
    if layout.model.f_correlation != "separable":
        return [Series("F", min(group)) for group in layout.f_groups]
    return [*(Series("selectivity", min(x)) for x in layout.f_groups[:-1]), Series("level of F")]


def _gaps(layout: Layout, stock: Stock) -> NDArray:
    """Mark the missing observations that count as states."""
    years, found = np.array(rows(stock)), []
    for fleet in layout.fleets:
        seen = np.column_stack([column.weight > 0 for column in fleet.columns])
        first, last = fleet.settings.gaps_as_states or (0, -1)
        within = (first <= years) & (years <= last)
        if fleet.name == CATCH:
            within[:-1] &= stock.is_fished
        found.append(within[:, None] & ~seen)
    return np.hstack(found)


def _even(chosen: NDArray) -> NDArray:
    return chosen / chosen.sum()


def _recruit_years(model: StateSpaceSettings, years: range, *, observed_last: bool) -> NDArray:
    observed = years if observed_last else years[:-1]
    recent = min(10, len(observed))
    if model.recruitment == "constant":
        recent = observed.stop - max(model.recruitment_shifts, default=years[0])
    period = recent if model.recruitment_years is None else model.recruitment_years
    return np.isin(years, years_of(period, observed, ("model", "recruitment_years")))


def _design(columns: list[Column], ages: range, f_of_age: NDArray) -> NDArray:
    """Return the matrix that makes each column's logarithm from the terms of a year.

    The terms are log N, the states of log F, Z, the log of mean survival, and the logs of the sums.
    """
    n_sums, design = sum(column.summed is not None for column in columns), []
    sums = iter(np.eye(n_sums))
    for column in columns:
        age = (np.array(ages) == column.age) * float(column.summed is None)
        is_catch = column.series.fleet == CATCH
        moment = 0.0 if column.timing is None or isinstance(column.timing, str) else column.timing
        averaged = is_catch or column.timing == "mean"
        own_sum = np.zeros(n_sums) if column.summed is None else next(sums)
        design.append(
            [*age, *(is_catch * age @ f_of_age), *(-moment * age), *(averaged * age), *own_sum]
        )
    return np.array(design)


def _sums(columns: list[Column], stock: Stock) -> Sums | None:
    found = []
    for column in columns:
        if column.summed is None:
            continue
        if not (column.summed.any(axis=1) | (column.weight == 0)).all():
            empty = np.array(rows(stock))[~column.summed.any(axis=1) & (column.weight > 0)]
            raise InputError(
                f"{column.series.label} sees no fish in {spans(empty)}, as its ages have no "
                "weight or maturity there. Give these, or leave those years out."
            )
        ones = np.ones(column.summed.shape)
        shares = [(0.0 if isinstance(column.timing, str) else column.timing or 0.0) * ones] * 2
        if column.timing == "spawning":
            shares = [stock.biology("f_before_spawning"), stock.biology("m_before_spawning")]
        weight = np.where(column.summed.any(axis=1, keepdims=True), column.summed, 1.0)
        averaged = column.timing == "mean"
        if column.units in ("catch", "f"):
            shares, averaged = [0 * ones] * 2, column.units == "catch"
        if column.units == "f":
            weight = weight / weight.sum(axis=1, keepdims=True)
        found.append([weight, *shares, averaged * ones])
    if not found:
        return None
    units = np.array([column.units for column in columns if column.summed is not None])
    masks = np.isin(units, FISHERY_UNITS), units == "exploitable-biomass", units != "f"
    fishery = Fishery(*(np.tile(x, (len(rows(stock)), 1)) for x in masks))
    sums = Sums(*np.transpose(found, (1, 2, 0, 3)))
    return sums._replace(fishery=fishery) if masks[0].any() else sums


def _variances(layout: Layout, stock: Stock) -> Variances:
    """Return the arrays that make standard deviations vary, of which most models need none."""
    columns, has_extra = layout.columns, layout.extra_sd != ""
    fleets = [fleet for fleet in layout.fleets for _ in fleet.columns]
    is_known = np.array([not fleet.settings.estimate_sd for fleet in fleets])
    parts = np.zeros((len(has_extra), len(columns), len(columns)))
    for place in (i for i, fleet in enumerate(fleets) if fleet.is_total):
        ages = np.array(layout.fleets[0].ages) - stock.ages[0]
        parts[:, place, : len(ages)] = np.asarray(columns[place].summed)[:, ages]
    has_power = np.array(layout.variance_power) != ""
    extra = np.unique(layout.extra_sd, return_inverse=True)[1].reshape(has_extra.shape)
    return Variances(
        has_power=has_power & ~has_extra if has_power.any() else None,
        is_known=is_known & ~layout.has_unknown_sd if layout.has_unknown_sd.any() else None,
        parts=parts if parts.any() else None,
        extra=extra if has_extra.any() else None,
    )


def _neighbours(layout: Layout) -> NDArray | None:
    if not any(layout.distance):
        return None
    chain = np.cumsum([not name for name in layout.distance])
    return np.tri(len(chain), k=-1) * (chain[:, None] == chain)


# Starting values follow from the catch, at a middling F.


def _heavily_fished(layout: Layout, stock: Stock) -> NDArray:
    """Guess states with an F of 1, as from a low F a search can settle on unseen old fish."""
    return np.pad(rough_log_numbers(stock), ((0, 0), (0, len(layout.f_groups))))


def _as_caught(layout: Layout, stock: Stock) -> NDArray:
    """Guess states with the F that takes the catch from those numbers."""
    numbers, catch = rough_log_numbers(stock), stock.observed_catch.on_grid(rows(stock), stock.ages)
    rates = np.log(np.where(catch > 0, catch, np.nan)) - numbers
    log_f = []
    for group in layout.f_groups:
        own = rates[:, np.isin(stock.ages, group)]
        log_f.append(
            np.nanmedian(own) + MIDDLING_F if np.isfinite(own).any() else np.log(MIDDLING_F)
        )
    return np.hstack([numbers, np.tile(log_f, (len(numbers), 1))])


def _scalar_parameters(layout: Layout, stock: Stock) -> dict[str, Parameter]:
    """Declare every parameter that the layout names, with its start and bounds."""
    numbers, found = np.exp(rough_log_numbers(stock)), []
    starts = _catchabilities(layout, stock, numbers) | _recruitment(layout, stock, numbers)
    has_power = {q for q, power in zip(layout.q, layout.abundance_power, strict=True) if power}
    for name, kind in layout.kinds.items():
        if kind in _SDS:
            start = _SDS["sd" if name == "recruitment_sd" else kind]
            found.append(Parameter(name, [start], *_SD_BOUNDS))
        elif kind in ("correlation", "autocorrelation"):
            # A constant correlation among n is no lower than -1 / (n - 1).
            is_constant = layout.model.f_correlation == "constant"
            lowest = np.arctanh(-0.99 / (len(layout.f_groups) - 1 if is_constant else 1))
            prior = Prior(distribution="normal", mean=0.5, sd=1.5)
            start = 0.5 if kind == "correlation" else 1.0
            found.append(Parameter(name, [start], lowest, _MAX_ATANH, positive=False, prior=prior))
        elif kind in ("intercept", "cholesky"):
            found.append(Parameter(name, [0.0], -10.0, 10.0, positive=False))
        elif kind in _BOUNDED:
            start, *bounds = _BOUNDED[kind]
            found.append(Parameter(name, [start], *bounds))
        elif kind == "dispersion" or name in has_power:
            start = starts.get(name, _SDS["sd"] ** 2)
            limits = start / _ANY_UNIT, start * _ANY_UNIT
            prior = Prior(median=start, sd=10.0)
            found.append(
                Parameter(name, [start], *limits, prior=prior, bound_meanings=(None, None))
            )
        else:
            found.append(Parameter(name, np.atleast_1d(starts.get(name, 1.0))))
    return {one.name: one for one in found}


def _recruitment(layout: Layout, stock: Stock, numbers: NDArray) -> dict[str, Any]:
    recruits = np.median(numbers[:, 0])
    if not layout.curve:
        return dict.fromkeys(layout.recruit_means, recruits)
    ssb = np.sum(numbers * stock.biology("spawning_weight") * stock.biology("maturity"), axis=1)
    starts = 2 * recruits / ssb.mean(), 0.7 / ssb.mean()
    if layout.model.recruitment == "hockey-stick":
        # The likelihood often has several peaks along the breakpoint.
        starts = recruits, np.quantile(ssb, [0.5, 0.75, 0.25, 0.9])
    return dict(zip(layout.curve, starts, strict=True))


def _catchabilities(layout: Layout, stock: Stock, numbers: NDArray) -> dict[str, float]:
    ratios: dict[str, list[float]] = {}
    for name, column in zip(layout.q, layout.columns, strict=True):
        seen = numbers[:, stock.ages.index(column.age)]
        if column.units == "f":
            seen = np.full(len(numbers), MIDDLING_F)
        elif column.summed is not None:
            share = {"catch": MIDDLING_F, "exploitable-biomass": 1 / len(stock.ages)}
            seen = np.sum(numbers * column.summed, axis=1) * share.get(column.units, 1.0)
        used = column.weight > 0
        ratios.setdefault(name, []).extend(column.values[used] / seen[used])
    return {name: float(np.median(own)) for name, own in ratios.items() if own}
