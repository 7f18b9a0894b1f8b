"""Tables with a row per year and named columns: catch in weight, pooled indices and effort."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxstock._base.options import COLUMN, Options
from jaxstock._base.text import listed, suggestion
from jaxstock.assessment.overrides import UNSET, as_option
from jaxstock.data.biomass import BiomassIndex
from jaxstock.data.fleets import FleetCatch
from jaxstock.data.indices import Index, index_class, within_the_limit
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, InputError, Key, Message
from jaxstock.io.files import InputFiles
from jaxstock.io.tables import catch_columns, column_roles, index_columns
from jaxstock.io.tables.grid import Columns
from jaxstock.io.timing import fill_timing
from jaxstock.io.translation import Translation

Reader = Callable[[str, Key], Columns]


@dataclass
class CatchTable:
    """A folder's catch, as ``stock.file``, so that ``stock.catch`` can name its columns."""

    label: str
    columns: Columns
    discards: dict[str, Column] = field(default_factory=dict)
    """By the label of their table, discards that are added to whichever columns are chosen."""


def recognise(text: str) -> bool:
    """Return whether this is a table by year with a column of catch."""
    header = (
        r"^(?=(.*\W)?(year|yr|time)\b)(?=.*\b(catch|landings|yield))"
        r"|^\W*year\W.*\n\W*(catch|landings)"
    )
    found = re.search(header, text[:20_000], re.IGNORECASE | re.MULTILINE)
    return bool(found) and not re.search(r"^[ \t]*(\[|title *=)", text, re.MULTILINE)


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    """Read a lone table. It names no model, so one without ages is chosen for it."""
    return Translation({"title": path.stem, "stock": {"file": path.name}}, simple_kind="production")


def resolve(document: dict[str, Any], read: Reader, notes: list[Message]) -> None:
    """Put columns in place of their names, and fill in those that go without saying."""
    if "index" not in document:
        list_indices(document, read, notes)
    stock = document["stock"]
    indices = document.get("index")
    file = stock.get("file")
    shared = _file(stock, ("stock",), read)
    entries = [e for e in indices if isinstance(e, dict)] if isinstance(indices, list) else []
    sharing = [entry for entry in entries if "file" not in entry]
    sharing = [x for x in sharing if "catch" in x or not isinstance(x.get("values"), Column | dict)]
    if isinstance(stock.get("catch"), list) and shared:
        found = catch_columns.of_headings(shared, _stated_catch(stock, shared))
        stock["catch"] = found.catch
        notes += found.notes
    elif "catch" not in stock and shared:
        _fill_catch(stock, file, shared, sharing, notes)
    _replace(stock, {"catch"}, shared, ("stock",))
    if isinstance(file, CatchTable) and file.discards and isinstance(stock.get("catch"), Column):
        stock["catch"] = catch_columns.added([stock["catch"], *file.discards.values()])
        parts = listed([file.label, *file.discards])
        notes.append(
            Caution(f"The catch is the sum of {parts}; an empty cell is zero.", "catch-summed")
        )
    for position, entry in enumerate(entries):
        _resolve_index(entry, BiomassIndex, shared, ("index", position), read)


def list_indices(
    document: dict[str, Any], read: Reader, notes: list[Message], named: Collection[str] = ()
) -> None:
    """Give a document without indices one for each column of its table that is an index.

    Args:
        named: The indices that settings refer to. These are listed, whatever they seem to be.
    """
    stock = document["stock"]
    columns = _file(dict(stock), ("stock",), read)
    if not columns:
        return
    catch = _stated_catch(stock, columns)
    try:
        if catch:
            of_catch = catch_columns.accounted_for(columns, catch)
            notes += [
                Caution(f"Not used: column '{x}' ({of_catch[x]}).", "unused-input")
                for x in columns
                if x in of_catch
            ]
            catch += of_catch
        else:
            catch = catch_columns.of_whole_stock(columns).headings
        choice = index_columns.choose(columns, [name for name in columns if name not in catch])
        if len(choice.others) == 1 and not choice.indices:  # a fit says what is wrong with it
            is_named = column_roles.not_indices(choice.others)
            choice = choice if is_named else index_columns.Choice([*choice.others], {}, [])
        for name, reason in choice.others.items():
            if name in named:
                continue
            if reason == column_roles.EFFORT or not choice.indices:
                raise _not_an_index(name, reason, catch[0], bool(choice.indices))
            notes.append(Caution(f"Not used: column '{name}' ({reason}).", "unused-input"))
        for name in (name for name in choice.unclear if name not in named):
            raise InputError(index_columns.refusal(stock["file"], name, name))
        if unknown := [f"'{name}'" for name in choice.unknown if name not in named]:
            notes.append(
                Caution(
                    "Taken as an index of biomass, as its heading says nothing else: "
                    f"{listed(unknown)}. To leave one out: "
                    f"{as_option(('index', unknown[0][1:-1]), UNSET)}",
                    "taken-as-index",
                )
            )
        names = [name for name in columns if name in choice.indices or name in named]
        document["index"] = within_the_limit([{"name": name} for name in names])
    except InputError as error:
        raise InputError(error.reason, error.key or ("stock", "file")) from None


def resolve_indices(document: dict[str, Any], read: Reader) -> None:
    """Put columns in place of their names in a stock with ages, whose indices name their files."""
    if isinstance(name := document["stock"].get("landings"), str):
        document["stock"]["landings"] = _landings(name, ("stock", "landings"), read)
    for position, entry in enumerate(document.get("index", [])):
        if not isinstance(entry, dict):
            continue
        if (kind := index_class(entry)) is not Index:
            _resolve_index(entry, kind, {}, ("index", position), read)
        elif isinstance(name := entry.get("sample_size"), str):
            entry["sample_size"] = _only_column(name, ("index", position, "sample_size"), read)
    fleets = document.get("fleet")
    for position, entry in enumerate(fleets if isinstance(fleets, list) else []):
        if isinstance(entry, dict):
            _resolve_fleet(entry, ("fleet", position), read)


