"""Take apart a table that holds several: surveys, landings and discards, or a whole stock."""

from jaxstock.io.folders import flr_frames, roles
from jaxstock.io.folders.sheet import Sheet
from jaxstock.io.folders.unused import Unused
from jaxstock.io.tables import index_columns
from jaxstock.io.tables.catch_columns import on_one_grid
from jaxstock.io.tables.delimited import Row
from jaxstock.io.tables.grid import fleets_in
from jaxstock.io.tables.labels import AGE_HEADING, YEAR_HEADING, is_age, is_value

_QUANTITY = ("slot", "qname", "quantity", "variable", "type", "category", "fate", "fleet")
_OF_A_STOCK = (*roles.REMOVALS, *roles.BIOLOGY)


def taken_apart(sheet: Sheet, unused: Unused) -> list[Sheet]:
    """The tables in it, or itself. The fleets of a catch stay together, and are added up."""
    if (parts := flr_frames.parts(sheet, unused)) is not None:
        return parts
    if sheet.role in (None, *_OF_A_STOCK) and (parts := _quantities(sheet, unused)):
        return parts
    if sheet.role in (roles.INDEX, None) and (fleets := fleets_in(sheet.grid)):
        surveys = [
            Sheet(
                name,
                f"{sheet.reference}#{name}",
                f"{name} of {sheet.label}",
                grid,
                sheet.role,
                is_a_fleet=True,
            )
            for name, grid in fleets.items()
        ]
        return _without_summaries(surveys, unused)
    return [sheet]


def _without_summaries(surveys: list[Sheet], unused: Unused) -> list[Sheet]:
    """Leave out a series that is the sum or the mean of the others."""
    if len(surveys) < 3 or any(x.fault() or x.lists is not None for x in surveys):
        return surveys
    tables = {survey.name: survey.table for survey in surveys if survey.table}
    if tables:
        years = sorted({year for table in tables.values() for year in table.years})
        ages = sorted({age for table in tables.values() for age in table.ages})
        series = {name: table.on_grid(years, ages).ravel() for name, table in tables.items()}
    elif surveys[0].role is None:
        return surveys  # they may yet turn out to be no indices
    else:
        chosen = {x: index_columns.choose(x.columns, list(x.columns)).indices for x in surveys}
        columns = {x.name: x.columns[names[0]] for x, names in chosen.items() if len(names) == 1}
        _, series = on_one_grid(columns)
    reasons = index_columns.summaries(series)
    for survey in (survey for survey in surveys if survey.name in reasons):
        unused.add(survey.label, reasons[survey.name])
    return [survey for survey in surveys if survey.name not in reasons]


def _quantities(sheet: Sheet, unused: Unused) -> list[Sheet]:
    """With a row for each year and age: a column for each quantity, or one that names it."""
    for position, (_, cells) in enumerate(sheet.grid.rows[:10]):
        year, age = ([*map(bool, map(x.fullmatch, cells))] for x in (YEAR_HEADING, AGE_HEADING))
        if any(year) and any(age):
            rows = [row for row in sheet.grid.rows[position:] if sum(map(bool, row.cells)) > 1]
            if any(len(row.cells) != len(cells) for row in rows):
                return []  # the fault is reported when the table is read
            keys = [year.index(True), age.index(True)]
            return _by_label(sheet, rows, keys) or _by_column(sheet, rows, keys, unused)
    return []


def _by_label(sheet: Sheet, rows: list[Row], keys: list[int]) -> list[Sheet]:
    header, *body = rows
    for column in (i for i, cell in enumerate(header.cells) if cell.lower() in _QUANTITY):
        labels = list(dict.fromkeys(row.cells[column] for row in body))
        told = [role for role in map(roles.by_name, labels) if role in _OF_A_STOCK]
        are_fleets = header.cells[column].lower() == "fleet" and len(set(told)) < len(labels)
        if len(set(told)) < 2 or are_fleets:
            continue
        kept = [i for i, cell in enumerate(header.cells) if cell and i not in (column, *keys)]
        kept = [i for i in kept if header.cells[i] == "data"] + [
            i for i in kept if header.cells[i] != "data" and len({x.cells[i] for x in body}) > 1
        ]
        parts = []
        for label in labels:
            own = [row for row in body if row.cells[column] == label]
            has_ages = any(is_age(row.cells[keys[1]]) for row in own)  # FLR's totals have "all"
            parts.append(_part(sheet, label, [header, *own], [*keys[: 1 + has_ages], *kept]))
        return parts
    return []


def _by_column(sheet: Sheet, rows: list[Row], keys: list[int], unused: Unused) -> list[Sheet]:
    header = rows[0].cells
    named = [i for i, heading in enumerate(header) if roles.by_name(heading) in _OF_A_STOCK]
    if len(named) < 2:
        return []
    others = [i for i, heading in enumerate(header) if heading and i not in (*keys, *named)]
    labels = [i for i in others if not any(is_value(row.cells[i]) for row in rows[1:])]
    indices = [i for i in others if i not in labels and roles.by_name(header[i]) == roles.INDEX]
    for i in (i for i in others if i not in (*labels, *indices)):
        unused.add_column(header[i], sheet.label, "not named as an input")
    return [_part(sheet, header[i], rows, [*keys, *labels, i]) for i in (*named, *indices)]


def _part(sheet: Sheet, name: str, rows: list[Row], columns: list[int]) -> Sheet:
    rows = [Row(line, [cells[i] for i in columns]) for line, cells in rows]
    grid = sheet.grid._replace(name=f"{sheet.grid.name}#{name}", rows=rows)
    role = roles.by_name(name)
    if role == "weight" and sheet.role == roles.CATCH and "stock" not in name.lower():
        role = roles.CATCH_WEIGHT
    role = roles.LANDED if role == roles.LANDINGS and roles.words_of(name) == "landings" else role
    role = "results" if name == "stock" else role
    return Sheet(name, sheet.reference, f"'{name}' of {sheet.label}", grid, role)
