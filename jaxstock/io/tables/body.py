"""A table's rows of data, apart from its titles, notes and totals, and with its blocks joined."""

import re
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest

from jaxstock._base.text import listed
from jaxstock.errors import Message, Note
from jaxstock.io.tables.delimited import Grid, Row
from jaxstock.io.tables.labels import (
    AGE_HEADING,
    TOTAL,
    YEAR_HEADING,
    is_age,
    is_calendar_year,
    is_label,
    is_missing,
    is_value,
    is_words,
    parse_year,
    without_footnote,
)

MAX_CELLS = 1_000_000


@dataclass
class Body:
    """A header and rows of its width, each with its label first."""

    grid: Grid
    header: Row
    rows: list[Row]
    notes: list[Message] = field(default_factory=list)

    def only(self, columns: list[int]) -> "Body":
        """Return a copy with only these columns."""
        header, *rows = (
            Row(line, [cells[i] for i in columns]) for line, cells in [self.header, *self.rows]
        )
        return Body(self.grid, header, rows, self.notes)

    def without(self, columns: list[int]) -> "Body":
        """Return a copy without these columns."""
        if not columns:
            return self
        return self.only(sorted(set(range(len(self.header.cells))) - set(columns)))

    def remarks(self) -> list[int]:
        """Return the columns of words or dates alone, unless an age or a year heads them."""
        return [
            i
            for i, heading in enumerate(self.header.cells)
            if i
            and not is_label(heading)
            and any(not is_missing(row.cells[i]) for row in self.rows)
            and not any(_is_meant_as_number(row.cells[i]) for row in self.rows)
        ]

    def without_remarks(self) -> "Body":
        """Leave out the columns of words, with a note."""
        remarks = self.remarks()
        if not 0 < len(remarks) < len(self.header.cells) - 1:
            return self  # so that the first cell of words is reported
        headings = listed([f"'{self.header.cells[i]:.40}'" for i in remarks])
        text = f"no number is under {headings}, so that is not used."
        self.notes.append(Note(text, "unused-input", self.grid.subject))
        return self.without(remarks)

    def note_totals(self, labels: list[str]) -> None:
        """Note that the rows or columns with these labels are not used."""
        if names := [f"'{label:.40}'" for label in dict.fromkeys(labels)]:
            text = f"totals and means are not used: {listed(names)}."
            self.notes.append(Note(text, "totals-unused", self.grid.subject))


def without_margin(grid: Grid) -> list[Row]:
    margin = min((next(i for i, c in enumerate(row.cells) if c) for row in grid.rows), default=0)
    return [Row(row.line, row.cells[margin:]) for row in grid.rows] if margin else grid.rows


def body_of(grid: Grid, *, keep_totals: bool = False) -> Body:
    """Find a table's header and its rows of data.

    With ``keep_totals``, a column of totals stays. A row of them never does.
    """
    header, rows = find_header(grid, without_margin(grid))
    totals: list[str] = []
    blocks = [_block(grid, *block, totals) for block in _one_under_another(header, rows)]
    body, *others = [part for block in blocks for part in _side_by_side(block)]
    for other in others:
        body = _joined_blocks(body, other)
    headings = body.header.cells
    # With a row for each year and age, a column headed Mean or Total may hold the values.
    keep_totals = keep_totals or any(map(AGE_HEADING.fullmatch, headings[1:]))
    columns = [i for i, x in enumerate(headings) if i and not keep_totals and TOTAL.fullmatch(x)]
    if len(columns) == len(headings) - 1:
        raise grid.error(header.line, "there are only totals under this header. Add the ages.")
    body.note_totals([*totals, *(headings[i] for i in columns)])
    return body.without(columns)


def transposed(grid: Grid) -> Grid:
    """Exchange the rows and the columns."""
    _refuse_too_many(grid, len(grid.rows) * max(len(row.cells) for row in grid.rows))
    columns = zip_longest(*(row.cells for row in grid.rows), fillvalue="")
    return grid._replace(rows=[Row(grid.rows[0].line, [*cells]) for cells in columns if any(cells)])


