"""A stock's indices as columns, with a row for each catch year and the next."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.options import within
from jaxstock._base.text import ages_named, listed, spans
from jaxstock.data.by_age import ByAge, expand
from jaxstock.data.indices import FISHERY_UNITS, Effort, Index, PooledIndex
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.data.yearly import in_years
from jaxstock.errors import Caution, InputError, Key, Message, Note, Serious, format_key
from jaxstock.models.series import Series

# Leaving out more than these shares of an index's values is no longer routine.
_MANY_ZEROS = 0.1
_MOSTLY_OUTSIDE = 0.5
_FEW = 3


@dataclass(frozen=True, eq=False)
class Observed:
    """One series of observations, with a value for each of the `rows`."""

    series: Series
    index: Any
    """The `Index` or `PooledIndex` that it comes from."""
    key: Key
    """That index's place in the settings, for errors."""
    values: NDArray
    weight: NDArray
    """It is zero where there is nothing to fit."""
    variance: NDArray | None
    """It is on the scale of the series' errors, and None unless the index gives a CV or sd."""


def rows(stock: Stock) -> range:
    """Return the catch years and the one after them."""
    return range(stock.years.start, stock.years.stop + 1)


def by_age(
    index: Index,
    key: Key,
    stock: Stock,
    empty: NDArray,
    warnings: list[Message],
    *,
    holds_f: bool = True,
) -> list[Observed]:
    """Return a series for each modelled age of an index, and warn of the values that are not used.

    Args:
        empty: By year and age, whether the model has no fish there.
        holds_f: Whether the model predicts the year after the last catch with the F of the year
            before, which calls for a note.
    """
    table = index.values
    years = rows(stock)
    name = index.name
    ages = [age for age in table.ages if age in stock.ages]
    whole_group = table.plus_group or table.ages[-1] >= stock.catch.ages[-1]
    pooled = stock.has_plus_group and stock.ages[-1] in ages and whole_group
    if stock.plus_age in ages and not whole_group:
        ages.pop()
    values = table.on_grid(years, stock.ages)
    if pooled:
        values[:, -1] = _plus_group(index, stock, warnings)
    normal = index.distribution == "normal"
    mine = np.isin(stock.ages, ages)

    def cells(mask: NDArray) -> list[str]:
        return [f"{years[y]} age {stock.ages[a]}" for y, a in np.argwhere(mask & mine)]

    if not normal and (zeros := cells(values == 0)):
        text = f"zero is treated as missing in {listed(zeros)}."
        rank = _rank(len(zeros), len(cells(values >= 0)), _MANY_ZEROS)
        warnings.append(rank(text, "zero-index-values", name))
    _note_other_years(name, np.array(table.years)[(table.values > 0).any(axis=1)], years, warnings)
    if unused := [age for age in table.ages if age not in ages and not (pooled and age > ages[-1])]:
        text = f"not used at {ages_named(unused)}, which the model does not have."
        rank = _rank(len(unused), len(table.ages), _MOSTLY_OUTSIDE)
        warnings.append(rank(text, "index-ages-unused", name))
    seen = (values >= 0 if normal else values > 0) & mine
    if lost := cells(empty & seen):
        text = f"not used in {listed(lost)}, where the VPA has no fish."
        warnings.append(Caution(text, "index-of-empty-cohort", name))
    seen &= ~empty
    if seen[-1].any() and holds_f:
        _note_late_survey(index, stock, warnings)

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
    index: PooledIndex,
    key: Key,
    stock: Stock,
    empty: NDArray,
    warnings: list[Message],
    *,
    holds_f: bool = True,
) -> Observed:
    """Return the one series of an index over a range of ages. The arguments are as in `by_age`."""
    if holds_f and index.units in FISHERY_UNITS:
        raise InputError(
            f'"{index.units}" is for the state-space model. Leave the index out or, for '
            'exploitable biomass, set units = "biomass" and selectivity_from = "fishery".',
            (*key, "units"),
        )
    years = rows(stock)
    name = index.name
    ages = within(pooled_ages(index, stock), stock.ages, (*key, "ages"))
    _note_other_years(name, np.array(index.values.years)[index.values.values > 0], years, warnings)
    values = index.values.at(years)
    normal = index.distribution == "normal"
    if not normal and len(zeros := np.array(years)[values == 0]):
        text = f"zero is treated as missing in {spans(zeros)}."
        rank = _rank(len(zeros), len(values[values >= 0]), _MANY_ZEROS)
        warnings.append(rank(text, "zero-index-values", name))
    seen = values >= 0 if normal else values > 0
    if len(lost := np.array(years)[seen & empty[:, np.isin(stock.ages, ages)].all(axis=1)]):
        text = f"not used in {spans(lost)}, where the VPA has no fish."
        warnings.append(Caution(text, "index-of-empty-cohort", name))
    seen &= ~np.isin(years, lost)
    if seen[-1] and holds_f:
        _note_late_survey(index, stock, warnings)
    if index.units == "ssb" and index.timing == 0 and _spawning_time(stock) != 0:
        text = (
            "timing 0 makes it an index of mature biomass on 1 January, but the stock's SSB is "
            "later in the year. If it is of that SSB, set "
            f'{format_key(("index", name, "timing"))} = "spawning".'
        )
        warnings.append(Caution(text, "ssb-index-timing", name))

    def given(setting: str, _: int) -> NDArray | None:
        value = getattr(index, setting)
        return None if value is None else in_years(value, years)

    return _observed(Series(name), index, key, years, values, seen, given)


