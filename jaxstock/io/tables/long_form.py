"""Tables with a row for each year and age."""

from dataclasses import replace

import numpy as np

from jaxstock._base.text import listed
from jaxstock.data.table import MAX_AGES, MAX_YEARS, Table, is_plus_group, parse_age
from jaxstock.errors import Note
from jaxstock.io.tables.body import Body
from jaxstock.io.tables.cells import ages_of, numbers_of, refuse_broken_formulas, years_of
from jaxstock.io.tables.delimited import Row
from jaxstock.io.tables.labels import AGE_HEADING, TOTAL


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
    numeric = sorted(set(others) - set(body.remarks())) or others
    varied = [i for i in numeric if len({row.cells[i] for row in body.rows}) > 1]
    if len(chosen := varied or numeric) != 1 or not body.rows:
        raise grid.error(
            body.header.line,
            f"has the columns {listed(headings)}. Keep year, age and one column of values.",
        )
    if unused := [f"'{headings[i]:.40}'" for i in others if i not in chosen]:
        text = f"the values are under '{headings[chosen[0]]:.40}'. Not used: {listed(unused)}."
        body.notes.append(Note(grid.remark(text)))
    body = body.only([0, ages_at, chosen[0]])
    refuse_broken_formulas(body)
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


def _ages(body: Body) -> list[str]:
    """``+gp`` is one above the oldest other age, in whatever order the rows are."""
    labels = {row.cells[1]: Row(row.line, [row.cells[1]]) for row in reversed(body.rows)}
    in_order = sorted(labels, key=lambda x: (is_plus_group(x), parse_age(x) or (0, False)))
    spelled = dict(zip(in_order, ages_of(body, [labels[x] for x in in_order]), strict=True))
    return [spelled[row.cells[1]] for row in body.rows]
