"""Take apart the data frame that FLR's ``as.data.frame`` makes of a stock, indices or a quantity.

It has a row for each value. The column ``data`` holds the value, and the others label it.
"""

from jaxstock._base.text import listed
from jaxstock.errors import Caution, InputError, Note
from jaxstock.io.folders import roles
from jaxstock.io.folders.sheet import Sheet
from jaxstock.io.folders.unused import Unused
from jaxstock.io.tables.delimited import Row
from jaxstock.io.tables.labels import is_age
from jaxstock.io.tables.numerals import is_missing

_DIMENSIONS = ("unit", "season", "area")
_NAMES = ("cname", "qname")
_LABELS = {"slot", "age", "quant", "year", "iter", *_DIMENSIONS, *_NAMES}
_SPARE = {"", "x", "cohort", "date", "units", "unnamed: 0"}
_OF_AN_INDEX = {"index", "index.var", "index.q", "sel.pattern", "effort"}

Record = tuple[int, dict[str, str]]
"""A row's line in the file, and its cells by heading."""


def parts(sheet: Sheet, unused: Unused) -> list[Sheet] | None:
    """Return the tables in the frame, or None if the sheet is no such frame."""
    records = _records(sheet)
    if not records or sheet.role in roles.NOT_INPUT:
        return None
    if len(iterations := _grouped(records, "iter")) > 1:
        raise InputError(
            f"{sheet.grid.name}: has {len(iterations)} iterations, and an assessment takes one set "
            "of data. Write one of them, as with as.data.frame(iter(x, 1))."
        )
    slots, names = _grouped(records, "slot"), _grouped(records, *_NAMES)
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
    ages, varied = [age] if has_ages else [], _varied(records, labels)
    header = Row(1, ["year", *("age" for _ in ages), *varied, heading])
    kept = ["year", *ages, *varied, "data"]
    return [header, *(Row(line, [cells[x] for x in kept]) for line, cells in records)]


def _part(sheet: Sheet, name: str, role: str | None, rows: list[Row]) -> Sheet:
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
            found.append(_part(sheet, slot, role, _rows(records, _DIMENSIONS)))
    return found


def _indices(sheet: Sheet, records: list[Record], unused: Unused) -> list[Sheet]:
    """Only the slot ``index`` is an index. Each season, area or unit of one is a series apart."""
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
            found.append(_part(sheet, title, roles.INDEX, _rows(rows, (), "index")))
    return found
