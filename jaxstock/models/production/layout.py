"""Check a production model against its data, and decide which observations count. No JAX."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.biomass import BiomassIndex, BiomassStock
from jaxstock.data.yearly import Column
from jaxstock.errors import InputError, Key
from jaxstock.text import spans, suggestion

if TYPE_CHECKING:
    from jaxstock.models.production.options import Production


@dataclass(frozen=True, eq=False)
class Layout:
    """Observations have a row for each catch year and the next, and a column per index."""

    observed: NDArray
    weight: NDArray
    trend: NDArray
    """What catchability is multiplied by."""
    effort: NDArray | None
    """By catch year and index, if the model is conditioned on it."""
    warnings: list[str]


def lay_out(model: "Production", stock: BiomassStock) -> Layout:
    if not isinstance(stock, BiomassStock):
        raise InputError(f"a production model needs a BiomassStock, not {type(stock).__name__}.")
    if not stock.indices:
        raise InputError("a production model needs at least one index. Add one.", ("indices",))
    names = [index.name for index in stock.indices]
    for name in set(model.index_weights) - set(names):
        raise InputError(
            f"no such index. {suggestion(name, names)}", ("model", "index_weights", name)
        )
    effort = _effort(stock) if model.conditioning == "effort" else None
    if effort is None:
        _check_catch(stock)

    years, warnings = range(stock.years.start, stock.years.stop + 1), list[str]()
    values = np.column_stack([_usable(index, years, warnings) for index in stock.indices])
    seen = values > 0
    by_index = np.array([model.index_weights.get(i.name, i.weight) for i in stock.indices])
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
    return Layout(observed, weight, np.column_stack(trend), effort, warnings)


def _refuse(column: Column, years: NDArray, fault: str, key: Key) -> None:
    if len(years):
        raise InputError(column.error(fault.format(spans(years)), int(years[0])).reason, key)


def _check_catch(stock: BiomassStock) -> None:
    fleets = [(("indices", i, "catch"), one.catch) for i, one in enumerate(stock.indices)]
    for key, column in [(("catch",), stock.catch)] if stock.catch else fleets:
        if column:
            missing = np.array(stock.years)[np.isnan(column.at(stock.years))]
            _refuse(
                column, missing, "the catch is missing in {}. Give it, or 0 if there was none.", key
            )


def _effort(stock: BiomassStock) -> NDArray:
    years = stock.years
    by_fleet = np.nansum([index.landings(years) for index in stock.indices], axis=0)
    if stock.catch and not np.allclose(np.nan_to_num(stock.removals), by_fleet, rtol=1e-3):
        raise InputError(
            "conditioning on effort needs every removal in some fleet's index. Give each its "
            "catch, or condition on catch.",
            ("model", "conditioning"),
        )
    columns = [index.fishing_effort(years) for index in stock.indices]
    for position, (index, effort) in enumerate(zip(stock.indices, columns, strict=True)):
        if source := index.effort or index.values:
            _refuse(
                source,
                np.array(years)[np.isnan(effort)],
                "conditioning on effort needs this fleet's effort, or catch and CPUE, in {}. Give "
                "it, or condition on catch.",
                ("indices", position),
            )
    return np.column_stack(columns)


def _usable(index: BiomassIndex, years: range, warnings: list[str]) -> NDArray:
    values = index.observations(years)
    if len(zeros := np.array(years)[values == 0]):
        warnings.append(f"{index.name}: zero is treated as missing in {spans(zeros)}.")
    modelled = years if index.timing == 0 else years[:-1]
    if outside := set(index.observed_years) - set(modelled):
        warnings.append(
            f"{index.name}: not used in {spans(outside)}, outside the model's {spans(modelled)}."
        )
    return np.where(np.isin(years, modelled), np.nan_to_num(values), 0.0)


def _row_weights(stock: BiomassStock, position: int, years: range, seen: NDArray) -> NDArray:
    column = stock.indices[position].observation_weights
    if column is None:
        return np.ones(len(years))
    _refuse(
        column,
        np.array(years)[seen & np.isnan(column.at(years))],
        "the observation in {} has no weight. Give one.",
        ("indices", position, "observation_weights"),
    )
    return np.nan_to_num(column.at(years))
