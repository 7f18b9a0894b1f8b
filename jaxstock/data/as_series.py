"""A stock's catch and indices as plain tables and series, to be looked at before any fit."""

import numpy as np
import pandas as pd

from jaxstock.data.biomass import BiomassStock
from jaxstock.data.by_age_indices import numbers_at_age
from jaxstock.data.fleet_totals import raised
from jaxstock.data.indices import AnyIndex, Effort, Index, PooledIndex
from jaxstock.data.landed import landed_share_by_year
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table

MOST_MISSING = 0.1
"""The share of a survey's usual total that its blank ages may hold in a year that is summed."""
_ROUNDING = 1e-3


def catch_at_age(stock: Stock) -> Table:
    """Return the catch of the modelled years and ages, with any plus group marked.

    A year whose ages are borrowed from other years is blank, as it says nothing of year classes.
    """
    is_unaged = np.isin(stock.years, stock.unaged_years)[:, None]
    values = np.where(is_unaged, np.nan, stock.observed_catch.values)
    return _marked(Table(values, years=stock.years, ages=stock.ages), stock.has_plus_group)


def surveys_at_age(stock: Stock) -> dict[str, Table]:
    """Return the numbers at age of each index that has them or a composition, by name."""
    found = {}
    for index in stock.indices:
        if isinstance(index, Index):
            table = index.values
        elif isinstance(index, PooledIndex) and index.composition is not None:
            table = numbers_at_age(index, index.composition, stock)
        else:
            continue
        # A column at the age of the stock's plus group is seldom marked as one.
        ends_with_catch = table.ages[-1] in (stock.ages[-1], stock.catch.ages[-1])
        found[index.name] = _marked(table, stock.has_plus_group and ends_with_catch)
    return found


def catch_in_weight(stock: Stock | BiomassStock) -> pd.DataFrame:
    """Return the catch of the modelled years, with a column for each fleet, or else one for all."""
    years = stock.years
    if isinstance(stock, BiomassStock):
        fleets = {x.name: x.catch.at(years) for x in stock.indices if x.catch}
        rest = stock.removals - np.nansum([np.zeros(len(years)), *fleets.values()], axis=0)
        table = pd.DataFrame(fleets, years)
        if not fleets or (rest > _ROUNDING * stock.removals).any():
            name = "the rest" if fleets else "catch"
            table.insert(len(fleets), name, np.maximum(rest, 0), allow_duplicates=True)
        return table
    if not stock.fleets:
        return _whole_catch(stock).to_frame("catch")
    grid, parts = raised(dict(stock))
    totals = {x.name: np.where(np.isnan(x.numbers).all(axis=1), np.nan, x.total) for x in parts}
    return pd.DataFrame(totals, grid.years).reindex(years)


def landings_and_discards(stock: Stock | BiomassStock) -> pd.DataFrame:
    """Return the recorded catch in weight by year: ``landings`` and ``discards``, or ``catch``.

    The parts add up to the catch that is modelled. A year whose catch is unknown is NaN.
    """
    if isinstance(stock, BiomassStock):
        return pd.DataFrame({"catch": stock.removals}, stock.years)
    if stock.fleets:
        grid, parts = raised(dict(stock))
        table = pd.DataFrame(0.0, grid.years, ["landings", "discards"])
        for part in parts:
            table[part.key[-1]] += part.total
        table = table.where(table.sum(axis=1) > 0).reindex(stock.years)
    else:
        total = _whole_catch(stock)
        if (share := landed_share_by_year(stock)) is None:
            return total.to_frame("catch")
        table = pd.DataFrame({"landings": share * total, "discards": (1 - share) * total})
    total = table.sum(axis=1, min_count=1)
    return table if (table["discards"] > _ROUNDING * total).any() else total.to_frame("catch")


def index_totals(stock: Stock | BiomassStock) -> pd.DataFrame:
    """Return years by indices. One by age is summed, and effort becomes catch per unit of it."""
    if isinstance(stock, BiomassStock):
        years = stock.tabulated_years
        return pd.DataFrame({x.name: x.observations(years) for x in stock.indices}, years)
    return pd.DataFrame({x.name: _total(x, stock) for x in stock.indices}).sort_index()


def _total(index: AnyIndex, stock: Stock) -> pd.Series:
    if isinstance(index, Effort):
        effort = index.effort.to_pandas()
        return _whole_catch(stock) / effort.where(effort > 0)
    assert isinstance(index, Index | PooledIndex)
    values = index.values.to_pandas()
    if isinstance(index, PooledIndex):
        return pd.Series(values)
    usual = values.mean().fillna(0)
    return pd.Series(values.sum(axis=1).where(values.isna() @ usual <= MOST_MISSING * usual.sum()))


def _whole_catch(stock: Stock) -> pd.Series:
    weights = stock.observed_catch.values * stock.biology("catch_weight")[:-1]
    return pd.DataFrame(weights, stock.years).sum(axis=1, min_count=1)


def _marked(table: Table, plus_group: bool) -> Table:
    if not plus_group:
        return table
    return Table(table.values, years=table.years, ages=[*table.ages[:-1], f"{table.ages[-1]}+"])
