"""What looks wrong in data that can still be fitted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.biomass import BiomassStock
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column
from jaxstock.text import ages_named, listed, rounded, spans

_LANDINGS_TOLERANCE = 0.1
_JUMP = 200  # short of 1000, as real change hides part of a change of unit
_WEIGHT_JUMP = 20
_PILED_UP_YEARS = 3


def doubts(data: Any) -> list[str]:
    found: list[str] = []
    with np.errstate(all="ignore"):
        if isinstance(data, Stock):
            for check in (_gaps, _early_plus_group, _landings, _biology, _weights):
                found += check(data)
            found += _jumps("The catch", data.modelled_catch)
        elif isinstance(data, BiomassStock):
            found += [doubt for catch in data.catches for doubt in _jumps("The catch", catch)]
        for index in data.indices:
            values = getattr(index, "values", None)
            # One age or a few can be that variable by nature.
            if isinstance(values, Column) or (isinstance(values, Table) and len(values.ages) > 3):
                found += _jumps(index.name, values)
    return found


def _gaps(stock: Stock) -> Iterator[str]:
    years = range(stock.catch.years[0], stock.catch.years[-1] + 1)
    catch = stock.catch.on_grid(years, stock.catch.ages)
    if len(blank := np.array(years)[np.isnan(catch).all(axis=1)]):
        yield f"The catch is missing in {spans(blank)}. Only {spans(stock.years)} is modelled."
    if cells := stock.catch.cells(stock.catch.values < 0):
        yield f"The catch is negative in {listed(cells)}, outside the modelled years and ages."
    if len(empty := np.array(stock.years)[~stock.modelled_catch.values.any(axis=1)]):
        yield (
            f"The catch is zero at every age in {spans(empty)}, which is read as no fishing. If it "
            "is unknown, give an estimate or leave those years out."
        )


def _early_plus_group(stock: Stock) -> Iterator[str]:
    if ends := stock.pooled_earlier:
        yield (
            f"The catch of {spans(ends)} stops at {ages_named(ends.values())}. The last age of "
            "each of those years is taken to hold all older fish."
        )
    catch = stock.modelled_catch.values
    for column in range(2, len(stock.ages) - 2):
        stops = (catch[:, column] > 0) & ~catch[:, column + 1 :].any(axis=1)
        piled_up = stops & (catch[:, column] > catch[:, column - 1])
        if piled_up.sum() >= max(_PILED_UP_YEARS, stops.sum() / 2):
            age = stock.ages[column]
            yield (
                f"In {spans(np.array(stock.years)[stops])} the catch piles up at age {age} and is "
                f"zero above it. If that was the plus group then, set stock.plus_age = {age}."
            )


def _landings(stock: Stock) -> Iterator[str]:
    if stock.landings is None:
        return
    weight = (stock.modelled_catch.values * stock.biology("catch_weight")[:-1]).sum(axis=1)
    ratio = weight / stock.landings.at(stock.years)
    known = np.isfinite(ratio) & (ratio > 0)
    if not known.any():
        return
    if (unit := 1000.0 ** np.round(np.log10(np.median(ratio[known])) / 3)) != 1:
        yield (
            f"Catch times weight is about {rounded(unit)} times the landings, so their units "
            "differ. Biomass and quotas come out in the unit of catch times weight."
        )
    gap = np.where(known, ratio / unit - 1, 0)
    if (off := np.abs(gap) > _LANDINGS_TOLERANCE).any():
        worst = np.abs(gap).argmax()
        yield (
            f"Catch times weight differs from the landings by over {_LANDINGS_TOLERANCE:.0%} in "
            f"{spans(np.array(stock.years)[off])}, most in {stock.years[worst]} "
            f"({gap[worst]:+.0%}). Check the catch, its weights, and whether both have discards."
        )


def _biology(stock: Stock) -> Iterator[str]:
    if len(years := _years_where(stock, ~stock.biology("natural_mortality").any(axis=1))):
        yield (
            f"Natural mortality is zero at every age in {spans(years)}, so numbers are too low "
            "and F too high. Set stock.natural_mortality."
        )
    if stock.maturity is not None and len(
        years := _years_where(stock, ~stock.biology("maturity").any(axis=1))
    ):
        yield f"Maturity is zero at every age in {spans(years)}, so there is no SSB. Check it."
    catch = stock.modelled_catch
    if cells := catch.cells((catch.values > 0) & (stock.biology("catch_weight")[:-1] == 0)):
        yield f"Fish are caught but weigh nothing in {listed(cells)}. Give their catch weight."


def _weights(stock: Stock) -> Iterator[str]:
    weight, caught = (stock.biology(name)[:-1] for name in ("weight", "catch_weight"))
    both = (weight > 0) & (caught > 0)
    if both.any() and _is_far(ratio := np.median(caught[both] / weight[both]), _WEIGHT_JUMP):
        yield f"Catch weights are about {rounded(ratio, 2)} times stock weights. Use one unit."
    tables = {"Stock weight": weight} | (
        {} if stock.catch_weight is None else {"Catch weight": caught}
    )
    for name, values in tables.items():
        typical = [np.median(age[age > 0]) if age.any() else np.nan for age in values.T]
        relative = values / typical
        odd = (relative > _WEIGHT_JUMP) | ((relative > 0) & (relative < 1 / _JUMP))
        if cells := stock.modelled_catch.cells(odd):
            yield f"{name} is far from that of other years in {listed(cells)}. Check its unit."


def _jumps(name: str, values: Table | Column) -> Iterator[str]:
    totals = np.nansum(values.values.reshape(len(values.years), -1), axis=1)
    years, totals = np.array(values.years)[totals > 0], totals[totals > 0]
    if len(jumps := years[1:][_is_far(totals[1:] / totals[:-1], _JUMP)]):
        yield (
            f"{name} changes by a factor of over {_JUMP} in {spans(jumps)}. Check that its unit "
            "is the same throughout."
        )


def _is_far(ratio: Any, factor: float) -> Any:
    return (ratio > factor) | (ratio < 1 / factor)


def _years_where(stock: Stock, mask: Any) -> NDArray:
    return np.array(stock.years)[mask[:-1]]
