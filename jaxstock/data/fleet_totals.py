"""The catch at age of a whole stock, as the sum over its fleets.

With a total weight T, proportions p and weights w, a fleet's numbers are ``p T / sum(p w)``. A year
with a total and no ages borrows the proportions of the nearest years, so that the sum always has
the right weight. Such years are listed, as a model that fits the sum must not take them as sampled.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from jaxstock._base.options import within
from jaxstock._base.text import ages_named, listed, spans
from jaxstock.data.by_age import ByAge
from jaxstock.data.discards import MEAN_WEIGHTS, NUMBERS, weights_on
from jaxstock.data.fleets import PARTS, FleetCatch, Fleets
from jaxstock.data.placeholders import filled
from jaxstock.data.table import Table
from jaxstock.errors import Caution, InputError, Key, Message, Note, Serious

_UNAGED = 0.1  # of a year's catch in weight; less than this barely moves its catch at age
_ROUNDING, _TRACE = 0.01, 1e-30
_FLEETS, _BY_AGE = TypeAdapter[tuple[FleetCatch, ...]](Fleets), TypeAdapter[ByAge](ByAge)

Settings = Mapping[str, Any]
"""Those of a stock."""


class Raised(NamedTuple):
    """The landings or the discards of one fleet, on the years and ages of all the fleets."""

    name: str
    key: Key
    """That of its total, which ends in ``landings`` or ``discards``."""
    numbers: NDArray
    """They are NaN where they are unknown."""
    weight: NDArray
    is_borrowed: NDArray
    """By year, whether it has a total but no ages."""

    @property
    def total(self) -> NDArray:
        """Its weight by year, as far as it is known."""
        return np.nansum(self.numbers * self.weight, axis=1)


def implied(settings: Settings) -> dict[str, Any]:
    """Return the stock's ``catch``, and any landings and discards, with their mean weights."""
    try:
        grid, parts = raised(settings)
        fleets = _FLEETS.validate_python(settings["fleets"])
    except ValidationError:
        return {}  # the setting's own check names the fault
    groups = {("catch", "catch_weight"): parts}
    by_part = [[x for x in parts if x.key[-1] == part] for part in PARTS]
    if any(x.total.any() for x in by_part[1]):
        groups |= dict(zip(zip(NUMBERS, MEAN_WEIGHTS, strict=True), by_part, strict=True))
    found = {}
    for (of_numbers, of_weight), group in groups.items():
        found[of_numbers] = _like(grid, np.sum([x.numbers for x in group], axis=0))
        # Otherwise some fleet takes the stock's weight, which then cannot follow from the fleets'.
        if all(fleet.landings_weight is not None for fleet in fleets):
            found[of_weight] = _like(grid, _mean_weight(group))
    return found


def raised(settings: Settings) -> tuple[Table, list[Raised]]:
    """Return a blank table of the fleets' years and ages, and each fleet's numbers on it."""
    fleets = _FLEETS.validate_python(settings["fleets"])
    grid = _grid(fleets)
    sampled = {
        (position, part): _sampled(fleet, part, grid)
        for position, fleet in enumerate(fleets)
        for part in fleet.parts
    }
    # A part that never has ages takes those of all the others, or else equal shares.
    of_all = _TRACE + np.sum([_proportions(x, np.zeros(1)) for x in sampled.values()], axis=0)
    parts = []
    for (position, part), at_age in sampled.items():
        fleet, key = fleets[position], ("fleets", position, part)
        weight = _weight(settings, fleet, key, grid)
        numbers, is_borrowed = at_age, np.zeros(len(grid.years), bool)
        if (given := getattr(fleet, part)) is not None:
            total = given.at(grid.years)
            shares = _proportions(at_age, of_all * covered_ages(fleet, grid))
            per_fish = np.sum(shares * weight, axis=1)
            if len(years := np.array(grid.years)[(total > 0) & (per_fish == 0)]):
                raise InputError(
                    f"cannot be turned into numbers in {spans(years)}, as no age has both a share "
                    f"and a weight. Give {part}_at_age and {part}_weight.",
                    key,
                )
            numbers = shares * (total / np.where(per_fish > 0, per_fish, 1.0))[:, None]
            is_borrowed = (total > 0) & ~(at_age > 0).any(axis=1)
        parts.append(Raised(fleet.parts[part], key, numbers, weight, is_borrowed))
    return grid, parts


