"""Yearly biology from a table with rows for each season or fleet."""

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed
from jaxstock.assessment.overrides import as_option
from jaxstock.data.table import Table
from jaxstock.errors import Caution, Message, Note, Serious
from jaxstock.io.folders import roles
from jaxstock.io.folders.sheet import Sheet
from jaxstock.io.tables.catch_parts import combine
from jaxstock.io.tables.column_roles import is_named_as_a_total
from jaxstock.io.tables.fleets import SEASON
from jaxstock.io.tables.grid import fleets_in, split_by_fleet, table_in
from jaxstock.io.translation import Translation

_BEFORE_SPAWNING = ("f_before_spawning", "m_before_spawning")
NUMBERS_OF = {
    roles.CATCH_WEIGHT: roles.CATCH,
    roles.LANDED_WEIGHT: roles.LANDED,
    roles.DISCARDED_WEIGHT: roles.DISCARDED,
}
"""The numbers that each weight belongs to."""


def yearly(sheet: Sheet, numbers: Sheet | None, translation: Translation) -> Table | None:
    """None if the table is by year already. ``numbers`` are those that its weights are of."""
    headings, grids = split_by_fleet(sheet.grid)
    if not grids:
        return None
    parts = {name: table_in(grid) for name, grid in grids.items()}
    first, notes = next(iter(parts.values())), translation.notes
    years = sorted({year for part in parts.values() for year in part.years})
    widest = max(parts.values(), key=lambda part: len(part.ages))
    stack = {name: part.on_grid(years, widest.ages) for name, part in parts.items()}
    caught = {name: table_in(x) for name, x in fleets_in(numbers.grid).items()} if numbers else {}
    values: NDArray | None
    if caught.keys() == parts.keys():
        counts = {name: part.on_grid(years, widest.ages) for name, part in caught.items()}
        values = _mean_by_number(stack, counts)
        notes.append(
            Caution(
                f"is averaged over {listed([*parts])}, by the numbers caught.",
                "weights-averaged",
                sheet.label,
            )
        )
    elif any(map(SEASON.fullmatch, headings)):
        values = _of_seasons(sheet, _by_season(stack, headings), notes)
    elif (values := _common(list(stack.values()))) is not None:
        notes.append(
            Note(f"is the same for {listed(list(parts))}.", "same-for-all-fleets", sheet.label)
        )
    if values is None:
        key, values = ("stock", str(sheet.role)), next(iter(stack.values()))
        example = 0.25 if sheet.role in _BEFORE_SPAWNING else f"{sheet.role}.csv"
        translation.unclear[key] = (
            f"{sheet.grid.name}: has a table for each of {listed(list(parts))}, and it is not "
            f"clear how to combine them. Give one {roles.spoken(key[1])} for each whole year "
            f"and age, there or with a setting such as:\n\n{as_option(key, example)}"
        )
    return Table(values, years=years, ages=widest.to_dict()["ages"], source=first.source)


def _mean_by_number(weights: dict[str, NDArray], numbers: dict[str, NDArray]) -> NDArray:
    catch = combine(numbers)  # so that a total is not averaged with its own parts
    counts = np.nan_to_num(list(catch.terms.values()))
    stack = np.array([weights[name] for name in catch.terms])
    total = counts.sum(axis=0)
    weight = np.where(counts > 0, counts * stack, 0).sum(axis=0)
    return np.where(total > 0, weight / np.where(total > 0, total, 1), stack[0])


def _common(tables: list[NDArray]) -> NDArray | None:
    """The values that all the tables share, or None if they differ."""
    is_shared = all(np.allclose(table, tables[0], equal_nan=True) for table in tables)
    return tables[0] if is_shared else None


def _by_season(stack: dict[str, NDArray], headings: list[str]) -> dict[str, NDArray | None]:
    """By season, the values that its areas or units share."""
    position = next(i for i, heading in enumerate(headings) if SEASON.fullmatch(heading))
    groups: dict[str, list[NDArray]] = {}
    for name, values in stack.items():
        labels = name.split()
        season = labels[position] if len(labels) == len(headings) else name
        groups.setdefault(season, []).append(values)
    return {season: _common(tables) for season, tables in groups.items()}


def _of_seasons(
    sheet: Sheet, found: dict[str, NDArray | None], notes: list[Message]
) -> NDArray | None:
    """Make yearly values of seasonal ones. None where the table does not settle them."""
    seasons = {name: values for name, values in found.items() if values is not None}
    tables = list(seasons.values())
    if len(seasons) < len(found):
        return None
    if sheet.role == "natural_mortality":
        if any(map(is_named_as_a_total, seasons)):
            return None
        notes.append(
            Serious(
                f"M is the sum over the seasons {listed(list(seasons))}, as the "
                "model is yearly. If each is a rate per year already, give their mean instead.",
                "mortality-summed",
                sheet.label,
            )
        )
        return np.sum(tables, axis=0)
    if sheet.role in _BEFORE_SPAWNING and np.nansum(tables) > 0:
        return None  # a share of one season's mortality is no share of the year's
    if (common := _common(tables)) is not None:
        return common
    if sheet.role not in ("weight", "maturity") or not all(map(str.isdigit, seasons)):
        return None
    first = min(seasons, key=int)
    if not (seasons[first] > 0).any():
        return None  # the stock spawns in a later season
    notes.append(
        Caution(
            f"only season {first} is used, as the model is yearly.",
            "first-season-used",
            sheet.label,
        )
    )
    return seasons[first]
