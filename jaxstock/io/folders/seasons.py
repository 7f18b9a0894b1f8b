"""Yearly biology from a table with rows for each season or fleet."""

import re

import numpy as np

from jaxstock._base.text import listed
from jaxstock.data.table import Table
from jaxstock.errors import InputError, Serious
from jaxstock.io.folders import roles
from jaxstock.io.folders.sheet import Sheet
from jaxstock.io.tables.grid import fleets_in, table_in

_SEASON = re.compile(r"season|quarter|step|semester", re.IGNORECASE)
NUMBERS_OF = {
    roles.CATCH_WEIGHT: roles.CATCH,
    roles.LANDED_WEIGHT: roles.LANDED,
    roles.DISCARDED_WEIGHT: roles.DISCARDED,
}
"""The numbers that each weight belongs to."""


def yearly(sheet: Sheet, numbers: Sheet | None, notes: list[str]) -> Table | None:
    """None if the table is by year already. ``numbers`` are those that its weights are of."""
    parts = _parts(sheet)
    if not parts:
        return None
    names = sorted(parts)
    first = parts[names[0]]
    stack = np.array([parts[name].on_grid(first.years, first.ages) for name in names])
    caught = _parts(numbers) if numbers else {}
    by_season = any(_SEASON.fullmatch(x) for row in sheet.grid.rows[:10] for x in row.cells)
    if caught.keys() == parts.keys():
        counts = np.nan_to_num([caught[name].on_grid(first.years, first.ages) for name in names])
        total = counts.sum(axis=0)
        weight = np.where(counts > 0, counts * stack, 0).sum(axis=0)
        values = np.where(total > 0, weight / np.where(total > 0, total, 1), stack[0])
        notes.append(f"{sheet.label}: is averaged over {listed(names)}, by the numbers caught.")
    elif by_season and sheet.role == "natural_mortality":
        values = stack.sum(axis=0)
        notes.append(
            Serious(
                f"{sheet.label}: M is the sum over the seasons {listed(names)}, as the model is "
                "yearly. If each is a rate per year already, give their mean instead."
            )
        )
    elif by_season and sheet.role in ("weight", "maturity") and all(map(str.isdigit, names)):
        values = stack[0]
        notes.append(f"{sheet.label}: only season {names[0]} is used, as the model is yearly.")
    else:
        raise InputError(
            f"{sheet.grid.name}: has a table for each of {listed(names)}, and it is not clear how "
            f"to combine them. Give one {roles.spoken(sheet.role or '')} for each year and age."
        )
    return Table(values, years=first.years, ages=first.to_dict()["ages"], source=first.source)


def _parts(sheet: Sheet) -> dict[str, Table]:
    return {name: table_in(grid) for name, grid in fleets_in(sheet.grid).items()}