def _grid(fleets: Sequence[FleetCatch]) -> Table:
    tables = {
        ("fleets", position, key): table
        for position, fleet in enumerate(fleets)
        for key in NUMBERS
        if (table := getattr(fleet, key)) is not None
    }
    if not tables:
        raise InputError(
            "no fleet has landings_at_age, so the catch has no ages. Give them for at least one.",
            ("fleets",),
        )
    oldest = max(table.ages[-1] for table in tables.values())
    for key, table in tables.items():
        if table.plus_group and table.ages[-1] < oldest:
            fault = f"ends at age {table.ages[-1]}+, and another fleet's table at age {oldest}."
            raise InputError(table.error(f"{fault} Pool all at the same age.").reason, key)
    ages: list[int | str] = [*range(min(table.ages[0] for table in tables.values()), oldest)]
    ages.append(f"{oldest}+" if any(table.plus_group for table in tables.values()) else oldest)
    known = [year for x in fleets for year in (x.landings or x.landings_at_age).years]  # type: ignore[union-attr]
    years = range(min(known), max(known) + 1)
    return Table(np.full((len(years), len(ages)), np.nan), years=years, ages=ages)


def covered_ages(fleet: FleetCatch, grid: Table) -> NDArray:
    """Return whether a fleet counts each of a table's ages."""
    first, last = fleet.ages or (grid.ages[0], grid.ages[-1])
    return np.isin(grid.ages, range(first, last + 1))


def _sampled(fleet: FleetCatch, part: str, grid: Table) -> NDArray:
    """Return a part's table, with zero at the ages that it does not cover."""
    if (table := getattr(fleet, f"{part}_at_age")) is None:
        return grid.values
    is_counted = np.isin(grid.ages, table.ages) & covered_ages(fleet, grid)
    values = np.where(is_counted, table.on_grid(grid.years, grid.ages), 0.0)
    # A row of negative marks with one positive value is no sample.
    return np.where(np.nansum(values, axis=1, keepdims=True) < 0, np.nan, values)


def _proportions(at_age: NDArray, otherwise: NDArray) -> NDArray:
    """Return each year's proportions, or the nearest years' where it has none."""
    positive = np.where(at_age > 0, at_age, 0.0)
    if not positive.any():
        return np.broadcast_to(otherwise, at_age.shape)
    totals = positive.sum(axis=1, keepdims=True)
    return filled(positive / np.where(totals > 0, totals, np.nan))


def _weight(settings: Settings, fleet: FleetCatch, key: Key, grid: Table) -> NDArray:
    """Return the mean weights of a part, with zero where there is none."""
    choices = [((*key[:2], x), getattr(fleet, x)) for x in (f"{key[-1]}_weight", MEAN_WEIGHTS[0])]
    choices += [((x,), settings.get(x)) for x in ("catch_weight", "weight")]
    place, given = next((x for x in choices if x[1] is not None), choices[-1])
    own = getattr(fleet, f"{key[-1]}_at_age") or grid
    try:
        return np.nan_to_num(weights_on(grid, _BY_AGE.validate_python(given), own, ""))
    except InputError as error:
        raise InputError(error.reason, place) from None


def _mean_weight(parts: Sequence[Raised]) -> NDArray:
    """Return the mean by number, or the first part's weight where none are caught."""
    numbers = np.nan_to_num([part.numbers for part in parts])
    caught = numbers.sum(axis=0)
    shares = numbers / np.where(caught > 0, caught, 1.0)
    mean = np.sum(shares * [part.weight for part in parts], axis=0)
    return np.where(caught > 0, mean, parts[0].weight)


def _like(grid: Table, values: NDArray) -> Table:
    return Table(values, years=grid.years, ages=grid.to_dict()["ages"])


# What a stock checks and reports about its fleets.


def check(settings: Settings, years: range, ages: range) -> None:
    """Refuse fleets whose names clash, or whose catch is unknown in these modelled years."""
    grid, parts = raised(settings)
    names = [index.name for index in settings["indices"]]
    for part in parts:
        if part.name in names:
            fault = f"'{part.name}' is also the name of an index, a fleet or its discards."
            raise InputError(f"{fault} Rename one.", (*part.key[:2], "name"))
        names.append(part.name)
        unknown = np.isnan(_like(grid, part.numbers).on_grid(years, grid.ages)).any(axis=1)
        if unknown.any() and not settings["missing_catch"]:
            fleet = settings["fleets"][part.key[1]]
            key = part.key[-1] if getattr(fleet, str(part.key[-1])) else f"{part.key[-1]}_at_age"
            fault = getattr(fleet, str(key)).error(
                f"is missing in {spans(np.array(years)[unknown])}. Give it, or 0 if there was "
                "none, or leave those years out with stock.first_year or last_year."
            )
            raise InputError(fault.reason, (*part.key[:2], key))
    for position, fleet in enumerate(settings["fleets"]):
        if fleet.ages:
            within(fleet.ages, range(grid.ages[0], grid.ages[-1] + 1), ("fleets", position, "ages"))
            if fleet.ages[1] < ages[0]:
                fault = f"are all below the modelled {ages_named(ages)}. Remove the fleet."
                raise InputError(fault, ("fleets", position, "ages"))


