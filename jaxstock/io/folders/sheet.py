"""One table of a folder or workbook: its name, its role and its shape."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from jaxstock.data.table import Table, parse_age
from jaxstock.errors import InputError, Message
from jaxstock.io.folders import roles
from jaxstock.io.tables.cells import NotAnAgeError
from jaxstock.io.tables.delimited import Grid, Row
from jaxstock.io.tables.grid import (
    Columns,
    columns_in,
    columns_of_fleets,
    fleets_in,
    has_years,
    lists_by_age,
    sum_of_fleets,
    table_in,
)
from jaxstock.io.tables.labels import (
    AGE_HEADING,
    YEAR_HEADING,
    is_age,
    is_calendar_year,
    is_number,
    is_value,
)

_UNNAMED = re.compile(r"(sheet|feuil|tabelle|hoja|ark|blad|foglio|table|data)\W*\d*", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*)(\d+)\D*")
_NUMBERED_SERIES = re.compile(r"cpue|index|idx|survey|fleet|gear|area|^(se|cv|ll|i|u|q|v)\W*$")


AgeLists = dict[str, dict[int, float]]
"""By heading, then by age. A heading with no number under it has no ages."""


@dataclass(eq=False)
class Sheet:
    """One table of a folder or workbook, which is read in each form only when that is asked for."""

    name: str
    """Of the sheet, or of the file without its extension."""
    reference: str
    """How an assessment file would name it."""
    label: str
    """How messages name it."""
    grid: Grid
    role: str | None = None
    is_a_fleet: bool = False
    """It is the rows of one fleet or survey in a longer table."""
    notes: list[Message] = field(default_factory=list)
    """On how its columns were read."""
    doubt: str | None = None
    """Why its `table`, if that is a sum of fleets, may count fish twice."""

    @property
    def place(self) -> tuple[Path, None]:
        return Path(self.grid.name), None

    @property
    def is_unnamed(self) -> bool:
        return bool(_UNNAMED.fullmatch(self.name))

    @cached_property
    def lists(self) -> AgeLists | None:
        return age_lists(self.grid, is_biology=self.role in roles.BIOLOGY)

    @property
    def is_by_year(self) -> bool:
        return has_years(self.grid) and self.lists is None

    @cached_property
    def columns(self) -> Columns:
        """The columns by heading.

        Where a column names the fleets of a catch, each fleet's catch becomes a column.
        """
        read = columns_of_fleets if self.role in roles.REMOVALS else columns_in
        return read(self.grid, self.notes)

    @cached_property
    def table(self) -> Table | None:
        """The table by year and age, or None if it has named columns instead.

        A fault in a table by age is raised, so that it is not taken for a table of another kind.
        """
        try:
            if self.role not in roles.REMOVALS:
                return table_in(self.grid)
            table, self.doubt = sum_of_fleets(self.grid)
        except InputError as error:
            try:
                headings = list(self.columns)
                if self.role in roles.REMOVALS and (parts := fleets_in(self.grid)):
                    headings = list(columns_in(next(iter(parts.values())), []))
            except InputError as other:
                raise (other if isinstance(error, NotAnAgeError) else error) from None
            if _are_meant_as_ages(headings):
                raise error from None
            return None
        return table

    def fault(self) -> InputError | None:
        """Return why it cannot be read as a table of any kind, or None if it can."""
        try:
            if self.lists is None:
                _ = self.table
        except InputError as error:
            return error
        return None

    @property
    def is_mostly_numbers(self) -> bool:
        cells = [cell for row in self.grid.rows for cell in row.cells if cell]
        return sum(any(map(str.isdigit, cell[-2:])) for cell in cells) > len(cells) / 4

    @property
    def is_of_samples(self) -> bool:
        """Whether it has many rows for each year and no ages, as a list of hauls does."""
        header, *rows = self.grid.rows
        column = next((i for i, x in enumerate(header.cells) if YEAR_HEADING.fullmatch(x)), None)
        if column is None or any(is_age(x) or AGE_HEADING.fullmatch(x) for x in header.cells):
            return False
        years = [cell for row in rows for cell in row.cells[column : column + 1]]
        return len(years) >= 2 * len(set(years)) > 0

    @property
    def is_by_age(self) -> bool:
        """Whether its header says so, however faulty the rest is."""
        for _, cells in self.grid.rows[:10]:
            first, *rest = filter(None, cells)
            if any(map(AGE_HEADING.fullmatch, cells)) and rest:
                return self.is_mostly_numbers
            if YEAR_HEADING.fullmatch(first) and sum(map(is_age, rest)) > len(rest) / 2:
                return True
        return False


def assign_roles(sheets: list[Sheet]) -> None:
    """Give each sheet a role by its name or, failing that, by a title in its first row."""
    for sheet, role in zip(sheets, roles.by_names([x.name for x in sheets]), strict=True):
        first = [cell for row in sheet.grid.rows[:1] for cell in row.cells if cell]
        title = first[0] if len(first) == 1 and sheet.is_mostly_numbers else ""
        sheet.role = role or roles.by_title(title)
        in_weight = re.search(r"yield|ton|weight|^la$", f"{sheet.name} {title}".strip().lower())
        if sheet.role == roles.LANDINGS and not in_weight:
            sheet.role = roles.LANDED  # if it turns out to have ages


def _are_meant_as_ages(headings: list[str]) -> bool:
    if any(heading.lower() == "age" or parse_age(heading) for heading in headings):
        return True
    numbered = [match for heading in headings if (match := _NUMBERED.fullmatch(heading))]
    prefixes = {x[1].lower() for x in numbered}
    numbers = [int(x[2]) for x in numbered]
    counts_up = len(numbers) > 1 and numbers == [*range(numbers[0], numbers[0] + len(numbers))]
    return counts_up and len(prefixes) == 1 and not _NUMBERED_SERIES.search(prefixes.pop())


# Biology that has ages and no years, in whichever way its lists are laid out.


def age_lists(grid: Grid, *, is_biology: bool) -> AgeLists | None:
    """Read lists by age, or return None for any other table.

    One that is named as biology need not have the heading Age.
    """
    rows = [row for row in grid.rows if any(row.cells[1:])]
    if is_biology and rows:
        rows = _headed(rows)
    for position, (_, cells) in enumerate(rows):
        if any(YEAR_HEADING.fullmatch(cell) or is_calendar_year(cell) for cell in cells):
            return None
        column = next((i for i, cell in enumerate(cells) if AGE_HEADING.fullmatch(cell)), None)
        if column is None:
            continue
        if all(is_age(cell) for cell in cells if cell and cell != cells[column]):
            return lists_by_age(grid._replace(rows=rows[position:]))
        header, *body = (_with_first(column, row) for row in rows[position:])
        body = [row for row in body if is_age(row.cells[0]) or any(map(is_value, row.cells))]
        found = lists_by_age(grid._replace(rows=[header, *body]))
        return found and {heading: {} for heading in header.cells[1:] if heading} | found
    return None


def lone_number(grid: Grid) -> float | None:
    """Return the value of a table that has just one, as for an M of all ages and years."""
    cells = [cell for row in grid.rows for cell in row.cells if cell]
    numbers = [cell.replace(",", ".") for cell in cells if is_number(cell)]
    if len(cells) > 3 or len(numbers) != 1 or not numbers[0].replace(".", "", 1).isdigit():
        return None
    return float(numbers[0])


def _with_first(column: int, row: Row) -> Row:
    cells = row.cells + [""] * (column + 1 - len(row.cells))
    return Row(row.line, [cells[column], *cells[:column], *cells[column + 1 :]])


def _headed(rows: list[Row]) -> list[Row]:
    """Give headings to one row of values under ages, or one column beside them, as R writes."""
    (line, header), *body = rows
    if len(body) == 1 and len(body[0].cells) == len(header):
        start = 0 if header[0] else 1
        if _count_up(header[start:]) and not (start and is_calendar_year(body[0].cells[0])):
            values = Row(body[0].line, ["value", *body[0].cells[start:]])
            return [Row(line, ["age", *header[start:]]), values]
    is_column = len(header) == 2 and not header[0] and not is_number(header[1])
    if is_column and _count_up([row.cells[0] for row in body]):
        return [Row(line, ["age", "value"]), *body]
    return rows


def _count_up(cells: list[str]) -> bool:
    ages = [age[0] for age in map(parse_age, cells) if age and age[0] < 1000]
    return len(ages) == len(cells) > 1 and ages == [*range(ages[0], ages[0] + len(ages))]
