"""Find the table among a file's rows: its header, its years and its numbers."""

import re
from collections.abc import Callable
from functools import partial
from itertools import pairwise, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.table import MAX_AGES, MAX_YEARS, Source, Table, parse_age, without_exponent
from jaxstock.data.yearly import Column
from jaxstock.errors import InputError
from jaxstock.io import workbook
from jaxstock.io.delimited import Grid, Row, split
from jaxstock.io.files import InputFiles
from jaxstock.io.lowestoft import table as lowestoft
from jaxstock.io.lowestoft import tuning
from jaxstock.io.numerals import UnclearNumberError, is_missing, is_number, parse_all
from jaxstock.text import listed

Columns = dict[str, Callable[[], Column]]
"""By heading. A column is checked only if it is used."""

_MAX_CELLS = 3 * MAX_YEARS * MAX_AGES
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average)\b.*", re.IGNORECASE)
_YEAR_HEADER = re.compile(r"years?\b.*|yr", re.IGNORECASE)
_AGE_HEADER = re.compile(r"ages?(\s*\(.*\))?", re.IGNORECASE)
_YEAR = re.compile(r"[xX]?([12][ ,.\u00a0\u202f']?\d{3}|\d{1,4}(?=([.,]0*)?$))([.,]\d*)?", re.ASCII)


def read_table(path: Path, files: InputFiles | None = None, part: str | None = None) -> Table:
    """A table of years by ages. ``part`` names a workbook's sheet, or a tuning file's fleet."""
    found = _open(path, files or InputFiles(), part)
    if isinstance(found, Column):
        raise found.error("has one value per year. Give a table by year and age.")
    return table_in(found) if isinstance(found, Grid) else found


def read_columns(path: Path, files: InputFiles | None = None, part: str | None = None) -> Columns:
    """A table with a row per year: for each heading, a function that gives its column."""
    files = files or InputFiles()
    found = _open(path, files, part)
    if isinstance(found, Table):
        raise found.error("has values by age. Give a table with one value per year.")
    return columns_in(found, files.notes) if isinstance(found, Grid) else {"total": lambda: found}


def table_in(grid: Grid) -> Table:
    """Years down, years across, or rows of year, age and value."""
    header, rows = _body(grid)
    if any(map(_AGE_HEADER.fullmatch, header.cells[1:])):
        return _from_long_form(grid, header, rows)
    header, rows = _without(_remarks(header, rows), header, rows)
    values = _numbers(grid, header, rows, 1)
    if all(_is_calendar_year(cell) for cell in header.cells[1:]):
        years, source = _years(grid, [Row(header.line, [cell]) for cell in header.cells[1:]])
        ages = [_age(grid, row.line, row.cells[0]) for row in rows]
        return Table(values.T, years=years, ages=ages, source=Source(grid.name, {}, source.timings))
    years, source = _years(grid, rows)
    ages = [_age(grid, header.line, cell) for cell in header.cells[1:]]
    return Table(values, years=years, ages=ages, source=source)


def columns_in(grid: Grid, notes: list[str]) -> Columns:
    header, rows = _body(_with_years_down(grid), keep_totals=True)
    if remarks := _remarks(header, rows):
        headings = listed([f"'{header.cells[i]:.40}'" for i in remarks])
        notes.append(f"{Path(grid.name).name}: no number is under {headings}, so that is not used.")
    header, rows = _without(remarks, header, rows)
    names = header.cells[1:]
    seen = set()
    for name in names:
        if not name or name.lower() in seen:
            fault = f"two columns are headed '{name}'" if name else "a column has no heading"
            raise _error(grid, header.line, f"{fault}. Give each its own.")
        seen.add(name.lower())
    years, source = _years(grid, rows)
    return {
        name: partial(Column, list(zip(years, column, strict=True)), source)
        for name, column in zip(names, _numbers(grid, header, rows, 1).T, strict=True)
    }


