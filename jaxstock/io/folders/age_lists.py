"""Biology that has ages and no years, in whichever way its lists are laid out."""

from jaxstock.data.table import parse_age
from jaxstock.io.tables.delimited import Grid, Row
from jaxstock.io.tables.grid import lists_by_age
from jaxstock.io.tables.labels import AGE_HEADING, YEAR_HEADING, is_age, is_calendar_year, is_value
from jaxstock.io.tables.numerals import is_number

AgeLists = dict[str, dict[int, float]]
"""By heading, then by age. A heading with no number under it has no ages."""


def age_lists(grid: Grid, *, is_biology: bool) -> AgeLists | None:
    """None for any other table. One that is named as biology need not have the heading Age."""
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
    """The value of a table that has just one, as for an M of all ages and years."""
    cells = [cell for row in grid.rows for cell in row.cells if cell]
    numbers = [cell.replace(",", ".") for cell in cells if is_number(cell)]
    if len(cells) > 3 or len(numbers) != 1 or not numbers[0].replace(".", "", 1).isdigit():
        return None
    return float(numbers[0])


def _with_first(column: int, row: Row) -> Row:
    cells = row.cells + [""] * (column + 1 - len(row.cells))
    return Row(row.line, [cells[column], *cells[:column], *cells[column + 1 :]])


def _headed(rows: list[Row]) -> list[Row]:
    """One row of values under ages, or one column beside them, as R writes a vector."""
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