def with_years_down(grid: Grid) -> Grid:
    """Transpose named rows under a header of years, which may be wrapped in blocks."""
    rows = without_margin(grid)
    starts: list[int] = []
    for position, (_, cells) in enumerate(rows):
        if not starts and is_label(cells[0]):
            return grid
        years = [cell for cell in cells[1:] if cell and not TOTAL.fullmatch(cell)]
        is_repeat = bool(starts) and cells[0] == rows[starts[0]].cells[0]
        if are_years_across(years, 1) if is_repeat else not starts and are_years_across(years, 3):
            starts.append(position)
    turned = []
    for start, end in pairwise([*starts, len(rows)]):
        header, *below = rows[start:end]
        below = [row for row in below if any(row.cells[1:]) and not all(map(is_words, row.cells))]
        for row in (row for row in below if len(row.cells) != len(header.cells)):
            raise grid.error(row.line, "needs a cell per year. Write NA for a missing value.")
        header = Row(header.line, ["year", *header.cells[1:]])
        turned += transposed(grid._replace(rows=[header, *below])).rows
    return grid._replace(rows=turned) if starts else grid


def _is_meant_as_number(cell: str) -> bool:
    if is_value(cell):
        return True
    year = parse_year(cell)
    return bool(re.match(r"\W*\d", cell)) and (year is None or year.form == "year")


def _refuse_too_many(grid: Grid, n_cells: int) -> None:
    if n_cells > MAX_CELLS:
        fault = f"the table is past the limit of {MAX_CELLS:,} cells. Check that it is one table."
        raise grid.error(grid.rows[0].line, fault)


def _one_under_another(header: Row, rows: list[Row]) -> list[tuple[Row, list[Row]]]:
    """Split the rows into blocks at each new header.

    A report repeats the header on a new page, and wraps a wide table in blocks.
    """
    blocks: list[tuple[Row, list[Row]]] = [(header, [])]
    corner = header.cells[0].lower()
    across = is_calendar_year(header.cells[1])
    for row, below in zip_longest(rows, rows[1:]):
        headings = []
        if row.cells[0].lower() in (corner, ""):
            headings = [cell for cell in row.cells[1:] if cell and not TOTAL.fullmatch(cell)]
        if across and are_years_across(headings, 1):
            blocks.append((Row(row.line, [header.cells[0], *row.cells[1:]]), []))
        elif across and below and are_years_across(row.cells, len(below.cells) - 1):
            blocks.append((Row(row.line, [header.cells[0], *row.cells]), []))
        elif headings and (
            row.cells[1:] == header.cells[1:] or (row.cells[0] and all(map(is_age, headings)))
        ):
            blocks.append((Row(row.line, [header.cells[0], *row.cells[1:]]), []))
        else:
            blocks[-1][1].append(row)
    return blocks[:1] + [block for block in blocks[1:] if block[1]]


def _block(grid: Grid, header: Row, rows: list[Row], totals: list[str]) -> Body:
    """Drop a block's totals and notes, and check that each row fits its header."""
    width = max(i for i, cell in enumerate(header.cells) if cell) + 1
    # XSA's output starts its row of totals with a 0 for the printer.
    rows = [Row(n, x[1:] if x[0] == "0" and x[1:2] == ["TOTALNUM"] else x) for n, x in rows]
    totals += [x.cells[0] for x in rows if TOTAL.fullmatch(x.cells[0]) and any(x.cells[1:])]
    rows = [row for row in rows if not (TOTAL.fullmatch(row.cells[0]) or _is_note(row.cells))]
    while len(rows) > 1 and _is_footnote(rows):
        rows.pop()
    if not rows:
        raise grid.error(header.line, "there are no data under this header. Add them.")
    _refuse_too_many(grid, len(rows) * width)
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            filled = max(i for i, cell in enumerate(cells) if cell) + 1
            raise grid.error(
                line,
                f"has {len(cells) if len(cells) < width else filled} cells, but the header on "
                f"line {header.line} has {width}. "
                + (
                    "Give every row a cell per column, with NA for a missing value."
                    if len(cells) < width
                    else "Give every column a heading, or remove the cells beyond the table."
                ),
            )
    used = [i for i in range(width) if header.cells[i] or any(row.cells[i] for row in rows)]
    return Body(grid, header, rows).only(sorted({0, *used}))


def _is_note(cells: list[str]) -> bool:
    """Return whether a row is words with no number beside them. A mistyped year is not a note."""
    if is_label(cells[0]) or any(map(is_value, cells[1:])):
        return False
    return not re.match(r"\d", cells[0]) or bool(re.search(r"[^\W\d_]{3}|\)", " ".join(cells)))


def _is_footnote(rows: list[Row]) -> bool:
    """Return whether the last row is words after a mark such as 1 or 2003."""
    first, *rest = rows[-1].cells
    year = parse_year(first) if is_calendar_year(first) else None
    if year and not any((x := parse_year(row.cells[0])) and x[0] == year[0] for row in rows[:-1]):
        return False
    if not any(rest):
        return year is not None and is_calendar_year(rows[0].cells[0]) and not is_value(first)
    has_numbers_there = not any(map(is_words, rows[0].cells[1:2]))
    return (
        has_numbers_there
        and is_words(rest[0])
        and sum(map(is_words, [first, *rest])) > sum(map(is_value, rest))
    )


