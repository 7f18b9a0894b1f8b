"""Tables that hold several fleets or surveys, told apart by a column."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxstock._base.text import listed, spans
from jaxstock.data.table import Source, Table
from jaxstock.errors import Caution, InputError, Note, Serious
from jaxstock.io.tables import totals
from jaxstock.io.tables.body import Body
from jaxstock.io.tables.cells import age_column, filled_down
from jaxstock.io.tables.column_roles import is_named_as_a_fleet, is_named_as_a_total
from jaxstock.io.tables.delimited import Grid, Row
from jaxstock.io.tables.labels import is_calendar_year

SUM = "sum"
"""After a ``#``, in place of a fleet's name."""

_FLEET = re.compile(
    r"(fleet|gear|fishery|m[eé]tier|survey|country|nation|area|region|division|sex|unit"
    r"|vessel|sector|port|zone|quarter|season|step|semester)"
    r"s?([ _.]?(name|id|code|no|number|type|class|group))?",
    re.IGNORECASE,
)
SEASON = re.compile(r"(season|quarter|step|semester).*", re.IGNORECASE)
_SERIES = re.compile(r"index|series|[qc]?name|source", re.IGNORECASE)


def split_by(body: Body) -> tuple[list[str], dict[str, Grid]]:
    """Return the headings of the columns that tell repeated years apart, and each part."""
    ages_at = age_column(body)
    headings = body.header.cells
    remarks = body.remarks()
    varied = [i for i in range(1, len(headings)) if len({row.cells[i] for row in body.rows}) > 1]
    named = [i for i in varied if _FLEET.fullmatch(headings[i]) and i != ages_at]
    # Under 'survey' may be a survey's values, but fleets have few names or numbers.
    named = [i for i in named if i in remarks or _has_few_codes(body, i)]
    series = [i for i in remarks if _SERIES.fullmatch(headings[i])]
    columns = [i for i in varied if i in ([*named, *series] if named else remarks)]
    if named and _n_parts(body, named) == _n_parts(body, columns):
        columns = named  # the others only spell out these codes
    if not columns or len(columns) >= len(headings) - 1:
        return [], {}
    for column in (0, *columns):
        body = filled_down(body, column)
    keys = [(row.cells[0], row.cells[ages_at or 0]) for row in body.rows]
    if len(set(keys)) == len(keys):
        return [], {}
    rest = body.without(columns)
    parts = dict[str, Grid]()
    for row, values in zip(body.rows, rest.rows, strict=True):
        name = " ".join(row.cells[i] for i in columns).strip()
        grid = body.grid._replace(name=f"{body.grid.name}#{name}", rows=[rest.header])
        parts.setdefault(name, grid).rows.append(values)
    if not named and (len(parts) > len(keys) / 2 or len(set(keys)) > 0.8 * len(keys)):
        return [], {}  # these are remarks, and the repeat is a slip
    return [headings[i] for i in columns], parts


def rows_labelled(body: Body, label: str) -> list[Row]:
    """Return the header and the rows that have this label in a column of words, or none."""
    for column in body.remarks():
        body = filled_down(body, column)
        if rows := [row for row in body.rows if row.cells[column].lower() == label.strip().lower()]:
            return [body.header, *rows]
    return []


def are_fleets(headings: Sequence[str]) -> bool:
    """Return whether such columns divide one quantity, and do not name several."""
    return all(_FLEET.fullmatch(x) or _SERIES.fullmatch(x) for x in headings)


def refuse_parts(body: Body) -> None:
    """Refuse a table of several fleets where one table is wanted."""
    headings, parts = split_by(body)
    if parts:
        name = body.grid.subject
        added = f', or add them up with "{name}#{SUM}"' if are_fleets(headings) else ""
        raise body.grid.error(
            body.header.line,
            f"holds {len(parts)} tables, told apart by the column {listed(headings)}: "
            f'{listed(list(parts))}. In an assessment file name one, as in "{name}#'
            f'{next(iter(parts))}"{added}.',
        )


def summed(grid: Grid, tables: dict[str, Table], headings: list[str]) -> tuple[Table, str | None]:
    """Add up the fleets, with no total counted twice, and say why that may be wrong, if it may.

    A fleet adds nothing in years and at ages for which it has no cell.
    """
    years = sorted({year for table in tables.values() for year in table.years})
    ages = sorted({age for table in tables.values() for age in table.ages})
    for name, table in tables.items():
        if table.plus_group and table.ages[-1] < ages[-1]:
            raise InputError(
                f"{grid.name}: {name} has a plus group at age {table.ages[-1]}, but another fleet "
                f"has age {ages[-1]}. Pool every fleet at {table.ages[-1]}+."
            )
        table.refuse(table.values < 0, "is negative. Correct it.")
    series = {name: table.on_grid(years, ages) for name, table in tables.items()}
    catch = totals.combine(series, are_fleets=all(map(_FLEET.fullmatch, headings)))
    # Numbered seasons follow each other, so none is the total of others or a rival to them.
    are_seasons = any(map(SEASON.fullmatch, headings)) and all(map(is_named_as_a_fleet, tables))
    doubt = None if are_seasons else catch.doubt
    # A stated total that its parts do not explain is left out.
    named = [x for x in catch.terms if x not in catch.parts and is_named_as_a_total(x)]
    left_out = named if len(named) < len(catch.terms) else []
    if left_out:
        catch = totals.combine({x: series[x] for x in series if x not in left_out})
    sources = [table.source for table in tables.values() if table.source]
    notes = [note for source in sources for note in source.notes]
    notes += [Note(text, "total-includes-parts", grid.subject) for text in catch.remarks()]
    if len(catch.terms) > 1 or left_out:
        without = f", without {listed(left_out)}" if left_out else ""
        notes.append(
            Note(
                f"is the sum of {listed(list(catch.terms))}{without}.", "catch-summed", grid.subject
            )
        )
    if doubt:
        notes.append(
            Serious(
                f"{doubt}. Check that no fish are counted twice.",
                "possible-double-count",
                grid.subject,
            )
        )
    for name, slips in catch.slips.items():
        if slips.any():
            text = f"'{name}' is used as it is given, but is not the sum of its parts in "
            notes.append(
                Serious(
                    f"{text}{spans(np.array(years)[slips.any(axis=1)])}.",
                    "total-mismatch",
                    grid.subject,
                )
            )
    if gaps := [
        name for name, x in catch.terms.items() if np.isnan(x).any() and catch.terms.keys() - {name}
    ]:
        text = f"{listed(gaps)} has no value in some years or at some ages, which counts as zero."
        notes.append(Caution(text, "fleet-gaps", grid.subject))
    is_plus = any(table.plus_group for table in tables.values())
    labels = [*ages[:-1], f"{ages[-1]}+" if is_plus else ages[-1]]
    source = replace(sources[0], file=grid.name, lines={}) if sources else Source(grid.name)
    source = replace(source, notes=tuple(notes))
    return Table(catch.values, years=years, ages=labels, source=source), doubt


def _n_parts(body: Body, columns: list[int]) -> int:
    return len({tuple(row.cells[i] for i in columns) for row in body.rows})


def _has_few_codes(body: Body, column: int) -> bool:
    codes = {row.cells[column] for row in body.rows}
    return len(codes) <= len(body.rows) / 3 and not any(map(is_calendar_year, codes))