def pooled_ages(index: PooledIndex, stock: Stock) -> tuple[int, int]:
    """Return the first and last modelled age that a pooled index counts.

    An index that runs to the catch's oldest age runs to the plus group that pools it. An index of
    all the SSB starts where the model does.
    """
    first, last = index.ages
    if index.units == "ssb" and first == stock.catch.ages[0] and last >= stock.ages[0]:
        first = stock.ages[0]
    return first, stock.ages[-1] if last == stock.catch.ages[-1] else last


def oldest_indexed_age(stock: Stock, open_ended: Collection[str] = ()) -> int:
    """Return the oldest modelled age that any index counts.

    Args:
        open_ended: Indices whose last age holds all older fish, though their tables do not say so.
    """
    oldest = stock.ages[0]
    for index in stock.indices:
        if isinstance(index, Index) and not (index.values.plus_group or index.name in open_ended):
            seen = (index.values.on_grid(rows(stock), index.values.ages) > 0).any(axis=0)
            oldest = max([oldest, *np.array(index.values.ages)[seen].tolist()])
        elif getattr(index, "units", None) not in FISHERY_UNITS:
            oldest = max(oldest, getattr(index, "ages", stock.ages)[-1])
    return min(oldest, stock.ages[-1])


def timing_in(stock: Stock, index: Index | PooledIndex) -> float | str:
    """Return an index's timing. It stays ``"spawning"`` only if no simpler one is the same."""
    return _spawning_time(stock) if index.timing == "spawning" else index.timing


def _spawning_time(stock: Stock) -> float | str:
    if stock.spawning_all_year:
        return "mean"
    later = stock.biology("f_before_spawning").any() or stock.biology("m_before_spawning").any()
    return "spawning" if later else 0.0


def catch_rate(index: Effort, stock: Stock, season: tuple[float, float]) -> PooledIndex:
    """Return catch in weight over effort, as an index of mid-season exploitable biomass.

    This is how Punt (1994) fits effort in ADAPT.
    """
    weight = stock.biology("catch_weight")[:-1]
    effort = index.effort.at(stock.years)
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


def _plus_group(index: Index, stock: Stock, warnings: list[Message]) -> NDArray:
    """Return, by year, an index's sum over the ages in the stock's plus group."""
    ages = [age for age in index.values.ages if age >= stock.ages[-1]]
    years = rows(stock)
    values = index.values.on_grid(years, ages)
    total = values.sum(axis=1)
    if len(partial := np.array(years)[np.isnan(total) & (values > 0).any(axis=1)]):
        text = (
            f"not used for the plus group in {spans(partial)}, where some of "
            f"{ages_named(ages)} are missing."
        )
        rank = _rank(len(partial), (values > 0).any(axis=1).sum(), _MANY_ZEROS)
        warnings.append(rank(text, "partial-plus-group", index.name))
    return total


def _rank(count: int, total: int, routine_share: float) -> type[Message]:
    """Return how grave it is that ``count`` of an index's ``total`` values are not used."""
    if count == total:
        return Serious
    return Note if count <= max(_FEW, routine_share * total) else Caution


def _note_other_years(name: str, observed: NDArray, years: range, warnings: list[Message]) -> None:
    if outside := set(observed) - set(years):
        text = f"not used in {spans(outside)}, outside the model's {spans(years)}."
        rank = _rank(len(outside), len(observed), _MOSTLY_OUTSIDE)
        warnings.append(rank(text, "index-years-unused", name))


