"""Tables with a row per year and named columns: catch in weight, pooled indices and effort."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxstock.data.biomass import BiomassIndex
from jaxstock.data.indices import MAX_INDICES, Index, index_class
from jaxstock.data.options import COLUMN
from jaxstock.errors import InputError, Key
from jaxstock.io.files import InputFiles
from jaxstock.io.tables import Columns
from jaxstock.io.timing import fill_timing
from jaxstock.io.translation import Translation
from jaxstock.text import listed, suggestion

_CATCH = re.compile(r"(total[ _])?(catch(es)?|landings|yield)\s*(\(.*\))?", re.IGNORECASE)
_NOT_AN_INDEX = re.compile(
    r"(?<![a-z])(effort|cv|se|sd|weights?|age|catch(es)?|landings|discards|tac|quota)(?![a-z])",
    re.IGNORECASE,
)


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


def resolve(document: dict[str, Any], read: Callable[[str, Key], Columns]) -> None:
    """Put columns in place of their names, and fill in those that go without saying."""
    stock, indices = document["stock"], document.get("index")
    shared = _file(stock, ("stock",), read)
    entries = [e for e in indices if isinstance(e, dict)] if isinstance(indices, list) else []
    if "catch" not in stock and len(named := [n for n in shared if _CATCH.fullmatch(n)]) == 1:
        taken = any(entry.get("catch") == named[0] and "file" not in entry for entry in entries)
        stock |= {} if taken else {"catch": named[0]}
    if indices is None and shared:
        if "catch" not in stock:
            raise InputError(
                f"cannot tell which of {listed(list(shared))} is the total catch. Head it "
                "'catch', or name it with this setting.",
                ("stock", "catch"),
            )
        entries = document["index"] = _other_columns(shared, stock["catch"])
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


def landings_in(columns: Columns) -> str | None:
    """The heading of the only column, or of the one that is named as a catch."""
    named = [name for name in columns if len(columns) == 1 or _CATCH.fullmatch(name)]
    return named[0] if len(named) == 1 else None


def _landings(name: str, key: Key, read: Callable[[str, Key], Columns]) -> Any:
    try:
        columns = read(name, key)
        if (heading := landings_in(columns)) is None:
            raise InputError(f"has the columns {listed(list(columns))}. Head one 'landings'.")
        return columns[heading]()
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


def could_be_an_index(heading: str) -> bool:
    return not _NOT_AN_INDEX.search(heading) or bool(re.search(r"\bper\b|_per_|/", heading))


def _other_columns(columns: Columns, catch: Any) -> list[dict[str, Any]]:
    names = [name for name in columns if name.lower() != str(catch).lower()]
    if len(names) > MAX_INDICES:
        fault = f"is past the limit of {MAX_INDICES} indices. Remove some columns."
        raise InputError(fault, ("stock", "file"))
    for name in names:
        if not could_be_an_index(name):
            raise InputError(
                f"the column '{name}' does not look like an index of biomass. Remove it, or say "
                "what each index is with [[index]] in an assessment file.",
                ("stock", "file"),
            )
    try:
        return [{"name": name, "values": columns[name]()} for name in names]
    except InputError as error:
        raise InputError(error.reason, ("stock", "file")) from None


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
