"""The years, ages and numbers in a table's cells."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import counted, listed
from jaxstock.data.table import (
    MAX_AGES,
    MAX_YEARS,
    Source,
    Table,
    is_plus_group,
    parse_age,
    spell_plus_groups,
)
from jaxstock.errors import Caution, InputError, Note, Serious
from jaxstock.io.tables import column_roles, totals
from jaxstock.io.tables.body import Body
from jaxstock.io.tables.delimited import Row
from jaxstock.io.tables.labels import (
    AGE_HEADING,
    BROKEN_FORMULA,
    NOT_CALCULATED,
    SHEET,
    TOTAL,
    Stored,
    UnclearMarkError,
    UnclearNumberError,
    as_one_series,
    is_calendar_year,
    is_label,
    is_missing,
    is_number,
    parse_all,
    parse_year,
    without_footnote,
)

_EITHER_WAY = re.compile(r"[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_HOW_TO_SAY = "write decimal=point or decimal=comma in a row above the table"
_MANY = 6


class NotAnAgeError(InputError):
    """A label is words where an age belongs, so the table may be one of named columns."""


def years_of(body: Body, labels: Sequence[Row]) -> tuple[list[int], Source]:
    """Read a year from the first cell of each of the ``labels``."""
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
    years = [x.year for x in found]
    timings = sorted({x.timing for x in found})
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
    """Read an age from the first cell of each of the ``labels``, spelled as `Table` takes it."""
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
    """Return the positions of those like ``1+`` beside ages 1 to 5, which repeat other cells."""
    ages = [parse_age(label) or (0, False) for label in labels]
    single = {age for age, plus in ages if not plus}
    oldest = max(ages)[0]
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
    parts = list(values[known])
    counts = np.sum(~np.isnan(values[known]), axis=0)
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
    """Raise an error that names the cells whose formulas give no value."""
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
    """Return the numbers in all but the first ``skip`` columns.

    A broken formula is NaN: refuse it first.
    """
    grid = body.grid
    width = len(body.header.cells) - skip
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
        row = body.rows[error.position // width]
        column = skip + error.position % width
        place = f"'{row.cells[column]:.40}' in column '{body.header.cells[column]:.40}'"
        remedy = f" Or {_HOW_TO_SAY}." if isinstance(error, UnclearMarkError) else ""
        raise grid.error(row.line, f"{place} {error}{remedy}") from None
    return np.reshape(values, (len(body.rows), width))


def _lettered_notes(body: Body) -> set[str]:
    """Return the letters that start notes under the table.

    Any other after a number is a slip or unit.
    """
    below = (" ".join(x.cells).strip() for x in body.grid.rows if x.line > body.rows[-1].line)
    return {found[1] for text in below if (found := re.match(r"\(?([a-h])[).:]*\s+\w", text))}


def _refuse_broken_label(body: Body, line: int, cell: str) -> None:
    if cell == NOT_CALCULATED:
        fault = "a formula has no saved value. Open the workbook in a spreadsheet, and save it."
        raise body.grid.error(line, fault)
    if BROKEN_FORMULA.fullmatch(cell):
        raise body.grid.error(line, f"a formula for a year or an age is broken ({cell}). Mend it.")


def _decimal_beside_thousands(body: Body, cells: list[str], width: int) -> str | None:
    """Return the decimal mark, if the mark in cells like ``10,205`` is shown not to be it."""
    grid = body.grid
    if grid.delimiter == "," and not any("," in cell for cell in cells):
        return None
    marked = {}
    whole = {}
    has_fractions = False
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
    mark = marks.pop()
    example = cells[min(marked)]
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
    """Return whether any marked cell has two digits before its mark.

    Rates and most weights stay under ten, and counts do not.
    """
    return any(len(cells[position]) > len("9,999") for position in marked)


def _fit_as_thousands(marked: dict[int, float], plain: dict[int, float], width: int) -> bool:
    """Return whether most cells are plain, and the marked ones are of their size as thousands."""
    columns: dict[int, list[float]] = {}
    for position, value in plain.items():
        if value > 0:
            columns.setdefault(position % width, []).append(value)
    usual = {column: np.median(values) for column, values in columns.items() if len(values) > 2}
    return len(plain) > len(marked) and all(
        value < 10 * usual.get(position % width, 0) for position, value in marked.items()
    )


# Tables with a row for each year and age.


_KEY = re.compile(r"cohort|year ?class|iter|id|row|x|unnamed.*|", re.IGNORECASE)
"""The headings of numbers that label a row."""


def age_column(body: Body) -> int | None:
    """Return the position of the column of ages, or None if the table has none."""
    headings = body.header.cells
    return next((i for i, cell in enumerate(headings) if i and AGE_HEADING.fullmatch(cell)), None)


def filled_down(body: Body, column: int) -> Body:
    """Repeat each label in the empty cells under it.

    A merged cell, or a pivot table, gives a label only in the first of its rows.
    """
    rows = []
    last = ""
    for line, cells in body.rows:
        last = cells[column] or last
        rows.append(Row(line, [*cells[:column], last, *cells[column + 1 :]]))
    return replace(body, rows=rows)


def long_table(body: Body, ages_at: int) -> Table:
    """Read a table with a row for each year and age.

    Further columns may hold remarks, or the same in every row.
    """
    grid = body.grid
    headings = body.header.cells
    body = filled_down(body, 0)
    body.note_totals([x.cells[ages_at] for x in body.rows if TOTAL.fullmatch(x.cells[ages_at])])
    body.rows = [row for row in body.rows if not TOTAL.fullmatch(row.cells[ages_at])]
    others = [i for i in range(1, len(headings)) if i != ages_at]
    chosen = _value_columns(body, others)
    if len(chosen) != 1 or not body.rows:
        raise grid.error(
            body.header.line,
            f"has the columns {listed(headings)}. Keep year, age and one column of values.",
        )
    if unused := [f"'{headings[i]:.40}'" for i in others if i not in chosen]:
        text = f"the values are under '{headings[chosen[0]]:.40}'. Not used: {listed(unused)}."
        body.notes.append(Note(text, "unused-input", grid.subject))
    body = body.only([0, ages_at, chosen[0]])
    refuse_broken_formulas(body)
    body = _without_total_rows(body)
    years, source = years_of(body, body.rows)
    cells: dict[tuple[int, int], float] = {}
    plus_ages = set()
    for year, row, label, (value,) in zip(
        years, body.rows, _ages(body), numbers_of(body, 2), strict=True
    ):
        age, plus = parse_age(label) or (0, False)
        if (year, age) in cells:
            raise grid.error(
                row.line,
                f"{year}, age {age} appears twice. Keep one or, if they are of two fleets, add a "
                "column headed 'fleet'.",
            )
        cells[year, age] = value
        if plus:
            plus_ages.add(age)
    years, ages = (sorted(set(labels)) for labels in zip(*cells, strict=True))
    if len(years) > MAX_YEARS or len(ages) > MAX_AGES + 1:
        fault = f"is past the limit of {MAX_YEARS} years, or of age {MAX_AGES}. Check the table."
        raise grid.error(body.header.line, fault)
    if plus_ages - {ages[-1]}:
        age = min(plus_ages)
        raise grid.error(
            body.header.line,
            f"the plus group changes over time, from {age}+ to age {ages[-1]}. Pool every year at "
            f"{age}+ or, for the catch, write {age} for {age}+ and set stock.plus_age = {age}.",
        )
    values = [[cells.get((year, age), np.nan) for age in ages] for year in years]
    labels = [f"{age}+" if age in plus_ages else age for age in ages]
    source = replace(source, lines={}, notes=tuple(body.notes))
    return Table(values, years=years, ages=labels, source=source)


def _value_columns(body: Body, others: list[int]) -> list[int]:
    """Narrow down the columns that may hold the values, as long as any is left."""
    headings = body.header.cells
    chosen = sorted(set(others) - set(body.remarks())) or others
    numeric = chosen
    if not numeric:
        return []
    for test in (
        lambda i: not _KEY.fullmatch(headings[i]),
        lambda i: len({row.cells[i] for row in body.rows}) > 1,
        lambda i: not TOTAL.fullmatch(headings[i]) or _is_by_age(body, i),
        lambda i: not re.match(r"(mean|average)\W+\w", headings[i], re.IGNORECASE),
    ):
        chosen = [i for i in chosen if test(i)] or chosen
    if len(chosen) > 1:
        values = dict(zip(chosen, numbers_of(body.only([0, *chosen])).T, strict=True))
        for i in chosen:
            if totals.is_sum(values[i], [x for other, x in values.items() if other != i]):
                return [i]
    # Errors or counts are not the values merely because the other columns were passed over.
    reason = column_roles.not_indices([headings[i] for i in chosen]).get(headings[chosen[0]])
    rivals = [i for i in numeric if i not in chosen and not _KEY.fullmatch(headings[i])]
    if reason == column_roles.COUNT:  # which may as well be of fish
        return chosen + [i for i in rivals if _is_by_age(body, i)]
    return chosen + rivals if reason in (column_roles.ERROR, column_roles.EFFORT) else chosen


def _is_by_age(body: Body, column: int) -> bool:
    by_year = {(row.cells[0], row.cells[column]) for row in body.rows if row.cells[column]}
    return len(by_year) > len({year for year, _ in by_year})


def _without_total_rows(body: Body) -> Body:
    """Leave out the rows whose age is a total over ages, by any name."""
    years = {year: i for i, year in enumerate(dict.fromkeys(row.cells[0] for row in body.rows))}
    ages = {age: i for i, age in enumerate(dict.fromkeys(row.cells[1] for row in body.rows))}
    if len(years) > MAX_YEARS or len(ages) > 2 * MAX_AGES:
        return body
    values = np.full((len(ages), len(years)), np.nan)
    for row, (value,) in zip(body.rows, numbers_of(replace(body, notes=[]), 2), strict=True):
        values[ages[row.cells[1]], years[row.cells[0]]] = value
    sums = [list(ages)[i] for i in sums_among(list(ages), values)]
    body.note_totals(sums)
    return replace(body, rows=[row for row in body.rows if row.cells[1] not in sums])


def _ages(body: Body) -> list[str]:
    """Return the age of each row.

    ``+gp`` is one above the oldest other age, in whatever order the rows are.
    """
    labels = {row.cells[1]: Row(row.line, [row.cells[1]]) for row in reversed(body.rows)}
    in_order = sorted(labels, key=lambda x: (is_plus_group(x), parse_age(x) or (0, False)))
    spelled = dict(zip(in_order, ages_of(body, [labels[x] for x in in_order]), strict=True))
    return [spelled[row.cells[1]] for row in body.rows]
