"""The years, ages and numbers in a table's cells."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import counted, listed
from jaxstock.data.table import Source, is_plus_group, parse_age, spell_plus_groups
from jaxstock.errors import Caution, InputError, Note, Serious
from jaxstock.io.tables import totals
from jaxstock.io.tables.body import Body
from jaxstock.io.tables.delimited import Row
from jaxstock.io.tables.labels import (
    as_one_series,
    is_calendar_year,
    is_label,
    parse_year,
    without_footnote,
)
from jaxstock.io.tables.numerals import (
    BROKEN_FORMULA,
    NOT_CALCULATED,
    SHEET,
    Stored,
    UnclearMarkError,
    UnclearNumberError,
    is_missing,
    is_number,
    parse_all,
)

_EITHER_WAY = re.compile(r"[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_HOW_TO_SAY = "write decimal=point or decimal=comma in a row above the table"
_MANY = 6


class NotAnAgeError(InputError):
    """A label is words where an age belongs, so the table may be one of named columns."""


def years_of(body: Body, labels: Sequence[Row]) -> tuple[list[int], Source]:
    """From the first cell of each of the ``labels``."""
    found = []
    for line, (cell, *_) in labels:
        if (year := parse_year(cell)) is None:
            _refuse_broken_label(body, line, cell)
            fault = f"'{cell:.40}' is not a year" if cell else "the year is empty"
            if re.fullmatch(r"[2-4]\d{4}", cell):
                fault += ", but may be a date that has lost its format"
            remedy = "Give one such as 1975, 1975.5 or 1975/76"
            raise body.grid.error(line, f"{fault}. {remedy}, or write Total if it is a total.")
        found.append(year)
    found = as_one_series(found)
    years, timings = [x.year for x in found], sorted({x.timing for x in found})
    examples = {x.form: (row.cells[0], x.year) for x, row in zip(found, labels, strict=True)}
    if "season" in examples:
        text = "a season is taken as its first year, so {} is {}.".format(*examples["season"])
        body.notes.append(
            Caution(
                f"{text} Check that the other tables count so too.",
                "season-as-year",
                body.grid.subject,
            )
        )
    elif "date" in examples:
        text = "a date is taken as its year, so {} is {}.".format(*examples["date"])
        if any(timings):
            text += f" The dates' mean time of year is {timings[-1]:g}."
        body.notes.append(Note(text, "date-as-year", body.grid.subject))
    lines = {year: row.line for year, row in zip(years, labels, strict=True)}
    return years, Source(body.grid.name, lines, tuple(timings) if any(timings) else ())


def ages_of(body: Body, labels: Sequence[Row]) -> list[str]:
    """From the first cell of each of the ``labels``, as `Table` reads them."""
    ages = spell_plus_groups(without_footnote(row.cells[0]) for row in labels)
    for (line, _), age in zip(labels, ages, strict=True):
        if parse_age(age) is None:
            _refuse_broken_label(body, line, age)
            remedy = "Label each with a number, such as 3 or 10+."
            if not age:
                raise body.grid.error(line, f"an age is empty. {remedy}")
            if is_plus_group(age):
                raise body.grid.error(line, f"'{age:.40}' follows no age. {remedy}")
            raise NotAnAgeError(
                f"{body.grid.name}, line {line}: '{age:.40}' is not an age. {remedy}"
            )
    return ages


def sums_over_ages(labels: Sequence[str]) -> list[int]:
    """The positions of those like ``1+`` beside ages 1 to 5, which repeat other cells."""
    ages = [parse_age(label) or (0, False) for label in labels]
    single, oldest = {age for age, plus in ages if not plus}, max(ages)[0]
    return [
        i
        for i, (age, plus) in enumerate(ages)
        if plus and age < oldest and (age in single or ages.index(max(ages)) < i == len(ages) - 1)
    ]


def without_sums(body: Body, *, columns: bool) -> Body:
    """Leave out the rows, and with ``columns`` the columns, whose values show them to be totals."""
    try:
        values = numbers_of(replace(body, notes=[]))
    except InputError:
        return body  # the fault is reported in its turn
    down = sums_among([row.cells[0] for row in body.rows], values)
    across = sums_among(body.header.cells[1:], np.delete(values, down, 0).T) if columns else []
    body.note_totals(
        [*(body.rows[i].cells[0] for i in down), *(body.header.cells[i + 1] for i in across)]
    )
    rows = [row for i, row in enumerate(body.rows) if i not in down]
    return replace(body, rows=rows).without([i + 1 for i in across])


def sums_among(labels: Sequence[str], values: NDArray) -> list[int]:
    """Find the rows of ``values`` that are the sum or the mean of those of the ages or years."""
    known = [i for i, label in enumerate(labels) if is_label(label)]
    if len(known) < 2:
        return []
    parts, counts = list(values[known]), np.sum(~np.isnan(values[known]), axis=0)
    found = [
        i
        for i, label in enumerate(labels)
        if i not in known
        and not re.search(r"\d", label)  # which is more likely a mistyped year or age
        and (totals.is_sum(values[i], parts) or totals.is_sum(values[i] * counts, parts))
    ]
    # A total may have a code such as 99 or -1 for its age.
    if len(known) > 3 and values.shape[1] > 4 and not is_calendar_year(labels[known[1]]):
        largest = known[int(np.argmax(np.nansum(parts, axis=1)))]
        rest = [values[i] for i in known if i != largest and (values[i] > 0).any()]
        ages = sorted((parse_age(labels[i]) or (-1, False))[0] for i in known)
        age = (parse_age(labels[largest]) or (-1, False))[0]
        is_apart = age - 1 not in ages and age + 1 not in ages
        if is_apart and len(rest) > 1 and totals.is_sum(values[largest], rest):
            found.append(largest)
    return found


def refuse_broken_formulas(body: Body) -> None:
    broken = [
        (row, column)
        for row in body.rows
        for column, cell in enumerate(row.cells)
        if cell[:1] in "#E" and BROKEN_FORMULA.fullmatch(cell)
    ]
    if not broken:
        return
    places = [f"{row.cells[0]:.20} under '{body.header.cells[i]:.20}'" for row, i in broken]
    shown = list(dict.fromkeys(row.cells[i] for row, i in broken))
    lines = list(dict.fromkeys(row.line for row, _ in broken))
    where = f"in {counted(len(broken), 'cell')}: {listed(places, 6)}"
    if len(lines) > 1:
        where += f" (lines {listed(lines, 6)})"
    raise body.grid.error(
        lines[0],
        f"a formula has no saved value {where}. Open the workbook in a spreadsheet, and save it."
        if shown == [NOT_CALCULATED]
        else f"a formula is broken ({listed(shown)}) {where}. Mend it, or write NA where the "
        "value is missing.",
    )


def numbers_of(body: Body, skip: int = 1) -> NDArray:
    """Of all but the first ``skip`` columns. A broken formula is NaN: refuse it first."""
    grid, width = body.grid, len(body.header.cells) - skip
    written = [cell for row in body.rows for cell in row.cells[skip:]]
    cells = [
        "" if cell[:1] in "#E" and BROKEN_FORMULA.fullmatch(cell) else without_footnote(cell)
        for cell in written
    ]
    if letters := _lettered_notes(body):
        cells = [
            x[:-1].strip() if x[-1:] in letters and is_number(x[:-1].strip()) else x for x in cells
        ]
    if marked := [old for old, new in zip(written, cells, strict=True) if new and new != old]:
        text = f"footnote marks are left off {counted(len(marked), 'value')}, as in {marked[0]}."
        body.notes.append(Note(text, "footnote-marks", grid.subject))
    try:
        decimal = grid.decimal or _decimal_beside_thousands(body, cells, width)
        values = parse_all(cells, grid.delimiter, decimal)
    except UnclearNumberError as error:
        row, column = body.rows[error.position // width], skip + error.position % width
        place = f"'{row.cells[column]:.40}' in column '{body.header.cells[column]:.40}'"
        remedy = f" Or {_HOW_TO_SAY}." if isinstance(error, UnclearMarkError) else ""
        raise grid.error(row.line, f"{place} {error}{remedy}") from None
    return np.reshape(values, (len(body.rows), width))


def _lettered_notes(body: Body) -> set[str]:
    """The letters that start notes under the table. Any other after a number is a slip or unit."""
    below = (" ".join(x.cells).strip() for x in body.grid.rows if x.line > body.rows[-1].line)
    return {found[1] for text in below if (found := re.match(r"\(?([a-h])[).:]*\s+\w", text))}


def _refuse_broken_label(body: Body, line: int, cell: str) -> None:
    if cell == NOT_CALCULATED:
        fault = "a formula has no saved value. Open the workbook in a spreadsheet, and save it."
        raise body.grid.error(line, fault)
    if BROKEN_FORMULA.fullmatch(cell):
        raise body.grid.error(line, f"a formula for a year or an age is broken ({cell}). Mend it.")


def _decimal_beside_thousands(body: Body, cells: list[str], width: int) -> str | None:
    """The decimal mark, where the table shows that the mark in cells like ``10,205`` is not it."""
    grid = body.grid
    if grid.delimiter == "," and not any("," in cell for cell in cells):
        return None
    marked, whole, has_fractions = {}, {}, False
    for position, cell in enumerate(cells):
        if cell.isascii() and cell.isdigit():
            whole[position] = float(cell)
        elif isinstance(cell, Stored):
            whole[position], has_fractions = float(cell), True
        elif match := _EITHER_WAY.fullmatch(cell):
            marked[position] = match[1]
        elif not is_missing(cell):
            return None  # which settles it, or is a fault
    if len(marks := set(marked.values())) != 1:
        return None
    mark, example = marks.pop(), cells[min(marked)]
    is_usual_decimal = mark == "." or grid.delimiter == ";"
    if is_usual_decimal and any(x >= 1000 and type(cells[i]) is str for i, x in whole.items()):
        return None  # thousands are not separated elsewhere
    reading = f"'{example}' is read as {example.replace(mark, '')}"
    remedy = f"If it has decimals, {_HOW_TO_SAY}."
    if _fit_as_thousands({i: float(cells[i].replace(mark, "")) for i in marked}, whole, width):
        body.notes.append(
            Caution(
                f"{reading}, like the numbers around it. {remedy}",
                "thousands-separator",
                grid.subject,
            )
        )
    elif (grid.delimiter, mark) == (SHEET, ",") and len(marked) >= _MANY and not has_fractions:
        if any(value >= 1000 for value in whole.values()) or not _span_sizes(cells, marked):
            return None
        text = f"{reading}, and so are {len(marked) - 1} more like it, as no cell has decimals."
        body.notes.append(Serious(f"{text} {remedy}", "thousands-separator-assumed", grid.subject))
    else:
        return None
    return "." if mark == "," else ","


def _span_sizes(cells: list[str], marked: dict[int, str]) -> bool:
    """Rates and most weights stay under ten, and counts do not."""
    return any(len(cells[position]) > len("9,999") for position in marked)


def _fit_as_thousands(marked: dict[int, float], plain: dict[int, float], width: int) -> bool:
    """Whether most cells are plain, and each marked one is then of the size of its column's."""
    columns: dict[int, list[float]] = {}
    for position, value in plain.items():
        if value > 0:
            columns.setdefault(position % width, []).append(value)
    usual = {column: np.median(values) for column, values in columns.items() if len(values) > 2}
    return len(plain) > len(marked) and all(
        value < 10 * usual.get(position % width, 0) for position, value in marked.items()
    )