def lists_by_age(grid: Grid) -> dict[str, dict[int, float]] | None:
    """Quantities that have ages and no years: by heading, then age. None for any other table."""
    if any(_is_calendar_year(cell) for row in grid.rows for cell in row.cells):
        return None
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in grid.rows)
    rows = [Row(line, cells[margin:]) for line, cells in grid.rows if any(cells[margin + 1 :])]
    start = next((i for i, row in enumerate(rows) if _AGE_HEADER.fullmatch(row.cells[0])), None)
    if start is None:
        return None
    grid = grid._replace(rows=rows[start:])
    if all(map(parse_age, filter(None, rows[start].cells[1:]))):
        grid = _transposed(grid)
    header, rows = _body(grid, keep_totals=True)
    header, rows = _without(_remarks(header, rows), header, rows)
    labels = [_age(grid, row.line, row.cells[0]) for row in rows]
    values = _numbers(grid, header, rows, 1).T
    table = Table(values, years=range(len(values)), ages=labels, source=Source(grid.name))
    return {
        name: dict(zip(table.ages, row.tolist(), strict=True))
        for name, row in zip(header.cells[1:], table.values, strict=True)
    }


def has_years(grid: Grid) -> bool:
    """Whether this looks like data, and not notes."""
    return sum(_is_calendar_year(cell) for row in grid.rows for cell in row.cells) >= 3


def _open(path: Path, files: InputFiles, part: str | None) -> Grid | Table | Column:
    if workbook.is_workbook(content := files.read_bytes(path)):
        return workbook.sheet(content, path, part)
    text = files.read_text(path)
    if tuning.recognise(text):
        fleets, notes = tuning.parse(text, path)
        files.notes += notes
        return tuning.named(fleets, part, path).index()
    if part is not None:
        raise InputError(f"{path}: has no sheets or fleets. Remove '#{part}' from its name.")
    if lowestoft.recognise(text):
        found = lowestoft.parse(text, path)
        files.notes += found.notes
        return found.as_column() if found.layout == lowestoft.BY_YEAR else found.as_table()
    return split(text, str(path))


def _error(grid: Grid, line: int, fault: str) -> InputError:
    return InputError(f"{grid.name}, line {line}: {fault}")


def _year_and_timing(cell: str) -> tuple[int, float] | None:
    match = _YEAR.fullmatch(without_exponent(cell))
    if match is None:
        return None
    return int(re.sub(r"\D", "", match[1])), float(f"0.{(match[3] or '.')[1:]}")


def _is_calendar_year(cell: str) -> bool:
    return 1000 <= (_year_and_timing(cell) or (0,))[0] < 3000


def _years(grid: Grid, rows: list[Row]) -> tuple[list[int], Source]:
    """Of each row, from its first cell."""
    years, timings = [], set()
    for line, (cell, *_) in rows:
        if (found := _year_and_timing(cell)) is None:
            raise _error(
                grid, line, f"'{cell:.40}' is not a year. Give one such as 1975 or 1975.5."
            )
        years.append(found[0])
        timings.add(found[1])
    lines = {year: row.line for year, row in zip(years, rows, strict=True)}
    return years, Source(grid.name, lines, tuple(sorted(timings)) * any(timings))


def _age(grid: Grid, line: int, cell: str) -> str:
    if parse_age(cell) is None:
        raise _error(
            grid, line, f"'{cell:.40}' is not an age. Label each with a number, such as 3 or 10+."
        )
    return cell


def _is_label(cell: str) -> bool:
    return is_number(cell) or parse_age(cell) is not None or _is_calendar_year(cell)


def _remarks(header: Row, rows: list[Row]) -> list[int]:
    """The columns that have words and no number, and are not headed as an age or a year is."""
    return [
        i
        for i, heading in enumerate(header.cells)
        if i
        and not _is_label(heading)
        and any(not is_missing(row.cells[i]) for row in rows)
        and not any(re.match(r"\W*\d", row.cells[i]) for row in rows)
    ]


def _without(columns: list[int], header: Row, rows: list[Row]) -> tuple[Row, list[Row]]:
    if len(dropped := set(columns)) >= len(header.cells) - 1:
        return header, rows  # so that the first cell of words is reported
    header, *rows = (
        Row(line, [cell for i, cell in enumerate(cells) if i not in dropped])
        for line, cells in [header, *rows]
    )
    return header, rows


def _transposed(grid: Grid) -> Grid:
    if len(grid.rows) * max(len(row.cells) for row in grid.rows) > _MAX_CELLS:
        raise _too_large(grid, grid.rows[0].line)
    columns = zip_longest(*(row.cells for row in grid.rows), fillvalue="")
    return grid._replace(rows=[Row(grid.rows[0].line, [*cells]) for cells in columns if any(cells)])