def _resolve_fleet(entry: dict[str, Any], key: Key, read: Reader) -> None:
    """Read a fleet's columns. One that is headed by the name of a setting needs no mention."""
    columns, settings = _file(entry, key, read), FleetCatch.keys_that_accept(COLUMN)
    for heading in columns:
        if (name := "_".join(heading.lower().split())) in settings:
            entry.setdefault(name, heading)
    _replace(entry, settings, columns, key)


def _only_column(name: str, key: Key, read: Reader) -> Column:
    try:
        columns = read(name, key)
        if len(columns) != 1:
            raise InputError(f"has the columns {listed(list(columns))}. Give a file with one.")
        return next(iter(columns.values()))()
    except InputError as error:
        raise InputError(error.reason, key) from None


def catch_in_weight(columns: Columns) -> catch_columns.Found | None:
    """Read the catch that checks a catch at age, unless the columns leave it unclear."""
    if len(columns) == 1:
        return catch_columns.of_headings(columns, list(columns))
    if named := column_roles.catch_among(columns):
        return catch_columns.of_headings(columns, named)
    try:
        return catch_columns.of_whole_stock(columns)
    except InputError:
        return None


def _stated_catch(stock: dict[str, Any], columns: Columns) -> list[str]:
    """Return the headings that ``stock.catch`` names: one, or a list of fleets."""
    given = stock.get("catch", [])
    if isinstance(given, dict | Column):
        return ["catch"]
    names = [_heading(str(x), columns, ("stock", "catch")) for x in _as_list(given)]
    if "catch" in stock and (not names or len(set(names)) < len(names)):
        raise InputError("should list each fleet's column once.", ("stock", "catch"))
    return names


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _fill_catch(
    stock: dict[str, Any], file: Any, columns: Columns, entries: list[Any], notes: list[Message]
) -> None:
    """Find the catch in the stock's table. ``entries`` are the indices that share that table."""
    of_fleets = [str(entry["catch"]).lower() for entry in entries if "catch" in entry]
    named = column_roles.catch_among(columns)
    if of_fleets and (not named or named[0].lower() in of_fleets):
        return  # the catch is the sum of the fleets'
    label = file.label if isinstance(file, CatchTable) else file
    try:
        found = (catch_columns.of_whole_stock if entries else catch_columns.of_catch_table)(columns)
    except InputError as error:
        reason = f"in {file}, {error.reason}" if error.key and file == label else error.reason
        raise InputError(reason, error.key or ("stock", "file")) from None
    stock["catch"] = found.catch
    notes += found.notes
    if not entries:
        reasons = catch_columns.not_catches(columns)
        for name in columns:
            reason = reasons.get(name, "another column is the catch")
            if name not in found.headings and reason != catch_columns.AN_INDEX:
                notes.append(Caution(f"Not used: '{name}' in {label} ({reason}).", "unused-input"))


def _not_an_index(name: str, reason: str, catch: str, has_index: bool) -> InputError:
    removal = f" with {as_option(('index', name), UNSET)}" if has_index else ""
    return InputError(
        f"the column '{name}' does not look like an index of biomass, but like {reason}. "
        f"Remove it{removal}, or say what each index is in an assessment file. For a fleet's "
        f'effort:\n\n[[index]]\nname = "Fleet"\ncatch = "{catch}"\n'
        f'effort = "{name if reason == column_roles.EFFORT else "effort"}"'
    )


def _landings(name: str, key: Key, read: Reader) -> Column:
    try:
        columns = read(name, key)
        if not (found := catch_in_weight(columns)):
            raise InputError(f"has the columns {listed(list(columns))}. Head one 'landings'.")
        return found.catch
    except InputError as error:
        raise InputError(error.reason, key) from None


def _resolve_index(
    entry: dict[str, Any], kind: type[Options], shared: Columns, key: Key, read: Reader
) -> None:
    columns = _file(entry, key, read) or shared
    if not {"values", "effort"} & set(entry) and isinstance(entry.get("name"), str):
        only = len(columns) == 1 and columns is not shared
        entry["values"] = next(iter(columns)) if only else entry["name"]
    _replace(entry, kind.keys_that_accept(COLUMN), columns, key)
    if "timing" in kind.model_fields:
        fill_timing(entry, entry.get("values"), key)


def _file(table: dict[str, Any], key: Key, read: Reader) -> Columns:
    if "file" not in table:
        return {}
    name = table.pop("file")
    if isinstance(name, CatchTable):
        return name.columns
    try:
        if not isinstance(name, str):
            raise InputError("should be a file's name in quotes.")
        return read(name, (*key, "file"))
    except InputError as error:
        raise InputError(error.reason, (*key, "file")) from None


def _replace(table: dict[str, Any], settings: set[str], columns: Columns, key: Key) -> None:
    for setting in sorted(settings & set(table)):
        if isinstance(name := table[setting], str):
            heading = _heading(name, columns, (*key, setting))
            try:
                table[setting] = columns[heading]()
            except InputError as error:
                raise InputError(error.reason, (*key, setting)) from None


def _heading(name: str, columns: Columns, key: Key) -> str:
    if not columns:
        raise InputError('names a column, but no table. Add file = "data.csv".', key)
    for heading in columns:
        if heading.lower() == name.lower():
            return heading
    raise InputError(f"the table has no column '{name}'. {suggestion(name, columns)}", key)
