"""What is wrong with data that make a valid stock: some faults are refused, and some doubted."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.text import about, ages_named, listed, rounded, spans
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.discards import discard_doubts, numbers_on, weights_on, years_without_discards
from jaxstock.data.fleet_totals import fleet_doubts
from jaxstock.data.missing_biology import missing_biology
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, InputError, Key, Message, Note, Serious

_LANDINGS_TOLERANCE = 0.1
_JUMP = 200  # short of 1000, as real change hides part of a change of unit
_WEIGHT_JUMP = 20
_OTHER_WEIGHT_JUMP = 8  # of a whole table or year, which varies less than a cell
_PILED_UP_YEARS = 3


def require_fit_for_use(data: object) -> None:
    """Raise `InputError` for data that no assessment can rest on.

    These are no part of a `Stock`'s own checks, so that any saved result reopens.
    """
    if not isinstance(data, Stock):
        return
    for position, fleet in enumerate(data.fleets):
        for part in (part for part in fleet.parts if getattr(fleet, part) is None):
            key = ("fleet", position, f"{part}_at_age")
            _refuse_shares(getattr(fleet, key[-1]), f"the number of fish, or give {part}", key)
    _refuse_shares(data.catch, "the number of fish caught", ("stock", "catch"))
    for position, index in enumerate(data.indices):
        if isinstance(values := getattr(index, "values", None), Table):
            _refuse_shares(values, f"the total of {index.name}", ("index", position))
    if len(years := _years_where(data, ~data.biology("natural_mortality").any(axis=1))):
        raise InputError(
            f"is zero at every age in {spans(years)}, as if no fish died but by fishing. Give an "
            "instantaneous rate per year, such as 0.2.",
            ("stock", "natural_mortality"),
        )
    if data.zero_placeholders and (cells := _weightless_spawners(data)):
        raise InputError(
            f"mature fish have no weight in {listed(cells)}, so SSB would leave them out. Give "
            "their weight, or a maturity of 0.",
            ("stock", "weight" if data.spawning_weight is None else "spawning_weight"),
        )
    if unknown := set(years_without_discards(dict(data))) & set(data.years):
        raise InputError(
            f"has no discards for {spans(unknown)}, where there are landings. Give an estimate, or "
            "0 if there were none, or leave those years out with stock.first_year or last_year.",
            ("stock", "discards_at_age"),
        )


def _weightless_spawners(stock: Stock) -> list[str]:
    weightless = (stock.biology("maturity") > 0) & (stock.biology("spawning_weight") == 0)
    return stock.modelled_catch.cells(weightless[:-1])


def doubts(data: Stock | BiomassStock, *, exact_catch: bool = True) -> list[Message]:
    """Return warnings and notes about data that can be fitted.

    A model without ``exact_catch`` takes a blank catch as unknown and a year of zeros as a closed
    fishery, and reports both itself.
    """
    found: list[Message] = []
    if isinstance(data, Stock):
        with np.errstate(all="ignore"):
            found += _gaps(data) if exact_catch else ()
            for check in (
                _negative,
                _early_plus_group,
                _landings,
                _biology,
                missing_biology,
            ):
                found += check(data)
            found += (
                fleet_doubts(dict(data), data.years) if data.fleets else discard_doubts(dict(data))
            )
    return found + unit_doubts(data)


def unit_doubts(data: Stock | BiomassStock) -> list[Message]:
    """Return warnings of values that seem to be in another unit than their neighbours."""
    found: list[Message] = []
    with np.errstate(all="ignore"):
        if isinstance(data, Stock):
            found += [*_weights(data), *_jumps("The catch", data.modelled_catch)]
        elif isinstance(data, BiomassStock):
            found += [x for one in data.catches for x in _jumps("The catch", one.only(data.years))]
        for index in data.indices:
            values = getattr(index, "values", None)
            if values and isinstance(data, BiomassStock):
                values = values.only(data.years_of_all_series)
            # One age or a few can be that variable by nature.
            if isinstance(values, Column) or (isinstance(values, Table) and len(values.ages) > 3):
                found += _jumps(index.name, values)
    return found


def _gaps(stock: Stock) -> Iterator[Message]:
    years = range(stock.catch.years[0], stock.catch.years[-1] + 1)
    catch = stock.catch.on_grid(years, stock.catch.ages)
    if len(blank := np.array(years)[np.isnan(catch).all(axis=1)]):
        yield Caution(
            f"The catch is missing in {spans(blank)}. Only {spans(stock.years)} is modelled.",
            "catch-years-missing",
        )
    if len(empty := np.array(stock.years)[~stock.modelled_catch.values.any(axis=1)]):
        yield Serious(
            f"The catch is zero at every age in {spans(empty)}, which is read as no fishing. If it "
            "is unknown, give an estimate or leave those years out.",
            "zero-catch-year",
        )


def _negative(stock: Stock) -> Iterator[Message]:
    catch = stock.catch
    used = np.outer(np.isin(catch.years, stock.years), np.array(catch.ages) >= stock.ages[0])
    if cells := catch.cells((catch.values < 0) & ~used):
        yield Note(
            f"The catch is negative in {listed(cells)}, outside the modelled years and ages.",
            "negative-catch-unused",
        )


def sum_of_shares(table: Table) -> int | None:
    """Return 1 or 100, if that is what nearly every year sums to."""
    totals = np.nansum(table.values, axis=1)
    totals = totals[totals > 0]
    if len(totals) < 3 or len(table.ages) < 2:
        return None
    close = (whole for whole in (1, 100) if np.mean(np.abs(totals / whole - 1) < 0.025) >= 0.9)
    return next(close, None)


def _refuse_shares(table: Table, total: str, key: Key) -> None:
    if whole := sum_of_shares(table):
        fault = (
            f"its rows sum to {whole}, so they are shares (proportions at age) and not numbers. "
            f"Multiply each year by {total}."
        )
        raise InputError(table.error(fault).reason, key)


def _early_plus_group(stock: Stock) -> Iterator[Message]:
    if ends := stock.pooled_earlier:
        yield Caution(
            f"The catch of {spans(ends)} stops at {ages_named(ends.values())}. The last age of "
            "each of those years is taken to hold all older fish.",
            "early-plus-group",
        )
    catch = stock.modelled_catch.values
    for column in range(2, len(stock.ages) - 2):
        stops = (catch[:, column] > 0) & ~catch[:, column + 1 :].any(axis=1)
        piled_up = stops & (catch[:, column] > catch[:, column - 1])
        if piled_up.sum() >= max(_PILED_UP_YEARS, stops.sum() / 2):
            age = stock.ages[column]
            yield Serious(
                f"In {spans(np.array(stock.years)[stops])} the catch piles up at age {age} and is "
                f"zero above it. If that was the plus group then, set stock.plus_age = {age}.",
                "catch-piles-up",
            )


def _landings(stock: Stock) -> Iterator[Message]:
    """Check catch times weight against the landings.

    The yearly totals may be of the whole catch, or of the part that was landed.
    """
    if stock.landings is None:
        return
    totals = stock.landings.at(stock.years)
    catch = stock.modelled_catch
    if stock.missing_catch:  # a sum without the unknown catches would fall short
        unknown = np.isnan(stock.observed_catch.values)
        totals = np.where(unknown[:, ~unknown.all(axis=0)].any(axis=1), np.nan, totals)
    weights = stock.biology("catch_weight")[:-1]
    doubts = list(_sum_of_products(stock, (catch.values * weights).sum(axis=1) / totals))
    if doubts and (landed := stock.landings_at_age) is not None:
        own = stock.catch_weight if stock.landings_weight is None else stock.landings_weight
        by_cell = numbers_on(stock.catch, landed) * weights_on(stock.catch, own, landed, "")
        weight = np.nansum(by_cell, axis=1)[np.isin(stock.catch.years, stock.years)]
        if weight.any():
            doubts = min(doubts, list(_sum_of_products(stock, weight / totals)), key=len)
    yield from doubts


def _sum_of_products(stock: Stock, ratio: NDArray) -> Iterator[Message]:
    """Warn where the sum of products, catch times weight, is far from the landings."""
    known = np.isfinite(ratio) & (ratio > 0)
    if not known.any():
        return
    if (unit := 1000.0 ** np.round(np.log10(np.median(ratio[known])) / 3)) != 1:
        yield Caution(
            f"Catch times weight is about {rounded(unit)} times the landings, so their units "
            "differ. Biomass and quotas come out in the unit of catch times weight.",
            "landings-unit",
        )
    gap = np.where(known, ratio / unit - 1, 0)
    if (off := np.abs(gap) > _LANDINGS_TOLERANCE).any():
        worst = np.abs(gap).argmax()
        yield Caution(
            f"Catch times weight differs from the landings by over {_LANDINGS_TOLERANCE:.0%} "
            f"in {spans(np.array(stock.years)[off])}, most in {stock.years[worst]} "
            f"({gap[worst]:+.0%}). Check the catch, its weights, and whether both have "
            "discards.",
            "landings-mismatch",
        )


def _biology(stock: Stock) -> Iterator[Message]:
    if stock.maturity is not None and len(
        years := _years_where(stock, ~stock.biology("maturity").any(axis=1))
    ):
        yield Serious(
            f"Maturity is zero at every age in {spans(years)}, so there is no SSB. Check it.",
            "no-maturity",
        )
    if not stock.zero_placeholders and (cells := _weightless_spawners(stock)):
        yield Caution(
            f"Mature fish have no weight in {listed(cells)}, so SSB leaves them out. Give it, or "
            "set stock.zero_placeholders = true to take that of the nearest years.",
            "spawners-without-weight",
        )
    catch = stock.modelled_catch
    if cells := catch.cells((catch.values > 0) & (stock.biology("catch_weight")[:-1] == 0)):
        yield Serious(
            f"Fish are caught but weigh nothing in {listed(cells)}. Give their catch weight.",
            "catch-without-weight",
        )


def _weights(stock: Stock) -> Iterator[Message]:
    """Warn of a table, a year or a cell of weights that seems to be in another unit."""
    labels = {"weight": "Stock", "catch_weight": "Catch", "spawning_weight": "Spawning"}
    weight = stock.biology("weight")
    for name, label in labels.items():
        if getattr(stock, name) is None:
            continue
        values = stock.biology(name)
        if _is_far(ratio := _median_ratio(values, weight), _OTHER_WEIGHT_JUMP):
            yield Serious(
                f"{label} weights are about {about(ratio)} times stock weights. Use one unit.",
                "weight-unit",
            )
        typical = [np.median(age[age > 0]) if age.any() else np.nan for age in values[:-1].T]
        relative = values[:-1] / typical
        odd = (relative > _WEIGHT_JUMP) | ((relative > 0) & (relative < 1 / _JUMP))
        cells = stock.modelled_catch.cells(odd)
        if not cells and _is_far(_median_ratio(values[-1], values[-2]), _OTHER_WEIGHT_JUMP):
            cells = [str(stock.years.stop)]
        if cells:
            yield Serious(
                f"{label} weight is far from that of other years in {listed(cells)}. Check its "
                "unit.",
                "weight-outlier",
            )


def _median_ratio(values: NDArray, others: NDArray) -> float:
    both = (values > 0) & (others > 0)
    return float(np.median(values[both] / others[both])) if both.any() else 1.0


def _jumps(name: str, values: Table | Column) -> Iterator[Message]:
    totals = np.nansum(values.values.reshape(len(values.years), -1), axis=1)
    years = np.array(values.years)[totals > 0]
    totals = totals[totals > 0]
    steps = 1 + np.flatnonzero(_is_far(totals[1:] / totals[:-1], _JUMP))
    if not len(steps):
        return
    text = (
        f"{name} changes by a factor of over {_JUMP} in {spans(years[steps])}. Check that its unit "
        "is the same throughout."
    )
    # One year of almost nothing is common in a young fishery, and moves the advice little.
    peak = totals.max() > _JUMP * np.median(totals)
    lasting = any(_is_far(np.median(totals[i:]) / np.median(totals[:i]), _JUMP) for i in steps)
    rank = Serious if peak or lasting else Caution
    yield rank(text, "unit-jump")


def _is_far(ratio: Any, factor: float) -> Any:
    return (ratio > factor) | (ratio < 1 / factor)


def _years_where(stock: Stock, mask: ArrayLike) -> NDArray:
    return np.array(stock.years)[np.asarray(mask)[:-1]]


def closure(years: Iterable[int]) -> Message:
    """Say how a model that observes its catch with error takes these years' zeros."""
    return Caution(
        f"The catch of {spans(years)} is zero, so the fishery is taken as closed and F is 0. If "
        "that catch is unknown, leave it blank.",
        "fishery-closed",
    )
