"""Weight the years of each index by a table of its standard errors."""

import re
from collections.abc import Container
from typing import Any

import numpy as np

from jaxstock._base.text import listed, spans
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, InputError, Message, Note
from jaxstock.io.folders import roles
from jaxstock.io.folders.sheet import Sheet
from jaxstock.io.folders.unused import Unused
from jaxstock.io.tables import column_roles
from jaxstock.io.translation import Translation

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
    entries, weighed = translation.document["index"], []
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
    errors, seen = sheet.columns[heading]().at(index.years), index.values > 0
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
    """By heading, the position of the index that a column of errors belongs to."""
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
    """Whether the headings only number the columns, as JABBA allows, or the columns are alike."""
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
    """Whether the name is that of the catch or of biology, once the words for errors are gone."""
    role = roles.by_name(" ".join(_without(column_roles.ERRORS, _tokens(name))))
    return role not in (None, roles.INDEX, roles.ERRORS) and not column_roles.is_named_as_an_index(
        name
    )


def _tokens(name: str) -> list[str]:
    apart = re.sub("(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", apart.casefold())


def _without(ignored: Container[str], words: list[str]) -> list[str]:
    return [word for word in words if word not in ignored]
