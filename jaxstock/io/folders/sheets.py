"""A stock from the sheets of a workbook, or a folder of tables, told apart by their names.

Each is used in a stated role, or named as unused with the reason.
"""

import re
from pathlib import Path

import numpy as np

from jaxstock._base.text import listed
from jaxstock.errors import Caution, InputError, Note, Serious, ranked
from jaxstock.io import spict
from jaxstock.io.folders import roles, with_ages, without_ages
from jaxstock.io.folders.sheet import Sheet
from jaxstock.io.folders.stacked import taken_apart
from jaxstock.io.folders.unclear import UnclearTablesError, unclear, unclear_without_ages
from jaxstock.io.folders.unused import Unused
from jaxstock.io.tables import column_roles
from jaxstock.io.tables.grid import has_years
from jaxstock.io.translation import Translation

_VERSION = re.compile(
    r"[\W_]*(?<![a-z])(full|raw|old|orig(inal)?|backup|bak|prev(ious)?|copy( of)?)(?![a-z])[\W\d_]*"
    r"| \(\d\)$"
)


def translate(sheets: list[Sheet], path: Path, unused: Unused) -> Translation:
    """Make a stock of these tables, with or without ages as its catch is."""
    try:
        return _translate(sheets, path, unused)
    except UnclearTablesError as error:
        # A table that is lacking may be among those that were passed over.
        warnings, _ = ranked(unused.messages())
        raise UnclearTablesError(" ".join([error.fault, *warnings]), error.template) from None


def _translate(sheets: list[Sheet], path: Path, unused: Unused) -> Translation:
    title = path.resolve().name if path.is_dir() else path.stem
    translation = Translation({"title": title})
    sheets = _latest(sheets, unused)
    if of_spict := _of_spict(sheets, unused):
        return spict.from_tables([sheet.grid for sheet in of_spict], title)
    sheets = [sheet for sheet in sheets if not spict.has_catch(sheet.grid)]
    sheets = _inputs([part for sheet in sheets for part in taken_apart(sheet, unused)], unused)
    catches = [x for x in sheets if x.role in (roles.CATCH, roles.LANDED) and x.lists is None]
    by_year = [sheet for sheet in sheets if sheet.is_by_year]
    if any(sheet.table for sheet in catches):
        with_ages.read(translation, sheets, path, unused)
    elif len(by_year) == 1 and not by_year[0].table:
        translation.document |= {"stock": {"file": by_year[0].reference}}
        translation.simple_kind = "production"
        for sheet in sheets:
            if sheet is not by_year[0]:
                unused.add(sheet.label, without_ages.NO_AGES)
    else:
        catch = _catch_in_weight(sheets, by_year, path)
        without_ages.read(translation, sheets, catch, path, unused)
    translation.notes += [note for sheet in sheets for note in sheet.notes]
    return translation


def _of_spict(sheets: list[Sheet], unused: Unused) -> list[Sheet]:
    """Return the tables in SPiCT's layouts, if they alone hold the catch."""
    found = [sheet for sheet in sheets if spict.headings_of(sheet.grid)]
    if not (catches := [sheet for sheet in found if spict.has_catch(sheet.grid)]):
        return []
    others = [sheet for sheet in sheets if sheet not in found]
    if any(sheet.role in (roles.CATCH, roles.LANDED) for sheet in others):
        for sheet in catches:
            unused.add(sheet.label, "SPiCT's input, where the catch is read from another table")
        return []
    for sheet in others:
        rank = Serious if sheet.role == roles.INDEX else Caution if sheet.is_by_year else Note
        unused.add(sheet.label, f"the stock is read from {catches[0].label}, SPiCT's input", rank)
    return found


def _latest(sheets: list[Sheet], unused: Unused) -> list[Sheet]:
    """Leave out twins such as ``catage_full`` beside ``catage``, or ``Survey (old)``."""
    names = {sheet.name.lower(): sheet for sheet in sheets}
    kept = []
    for sheet in sheets:
        plain = names.get(_VERSION.sub("", sheet.name.lower()), sheet)
        if plain is not sheet and _is_a_version(sheet, plain):
            rank = Note if sheet.name.lower().endswith("full") else Caution
            unused.add(sheet.label, "another version of a table with a plainer name", rank)
        else:
            kept.append(sheet)
    return kept


