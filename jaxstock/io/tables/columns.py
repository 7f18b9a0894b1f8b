"""Tables with a row per year and named columns: catch in weight, pooled indices and effort."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock._base.options import COLUMN
from jaxstock._base.text import listed, suggestion
from jaxstock.data.biomass import BiomassIndex
from jaxstock.data.indices import Index, index_class, within_the_limit
from jaxstock.data.yearly import Column
from jaxstock.errors import InputError, Key
from jaxstock.io.files import InputFiles
from jaxstock.io.tables import column_roles
from jaxstock.io.tables.grid import Columns
from jaxstock.io.timing import fill_timing
from jaxstock.io.translation import Translation


def recognise(text: str) -> bool:
    header = (
        r"""^(?=(.*\W)?year\b)(?=.*\b(catch|landings|yield))|^\W*year\W.*\n\W*(catch|landings)"""
    )
    found = re.search(header, text[:20_000], re.IGNORECASE | re.MULTILINE)
    return bool(found) and not re.search(r"^[ \t]*(\[|title *=)", text, re.MULTILINE)


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    """The table alone stands for a Schaefer model with default settings."""
    model = {"kind": "production"}
    return Translation({"title": path.stem, "stock": {"file": path.name}, "model": model})


def resolve(
    document: dict[str, Any], read: Callable[[str, Key], Columns], notes: list[str]
) -> None:
    """Put columns in place of their names, and fill in those that go without saying."""
    stock, indices = document["stock"], document.get("index")
    shared = _file(stock, ("stock",), read)
    entries = [e for e in indices if isinstance(e, dict)] if isinstance(indices, list) else []
    named = [str(stock["catch"])] if "catch" in stock else column_roles.catch_among(shared)
    of_fleets = [entry.get("catch") for entry in entries if "file" not in entry]
    if indices is None and shared and not named:
        raise InputError(
            f"cannot tell which of {listed(list(shared))} is the total catch. Head it 'catch', or "
            "name it with this setting.",
            ("stock", "catch"),
        )
    try:
        if "catch" not in stock and named and named[0] not in of_fleets:
            stock["catch"] = named[0]
            if len(named) > 1:
                stock["catch"] = added([shared[name]() for name in named])
                notes.append(
                    f"The catch is the sum of {listed(named)}, with an empty cell as zero."
                )
        if indices is None and shared:
            entries = document["index"] = _other_columns(shared, named, notes)
    except InputError as error:
        raise InputError(error.reason, ("stock", "file")) from None
    _replace(stock, {"catch"}, shared, ("stock",))
    for position, entry in enumerate(entries):
        _resolve_index(entry, BiomassIndex, shared, ("index", position), read)


def resolve_indices(document: dict[str, Any], read: Callable[[str, Key], Columns]) -> None:
    """The same for a stock with ages, whose effort and pooled indices each name their file."""
    if isinstance(name := document["stock"].get("landings"), str):
        document["stock"]["landings"] = _landings(name, ("stock", "landings"), read)
    for position, entry in enumerate(document.get("index", [])):
        if isinstance(entry, dict) and (kind := index_class(entry)) is not Index:
            _resolve_index(entry, kind, {}, ("index", position), read)


def catch_headings(columns: Columns) -> list[str]:
    """Of the only column, or of those that are named as the catch or as its two parts."""
    return list(columns) if len(columns) == 1 else column_roles.catch_among(columns)


def added(parts: list[Column]) -> Column:
    """The sum by year. A year is missing only if every part is."""
    if len(parts) == 1:
        return parts[0]
    years = sorted({year for part in parts for year in part.years})
    values = np.array([part.at(years) for part in parts])
    totals = np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))
    return Column(list(zip(years, totals, strict=True)), parts[0].source)


def unlike_an_index(column: Column) -> str | None:
    """What the values show the column to be, if not an index."""
    values = column.values[column.values > 0]
    if not len(values):
        return "no value above zero"
    if len(values) > 3 and np.ptp(values) == 0:
        return "the same in every year"
    if len(values) > 3 and (np.diff(values) == 1).all():
        return "a count of the rows or years"
    return None


def _landings(name: str, key: Key, read: Callable[[str, Key], Columns]) -> Any:
    try:
        columns = read(name, key)
        if not (named := catch_headings(columns)):
            raise InputError(f"has the columns {listed(list(columns))}. Head one 'landings'.")
        return added([columns[heading]() for heading in named])
    except InputError as error:
        raise InputError(error.reason, key) from None


def _resolve_index(entry: dict[str, Any], kind: Any, shared: Columns, key: Key, read: Any) -> None:
    columns = _file(entry, key, read) or shared
    if not {"values", "effort"} & set(entry) and isinstance(entry.get("name"), str):
        only = len(columns) == 1 and columns is not shared
        entry["values"] = next(iter(columns)) if only else entry["name"]
    _replace(entry, kind.keys_that_accept(COLUMN), columns, key)
    if "timing" in kind.model_fields:
        fill_timing(entry, entry.get("values"), key)


def _other_columns(columns: Columns, catch: list[str], notes: list[str]) -> list[dict[str, Any]]:
    names = [name for name in columns if name.lower() not in map(str.lower, catch)]
    reasons = column_roles.not_indices(names)
    found = {name: columns[name]() for name in names if name not in reasons}
    if len(found) > 1:
        reasons |= {name: why for name, x in found.items() if (why := unlike_an_index(x))}
    entries = [{"name": name, "values": x} for name, x in found.items() if name not in reasons]
    for name, reason in reasons.items():
        if reason == "effort" or not entries:
            raise InputError(
                f"the column '{name}' does not look like an index of biomass, but like {reason}. "
                "Remove it, or say what each index is in an assessment file. For a fleet's "
                f'effort:\n\n[[index]]\nname = "Fleet"\ncatch = "{catch[0]}"\n'
                f'effort = "{name if reason == "effort" else "effort"}"'
            )
        notes.append(f"Not used: column '{name}' ({reason}).")
    return within_the_limit(entries)


def _file(table: dict[str, Any], key: Key, read: Callable[[str, Key], Columns]) -> Columns:
    if "file" not in table:
        return {}
    name = table.pop("file")
    try:
        if not isinstance(name, str):
            raise InputError("should be a file's name in quotes.")
        return read(name, (*key, "file"))
    except InputError as error:
        raise InputError(error.reason, (*key, "file")) from None


def _replace(table: dict[str, Any], settings: set[str], columns: Columns, key: Key) -> None:
    by_lower_case = {name.lower(): read for name, read in columns.items()}
    for setting in sorted(settings & set(table)):
        if not isinstance(name := table[setting], str):
            continue
        try:
            if not columns:
                raise InputError('names a column, but no table. Add file = "data.csv".')
            if name.lower() not in by_lower_case:
                raise InputError(f"the table has no column '{name}'. {suggestion(name, columns)}")
            table[setting] = by_lower_case[name.lower()]()
        except InputError as error:
            raise InputError(error.reason, (*key, setting)) from None
