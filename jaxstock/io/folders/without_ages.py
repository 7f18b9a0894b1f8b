"""A stock without ages from tables of catch, indices and their standard errors, as JABBA has."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxstock._base.text import listed, spans
from jaxstock.data.indices import within_the_limit
from jaxstock.data.yearly import Column
from jaxstock.errors import InputError, Note
from jaxstock.io.folders import roles
from jaxstock.io.folders.sheet import Sheet
from jaxstock.io.folders.unclear import unclear_without_ages
from jaxstock.io.folders.unused import Unused
from jaxstock.io.tables import column_roles, columns
from jaxstock.io.translation import Translation

NO_AGES = "the catch has no ages, so the model is of biomass alone"
_LARGEST_LOG_ERROR = 2


def read(
    translation: Translation, sheets: list[Sheet], catch: Sheet, path: Path, unused: Unused
) -> None:
    discards = [x for x in sheets if x.role == roles.DISCARDED and not x.lists and not x.table]
    parts = [catch, *discards] if catch.role != roles.CATCH else [catch]
    total = columns.added([column for part in parts for column in _catches(part, translation)])
    if len(parts) > 1:
        translation.notes.append(
            f"The catch is the sum of {listed([x.label for x in parts])}; an empty cell is zero."
        )
    translation.set("stock.catch", total, catch.place)
    translation.set("model.kind", "production")
    entries: list[dict[str, Any]] = []
    for sheet in sheets:
        if sheet.role in (roles.INDEX, None) and sheet.is_by_year and not sheet.table:
            # Beside a table that is named as the indices, another is more likely of results.
            is_doubtful = sheet.role is None and any(x.role == roles.INDEX for x in sheets)
            names = index_columns(sheet, unused, by_heading=is_doubtful)
            if sheet.role is None and names:
                translation.notes.append(f"{sheet.label}: is taken as an index of biomass.")
        elif sheet in parts:
            others = [name for name in sheet.columns if name not in _catch_headings(sheet)]
            names = index_columns(sheet, unused, others, by_heading=True)
        else:
            names = []
            if sheet.role in roles.REMOVALS and sheet.is_by_year and not sheet.table:
                unused.add(sheet.label, f"{catch.label} is taken as the whole catch")
            elif sheet.role != roles.ERRORS:
                unused.add(sheet.label, NO_AGES)
        for name in names:
            translation.places["index", len(entries)] = sheet.place
            own = index_name(name, sheet, names, entries)
            entries.append({"name": own, "values": sheet.columns[name]()})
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
            _weigh(entries, sheet, translation, unused)


def index_columns(
    sheet: Sheet, unused: Unused, among: list[str] | None = None, *, by_heading: bool = False
) -> list[str]:
    """The headings of a table's indices. With ``by_heading``, only those that say so."""
    among = list(sheet.columns) if among is None else among
    reasons = column_roles.not_indices(among)
    for name in among:
        if name in reasons:
            continue
        if by_heading and not column_roles.is_named_as_an_index(name):
            reasons[name] = "neither it nor its table is named as a survey, CPUE or index"
        elif reason := columns.unlike_an_index(sheet.columns[name]()):
            reasons[name] = reason
    for name, reason in reasons.items():
        unused.add_column(name, sheet.label, reason)
    return [name for name in among if name not in reasons]


def index_name(heading: str, sheet: Sheet, used: list[str], entries: list[dict[str, Any]]) -> str:
    """The heading, unless it does not tell one survey's table from another's."""
    if len(used) == 1 and sheet.is_a_fleet:
        return sheet.name
    is_taken = any(entry["name"] == heading for entry in entries)
    return f"{sheet.name} {heading}" if is_taken else heading


def _catch_headings(sheet: Sheet) -> list[str]:
    names = list(sheet.columns)
    totals = [name for name in names if name.lower() in ("total", "sum", "all")]
    if stated := totals[:1] or column_roles.catch_among(names):
        return stated
    others = column_roles.not_indices(names)
    return [
        name
        for name in names
        if not column_roles.is_named_as_an_index(name)
        and (name not in others or roles.by_name(name) in roles.REMOVALS)
    ] or names[:1]


def _catches(sheet: Sheet, translation: Translation) -> list[Column]:
    if len(names := _catch_headings(sheet)) > 1:
        translation.notes.append(
            f"{sheet.label}: the catch is the sum of {listed(names, len(names))}, with an empty "
            "cell as zero."
        )
    return [sheet.columns[name]() for name in names]


def _weigh(
    entries: list[dict[str, Any]], sheet: Sheet, translation: Translation, unused: Unused
) -> None:
    """By 1 / se**2 within each index. Between indices such errors say little: they leave out the
    changes in catchability, and one index would often take all the weight."""
    if not sheet.is_by_year or sheet.table:
        unused.add(sheet.label, "named as standard errors, but not a column by year for each index")
        return
    by_name, weighed = {entry["name"].lower(): entry for entry in entries}, []
    matched = {name: by_name.get(name.lower()) for name in sheet.columns}
    if not any(matched.values()) and len(matched) == len(entries):
        matched = dict(zip(sheet.columns, entries, strict=True))  # JABBA goes by position
    for name, entry in matched.items():
        if entry is None or "observation_weights" in entry:
            unused.add_column(
                name, sheet.label, "given twice" if entry else "no index has that name"
            )
            continue
        index = entry["values"]
        errors, seen = sheet.columns[name]().at(index.years), index.values > 0
        known = seen & (errors > 0)
        if not known.any() or np.median(errors[known]) > _LARGEST_LOG_ERROR:
            unused.add_column(name, sheet.label, "not standard errors of the logarithm, or CVs")
            continue
        weights = np.where(seen, 1.0, np.nan)
        weights[known] = errors[known] ** -2.0 / np.mean(errors[known] ** -2.0)
        entry["observation_weights"] = Column(list(zip(index.years, weights, strict=True)))
        weighed.append(entry["name"])
        if (lacking := seen & ~known).any():
            translation.notes.append(
                f"{entry['name']}: has no standard error in {spans(np.array(index.years)[lacking])}"
                ", so those years take its mean weight."
            )
    if weighed:
        translation.places["stock", roles.ERRORS] = sheet.place
        translation.notes.append(
            Note(
                f"{sheet.label}: gives the standard errors of {listed(weighed)}. Each year is "
                "weighted by 1 / se^2, scaled to a mean of 1 in each index."
            )
        )