def _is_a_version(sheet: Sheet, plain: Sheet) -> bool:
    """Return whether a table is another version of the one with the plainer name.

    An old survey may be an earlier series, and ``Survey (2)`` a second one.
    """
    if sheet.role not in (roles.INDEX, None):
        return True
    own, other = ({cell for row in x.grid.rows for cell in row.cells} for x in (sheet, plain))
    if not sheet.name.endswith(")") or not sheet.name[-2].isdigit():
        own = {cell for row in sheet.grid.rows for cell in row.cells[:1]}  # its years
    return len(own & other) > len(own) / 2


def _inputs(sheets: list[Sheet], unused: Unused) -> list[Sheet]:
    """Return the tables that may be input.

    One that is named as input and cannot be read is an error.
    """
    kept = []
    beside = column_roles.beside_indices([x.name for x in sheets if x.role in (roles.INDEX, None)])
    for sheet in sheets:
        reason = beside.get(sheet.name) if sheet.role in (roles.INDEX, None) else None
        if reason and column_roles.words(sheet.name) & column_roles.ERRORS:
            sheet.role = roles.ERRORS
            kept.append(sheet)
        elif reason:
            unused.add(sheet.label, f"named as {reason}")
        elif sheet.role in roles.NOT_INPUT:
            rank = Note if sheet.role == "notes" else Caution
            unused.add(sheet.label, roles.NOT_INPUT[sheet.role], rank)
        elif sheet.role in (*roles.REMOVALS, *roles.PARTS) and _is_blank(sheet, sheets):
            unused.add(sheet.label, "every value is missing")
        elif sheet.role in (roles.INDEX, None) and sheet.is_of_samples:
            unused.add(sheet.label, "several rows for each year; an index needs one value a year")
        elif sheet.role is not None or _is_a_table(sheet, sheets, unused):
            kept.append(sheet)
    return kept


def _is_blank(sheet: Sheet, sheets: list[Sheet]) -> bool:
    """Return whether a table of catch has no values, and another can stand in for it.

    FLR writes each of a stock's tables, filled or not.
    """
    has_another = any(x.role in (roles.CATCH, roles.LANDED) and x is not sheet for x in sheets)
    if not has_another or sheet.fault() or sheet.lists is not None:
        return False
    return sheet.table is not None and bool(np.isnan(sheet.table.values).all())


def _is_a_table(sheet: Sheet, sheets: list[Sheet], unused: Unused) -> bool:
    """Return whether a sheet whose name says nothing holds a table.

    A fault is raised if the table is likely to be needed.
    """
    fault = sheet.fault()
    is_alone = has_years(sheet.grid) and not any(x.role in roles.INPUTS for x in sheets)
    if fault and (is_alone or (sheet.is_by_age and not sheet.is_unnamed)):
        raise fault
    if not fault and (sheet.lists is not None or sheet.is_by_year):
        return True
    if sheet.is_mostly_numbers:
        cause = fault.reason.removeprefix(sheet.grid.name).strip(",: ") if fault else ""
        unused.add(sheet.label, f"not a table by year or age{cause and ': '}{cause}")
    else:
        unused.add(sheet.label, "text, with no table by year or age", Note)
    return False


def _catch_in_weight(sheets: list[Sheet], by_year: list[Sheet], path: Path) -> Sheet:
    """Find the catch of a stock without ages. No table is taken for it by elimination."""
    named = [x for x in by_year if x.role in (roles.CATCH, roles.LANDED, roles.LANDINGS)]
    totals = [sheet for sheet in named if not sheet.table]
    totals = [sheet for sheet in totals if sheet.role == roles.CATCH] or totals
    nameless = [sheet for sheet in by_year if sheet.role is None and sheet.table]
    if len(totals) > 1:
        fault = f"{listed([x.label for x in totals])} could each be the catch. Keep one."
        raise unclear_without_ages(path, fault, sheets, totals[0])
    if totals and not nameless:
        return totals[0]
    if not sheets:
        raise UnclearTablesError(f"{path}: has no table of data. Check that it is the right one.")
    for sheet in sheets:
        if sheet.role == roles.CATCH and sheet not in totals:
            raise InputError(f"{sheet.grid.name}: has no years. Give the catch by year.")
    if totals:
        fault = f"{totals[0].label} has no ages, and no other table is named as the catch at age."
    else:
        fault = f"no table is named as the catch, among {listed([x.label for x in sheets], 30)}."
    remedy = "Name the table of numbers caught 'catch at age'."
    raise unclear(path, f"{fault} {remedy}", sheets, roles.CATCH, nameless)
