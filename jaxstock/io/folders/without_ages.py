"""A stock without ages from tables of catch, indices and their standard errors, as JABBA has."""

from pathlib import Path
from typing import Any

from jaxstock.data.indices import within_the_limit
from jaxstock.errors import Caution, InputError, Message
from jaxstock.io.folders import index_errors, roles
from jaxstock.io.folders.sheet import Sheet
from jaxstock.io.folders.unclear import unclear_without_ages
from jaxstock.io.folders.unused import Unused
from jaxstock.io.tables import catch_columns, column_roles, index_columns
from jaxstock.io.tables.columns import CatchTable
from jaxstock.io.translation import Translation

NO_AGES = "the catch has no ages, so the model is of biomass alone"


def read(
    translation: Translation, sheets: list[Sheet], catch: Sheet, path: Path, unused: Unused
) -> None:
    discards = [x for x in sheets if x.role == roles.DISCARDED and not x.lists and not x.table]
    discards = discards if catch.role != roles.CATCH or _is_of_landings(catch) else []
    translation.set("stock.file", _catch_table(catch, discards, translation.notes, unused))
    translation.places["stock", "catch"] = catch.place
    translation.set("model.kind", "production")
    entries: list[dict[str, Any]] = []
    holders: list[Sheet] = []
    for sheet in sheets:
        if sheet.role in (roles.INDEX, None) and sheet.is_by_year and not sheet.table:
            # Beside a table that is named as the indices, another is more likely of results.
            is_doubtful = sheet.role is None and any(x.role == roles.INDEX for x in sheets)
            choice = indices_of(sheet, unused, by_heading=is_doubtful)
            if sheet.role is None and choice.indices:
                translation.notes.append(
                    Caution("is taken as an index of biomass.", "taken-as-index", sheet.label)
                )
        elif sheet is catch:
            others = catch_columns.not_catches(sheet.columns)
            named = [name for name, reason in others.items() if reason == catch_columns.AN_INDEX]
            choice = indices_of(sheet, unused, named)
        else:
            if sheet.role in roles.REMOVALS and sheet.is_by_year and not sheet.table:
                if sheet not in discards:
                    unused.add(sheet.label, f"{catch.label} is taken as the whole catch")
            elif sheet.role != roles.ERRORS:
                unused.add(sheet.label, NO_AGES)
            continue
        for heading in choice.indices:
            translation.places["index", len(entries)] = sheet.place
            name = index_name(heading, sheet, choice.indices, entries)
            if heading in choice.unclear:
                fault = index_columns.refusal(sheet.grid.name, heading, name)
                translation.unclear["index", name] = fault
            entries.append({"name": name, "values": sheet.columns[heading]()})
            holders.append(sheet)
    if not entries:
        fault = (
            f"{catch.label} has no ages, and there is no index of biomass to go with it. Add a "
            "table 'cpue' with a column for each index, or give the catch at age."
        )
        raise unclear_without_ages(path, fault, sheets, catch)
    try:
        translation.document["index"] = within_the_limit(entries)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for sheet in sheets:
        if sheet.role == roles.ERRORS:
            index_errors.weigh(translation, sheet, holders, catch, unused)


def indices_of(
    sheet: Sheet, unused: Unused, among: list[str] | None = None, *, by_heading: bool = False
) -> index_columns.Choice:
    """Choose a table's indices, and name its other columns as unused."""
    among = list(sheet.columns) if among is None else among
    choice = index_columns.choose(sheet.columns, among, by_heading=by_heading)
    for name, reason in choice.others.items():
        unused.add_column(name, sheet.label, reason)
    return choice


def index_name(heading: str, sheet: Sheet, used: list[str], entries: list[dict[str, Any]]) -> str:
    """The heading, unless it does not tell one survey's table from another's."""
    if len(used) == 1 and sheet.is_a_fleet:
        return sheet.name
    is_taken = any(entry["name"] == heading for entry in entries)
    return f"{sheet.name} {heading}" if is_taken else heading


def _is_of_landings(catch: Sheet) -> bool:
    """Whether a table that is named as the catch says in its heading that it has no discards."""
    return [bool(column_roles.LANDINGS.fullmatch(x)) for x in catch.columns] == [True]


def _catch_table(
    catch: Sheet, discards: list[Sheet], notes: list[Message], unused: Unused
) -> CatchTable:
    """Which of its columns make the catch is decided later, as a setting may say so."""
    table = CatchTable(catch.label, dict(catch.columns))
    for sheet in discards:
        try:
            found = catch_columns.of_catch_table(sheet.columns)
        except catch_columns.UnclearCatchError as error:
            raise InputError(
                f"{sheet.grid.name}: {error.fault}. Keep one column of discards."
            ) from None
        table.discards[sheet.label] = found.catch
        notes += [note.about(sheet.label) for note in found.notes]
        for name in (name for name in sheet.columns if name not in found.headings):
            unused.add_column(name, sheet.label, "no part of the discards")
    return table
