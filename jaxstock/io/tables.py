"""Find the table among a file's rows: its header, its years and its numbers."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.table import MAX_AGES, MAX_YEARS, Source, Table, parse_age
from jaxstock.data.yearly import Column
from jaxstock.errors import InputError
from jaxstock.io.delimited import Grid, Row, split
from jaxstock.io.files import InputFiles
from jaxstock.io.numerals import UnclearNumberError, is_number, parse_all

_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average)\b.*", re.IGNORECASE)
_YEAR_HEADER = re.compile(r"years?\b.*|yr", re.IGNORECASE)
_YEAR = re.compile(r"[xX]?(\d{1,4})(?:[.,]0*)?")


def read_table(path: Path, files: InputFiles | None = None) -> Table:
    """A table of years by ages: years down, years across, or rows of year, age and value."""
    grid = split((files or InputFiles()).read_text(path), str(path))
    header, rows = _body(grid)
    if [cell.lower() for cell in header.cells[:2]] == ["year", "age"] and len(header.cells) == 3:
        return _from_long_form(grid, header, rows)
    values = _numbers(grid, header, rows, 1)
    if all(_is_calendar_year(cell) for cell in header.cells[1:]):
        years = [_year(grid, header.line, cell) for cell in header.cells[1:]]
        ages = [_age(grid, row.line, row.cells[0]) for row in rows]
        return Table(values.T, years=years, ages=ages, source=Source(grid.name))
    years = [_year(grid, row.line, row.cells[0]) for row in rows]
    ages = [_age(grid, header.line, cell) for cell in header.cells[1:]]
    return Table(values, years=years, ages=ages, source=_source(grid, years, rows))


def read_columns(path: Path, files: InputFiles | None = None) -> dict[str, Callable[[], Column]]:
    """A table with a row per year: for each heading, a function that gives its column."""
    grid = split((files or InputFiles()).read_text(path), str(path))
    header, rows = _body(grid, keep_totals=True)
    names = header.cells[1:]
    for position, name in enumerate(names):
        if not name or name.lower() in map(str.lower, names[:position]):
            fault = f"two columns are headed '{name}'" if name else "a column has no heading"
            raise _error(grid, header.line, f"{fault}. Give each its own.")
    years = [_year(grid, row.line, row.cells[0]) for row in rows]
    values, source = _numbers(grid, header, rows, 1), _source(grid, years, rows)
    return {
        name: partial(Column, list(zip(years, column, strict=True)), source)
        for name, column in zip(names, values.T, strict=True)
    }


def _error(grid: Grid, line: int, fault: str) -> InputError:
    return InputError(f"{grid.name}, line {line}: {fault}")


def _source(grid: Grid, years: list[int], rows: list[Row]) -> Source:
    return Source(grid.name, {year: row.line for year, row in zip(years, rows, strict=True)})


def _is_calendar_year(cell: str) -> bool:
    match = _YEAR.fullmatch(cell)
    return match is not None and int(match[1]) >= 1000


def _year(grid: Grid, line: int, cell: str) -> int:
    if match := _YEAR.fullmatch(cell):
        return int(match[1])
    raise _error(grid, line, f"'{cell:.40}' is not a year. Start each row with a whole year.")


def _age(grid: Grid, line: int, cell: str) -> str:
    if parse_age(cell) is None:
        raise _error(
            grid, line, f"'{cell:.40}' is not an age. Label each with a number, such as 3 or 10+."
        )
    return cell


def _is_label(cell: str) -> bool:
    return is_number(cell) or parse_age(cell) is not None


def _body(grid: Grid, *, keep_totals: bool = False) -> tuple[Row, list[Row]]:
    """The header and the data rows, without titles, notes, totals or empty columns."""
    margin = min((next(i for i, c in enumerate(row.cells) if c) for row in grid.rows), default=0)
    rows = [Row(row.line, row.cells[margin:]) for row in grid.rows]
    position, header = _header(grid, rows)
    width = max(i for i, cell in enumerate(header.cells) if cell) + 1
    kept = [
        i for i in range(width) if i == 0 or keep_totals or not _TOTAL.fullmatch(header.cells[i])
    ]
    body = []
    for line, cells in rows[position + 1 :]:
        is_note = not re.match(r"\d", cells[0]) and not any(map(is_number, cells[1:]))
        if _TOTAL.fullmatch(cells[0]) or (is_note and not _is_label(cells[0])):
            continue
        if len(cells) < width or any(cells[width:]):
            found = (
                len(cells) if len(cells) < width else max(i for i, c in enumerate(cells) if c) + 1
            )
            raise _error(
                grid,
                line,
                f"has {found} cells, but the header on line {header.line} has {width}. Give every "
                "row a cell per column, with NA for a missing value.",
            )
        body.append(Row(line, [cells[i] for i in kept]))
    if not body or len(kept) < 2:
        raise _error(grid, header.line, "there are no data under this header. Add them.")
    if len(body) * len(kept) > 3 * MAX_YEARS * MAX_AGES:
        raise _error(
            grid, header.line, f"is past the limit of {MAX_YEARS} years by {MAX_AGES} ages."
        )
    return Row(header.line, [header.cells[i] for i in kept]), body


def _header(grid: Grid, rows: list[Row]) -> tuple[int, Row]:
    """The row that is headed ``year``, or else the last before the data."""
    first = next(
        (i for i, row in enumerate(rows) if _is_label(row.cells[0]) and any(row.cells[1:])), None
    )
    if first is not None and first + 1 < len(rows):
        line, cells = rows[first]
        short = len(cells) == len(rows[first + 1].cells) - 1
        if short and not _is_calendar_year(cells[0]) and all(map(parse_age, cells)):
            return first, Row(line, ["year", *cells])  # as R writes a matrix
    candidates = [i for i, row in enumerate(rows[:first]) if any(row.cells[1:])]
    named = [i for i in candidates if _YEAR_HEADER.fullmatch(rows[i].cells[0])]
    for position in (named or candidates)[-1:]:
        return position, rows[position]
    raise _error(
        grid,
        rows[first or 0].line if rows else 1,
        "found no header above the data. Start the table with a row such as: year,1,2,3",
    )


def _numbers(grid: Grid, header: Row, rows: list[Row], skip: int) -> NDArray:
    width = len(header.cells) - skip
    try:
        values = parse_all([cell for row in rows for cell in row.cells[skip:]], grid.delimiter)
    except UnclearNumberError as error:
        row, column = rows[error.position // width], skip + error.position % width
        place = f"'{row.cells[column]:.40}' in column '{header.cells[column]:.40}'"
        raise _error(grid, row.line, f"{place} {error}") from None
    return np.reshape(values, (len(rows), width))


def _from_long_form(grid: Grid, header: Row, rows: list[Row]) -> Table:
    cells: dict[tuple[int, str], float] = {}
    for row, (value,) in zip(rows, _numbers(grid, header, rows, 2), strict=True):
        cell = _year(grid, row.line, row.cells[0]), _age(grid, row.line, row.cells[1])
        if cell in cells:
            raise _error(grid, row.line, f"{cell[0]}, age {cell[1]} appears twice. Keep one.")
        cells[cell] = value
    years, ages = (list(dict.fromkeys(labels)) for labels in zip(*cells, strict=True))
    if len(years) > MAX_YEARS or len(ages) > MAX_AGES:
        raise _error(
            grid, header.line, f"is past the limit of {MAX_YEARS} years by {MAX_AGES} ages."
        )
    values = [[cells.get((year, age), np.nan) for age in ages] for year in years]
    return Table(values, years=years, ages=ages, source=Source(grid.name))
