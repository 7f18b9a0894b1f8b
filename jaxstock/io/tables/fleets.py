"""Tables that hold several fleets or surveys, told apart by a column."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxstock._base.text import listed
from jaxstock.data.table import Source, Table
from jaxstock.errors import InputError, Note
from jaxstock.io.tables.body import Body
from jaxstock.io.tables.delimited import Grid
from jaxstock.io.tables.labels import TOTAL, is_calendar_year
from jaxstock.io.tables.long_form import age_column, filled_down

SUM = "sum"
"""After a ``#``, in place of a fleet's name."""

_FLEET = re.compile(
    r"(fleet|gear|fishery|m[eé]tier|survey|country|nation|area|region|division|sex"
    r"|vessel|sector|port|zone|quarter|season|step|semester)"
    r"s?([ _.]?(name|id|code|no|number|type|class|group))?",
    re.IGNORECASE,
)
_SERIES = re.compile(r"index|series|[qc]?name|source", re.IGNORECASE)


def split_by(body: Body) -> tuple[list[str], dict[str, Grid]]:
    """The headings of the columns that tell repeated years apart, and the table of each part."""
    ages_at, headings = age_column(body), body.header.cells
    remarks = body.remarks()
    named = [i for i, x in enumerate(headings) if i and _FLEET.fullmatch(x) and i != ages_at]
    # Under 'survey' may be a survey's values, but fleets have few names or numbers.
    named = [i for i in named if i in remarks or _has_few_codes(body, i)]
    columns = named or remarks
    columns = [i for i in columns if len({row.cells[i] for row in body.rows}) > 1]
    if not columns or len(columns) >= len(headings) - 1:
        return [], {}
    for column in (0, *columns):
        body = filled_down(body, column)
    keys = [(row.cells[0], row.cells[ages_at or 0]) for row in body.rows]
    if len(set(keys)) == len(keys):
        return [], {}
    rest, parts = body.without(columns), dict[str, Grid]()
    for row, values in zip(body.rows, rest.rows, strict=True):
        name = " ".join(row.cells[i] for i in columns).strip()
        grid = body.grid._replace(name=f"{body.grid.name}#{name}", rows=[rest.header])
        parts.setdefault(name, grid).rows.append(values)
    if not named and (len(parts) > len(keys) / 2 or len(set(keys)) > 0.8 * len(keys)):
        return [], {}  # these are remarks, and the repeat is a slip
    return [headings[i] for i in columns], parts


def are_fleets(headings: Sequence[str]) -> bool:
    """Whether such columns part one quantity, and do not name several, as 'variable' would."""
    return all(_FLEET.fullmatch(x) or _SERIES.fullmatch(x) for x in headings)


def refuse_parts(body: Body) -> None:
    headings, parts = split_by(body)
    if parts:
        name = body.grid.remark("").removesuffix(": ")
        added = f', or add them up with "{name}#{SUM}"' if are_fleets(headings) else ""
        raise body.grid.error(
            body.header.line,
            f"holds {len(parts)} tables, told apart by the column {listed(headings)}: "
            f'{listed(list(parts))}. In an assessment file name one, as in "{name}#'
            f'{next(iter(parts))}"{added}.',
        )


def summed(grid: Grid, tables: dict[str, Table]) -> Table:
    """A fleet adds nothing in years and at ages for which it has no cell."""
    totals = [name for name in tables if any(map(TOTAL.fullmatch, name.split() or [""]))]
    fleets = {name: table for name, table in tables.items() if name not in totals} or tables
    years = sorted({year for table in fleets.values() for year in table.years})
    ages = sorted({age for table in fleets.values() for age in table.ages})
    for name, table in fleets.items():
        if table.plus_group and table.ages[-1] < ages[-1]:
            raise InputError(
                f"{grid.name}: {name} has a plus group at age {table.ages[-1]}, but another fleet "
                f"has age {ages[-1]}. Pool every fleet at {table.ages[-1]}+."
            )
        table.refuse(table.values < 0, "is negative. Correct it.")
    stack = np.array([table.on_grid(years, ages) for table in fleets.values()])
    values = np.where(np.isnan(stack).all(axis=0), np.nan, np.nansum(stack, axis=0))
    sources = [table.source for table in fleets.values() if table.source]
    notes = [note for source in sources for note in source.notes]
    left_out = f", without {listed(totals)}" if totals and fleets is not tables else ""
    notes.append(Note(grid.remark(f"is the sum of {listed(list(fleets))}{left_out}.")))
    if gaps := [name for name, x in zip(fleets, stack, strict=True) if np.isnan(x).any()]:
        text = f"{listed(gaps)} has no value in some years or at some ages, which counts as zero."
        notes.append(grid.remark(text))
    is_plus = any(table.plus_group for table in fleets.values())
    labels = [*ages[:-1], f"{ages[-1]}+" if is_plus else ages[-1]]
    source = replace(sources[0], file=grid.name, lines={}) if sources else Source(grid.name)
    return Table(values, years=years, ages=labels, source=replace(source, notes=tuple(notes)))


def _has_few_codes(body: Body, column: int) -> bool:
    codes = {row.cells[column] for row in body.rows}
    return len(codes) <= len(body.rows) / 3 and not any(map(is_calendar_year, codes))
