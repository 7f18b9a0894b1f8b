"""A stock's indices as columns, with a row for each catch year and the next. No JAX."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.by_age import expand
from jaxstock.data.indices import Effort, Index, PooledIndex
from jaxstock.data.options import within
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column
from jaxstock.errors import InputError, Key
from jaxstock.models.protocol import Series
from jaxstock.text import ages_named, listed, spans


@dataclass(frozen=True, eq=False)
class Observed:
    """One series."""

    series: Series
    index: Any
    """An `Index` or a `PooledIndex`."""
    key: Key
    values: NDArray
    weight: NDArray
    """Zero where there is nothing to fit."""
    variance: NDArray | None
    """On the scale of its errors, if the index gives one."""


def rows(stock: Stock) -> range:
    return range(stock.years.start, stock.years.stop + 1)


def by_age(
    index: Index, key: Key, stock: Stock, empty: NDArray, warnings: list[str]
) -> list[Observed]:
    table, years, name = index.values, rows(stock), index.name
    if outside := set(np.array(table.years)[(table.values > 0).any(axis=1)]) - set(years):
        warnings.append(f"{name}: not used in {spans(outside)}, outside the VPA's {spans(years)}.")
    ages = [age for age in table.ages if age in stock.ages]
    whole_group = table.plus_group or table.ages[-1] >= stock.catch.ages[-1]
    pooled = stock.plus_age in ages and whole_group
    if stock.plus_age in ages and not whole_group:
        ages.pop()
    if unused := [age for age in table.ages if age not in ages and not (pooled and age > ages[-1])]:
        warnings.append(f"{name}: not used at {ages_named(unused)}, which the VPA does not have.")
    values = stock.summed(table, years).values
    normal, mine = index.distribution == "normal", np.isin(stock.ages, ages)

    def cells(mask: NDArray) -> list[str]:
        return [f"{years[y]} age {stock.ages[a]}" for y, a in np.argwhere(mask & mine)]

    if not normal and (zeros := cells(values == 0)):
        warnings.insert(
            len(warnings) - bool(outside) - bool(unused),
            f"{name}: zero is treated as missing in {listed(zeros)}.",
        )
    seen = (values >= 0 if normal else values > 0) & mine
    if lost := cells(empty & seen):
        warnings.append(f"{name}: not used in {listed(lost)}, where the VPA has no fish.")
    seen &= ~empty
    _note_late_survey(index, years, seen[-1].any(), warnings)

    def given(setting: str, age: int) -> NDArray | None:
        value = getattr(index, setting)
        if value is not None and not isinstance(value, Table):
            return expand(value, years, table.ages, (*key, setting))[:, table.ages.index(age)]
        return None if value is None else value.on_grid(years, [age])[:, 0]

    return [
        _observed(Series(name, age), index, key, years, values[:, column], seen[:, column], given)
        for column, age in enumerate(stock.ages)
        if age in ages
    ]


def pooled(
    index: PooledIndex, key: Key, stock: Stock, empty: NDArray, warnings: list[str]
) -> Observed:
    years, name = rows(stock), index.name
    ages = within(pooled_ages(index, stock), stock.ages, (*key, "ages"))
    if outside := set(np.array(index.values.years)[index.values.values > 0]) - set(years):
        warnings.append(f"{name}: not used in {spans(outside)}, outside the VPA's {spans(years)}.")
    values, normal = index.values.at(years), index.distribution == "normal"
    if not normal and len(zeros := np.array(years)[values == 0]):
        warnings.append(f"{name}: zero is treated as missing in {spans(zeros)}.")
    seen = values >= 0 if normal else values > 0
    if len(lost := np.array(years)[seen & empty[:, np.isin(stock.ages, ages)].all(axis=1)]):
        warnings.append(f"{name}: not used in {spans(lost)}, where the VPA has no fish.")
    seen &= ~np.isin(years, lost)
    _note_late_survey(index, years, seen[-1], warnings)

    def given(setting: str, _: int) -> NDArray | None:
        value = getattr(index, setting)
        if isinstance(value, Column):
            return value.at(years)
        return None if value is None else np.full(len(years), value)

    return _observed(Series(name), index, key, years, values, seen, given)


def pooled_ages(index: PooledIndex, stock: Stock) -> tuple[int, int]:
    """An index that runs to the catch's oldest age runs to the plus group that pools it."""
    first, last = index.ages
    return first, stock.ages[-1] if last == stock.catch.ages[-1] else last


def catch_rate(index: Effort, stock: Stock, season: tuple[float, float]) -> PooledIndex:
    """Catch in weight over effort, as an index of exploitable biomass in mid-season (Punt 1994)."""
    weight, effort = stock.biology("catch_weight")[:-1], index.effort.at(stock.years)
    rate = (stock.modelled_catch.values * weight).sum(axis=1) / np.where(effort > 0, effort, np.nan)
    return PooledIndex(
        **{key: value for key, value in index if key != "effort"},
        values=dict(zip(stock.years, rate, strict=True)),
        ages=(stock.ages[0], stock.ages[-1]),
        timing=sum(season) / 2,
        units="biomass",
        fish_weight=Table(weight, years=stock.years, ages=stock.ages),
        selectivity_from="fishery",
    )


def _note_late_survey(index: Any, years: range, seen_last: Any, warnings: list[str]) -> None:
    if seen_last and (index.timing != 0 or getattr(index, "selectivity_from", None)):
        warnings.append(
            f"{index.name}: {years[-1]} has no catch yet, so its prediction uses the F of "
            f"{years[-2]}."
        )


def _observed(
    series: Series, index: Any, key: Key, years: range, values: NDArray, seen: NDArray, given: Any
) -> Observed:
    settings = {name: given(name, series.age) for name in ("observation_weights", "cv", "sd")}
    for name, column in settings.items():
        if column is not None and len(missing := np.array(years)[seen & np.isnan(column)]):
            raise InputError(f"{series.label} has none in {spans(missing)}. Give it.", (*key, name))
    weights, cv, sd = settings.values()
    variance = None if sd is None else sd**2
    if cv is not None:
        variance = (cv * values) ** 2 if index.distribution == "normal" else np.log1p(cv**2)
    weight = np.where(seen, index.weight * (1 if weights is None else weights), 0.0)
    return Observed(series, index, key, np.where(weight > 0, values, 1.0), weight, variance)
