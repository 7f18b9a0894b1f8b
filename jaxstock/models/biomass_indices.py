"""The indices of a stock without ages, as arrays. No JAX."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import spans
from jaxstock.data.biomass import BiomassIndex, BiomassStock
from jaxstock.data.yearly import Column
from jaxstock.errors import InputError, Key, Note

_FEW = 0.2  # to lose up to this share of an index is routine


class BiomassIndices(NamedTuple):
    """Arrays have a row for each catch year and the next, and a column per index."""

    years: range
    values: NDArray
    """Logarithms."""
    weight: NDArray
    trend: NDArray
    """What catchability is multiplied by."""
    warnings: list[str]


def lay_out_indices(
    stock: BiomassStock, weights: Mapping[str, float] | None = None, *, needs_catch: bool = True
) -> BiomassIndices:
    """With any ``weights``, by name, in place of the indices' own."""
    if not isinstance(stock, BiomassStock):
        raise InputError(f"this model needs a BiomassStock, not {type(stock).__name__}.")
    if not stock.indices:
        raise InputError("this model needs at least one index. Add one.", ("indices",))
    if needs_catch:
        _check_catch(stock)
    names = [index.name for index in stock.indices]
    years, warnings = range(stock.years.start, stock.years.stop + 1), list[str]()
    values = np.column_stack([_usable(index, years, warnings) for index in stock.indices])
    seen = values > 0
    by_index = np.array([(weights or {}).get(i.name, i.weight) for i in stock.indices])
    by_row = np.column_stack([_row_weights(stock, i, years, seen[:, i]) for i in range(len(names))])
    if not (seen * by_index * by_row).any():
        raise InputError(
            f"no index has a positive value and weight within the catch's years "
            f"({spans(stock.years)}). Check the years and weights of each.",
            ("indices",),
        )
    # As in ASPIC, the indices' weights average 1 per observation.
    weight = seen * by_row * by_index * seen.sum() / (seen.sum(axis=0) @ by_index)
    warnings += [
        f"{name}: not fitted, as it has no observation with any weight."
        for name, used in zip(names, weight.any(axis=0), strict=True)
        if not used
    ]
    trend = [
        index.catchability_trend.factor(years) if index.catchability_trend else np.ones(len(years))
        for index in stock.indices
    ]
    observed = np.log(np.where(seen, values, 1.0))
    return BiomassIndices(years, observed, weight, np.column_stack(trend), warnings)


def refuse_years(column: Column, years: NDArray, fault: str, key: Key) -> None:
    if len(years):
        raise InputError(column.error(fault.format(spans(years)), int(years[0])).reason, key)


def _check_catch(stock: BiomassStock) -> None:
    fleets = [(("indices", i, "catch"), one.catch) for i, one in enumerate(stock.indices)]
    for key, column in [(("catch",), stock.catch)] if stock.catch else fleets:
        if column:
            missing = np.array(stock.years)[np.isnan(column.at(stock.years))]
            refuse_years(
                column, missing, "the catch is missing in {}. Give it, or 0 if there was none.", key
            )


def _usable(index: BiomassIndex, years: range, warnings: list[str]) -> NDArray:
    values = index.observations(years)

    def dropped(count: int, total: int, text: str) -> None:
        warnings.append(Note(text) if count <= _FEW * total else text)

    if len(zeros := np.array(years)[values == 0]):
        text = f"{index.name}: zero is treated as missing in {spans(zeros)}."
        dropped(len(zeros), int(np.sum(values >= 0)), text)
    modelled = years if index.timing == 0 else years[:-1]
    if outside := set(index.observed_years) - set(modelled):
        text = f"{index.name}: not used in {spans(outside)}, outside the model's {spans(modelled)}."
        dropped(len(outside), len(index.observed_years), text)
    return np.where(np.isin(years, modelled), np.nan_to_num(values), 0.0)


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
