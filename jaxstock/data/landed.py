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
    of_discarded = np.where(np.isnan(other), rest, discarded * other)
    return _share(stock, years, of_landed, of_discarded)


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
    catch = stock.catch
    parts = [
        stock.summed(
            Table(np.nan_to_num(x), years=catch.years, ages=catch.ages), stock.years
        ).values
        for x in (landed, discarded)
    ]
    share = np.ones(len(stock.ages))
    for rows in (slice(None), np.isin(stock.years, years)):
        kept, lost = (part[rows].sum(axis=0) for part in parts)
        share = np.divide(kept, kept + lost, out=share, where=kept + lost > 0)
    return share