def _note_late_survey(index: Index | PooledIndex, stock: Stock, warnings: list[Message]) -> None:
    """Note that an index of the year after the last catch needs an F that is not yet known."""
    timing = timing_in(stock, index)
    last = stock.years[-1]
    fished = stock.biology("f_before_spawning")[-1].any() if timing == "spawning" else timing != 0
    if fished or getattr(index, "selectivity_from", None):
        text = f"{last + 1} has no catch yet, so its prediction uses the F of {last}."
        warnings.append(Note(text, "index-after-last-catch", index.name))


def _observed(
    series: Series, index: Any, key: Key, years: range, values: NDArray, seen: NDArray, given: Any
) -> Observed:
    """Return a series with its weights and variances. A lognormal CV gives ``ln(1 + CV**2)``.

    Args:
        given: It returns the index's setting of a given name by year, for a given age.
    """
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


def counted(
    column: Observed, stock: Stock, empty: NDArray, warnings: list[Message]
) -> tuple[NDArray, NDArray]:
    """Return what a fish counts for in a pooled index, and the cells in which that is needed.

    Both are by year and age. A fish counts for its selectivity, times its weight and maturity if
    the index's units call for them.
    """
    index = column.index
    years = rows(stock)
    seen = column.weight > 0
    first, last = pooled_ages(index, stock)
    covered = np.isin(stock.ages, range(first, last + 1))
    needed = np.outer(seen, covered)

    def given(name: str) -> NDArray:
        value = getattr(index, name)
        key = (*column.key, name)
        if not isinstance(value, Table) or value.ages[-1] > stock.ages[-1]:
            value = stock.averaged(_weighed(value, stock) if name == "fish_weight" else value, key)
        if not isinstance(value, Table):
            return expand(value, years, stock.ages, key)
        values = value.on_grid(years, stock.ages)
        for row, age in np.argwhere(needed & ~empty & np.isnan(values)):
            fault = f"has no value for {years[row]}, age {stock.ages[age]}. Give it."
            raise InputError(value.error(fault, years[row]).reason, key)
        return values

    factor = np.ones(needed.shape) if index.selectivity is None else given("selectivity")
    if index.units not in ("numbers", "f"):
        kinds = {"ssb": "spawning_weight", "biomass": "weight"}
        own = stock.biology(kinds.get(index.units, "catch_weight"))
        weight = own if index.fish_weight is None else given("fish_weight")
        if index.units == "ssb":
            factor = factor * stock.biology("maturity")
        warnings += _weightless(index.name, weight, needed & ~empty & (factor > 0), stock)
        factor = factor * _weighed_next_year(weight)
    # The year after the last catch is predicted even if it is not observed, for hindcasts.
    factor[-1] = np.where(np.isnan(factor[-1]), factor[-2], factor[-1])
    needed[-1] = covered
    return np.where(needed, np.nan_to_num(factor), 0.0), needed


def _weighed(weight: ByAge, stock: Stock) -> ByAge:
    """Blank any zero weight of an uncaught age in the plus group, so that no mean counts it."""
    if not isinstance(weight, Table):
        return weight
    uncaught = ~(stock.catch.on_grid(weight.years, weight.ages) > 0)
    pooled = np.array(weight.ages) >= stock.ages[-1]
    blank = (weight.values == 0) & uncaught & pooled
    blank &= (weight.values[:, pooled] > 0).any(axis=1, keepdims=True)
    values = np.where(blank, np.nan, weight.values)
    return Table(values, years=weight.years, ages=weight.ages, source=weight.source)


def _weighed_next_year(weight: NDArray) -> NDArray:
    """Fill a missing weight in the year after the last catch with that age's latest one."""
    latest = [age[age > 0][-1] if (age > 0).any() else 0.0 for age in weight.T]
    return np.vstack([weight[:-1], np.where(np.isnan(weight[-1]), latest, weight[-1])])


def _weightless(name: str, weight: NDArray, counted: NDArray, stock: Stock) -> list[Message]:
    """Warn of a zero among an age's weights. An age with none at all is left out on purpose."""
    gaps = counted & (weight == 0) & (weight > 0).any(axis=0)
    cells = [f"{rows(stock)[y]} age {stock.ages[a]}" for y, a in np.argwhere(gaps)]
    if not cells:
        return []
    text = (
        f"fish weigh nothing in {listed(cells)}, though the model has some there, so they are "
        "missing from its prediction. Give their weight."
    )
    return [Caution(text, "index-zero-weight", name)]
