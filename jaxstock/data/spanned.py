"""Lengthen a stock with ages to the years of its indices, for a model that estimates its catch."""

import numpy as np

from jaxstock.data.indices import Index, PooledIndex
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column

_NEEDED_EVERY_YEAR = ("natural_mortality", "weight", "maturity")


def spanning_its_indices(stock: Stock) -> Stock:
    """Return the stock with an unknown catch in each further year that an index observes.

    An index of the year after the last catch needs no further year. Years are added only where
    the biology is known, and never beyond a stated ``first_year`` or ``last_year``.
    """
    tables = [x for name in _NEEDED_EVERY_YEAR if isinstance(x := getattr(stock, name), Table)]
    surveys = [index.values for index in stock.indices if isinstance(index, Index | PooledIndex)]
    seen = {year for values in surveys for year in observed_years(values, stock.ages[0])}
    first, last = stock.years[0], stock.years[-1]

    def has_biology(start: int, end: int) -> bool:
        return all(x.years[0] <= start and end <= x.years[-1] for x in tables)

    if stock.first_year is None:
        first = min([first, *(year for year in seen if has_biology(year, first))])
    if stock.last_year is None:
        last = max([last, *(year - 1 for year in seen if has_biology(last, year - 1))])
    if range(first, last + 1) == stock.years:
        return stock
    catch = stock.catch
    years = range(min(first, catch.years[0]), max(last, catch.years[-1]) + 1)
    longer = catch.extended(years, catch.ages)
    return stock.replace(catch=longer, missing_catch=True, plus_group=stock.has_plus_group)


def observed_years(values: Table | Column, youngest: int) -> list[int]:
    """Return the years in which an index has a value above zero, at this age or an older one."""
    is_seen = (values.values > 0).reshape(len(values.years), -1)
    if isinstance(values, Table):
        is_seen = is_seen[:, np.array(values.ages) >= youngest]
    return np.array(values.years)[is_seen.any(axis=1)].tolist()
