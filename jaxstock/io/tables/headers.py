"""Find a table's header, in one row or two, and put the years first."""

from itertools import pairwise, zip_longest

from jaxstock.io.tables.delimited import Grid, Row
from jaxstock.io.tables.labels import (
    AGE_HEADING,
    TOTAL,
    YEAR_HEADING,
    is_age,
    is_calendar_year,
    is_label,
    is_value,
    parse_year,
)

_MAX_TITLE_ROWS = 200


def find_header(grid: Grid, rows: list[Row]) -> tuple[Row, list[Row]]:
    """The row that is headed ``year``, or else the last before the data; and the rows below."""
    rows = _with_ages_first(_with_years_first(rows))
    first = next(
        (i for i, row in enumerate(rows) if is_label(row.cells[0]) and any(row.cells[1:])), None
    )
    if first is not None and first + 1 < len(rows):
        line, cells = rows[first]
        if len(cells) == len(rows[first + 1].cells) - 1:  # as R writes a matrix
            if not is_calendar_year(cells[0]) and all(map(is_age, cells)):
                return Row(line, ["year", *cells]), rows[first + 1 :]
            if are_years_across(cells, 2):
                return Row(line, ["age", *cells]), rows[first + 1 :]
    if first is None:  # so that the first label which cannot be read is reported
        below = enumerate(pairwise(rows), 1)
        first = next((i for i, (a, b) in below if any(a.cells[1:]) and _has_values(b)), None)
    candidates = [i for i, row in enumerate(rows[:first]) if any(row.cells[1:])]
    named = [i for i in candidates if YEAR_HEADING.fullmatch(rows[i].cells[0])]
    if not candidates:
        raise grid.error(
            rows[first or 0].line if rows else 1,
            "found no header above the data. Start the table with a row such as: year,1,2,3",
        )
    if not named and not any(map(is_label, rows[candidates[-1]].cells[1:])):  # a row of units
        named = [i for i in candidates if AGE_HEADING.fullmatch(rows[i].cells[0])]
    position = (named or candidates)[-1]
    if first is not None and not _heads_all(rows[position], rows[first]):
        for top in (position, position - 1):
            if {top, top + 1} <= set(candidates):
                header = _joined(rows[top], rows[top + 1])
                if _heads_all(header, rows[first]):
                    return header, rows[top + 2 :]
    return rows[position], rows[position + 1 :]


def are_years_across(cells: list[str], at_least: int) -> bool:
    """Whether these are calendar years in order, as data are not."""
    years = [found.year for cell in cells if is_calendar_year(cell) and (found := parse_year(cell))]
    if len(years) < max(len(cells), at_least):
        return False
    steps = [b - a for a, b in pairwise(years)]
    return all(0 < step < 50 for step in steps) or all(step == -1 for step in steps)


def _has_values(row: Row) -> bool:
    return any(map(is_value, row.cells[1:])) and not YEAR_HEADING.fullmatch(row.cells[0])


def _heads_all(header: Row, data: Row) -> bool:
    """Whether each column of data has a heading of its own."""
    pairs = list(zip_longest(header.cells, data.cells, fillvalue=""))[1:]
    headings = [heading.lower() for heading, cell in pairs if cell]
    if len(headings) == 1 and AGE_HEADING.fullmatch(headings[0]):
        return False
    return all(headings) and len(set(headings)) == len(headings)


def _joined(upper: Row, lower: Row) -> Row:
    """An upper heading spans the empty cells to its right. An age or a year needs none."""
    cells, span = [upper.cells[0] or lower.cells[0]], ""
    for above, below in list(zip_longest(upper.cells, lower.cells, fillvalue=""))[1:]:
        span = above or span
        if not below or is_label(above):
            cells.append(above)
        elif is_label(below) or TOTAL.fullmatch(below) or span == below:
            cells.append(below)
        else:
            cells.append(f"{span} {below}".strip())
    return Row(lower.line, cells)


def _with_ages_first(rows: list[Row]) -> list[Row]:
    """Where years run across, a column of fleets before the ages moves behind them."""
    for position, (_, cells) in enumerate(rows[:_MAX_TITLE_ROWS]):
        column = next((i for i, cell in enumerate(cells[:4]) if AGE_HEADING.fullmatch(cell)), 0)
        if column and cells[0] and are_years_across(cells[column + 1 : column + 3], 2):
            return [
                Row(line, [x[column], *x[:column], *x[column + 1 :]] if any(x[column:]) else x)
                for line, x in rows[position:]
            ]
    return rows


def _with_years_first(rows: list[Row]) -> list[Row]:
    """The column headed ``year`` moves to the front, and unheaded row numbers go."""
    for position, (header, below) in enumerate(pairwise(rows[:_MAX_TITLE_ROWS])):
        column = next((i for i, cell in enumerate(header.cells) if YEAR_HEADING.fullmatch(cell)), 0)
        if not 0 < column < len(below.cells):
            continue
        n_headings = sum(map(bool, header.cells))
        is_whole = n_headings >= sum(map(bool, below.cells[not header.cells[0] :]))
        is_spanning = not below.cells[0] and are_years_across([*filter(None, below.cells)], 2)
        if (
            is_whole
            and not is_spanning
            and n_headings > 1
            and is_calendar_year(below.cells[column])
        ):
            start = int(not header.cells[0])
            return [
                Row(line, [cells[column], *cells[start:column], *cells[column + 1 :]])
                if column < len(cells) and any(cells[1:])
                else Row(line, cells)
                for line, cells in rows[position:]
                if not TOTAL.fullmatch(cells[0])
                or line == header.line
                or any(map(is_calendar_year, cells[column : column + 1]))
            ]
    return rows
