"""The settings of the catch-at-age model whose defaults follow from a stock's data."""

from itertools import pairwise
from typing import TypeVar

import numpy as np

from jaxstock.data.ages import written
from jaxstock.data.stock import Stock
from jaxstock.models.ages.defaults import main_ages
from jaxstock.models.catch_at_age.samples import FleetData, fleets_of
from jaxstock.models.catch_at_age.settings import CatchAtAgeSettings, FleetModel, Selectivity

_BLOCK_YEARS = 12
"""A block is at least this long, so that the last can still be estimated after five peels."""

Settings = TypeVar("Settings", bound=CatchAtAgeSettings)


def spelled_out(model: Settings, stock: Stock) -> Settings:
    """Return the settings with those defaults written in, so that all refits have the same."""
    if model.mean_f_ages is None:
        fished = np.array(stock.ages)[stock.modelled_catch.values.any(axis=0)].tolist()
        model = model.replace(mean_f_ages=written(main_ages(stock, fished)))
    if all(setting.selectivity for setting in model.fleets.values()) and (
        len(model.fleets) == max(len(stock.fleets), 1)
    ):
        return model
    fleets = dict(model.fleets)
    for fleet in fleets_of(stock, []):
        setting = fleets.get(fleet.name, FleetModel())
        fleets[fleet.name] = setting.replace(
            selectivity=setting.selectivity or _blocks(fleet, stock.years)
        )
    return model.replace(fleets=fleets)


def _blocks(fleet: FleetData, years: range) -> list[Selectivity]:
    """Split the years whose landings are aged into equal blocks.

    Selectivity seldom stays the same for decades, and the advice rests on the latest.
    """
    aged = np.array(years)[fleet.landings.has_ages[:-1]]
    if len(aged) < 2 * _BLOCK_YEARS:
        return [Selectivity()]
    later = [int(part[0]) for part in np.array_split(aged, len(aged) // _BLOCK_YEARS)[1:]]
    ends = pairwise([years.start, *later, years.stop])
    return [Selectivity(years=range(start, stop)) for start, stop in ends]
