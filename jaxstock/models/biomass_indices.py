"""The indices of a stock without ages, as arrays by year and index."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import spans
from jaxstock.data.biomass import BiomassIndex, BiomassStock
from jaxstock.data.indices import Timing
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, InputError, Key, Message, Note

_FEW = 0.2  # to lose up to this share of an index is routine
_FEWEST_YEARS = 5
_STATE_SPACE = 'set model.kind = "state-space-production"'


class BiomassIndices(NamedTuple):
    """Arrays have a row for each modelled year and the next, and a column per index."""

    years: range
    values: NDArray
    """Logarithms."""
    weight: NDArray
    trend: NDArray
    """What catchability is multiplied by."""
    timings: list[Timing]
    """By index: when in the year of its row an observation is made."""
    own_years: list[range]
    """By index: the year that each row has in its data. See `BiomassStock.lag`."""
    warnings: list[Message]


def lay_out_indices(
    stock: BiomassStock,
    weights: Mapping[str, float] | None = None,
    *,
    needs_catch: bool = True,
    all_series: bool = False,
) -> BiomassIndices:
    """Return the observations that a model fits, with warnings about those that it cannot.

    Args:
        weights: By name, in place of the indices' own.
        needs_catch: Refuse a year with no catch.
        all_series: The model spans the years of all series, and not those of the catch alone.
    """
    if not isinstance(stock, BiomassStock):
        raise InputError(f"this model needs a BiomassStock, not {type(stock).__name__}.")
    if not stock.indices:
        raise InputError("this model needs at least one index. Add one.", ("indices",))
    if needs_catch:
        _check_catch(stock)
    names, warnings = [index.name for index in stock.indices], list[Message]()
    modelled = stock.years_of_all_series if all_series else stock.years
    years = range(modelled.start, modelled.stop + 1)
    lags = [stock.lag(index, modelled) for index in stock.indices]
    own_years = [range(years.start - lag, years.stop - lag) for lag in lags]
    timings = [0.0 if lag else x.timing for x, lag in zip(stock.indices, lags, strict=True)]
    values = np.zeros((len(years), len(names)))
    for i, (index, own) in enumerate(zip(stock.indices, own_years, strict=True)):
        usable = own if timings[i] == 0 else own[:-1]
        values[: len(usable), i] = np.nan_to_num(index.observations(usable))
        warnings += _unused(stock, index, usable)
    seen = values > 0
    by_index = np.array([(weights or {}).get(i.name, i.weight) for i in stock.indices])
    by_row = np.column_stack(
        [_row_weights(stock, i, own, seen[:, i]) for i, own in enumerate(own_years)]
    )
    if not (seen * by_index * by_row).any():
        raise InputError(
            f"no index has a positive value and weight within the model's years "
            f"({spans(modelled)}). Check the years and weights of each.",
            ("indices",),
        )
    # As in ASPIC, the indices' weights average 1 per observation.
    weight = seen * by_row * by_index * seen.sum() / (seen.sum(axis=0) @ by_index)
    warnings += [
        Caution("not fitted, as it has no observation with any weight.", "index-zero-weight", name)
        for name, used in zip(names, weight.any(axis=0), strict=True)
        if not used
    ]
    trend = [
        index.catchability_trend.factor(own) if index.catchability_trend else np.ones(len(own))
        for index, own in zip(stock.indices, own_years, strict=True)
    ]
    observed = np.log(np.where(seen, values, 1.0))
    return BiomassIndices(
        years, observed, weight, np.column_stack(trend), timings, own_years, warnings
    )


def refuse_years(column: Column, years: NDArray, fault: str, key: Key) -> None:
    """Raise an error that names these years of a column, if there are any."""
    if len(years):
        raise InputError(column.error(fault.format(spans(years)), int(years[0])).reason, key)


def _check_catch(stock: BiomassStock) -> None:
    fleets = [(("indices", i, "catch"), one.catch) for i, one in enumerate(stock.indices)]
    for key, column in [(("catch",), stock.catch)] if stock.catch else fleets:
        if column:
            missing = np.array(stock.years)[np.isnan(column.at(stock.years))]
            remedy = f"Give it, or 0 if there was none. If it is unknown, {_STATE_SPACE}"
            if len(missing) and stock.years[-1] - missing[-1] >= _FEWEST_YEARS:
                remedy += f", or stock.first_year = {missing[-1] + 1}"
            elif len(missing) and missing[0] - stock.years[0] >= _FEWEST_YEARS:
                remedy += f", or stock.last_year = {missing[0] - 1}"
            refuse_years(column, missing, f"the catch is missing in {{}}. {remedy}.", key)


def _unused(stock: BiomassStock, index: BiomassIndex, usable: range) -> Iterator[Message]:
    """Warnings about the observations that are lost, though no setting leaves them out."""
    values = index.observations(usable)
    if len(zeros := np.array(usable)[values == 0]):
        rank = Note if len(zeros) <= _FEW * np.sum(values >= 0) else Caution
        yield rank(
            f"zero is treated as missing in {spans(zeros)}.", "zero-index-values", index.name
        )
    if outside := [x for x in index.weighted_years if x not in usable and stock.includes(x)]:
        text = (
            f"not used in {spans(outside)}, as this model needs each year's catch, "
            f"and has that of {spans(stock.years)}. To fit every year, {_STATE_SPACE}."
        )
        # The newest observations say most about the stock that the advice is for.
        is_routine = outside[-1] < usable.start and len(outside) <= _FEW * len(index.weighted_years)
        yield (Note if is_routine else Caution)(text, "index-years-unused", index.name)


def _row_weights(stock: BiomassStock, position: int, years: range, seen: NDArray) -> NDArray:
    column = stock.indices[position].observation_weights
    if column is None:
        return np.ones(len(years))
    refuse_years(
        column,
        np.array(years)[seen & np.isnan(column.at(years))],
        "the observation in {} has no weight. Give one.",
        ("indices", position, "observation_weights"),
    )
    return np.nan_to_num(column.at(years))
