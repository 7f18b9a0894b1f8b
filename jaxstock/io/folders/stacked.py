"""Take apart a table that holds several: surveys, landings and discards, or a whole stock."""

from jaxstock._base.text import listed
from jaxstock.errors import Caution, InputError, Note
from jaxstock.io.folders import roles
from jaxstock.io.folders.sheet import Sheet
from jaxstock.io.folders.unused import Unused
from jaxstock.io.tables import index_columns
from jaxstock.io.tables.catch_columns import on_one_grid
from jaxstock.io.tables.delimited import Row
from jaxstock.io.tables.grid import fleets_in
from jaxstock.io.tables.labels import AGE_HEADING, YEAR_HEADING, is_age, is_missing, is_value

_QUANTITY = ("slot", "qname", "quantity", "variable", "type", "category", "fate", "fleet")
_OF_A_STOCK = (*roles.REMOVALS, *roles.BIOLOGY)


def taken_apart(sheet: Sheet, unused: Unused) -> list[Sheet]:
    """Return the tables in it, or itself. The fleets of a catch stay together, and are added up."""
    if (parts := _frame_parts(sheet, unused)) is not None:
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
    """Split a table with a row for each year and age into one table for each quantity."""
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
    """Split a table by the column that names the quantity in each row."""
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


# Take apart the data frame that FLR's as.data.frame makes of a stock, indices or a quantity.
# It has a row for each value. The column data holds the value, and the others label it.


_DIMENSIONS = ("unit", "season", "area")
_NAMES = ("cname", "qname")
_LABELS = {"slot", "age", "quant", "year", "iter", *_DIMENSIONS, *_NAMES}
_SPARE = {"", "x", "cohort", "date", "units", "unnamed: 0"}
_OF_AN_INDEX = {"index", "index.var", "index.q", "sel.pattern", "effort"}

Record = tuple[int, dict[str, str]]
"""A row's line in the file, and its cells by heading."""


def _frame_parts(sheet: Sheet, unused: Unused) -> list[Sheet] | None:
    """Return the tables in the frame, or None if the sheet is no such frame."""
    records = _records(sheet)
    if not records or sheet.role in roles.NOT_INPUT:
        return None
    if len(iterations := _grouped(records, "iter")) > 1:
        raise InputError(
            f"{sheet.grid.name}: has {len(iterations)} iterations, and an assessment takes one set "
            "of data. Write one of them, as with as.data.frame(iter(x, 1))."
        )
    slots = _grouped(records, "slot")
    names = _grouped(records, *_NAMES)
    if _OF_AN_INDEX & set(slots):
        return _indices(sheet, records, unused)
    if "" not in slots and len(names) > 1:
        raise InputError(f"{sheet.grid.name}: has the stocks {listed(list(names))}. Keep one.")
    quantities = names if "" in slots else slots
    told = {roles.by_name(name) for name in quantities} & {*roles.REMOVALS, *roles.BIOLOGY}
    if "" not in slots or (len(told) > 1 and sheet.role != roles.INDEX):
        return _slots(sheet, quantities, unused)
    if sheet.role in (roles.INDEX, None) and "" not in names:
        return _indices(sheet, records, unused)
    sheet.grid = sheet.grid._replace(rows=_rows(records, (*_NAMES, *_DIMENSIONS)))
    return None


def _records(sheet: Sheet) -> list[Record]:
    header, *body = sheet.grid.rows
    headings = [cell.lower() for cell in header.cells]
    if body and len(body[0].cells) == len(headings) + 1:  # write.table leaves row names unheaded
        headings.insert(0, "")
    is_frame = {"year", "data"} < set(headings) <= {"data", *_LABELS, *_SPARE}
    if not is_frame or any(len(row.cells) != len(headings) for row in body):
        return []  # a fault is reported when the table is read
    return [(line, dict(zip(headings, cells, strict=True))) for line, cells in body]


def _grouped(records: list[Record], *headings: str) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for line, cells in records:
        label = " ".join(cells[heading] for heading in headings if heading in cells)
        groups.setdefault(label, []).append((line, cells))
    return groups


def _is_blank(records: list[Record]) -> bool:
    return all(is_missing(cells["data"]) for _, cells in records)


def _varied(records: list[Record], headings: tuple[str, ...]) -> list[str]:
    return [heading for heading in headings if len(_grouped(records, heading)) > 1]


def _rows(records: list[Record], labels: tuple[str, ...], heading: str = "data") -> list[Row]:
    """Make a plain table, with those of the ``labels`` that tell its rows apart."""
    age = "age" if "age" in records[0][1] else "quant"
    has_ages = any(is_age(cells.get(age, "")) for _, cells in records)  # totals have "all"
    ages = [age] if has_ages else []
    varied = _varied(records, labels)
    header = Row(1, ["year", *("age" for _ in ages), *varied, heading])
    kept = ["year", *ages, *varied, "data"]
    return [header, *(Row(line, [cells[x] for x in kept]) for line, cells in records)]


def _frame_part(sheet: Sheet, name: str, role: str | None, rows: list[Row]) -> Sheet:
    grid = sheet.grid._replace(name=f"{sheet.grid.name}#{name}", rows=rows)
    label = f"'{name}' of {sheet.label}"
    return Sheet(name, f"{sheet.reference}#{name}", label, grid, role, is_a_fleet=True)


def _slots(sheet: Sheet, slots: dict[str, list[Record]], unused: Unused) -> list[Sheet]:
    found = []
    for slot, records in slots.items():
        role = "results" if slot == "stock" else roles.by_name(slot)
        if _is_blank(records):
            rank = Caution if slot == "catch.n" or role in roles.SLOTS[3:] else Note
            unused.add_column(slot, sheet.label, "every value is missing", rank)
        elif role is None:
            unused.add_column(slot, sheet.label, "not named as an input")
        else:
            found.append(_frame_part(sheet, slot, role, _rows(records, _DIMENSIONS)))
    return found


def _indices(sheet: Sheet, records: list[Record], unused: Unused) -> list[Sheet]:
    """Return the indices in a frame.

    Only the slot ``index`` is an index. Each season, area or unit of one is a series apart.
    """
    for slot in sorted(_grouped(records, "slot").keys() - {"index", ""}):
        rank = Note if slot in (*_OF_AN_INDEX, "catch.n", "catch.wt") else Caution
        unused.add_column(slot, sheet.label, "only the slot 'index' of an index is fitted", rank)
    found = []
    for name, own in _grouped(records, *_NAMES).items():
        values = [record for record in own if record[1].get("slot", "index") == "index"]
        if _is_blank(values):
            raise InputError(
                f"{sheet.grid.name}: '{name or sheet.name}' has no value in its slot 'index'. Fill "
                "that in, as with catch.n over effort, or leave this index out."
            )
        series = _grouped(values, *_varied(values, _DIMENSIONS))
        series = {label: rows for label, rows in series.items() if not _is_blank(rows)}
        for label, rows in series.items():
            title = f"{name or sheet.name} {label}" if len(series) > 1 else name or sheet.name
            found.append(_frame_part(sheet, title, roles.INDEX, _rows(rows, (), "index")))
    return found
