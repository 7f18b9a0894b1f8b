"""A stock's data as they were in an earlier year, or without an index.

An index keeps its place when it loses its observations, so that nothing is compiled again.
"""

from typing import Any, TypeVar

import numpy as np

from jaxstock.data.biomass import BiomassIndex, BiomassStock
from jaxstock.data.stock import BIOLOGY, Stock
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column
from jaxstock.errors import InputError

Data = TypeVar("Data", Stock, BiomassStock)

_OBSERVATIONS = ("values", "effort", "composition")


def peeled(data: Data, count: int, *, lead: bool = True) -> Data:
    """Return the data with ``count`` fewer years, for a retrospective peel.

    With ``lead``, what runs past the catch still does, as far.
    """
    if isinstance(data, BiomassStock):
        return _peeled_without_ages(data, count, lead)
    last = data.years[-1]

    def runs_ahead(*tables: Any) -> bool:
        return any(last + 1 in _observed_years(table) for table in tables)

    def cut(index: Any) -> Any:
        ahead = lead and runs_ahead(*(getattr(index, key, None) for key in _OBSERVATIONS))
        tables = {key: value for key, value in index if isinstance(value, Table | Column)}
        found = {
            k: _until(x, last - count + ahead) for k, x in tables.items() if k in _OBSERVATIONS
        }
        return index.replace(**found)

    biology = {
        key: _until(value, last - count + runs_ahead(value), drop=True)
        for key in BIOLOGY
        if isinstance(value := getattr(data, key), Table)
    }
    return data.replace(last_year=last - count, indices=list(map(cut, data.indices)), **biology)


def _peeled_without_ages(data: BiomassStock, count: int, lead: bool) -> BiomassStock:
    last = data.fished_years[-1]
    furthest = data.years_of_all_series.stop

    def earlier(catch: Column | None) -> Column | None:
        return catch and catch.only(range(min(catch.years[0], last - count), last - count + 1))

    def cut(index: BiomassIndex) -> BiomassIndex:
        end = max([last, *(year for year in index.observed_years if lead and year <= furthest)])
        found = {key: _until(x, end - count) for key, x in index if isinstance(x, Column)}
        return index.replace(**found | {"catch": earlier(index.catch)})

    return data.replace(
        catch=earlier(data.catch),
        last_year=data.last_year and data.last_year - count,
        indices=list(map(cut, data.indices)),
    )


def for_hindcast(data: Data, count: int, years: range) -> tuple[Data, int]:
    """Drop the indices of the last ``count`` modelled ``years``, and count the years lost.

    A stock without ages keeps the catch of the first of those years, to step through it.
    """
    dropped = count if isinstance(data, Stock) else count - 1
    if dropped > len(years) - 3:
        raise InputError(f"only {len(years)} years are assessed, too few for this peel.")
    if isinstance(data, Stock):
        return peeled(data, count, lead=False), dropped
    shorter = peeled(data, dropped)
    rows = data.tabulated_years

    def unweighted(index: BiomassIndex) -> BiomassIndex:
        own = index.observation_weights
        is_earlier = np.array(rows) + shorter.lag(index, years) < years[-count]
        weights = np.where(is_earlier, 1.0 if own is None else own.at(rows), 0.0)
        return index.replace(observation_weights=dict(zip(rows, weights, strict=True)))

    return shorter.replace(indices=list(map(unweighted, shorter.indices))), dropped


def peel_is_hindcast(data: Stock | BiomassStock, has_later_index: bool) -> bool:
    """Return whether `peeled` and `for_hindcast` give the same, so that one fit serves both."""
    return isinstance(data, Stock) and not has_later_index


def without_index(data: Data, name: str) -> Data:
    """Return the data without an index's observations. Its catch still counts."""

    def blanked(index: Any) -> Any:
        if isinstance(index, BiomassIndex):
            return index.replace(weight=0)
        observed = {key: x for key, x in index if key in _OBSERVATIONS and x is not None}
        return index.replace(**{key: _until(x, -1) for key, x in observed.items()})

    return data.replace(indices=[blanked(x) if x.name == name else x for x in data.indices])


def _observed_years(values: Table | Column | None) -> list[int]:
    if values is None:
        return []
    seen = np.isfinite(values.values).reshape(len(values.years), -1).any(axis=1)
    return np.array(values.years)[seen].tolist()


def _until(values: Table | Column, year: int, *, drop: bool = False) -> Any:
    """Blank the later years or, with ``drop``, remove them."""
    frame = values.to_pandas()
    frame.loc[year + 1 :] = np.nan
    frame = frame.loc[:year] if drop and year >= values.years[0] else frame
    if isinstance(values, Column):
        return frame
    return Table(frame.to_numpy(), years=frame.index, ages=values.to_dict()["ages"])
