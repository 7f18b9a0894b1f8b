"""A stock without ages from tables of catch, indices and their standard errors, as JABBA has."""

import re
from collections.abc import Container
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock._base.text import listed, spans
from jaxstock.data.indices import within_the_limit
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, InputError, Message, Note
from jaxstock.io.folders import roles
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
    """Put the catch in weight and the indices of biomass into the translation."""
    discards = [x for x in sheets if x.role == roles.DISCARDED and not x.lists and not x.table]
    discards = discards if catch.role != roles.CATCH or _is_of_landings(catch) else []
    translation.set("stock.file", _catch_table(catch, discards, translation.notes, unused))
    translation.places["stock", "catch"] = catch.place
    translation.simple_kind = "production"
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
            weigh(translation, sheet, holders, catch, unused)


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
    """Return the heading, unless it does not tell one survey's table from another's."""
    if len(used) == 1 and sheet.is_a_fleet:
        return sheet.name
    is_taken = any(entry["name"] == heading for entry in entries)
    return f"{sheet.name} {heading}" if is_taken else heading


def _is_of_landings(catch: Sheet) -> bool:
    """Return whether the heading of a table of catch says that it has no discards."""
    return [bool(column_roles.LANDINGS.fullmatch(x)) for x in catch.columns] == [True]


def _catch_table(
    catch: Sheet, discards: list[Sheet], notes: list[Message], unused: Unused
) -> CatchTable:
    """Collect the catch's columns and any discards.

    Which of its columns make the catch is decided later, as a setting may say so.
    """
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


# Weight the years of each index by a table of its standard errors.


_LARGEST_LOG_ERROR = 2
_PLAIN = column_roles.ERRORS | {"log", "ln", "of", "the", "standard", "obs", "value", "values"}
"""Words that say nothing of which series the errors belong to."""
_GENERIC = _PLAIN | column_roles.INDEX_WORDS
_NUMBERING = {"v", "x", "col", "column", "series", "i"}


def weigh(
    translation: Translation, sheet: Sheet, holders: list[Sheet], catch: Sheet, unused: Unused
) -> None:
    """Weight by 1 / se**2 within each index.

    Between indices such errors say little: they leave out the changes in catchability, and one
    index would often take all the weight.

    Args:
        holders: The table that each index was taken from.
    """
    if not sheet.is_by_year or sheet.table:
        unused.add(sheet.label, "named as standard errors, but not a column by year for each index")
        return
    if _is_of_other_data(sheet.name):
        unused.add(sheet.label, "the errors of something other than an index")
        return
    entries = translation.document["index"]
    weighed = []
    for heading, position in _pairs(translation, sheet, holders, catch).items():
        if position is None:
            unused.add_column(heading, sheet.label, "no index has that name")
        elif _weigh_one(entries[position], heading, sheet, translation.notes):
            weighed.append(f"{entries[position]['name']} under '{heading}'")
        else:
            unused.add_column(heading, sheet.label, "not standard errors of the logarithm, or CVs")
    if weighed:
        translation.places["stock", roles.ERRORS] = sheet.place
        translation.notes.append(
            Note(
                f"gives the standard errors of {listed(weighed, len(weighed))}. "
                "Each year is weighted by 1 / se^2, scaled to a mean of 1 in each index.",
                "weighted-by-errors",
                sheet.label,
            )
        )


def _weigh_one(entry: dict[str, Any], heading: str, sheet: Sheet, notes: list[Message]) -> bool:
    """Return whether the column holds errors that can be used."""
    index = entry["values"]
    errors = sheet.columns[heading]().at(index.years)
    seen = index.values > 0
    own = column_roles.words(heading) & column_roles.ERRORS or column_roles.words(sheet.name)
    if own & column_roles.VARIANCES:
        errors = np.sqrt(errors)
    known = seen & (errors > 0)
    if not known.any() or np.median(errors[known]) > _LARGEST_LOG_ERROR:
        return False
    weights = np.where(seen, 1.0, np.nan)
    weights[known] = errors[known] ** -2.0 / np.mean(errors[known] ** -2.0)
    column = Column(list(zip(index.years, weights, strict=True)))
    earlier = entry.setdefault("observation_weights", column)
    if not np.allclose(earlier.values, weights, rtol=0.01, equal_nan=True):
        raise InputError(
            f"{sheet.grid.name}: '{heading}' gives errors for {entry['name']}, which has others "
            "from another column or table. Keep one of them."
        )
    if (lacking := seen & ~known).any():
        notes.append(
            Caution(
                f"has no standard error in {spans(np.array(index.years)[lacking])}"
                ", so those years take its mean weight.",
                "standard-error-missing",
                entry["name"],
            )
        )
    return True