def _side_by_side(body: Body) -> list[Body]:
    """Split the columns into blocks that each start with the first heading."""
    headings = [cell.lower() for cell in body.header.cells]
    starts = [i for i, cell in enumerate(headings) if i == 0 or (cell and cell == headings[0])]
    edges = list(pairwise([*starts, len(headings)]))
    if len(edges) == 1 or any(end - start < 2 for start, end in edges):
        return [body]
    blocks = [body.only([*range(start, end)]) for start, end in edges]
    for block in blocks:
        block.rows = [row for row in block.rows if any(row.cells)]
    return blocks


def _joined_blocks(body: Body, block: Body) -> Body:
    """Join more rows under the same headings, or more columns for the same rows."""
    ours, theirs = ([without_footnote(row.cells[0]) for row in x.rows] for x in (body, block))
    same_headings = body.header.cells[1:] == block.header.cells[1:]
    if same_headings and (len(set(ours)) < len(ours) or not set(ours) & set(theirs)):
        return Body(body.grid, body.header, body.rows + block.rows, body.notes)
    headings = {cell for cell in body.header.cells[1:] if not TOTAL.fullmatch(cell)}
    by_year = all(map(is_calendar_year, ours + theirs))
    is_distinct = len(set(ours)) == len(ours) and len(set(theirs)) == len(theirs)
    if headings & set(block.header.cells[1:]) or not (is_distinct and (by_year or ours == theirs)):
        raise body.grid.error(
            block.header.line,
            f"a second table starts here, which does not continue the one on line "
            f"{body.header.line}. Give each table a sheet or a file of its own, or give its "
            "blocks the same ages.",
        )
    left, right = (dict(zip(*x, strict=True)) for x in ((ours, body.rows), (theirs, block.rows)))
    rows = []
    for label, row in (left | right).items():
        cells = left[label].cells[1:] if label in left else [""] * (len(body.header.cells) - 1)
        more = right[label].cells[1:] if label in right else [""] * (len(block.header.cells) - 1)
        rows.append(Row(row.line, [row.cells[0], *cells, *more]))
    _refuse_too_many(body.grid, len(rows) * len(rows[0].cells))
    header = Row(body.header.line, body.header.cells + block.header.cells[1:])
    return Body(body.grid, header, rows, body.notes)


# Find a table's header, in one row or two, and put the years first.


_MAX_TITLE_ROWS = 200


def find_header(grid: Grid, rows: list[Row]) -> tuple[Row, list[Row]]:
    """Return the row headed ``year``, or else the last before the data, and the rows below."""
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
    """Return whether these are calendar years in order, as data are not."""
    years = [found.year for cell in cells if is_calendar_year(cell) and (found := parse_year(cell))]
    if len(years) < max(len(cells), at_least):
        return False
    steps = [b - a for a, b in pairwise(years)]
    return all(0 < step < 50 for step in steps) or all(step == -1 for step in steps)


def _has_values(row: Row) -> bool:
    return any(map(is_value, row.cells[1:])) and not YEAR_HEADING.fullmatch(row.cells[0])


def _heads_all(header: Row, data: Row) -> bool:
    """Return whether each column of data has a heading of its own."""
    pairs = list(zip_longest(header.cells, data.cells, fillvalue=""))[1:]
    headings = [heading.lower() for heading, cell in pairs if cell]
    if len(headings) == 1 and AGE_HEADING.fullmatch(headings[0]):
        return False
    return all(headings) and len(set(headings)) == len(headings)


def _joined(upper: Row, lower: Row) -> Row:
    """Join a header of two rows.

    An upper heading spans the empty cells to its right. An age or a year needs none.
    """
    cells = [upper.cells[0] or lower.cells[0]]
    span = ""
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
    """Move a column of fleets behind the ages, where years run across."""
    for position, (_, cells) in enumerate(rows[:_MAX_TITLE_ROWS]):
        column = next((i for i, cell in enumerate(cells[:4]) if AGE_HEADING.fullmatch(cell)), 0)
        if column and cells[0] and are_years_across(cells[column + 1 : column + 3], 2):
            return [
                Row(line, [x[column], *x[:column], *x[column + 1 :]] if any(x[column:]) else x)
                for line, x in rows[position:]
            ]
    return rows


def _with_years_first(rows: list[Row]) -> list[Row]:
    """Move the column headed ``year`` to the front, and drop unheaded row numbers."""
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