def _with_years_down(grid: Grid) -> Grid:
    for position, (_, cells) in enumerate(grid.rows):
        first, *rest = filter(None, cells)
        if _is_label(first):
            break
        years = [(_year_and_timing(cell) or (0,))[0] for cell in rest]
        if (
            len(years) > 2
            and min(years) >= 1000
            and all(0 < b - a < 50 for a, b in pairwise(years))
        ):
            rows = [row for row in grid.rows[position:] if sum(map(bool, row.cells)) > 1]
            for row in (row for row in rows if len(row.cells) != len(cells)):
                raise _error(grid, row.line, "needs a cell per year. Write NA for a missing value.")
            return _transposed(grid._replace(rows=rows))
    return grid


def _with_years_first(rows: list[Row]) -> list[Row]:
    """The column headed ``year`` moves to the front, and unheaded row numbers go."""
    for position, (header, below) in enumerate(pairwise(rows)):
        column = next((i for i, cell in enumerate(header.cells) if _YEAR_HEADER.fullmatch(cell)), 0)
        is_whole = sum(map(bool, header.cells)) >= sum(
            map(bool, below.cells[not header.cells[0] :])
        )
        if not (column and is_whole and column < len(below.cells)):
            continue
        if sum(map(bool, header.cells)) > 1 and _is_calendar_year(below.cells[column]):
            start = int(not header.cells[0])
            return [
                Row(line, [cells[column], *cells[start:column], *cells[column + 1 :]])
                if column < len(cells)
                else Row(line, cells)
                for line, cells in rows[position:]
                if not _TOTAL.fullmatch(cells[0]) or line == header.line
            ]
    return rows


def _too_large(grid: Grid, line: int) -> InputError:
    return _error(
        grid, line, f"is past the limit of {MAX_YEARS} years by {MAX_AGES} ages. Check the table."
    )


def _body(grid: Grid, *, keep_totals: bool = False) -> tuple[Row, list[Row]]:
    """The header and the data rows, without titles, notes, totals or empty columns."""
    margin = min((next(i for i, c in enumerate(row.cells) if c) for row in grid.rows), default=0)
    rows = _with_years_first([Row(row.line, row.cells[margin:]) for row in grid.rows])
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
    if len(body) * len(kept) > _MAX_CELLS:
        raise _too_large(grid, header.line)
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
    """Further columns may hold remarks, or the same in every row."""
    age_column = next(i for i, cell in enumerate(header.cells) if i and _AGE_HEADER.fullmatch(cell))
    others = [i for i in range(1, len(header.cells)) if i != age_column]
    remarks = _remarks(header, rows)
    varied = [i for i in others if i not in remarks and len({row.cells[i] for row in rows}) > 1]
    if len(others := varied or others) != 1:
        raise _error(
            grid,
            header.line,
            f"has the columns {listed(header.cells)}. Keep year, age and one column of values.",
        )
    header, *rows = (Row(i, [c[0], c[age_column], c[others[0]]]) for i, c in [header, *rows])
    years, source = _years(grid, rows)
    cells: dict[tuple[int, int], float] = {}
    plus_ages = set()
    for year, row, (value,) in zip(years, rows, _numbers(grid, header, rows, 2), strict=True):
        age, plus = parse_age(_age(grid, row.line, row.cells[1])) or (0, False)
        if (year, age) in cells:
            raise _error(grid, row.line, f"{year}, age {age} appears twice. Keep one.")
        cells[year, age] = value
        plus_ages |= {age} if plus else set()
    years, ages = (sorted(set(labels)) for labels in zip(*cells, strict=True))
    if len(years) > MAX_YEARS or len(ages) > MAX_AGES:
        raise _too_large(grid, header.line)
    if plus_ages - {ages[-1]}:
        age = min(plus_ages)
        raise _error(
            grid,
            header.line,
            f"the plus group changes over time, from {age}+ to age {ages[-1]}. Pool every year at "
            f"{age}+ or, for the catch, write {age} for {age}+ and set stock.plus_age = {age}.",
        )
    values = [[cells.get((year, age), np.nan) for age in ages] for year in years]
    labels = [f"{age}{'+' * (age in plus_ages)}" for age in ages]
    return Table(values, years=years, ages=labels, source=Source(grid.name, {}, source.timings))
