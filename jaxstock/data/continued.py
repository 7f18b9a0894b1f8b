"""A stock's data as they may be in a later year, with stand-ins for what is yet to be seen.

A series goes on if it was observed in any of the last three catch years, or in the next. One that
runs a year ahead of the catch still does. Its weights and CVs stay as they last were.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.biomass import BiomassStock
from jaxstock.data.fleets import PARTS, FleetCatch
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column

_STILL_RUNNING, _RECENT = 3, 5
_SMALLEST_CATCH = 1e-4  # of the mean, as zero would tell a VPA that a cohort is empty


def continued_biomass(data: BiomassStock, n_years: int, years: range | None = None) -> BiomassStock:
    """Add so many years after the modelled ``years``, which by default are those of the catch."""
    years = years or data.years
    catch = data.catch and _with_recent_mean(data.catch, years, n_years)
    indices = [
        _continued_index(index, range(years.start - data.lag(index, years), years.stop), n_years)
        for index in data.indices
    ]
    return data.replace(catch=catch, indices=indices, last_year=years[-1] + n_years)


def continued_ages(
    data: Stock, n_years: int, biology: Mapping[str, NDArray], fished: NDArray
) -> Stock:
    """Add so many years to a stock with ages, with stand-ins for their catches and indices.

    Args:
        biology: By name, then by year from the one after the last catch, and by modelled age.
        fished: By modelled age, whether any will be caught.
    """
    past = data.modelled_catch.values
    labels = data.catch.to_dict()["ages"]
    recent = np.maximum(past[-_RECENT:].mean(axis=0), _SMALLEST_CATCH * past.mean()) * fished
    # The tables keep their own ages, as the indices are pooled by those.
    columns = np.clip(np.subtract(data.catch.ages, data.ages[0]), 0, len(data.ages) - 1)

    def table(values: NDArray) -> Table:
        return Table(values, years=data.years[0] + np.arange(len(values)), ages=labels)

    catch = np.vstack([data.observed_catch.values, *[recent] * n_years])[:, columns]
    catch = np.where(np.isin(data.catch.ages, data.ages), catch, 0.0)
    tables = {
        name: table(np.vstack([data.biology(name)[:-1], ahead[: n_years + 1]])[:, columns])
        for name, ahead in biology.items()
    }
    if data.catch_observation_weights is not None:
        weights = data.weights_of_catches
        latest = np.nan_to_num(_last_known(np.where(weights > 0, weights, np.nan)))
        weights = np.vstack([weights, *[latest] * n_years])
        tables["catch_observation_weights"] = table(weights[:, columns])
    return Stock(
        catch=table(catch),
        missing_catch=data.missing_catch,
        zero_placeholders=data.zero_placeholders,
        fleets=[_continued_fleet(fleet, data.years, n_years) for fleet in data.fleets],
        indices=[_continued_index(index, data.years, n_years) for index in data.indices],
        plus_group=data.has_plus_group,
        **{key: getattr(data, key) for key in ("plus_age", "first_age", "spawning_all_year")},
        **tables,
    )


def _continued_index(index: Any, years: range, n_years: int) -> Any:
    ways = dict.fromkeys(("values", "effort"), _observed_again)
    ways |= dict.fromkeys(("catch", "partial_catch"), _with_recent_mean)
    ways |= {"composition": _aged_again, "sample_size": _sampled_again}
    tables = {key: value for key, value in index if isinstance(value, Table | Column)}
    return index.replace(**{k: ways.get(k, _held)(x, years, n_years) for k, x in tables.items()})


def _continued_fleet(fleet: FleetCatch, years: range, n_years: int) -> FleetCatch:
    """Continue a fleet. Landings or discards that have stopped stay at zero."""
    changes = {}
    for key, given in fleet:
        if not isinstance(given, Table | Column):
            continue
        values = _by_year(given, years)[:-1]
        if key in PARTS or (key.endswith("_at_age") and not getattr(fleet, key.partition("_")[0])):
            ahead = _usual_sample(values) if (values[-_STILL_RUNNING:] > 0).any() else 0.0
        elif key.endswith("_at_age"):
            ahead = _usual_sample(values)
        else:
            ahead = _last_size(values) if key.endswith("sample_size") else _last_known(values)
        stand_ins = np.broadcast_to(ahead, (n_years, values.shape[1]))
        changes[key] = _like(given, years, np.vstack([values, stand_ins]))
    return fleet.replace(**changes)


def _usual_sample(values: NDArray) -> NDArray:
    """Return the mean of the recent rows with fish, above zero at each age that ever had any."""
    rows = np.nan_to_num(values).clip(0)[np.nansum(values, axis=1) > 0]
    if not len(rows):
        return np.zeros(values.shape[1])
    return np.maximum(rows[-_RECENT:].mean(axis=0), _SMALLEST_CATCH * rows.mean(axis=0))


def _last_size(sizes: NDArray) -> NDArray:
    """Return the latest sample size above zero, or zero if the sampling has stopped."""
    recent = sizes[-_STILL_RUNNING:]
    return np.nan_to_num(_last_known(np.where(recent > 0, recent, np.nan)))


def _aged_again(given: Table | Column, years: range, n_years: int) -> Any:
    values = _by_year(given, years)
    is_running = (np.nansum(values[-_STILL_RUNNING - 1 :], axis=1) > 0).any()
    usual = _usual_sample(values) * is_running
    return _like(given, years, np.vstack([values[:-1], *[usual] * (n_years + 1)]))


def _sampled_again(given: Table | Column, years: range, n_years: int) -> Any:
    values = _by_year(given, years)
    size = _last_size(values[:-1] if np.isnan(values[-1]).all() else values)
    return _like(given, years, np.vstack([values[:-1], *[size] * (n_years + 1)]))


def _observed_again(given: Table | Column, years: range, n_years: int) -> Any:
    values = _by_year(given, years)
    seen = values > 0
    running = seen[-_STILL_RUNNING - 1 :].any(axis=0)
    leads = seen[-1]
    usual = np.where(running, _last_known(np.where(seen, values, np.nan)), np.nan)
    ahead = np.tile(usual, (n_years + 1, 1))
    ahead[-1, ~leads] = np.nan
    return _like(given, years, np.vstack([values[:-1], ahead]))


def _with_recent_mean(given: Table | Column, years: range, n_years: int) -> Any:
    values = _by_year(given, years)[:-1]
    mean = np.nan_to_num(values[-_RECENT:]).mean(axis=0)
    if isinstance(given, Column):
        mean = np.maximum(mean, _SMALLEST_CATCH * np.nan_to_num(values).mean())
    return _like(given, years, np.vstack([values, *[mean] * n_years]))


def _held(given: Table | Column, years: range, n_years: int) -> Any:
    values = _by_year(given, years)
    return _like(given, years, np.vstack([values[:-1], *[_last_known(values)] * (n_years + 1)]))


def _by_year(given: Table | Column, years: range) -> NDArray:
    """Return the values in the catch years and the next."""
    rows = range(years.start, years.stop + 1)
    return given.on_grid(rows, given.ages) if isinstance(given, Table) else given.at(rows)[:, None]


def _last_known(values: NDArray) -> NDArray:
    rows = np.max(np.arange(len(values))[:, None] * ~np.isnan(values), axis=0)
    return values[rows, np.arange(values.shape[1])]


def _like(given: Table | Column, years: range, values: NDArray) -> Table | Column:
    rows = range(years.start, years.start + len(values))
    if isinstance(given, Column):
        return Column(list(zip(rows, values[:, 0], strict=True)))
    return Table(values, years=rows, ages=given.to_dict()["ages"])