def _pairs(
    translation: Translation, sheet: Sheet, holders: list[Sheet], catch: Sheet
) -> dict[str, int | None]:
    """Return the position of the index that each column of errors belongs to, by heading."""
    names = [entry["name"] for entry in translation.document["index"]]
    tables = dict(enumerate(holder.name for holder in holders))
    # The table's own name may narrow the choice, as video_se beside video and headboat does.
    among = _named(sheet.name, dict(enumerate(names))) if len(sheet.columns) == 1 else []
    among = among or _named(sheet.name, tables)
    known = {x for name in (*names, *tables.values(), catch.name) for x in _tokens(name)}
    # Any other word in its name may say that the errors are of something else.
    is_plain = (
        among or set(_tokens(sheet.name)) <= known | _GENERIC or not roles.by_name(sheet.name)
    )
    among = among or list(tables)
    headings = [x for x in sheet.columns if x in names or not _is_of_other_data(x)]
    pairs: dict[str, int | None] = dict.fromkeys(sheet.columns)
    for heading in headings:
        found = _named(heading, {i: names[i] for i in among})
        found = found or _named(heading, {i: tables[i] for i in among})
        pairs[heading] = found[0] if len(found) == 1 else None
    left = [heading for heading in headings if pairs[heading] is None]
    free = [i for i in among if i not in pairs.values()]
    if not left or not free:
        return pairs
    is_one_table = len({holders[i] for i in among}) == 1
    if is_plain and is_one_table and len(left) == len(among) and _is_in_order(left, sheet):
        if len(left) > 1:
            said = listed([f"'{x}' with {names[i]}" for x, i in zip(left, free, strict=True)], 200)
            translation.notes.append(
                Caution(
                    f"its headings name no index, so they are paired by position: "
                    f"{said}. If that is wrong, head each with its index's name.",
                    "errors-paired-by-position",
                    sheet.label,
                )
            )
        return pairs | dict(zip(left, free, strict=True))
    raise InputError(
        f"{sheet.grid.name}: cannot tell which index the errors under {listed(left)} belong to. "
        f"Head each column with its index's name, from {listed([names[i] for i in free], 30)}, or "
        "remove it."
    )


def _is_in_order(headings: list[str], sheet: Sheet) -> bool:
    """Return whether the headings only number the columns, as JABBA allows, or all are alike."""
    if len(headings) > 1 and len({sheet.columns[x]().values.tobytes() for x in headings}) == 1:
        return True
    marks = ["".join(_without(_GENERIC | _NUMBERING, _tokens(x))) for x in headings]
    numbers = [str(i) for i in range(1, len(marks) + 1)]
    # R heads repeated columns se, se.1, se.2.
    return marks in (numbers, ["", *numbers[:-1]], [*"abcdefgh"[: len(marks)]])


def _named(heading: str, names: dict[int, str]) -> list[int]:
    """Find the names that a heading holds. The longest counts, so LL 2 is not taken for LL."""
    if same := [i for i, name in names.items() if name.casefold() == heading.casefold()]:
        return same
    own = _tokens(heading)
    for ignored in (_PLAIN, _GENERIC):
        rest = _without(ignored, own)
        theirs = {i: _without(ignored, _tokens(name)) for i, name in names.items()}
        forms = {i: _run_together("".join(words)) for i, words in theirs.items() if words}
        if same := [i for i, form in forms.items() if re.fullmatch(form, "".join(rest))]:
            return same
    numbers = {word for word in own if word.isdigit()}
    held = {
        i: words
        for i, words in theirs.items()
        if words and set(words) <= set(own) and numbers <= set(words)
    }
    return [i for i, words in held.items() if not any({*words} < {*x} for x in held.values())]


def _run_together(name: str) -> str:
    return f"(se|cv|sd)?{re.escape(name)}(se|cv|sd)?"


def _is_of_other_data(name: str) -> bool:
    """Return whether these are named as the errors of the catch or of biology."""
    role = roles.by_name(" ".join(_without(column_roles.ERRORS, _tokens(name))))
    return role not in (None, roles.INDEX, roles.ERRORS) and not column_roles.is_named_as_an_index(
        name
    )


def _tokens(name: str) -> list[str]:
    apart = re.sub("(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", apart.casefold())


def _without(ignored: Container[str], words: list[str]) -> list[str]:
    return [word for word in words if word not in ignored]
