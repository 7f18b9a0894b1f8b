"""Tables with a row for each year and age."""

import re
from dataclasses import replace

import numpy as np

from jaxstock._base.text import listed
from jaxstock.data.table import MAX_AGES, MAX_YEARS, Table, is_plus_group, parse_age
from jaxstock.errors import Note
from jaxstock.io.tables import column_roles, totals
from jaxstock.io.tables.body import Body
from jaxstock.io.tables.cells import (
    ages_of,
    numbers_of,
    refuse_broken_formulas,
    sums_among,
    years_of,
)
from jaxstock.io.tables.delimited import Row
from jaxstock.io.tables.labels import AGE_HEADING, TOTAL

_KEY = re.compile(r"cohort|year ?class|iter|id|row|x|unnamed.*|", re.IGNORECASE)
"""The headings of numbers that label a row."""


def age_column(body: Body) -> int | None:
    """None if the table is not of this form."""
    headings = body.header.cells
    return next((i for i, cell in enumerate(headings) if i and AGE_HEADING.fullmatch(cell)), None)


def filled_down(body: Body, column: int) -> Body:
    """A merged cell, or a pivot table, gives a label only in the first of its rows."""
    rows, last = [], ""
    for line, cells in body.rows:
        last = cells[column] or last
        rows.append(Row(line, [*cells[:column], last, *cells[column + 1 :]]))
    return replace(body, rows=rows)


def long_table(body: Body, ages_at: int) -> Table:
    """Further columns may hold remarks, or the same in every row."""
    grid, headings = body.grid, body.header.cells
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
    body = _without_sums(body)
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


def _without_sums(body: Body) -> Body:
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
    """``+gp`` is one above the oldest other age, in whatever order the rows are."""
    labels = {row.cells[1]: Row(row.line, [row.cells[1]]) for row in reversed(body.rows)}
    in_order = sorted(labels, key=lambda x: (is_plus_group(x), parse_age(x) or (0, False)))
    spelled = dict(zip(in_order, ages_of(body, [labels[x] for x in in_order]), strict=True))
    return [spelled[row.cells[1]] for row in body.rows]
