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

_OBSERVATIONS = ("values", "effort")


def peeled(data: Data, count: int, *, lead: bool = True) -> Data:
    """With ``count`` fewer years. With ``lead``, what runs a year past the catch still does."""
    last = data.years[-1]

    def runs_ahead(*tables: Any) -> bool:
        return any(last + 1 in _observed_years(table) for table in tables)

    def cut(index: Any) -> Any:
        ahead = lead and runs_ahead(*(getattr(index, key, None) for key in _OBSERVATIONS))
        tables = {key: value for key, value in index if isinstance(value, Table | Column)}
        if isinstance(index, BiomassIndex):
            found = {
                k: _until(x, last - count + ahead, drop=k == "effort") for k, x in tables.items()
            }
            found["catch"] = index.catch and _until(index.catch, last - count, drop=True)
        else:
            found = {
                k: _until(x, last - count + ahead) for k, x in tables.items() if k in _OBSERVATIONS
            }
        return index.replace(**found)

    indices = list(map(cut, data.indices))
    if isinstance(data, BiomassStock):
        catch = data.catch and _until(data.catch, last - count, drop=True)
        return data.replace(catch=catch, indices=indices)
    biology = {
        key: _until(value, last - count + runs_ahead(value), drop=True)
        for key in BIOLOGY
        if isinstance(value := getattr(data, key), Table)
    }
    return data.replace(last_year=last - count, indices=indices, **biology)


def for_hindcast(data: Data, count: int) -> tuple[Data, int]:
    """Without the indices of the last ``count`` catch years, and how many catch years that drops.

    A stock without ages keeps the catch of the first of those years, to step through it.
    """
    dropped = count if isinstance(data, Stock) else count - 1
    if dropped > len(data.years) - 3:
        raise InputError(f"only {len(data.years)} years are assessed, too few for this peel.")
    if isinstance(data, Stock):
        return peeled(data, count, lead=False), dropped
    shorter = peeled(data, dropped)
    years = np.arange(shorter.years.start, shorter.years.stop + 1)

    def unweighted(index: BiomassIndex) -> BiomassIndex:
        own = index.observation_weights
        weights = (1.0 if own is None else own.at(years.tolist())) * (years < shorter.years[-1])
        return index.replace(observation_weights=dict(zip(years.tolist(), weights, strict=True)))

    return shorter.replace(indices=list(map(unweighted, shorter.indices))), dropped


def peel_is_hindcast(data: Stock | BiomassStock, has_later_index: bool) -> bool:
    """Whether `peeled` and `for_hindcast` give the same, so that one fit serves both."""
    return isinstance(data, Stock) and not has_later_index


def without_index(data: Data, name: str) -> Data:
    """Its catch still counts."""

    def blanked(index: Any) -> Any:
        if isinstance(index, BiomassIndex):
            return index.replace(weight=0)
        return index.replace(**{key: _until(x, -1) for key, x in index if key in _OBSERVATIONS})

    return data.replace(indices=[blanked(x) if x.name == name else x for x in data.indices])


def _observed_years(values: Table | Column | None) -> list[int]:
    if values is None:
        return []
    seen = np.isfinite(values.values).reshape(len(values.years), -1).any(axis=1)
    return np.array(values.years)[seen].tolist()


def _until(values: Table | Column, year: int, *, drop: bool = False) -> Any:
    """Later years are missing, or with ``drop`` gone."""
    frame = values.to_pandas()
    frame.loc[year + 1 :] = np.nan
    frame = frame.loc[:year] if drop and year >= values.years[0] else frame
    if isinstance(values, Column):
        return frame
    return Table(frame.to_numpy(), years=frame.index, ages=values.to_dict()["ages"])