def unaged_years(settings: Settings) -> tuple[int, ...]:
    """Return the years in which the catch is the fleets' sum, and much of that has no ages."""
    grid, parts = raised(settings)
    borrowed = np.sum([part.total * part.is_borrowed for part in parts], axis=0)
    whole = np.sum([part.total for part in parts], axis=0)
    is_unaged = (borrowed > _UNAGED * whole) & _is_their_sum(settings["catch"], grid, parts)
    return tuple(np.array(grid.years)[is_unaged].tolist())


def _is_their_sum(catch: Table, grid: Table, parts: Sequence[Raised]) -> NDArray:
    summed = np.sum([part.numbers for part in parts], axis=0)
    return np.isclose(catch.on_grid(grid.years, grid.ages), summed, atol=0).all(axis=1)


def overview(settings: Settings, years: range) -> list[dict[str, Any]]:
    """Summarise the landings and the discards of each fleet in these years."""
    grid, parts = raised(settings)
    rows = []
    for part in parts:
        is_fished = (part.total > 0) & np.isin(grid.years, years)
        fished = np.array(grid.years)[is_fished].tolist()
        ages = settings["fleets"][part.key[1]].ages or (grid.ages[0], grid.ages[-1])
        rows.append(
            {
                "name": part.name,
                "years": [fished[0], fished[-1]] if fished else None,
                "ages": list(ages),
                "total_weight": float(part.total[is_fished].sum()),
                "years_aged": int(np.sum(is_fished & ~part.is_borrowed)),
            }
        )
    return rows


def fleet_doubts(settings: Settings, years: range) -> Iterator[Message]:
    """Yield a warning if the stock has a catch of its own that is not the sum of its fleets'."""
    summed, stated = (
        np.nansum(table.on_grid(years, table.ages), axis=1)
        for table in (implied(settings)["catch"], settings["catch"])
    )
    if (off := np.abs(summed - stated) > _ROUNDING * stated).any():
        yield Serious(
            f"The fleets do not add up to stock.catch in {spans(np.array(years)[off])}. The "
            "catch-at-age model fits the fleets, and the others that catch. Remove stock.catch to "
            "use the fleets' sum in all.",
            "catch-parts-mismatch",
        )


def sum_doubts(settings: Settings, years: range) -> Iterator[Message]:
    """Yield what a model that fits the fleets' sum, and not the fleets, must warn of."""
    if not settings["fleets"]:
        return
    grid, parts = raised(settings)
    unaged = set(unaged_years(settings)) & set(years)
    if unaged and not settings["missing_catch"]:
        yield Serious(
            f"The catch of {spans(unaged)} has few or no ages, so it takes the proportions of the "
            "nearest years, and this model treats those as sampled. Leave the years out with "
            "stock.first_year or last_year, set stock.missing_catch = true for the state-space "
            "model, or use the catch-at-age model.",
            "catch-ages-borrowed",
        )
    others = np.isin(grid.years, [*set(years) - unaged])
    others &= _is_their_sum(settings["catch"], grid, parts)
    minor = [
        f"{part.name} in {spans(np.array(grid.years)[part.is_borrowed & others])}"
        for part in parts
        if (part.is_borrowed & others).any()
    ]
    if minor:
        yield Note(
            f"Under {_UNAGED:.0%} of the catch has no ages, and takes the proportions of the "
            f"nearest years: {listed(minor)}.",
            "some-ages-borrowed",
        )
    covered = np.any([covered_ages(fleet, grid) for fleet in settings["fleets"]], axis=0)
    if others.any() and not covered.all():
        yield Caution(
            f"No fleet counts {ages_named(np.array(grid.ages)[~covered])}, so the catch is taken "
            "as zero there.",
            "ages-not-counted",
        )
