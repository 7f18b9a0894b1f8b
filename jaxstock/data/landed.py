"""The share of a stock's catch that is landed."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.discards import MEAN_WEIGHTS, numbers_on, weights_on
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table


def landed_share(stock: Stock, years: Sequence[int]) -> NDArray | None:
    """Return the landed weight of these years over their whole catch, by modelled age.

    None if the stock has neither landings nor discards at age. An age with no catch in these years
    takes its share of all years, or else is all landed.
    """
    weights = _weighed(stock)
    return None if weights is None else _share(stock, years, *weights)


def landed_share_by_year(stock: Stock) -> NDArray | None:
    """Return the landed weight over the whole catch in each modelled year, if that is known."""
    if (weights := _weighed(stock)) is None:
        return None
    kept, lost = (_as_modelled(stock, part).sum(axis=1) for part in weights)
    return np.divide(kept, kept + lost, out=np.ones(len(kept)), where=kept + lost > 0)


def _weighed(stock: Stock) -> tuple[NDArray, NDArray] | None:
    """Return the weight of the landings and of the discards, on the grid of the catch's table."""
    if (numbers := _landed_and_discarded(stock)) is None:
        return None
    catch, (landed, discarded) = stock.catch, numbers
    tables = (stock.landings_at_age, stock.discards_at_age)
    own, other = (
        weights_on(catch, getattr(stock, key), part or catch, key)
        for key, part in zip(MEAN_WEIGHTS, tables, strict=True)
    )
    # Where only the landings are weighed, the discards are what is left of the catch's weight.
    columns = np.clip(np.subtract(catch.ages, stock.ages[0]), 0, len(stock.ages) - 1)
    whole = Table(stock.biology("catch_weight")[:-1, columns], years=stock.years, ages=catch.ages)
    usual = whole.on_grid(catch.years, catch.ages)
    of_landed = landed * np.where(np.isnan(own), usual, own)
    rest = ((landed + discarded) * usual - of_landed).clip(0) * (discarded > 0)
    return of_landed, np.where(np.isnan(other), rest, discarded * other)


def landed_numbers(stock: Stock, years: Sequence[int]) -> NDArray | None:
    """Return the same share as `landed_share` does, in numbers."""
    numbers = _landed_and_discarded(stock)
    return None if numbers is None else _share(stock, years, *numbers)


def _landed_and_discarded(stock: Stock) -> tuple[NDArray, NDArray] | None:
    """Return their numbers, on the years and ages of the table of the catch."""
    catch = stock.catch
    tables = (stock.landings_at_age, stock.discards_at_age)
    if not any(tables):
        return None
    first, second = (None if part is None else numbers_on(catch, part) for part in tables)
    total = np.nan_to_num(catch.values).clip(0)
    landed = (total - second).clip(0) if first is None else first
    return landed, (total - landed).clip(0) if second is None else second


def _share(stock: Stock, years: Sequence[int], landed: NDArray, discarded: NDArray) -> NDArray:
    parts = [_as_modelled(stock, x) for x in (landed, discarded)]
    share = np.ones(len(stock.ages))
    for rows in (slice(None), np.isin(stock.years, years)):
        kept, lost = (part[rows].sum(axis=0) for part in parts)
        share = np.divide(kept, kept + lost, out=share, where=kept + lost > 0)
    return share


def _as_modelled(stock: Stock, values: NDArray) -> NDArray:
    table = Table(np.nan_to_num(values), years=stock.catch.years, ages=stock.catch.ages)
    return stock.summed(table, stock.years).values
