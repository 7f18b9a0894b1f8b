"""The catch in weight, from the columns of a table by year."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed, spans
from jaxstock.assessment.overrides import as_option
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, InputError, Message, Note, Serious
from jaxstock.io.tables import column_roles, totals
from jaxstock.io.tables.grid import Columns

AN_INDEX = "an index"
_NOT_CAUGHT = {"biomass", "ssb", "recruits", "recruitment", "percent", "pct", "share", "ratio"}
_PLAIN_CATCH = {"t", "mt", "kg", "tons", "tonnes", "captura", "capturas", "capture", "captures"}
_PLAIN_CATCH |= {"desembarques", "debarquements", "fangst", "fang", "vangst", "afli", "saalis"}
_NOT_CAUGHT |= {"cum", "cumul", "cumulative", "change", "difference", "diff"}
_KEY = ("stock", "catch")


class Found(NamedTuple):
    """A catch, and how it was made of a table's columns."""

    catch: Column
    headings: list[str]
    """The columns that it accounts for, which cannot be indices."""
    notes: list[Message]


class UnclearCatchError(InputError):
    """A table's columns could make the catch in several ways, and the user must choose one.

    Args:
        fault: What is unclear.
        singles: The columns that could each be the catch.
        sums: The sets of columns that could add up to it.
    """

    def __init__(self, fault: str, singles: list[str], sums: list[list[str]]) -> None:
        choices = [*singles[:8], *(names for names in sums if len(names) > 1)]
        options = "\n".join(as_option(_KEY, choice) for choice in choices)
        super().__init__(
            f"{fault}. Name the column that is the catch, or list those that are separate fleets "
            f"and are to be added up:\n\n{options}",
            _KEY,
        )
        self.fault = fault


def of_catch_table(columns: Columns) -> Found:
    """Read a table that holds no index of unknown name, so that such columns are fleets."""
    others = not_catches(columns)
    names = [name for name in columns if name not in others]
    if len(names) > 1:
        rows = [name for name in _readable(columns) if _numbers_the_rows(columns[name]())]
        names = [name for name in names if name not in rows]
    if not names:
        raise UnclearCatchError(
            f"no column reads as a catch, among {listed(list(columns))}", [*columns], []
        )
    stated = [name for name in names if column_roles.CATCH.fullmatch(name)]
    whole = stated or [name for name in names if column_roles.is_named_as_the_whole(name)]
    if len(whole) == 1:
        readable = _readable(columns)
        names = [name for name in names if name in (*whole, *readable)]
    years, series = on_one_grid({name: columns[name] for name in names})
    sums = totals.combine(series)
    if len(whole) == 1 and whole[0] in sums.terms and (stated or whole[0] not in sums.parts):
        # Whatever else the table holds, this heading says that it is all the catch.
        kept = [*whole, *sums.parts.get(whole[0], [])]
        _refuse_revisions(whole[0], [name for name in names if name not in kept])
        sums = totals.combine({name: series[name] for name in kept})
    elif len(sums.terms) > 1 and len(stated) > 1:
        sums.doubt = f"{listed(stated)} could each be the catch"
    elif len(sums.terms) > 1 and not sums.doubt and (unsure := _unsure_parts(list(sums.terms))):
        sums.doubt = f"{listed(unsure)} may or may not be a further part of the catch"
    if sums.doubt:
        raise UnclearCatchError(sums.doubt, list(sums.terms), [list(sums.terms)])
    found = _found(sums, years, columns)
    if len(sums.terms) > 1 and not column_roles.catch_among(sums.terms):
        example = as_option(_KEY, next(iter(sums.terms)))
        summed = found.notes[0]
        found.notes[0] = Caution(
            f"{summed} That is right only for separate fleets. To use one column: {example}",
            summed.code,
        )
    return found


def of_whole_stock(columns: Columns) -> Found:
    """Read a table in which a column of unknown name may be an index, and is not added."""
    others = not_catches(columns)
    readable = {name: columns[name] for name in _readable(columns) if name not in others}
    years, series = on_one_grid(readable)
    sums = totals.combine(series)
    named = column_roles.catch_among(columns)
    if not named:
        named = [name for name in sums.parts if column_roles.is_named_as_the_whole(name)]
    elif not column_roles.CATCH.fullmatch(named[0]):
        named = [x for x, parts in sums.parts.items() if {*named} <= {*parts}][:1] or named
    if not named:
        fault = f"cannot tell which of {listed(list(columns))} is the total catch"
        raise UnclearCatchError(fault, list(readable) or list(columns), [[*sums.terms]])
    parts = [part for name in named for part in sums.parts.get(name, [])]
    rivals = [x for x in readable if column_roles.words(x) & column_roles.CATCHES]
    rivals = [name for name in rivals if name not in (*named, *parts)]
    _refuse_revisions(named[0], rivals)
    if rivals and not any(map(column_roles.CATCH.fullmatch, named)):
        fault = f"{listed(rivals)} may or may not be part of {listed(named)}"
        raise UnclearCatchError(fault, [*named, *rivals], [named, [*named, *rivals]])
    if not parts:
        return of_headings(columns, named)
    sums = totals.combine({x: series[x] for x in series if x in (*named, *parts)})
    return _found(sums, years, columns)


def accounted_for(columns: Columns, catch: list[str]) -> dict[str, str]:
    """Return the other columns that are parts or versions of a stated catch, with the reason."""
    _, series = on_one_grid({name: columns[name] for name in _readable(columns)})
    others = [name for name in series if name not in catch and name not in not_catches(columns)]
    sums = totals.combine({x: series[x] for x in series if x in (*catch, *others)})
    found: dict[str, str] = {}
    for total, parts in sums.parts.items():
        if total in catch:
            found |= dict.fromkeys(parts, "a part of the catch")
        elif {*catch} & {*parts}:
            found |= dict.fromkeys({total, *parts} - {*catch}, "a catch that is not the one named")
    if any(map(column_roles.is_named_as_an_estimate, catch)):
        versions = filter(column_roles.is_named_as_an_estimate, others)
        found |= dict.fromkeys(versions, "another estimate of the catch")
    return found


def of_headings(columns: Columns, names: list[str]) -> Found:
    """Add up the columns that are stated to be the catch."""
    notes: list[Message] = []
    if len(names) > 1:
        text = f"The catch is the sum of {listed(names, len(names))}, with an empty cell as zero."
        notes.append(Caution(text, "catch-summed"))
    return Found(added([columns[name]() for name in names]), names, notes)


def not_catches(headings: Iterable[str]) -> dict[str, str]:
    """Say what each column that is no part of a catch seems to hold."""
    names = list(headings)
    reasons = column_roles.not_indices(names)
    found = {}
    for name in names:
        words, reason = column_roles.words(name), reasons.get(name)
        # In a table of catch, Hooks, Boats and F may well be fleets.
        is_fleet = words and words <= {"hooks", "boats", "vessels", "f", "m", "weight"}
        is_caught = reason == column_roles.OF_THE_CATCH and not words & column_roles.QUOTAS
        if column_roles.is_named_as_an_index(name):
            found[name] = reason or AN_INDEX
        elif words & _NOT_CAUGHT or "%" in name:
            found[name] = "not named as a catch"
        elif reason and not is_caught and not is_fleet:
            found[name] = reason
    return found


def added(parts: list[Column]) -> Column:
    """Return the sum by year. A year is missing only if every part is."""
    if len(parts) == 1:
        return parts[0]
    years = sorted({year for part in parts for year in part.years})
    values = totals.added([part.at(years) for part in parts])
    return Column(list(zip(years, values, strict=True)), parts[0].source)


def on_one_grid(columns: Columns) -> tuple[list[int], dict[str, NDArray]]:
    """Return the years of all the columns, and each column's values in those years."""
    found = {name: read() for name, read in columns.items()}
    years = sorted({year for column in found.values() for year in column.years})
    return years, {name: column.at(years) for name, column in found.items()}


def _readable(columns: Columns) -> list[str]:
    """Return the headings of the columns that can be read.

    A fault in any other column is raised if that column is used.
    """
    names = []
    for name, read in columns.items():
        with suppress(InputError):
            read()
            names.append(name)
    return names


def _numbers_the_rows(column: Column) -> bool:
    values = column.values
    return len(values) > 3 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _refuse_revisions(catch: str, others: list[str]) -> None:
    """Refuse rival estimates of one catch.

    Beside Catch, a column such as Catch_revised may be the one to use.
    """
    rivals = [name for name in others if column_roles.words(name) & {"catch", "catches"}]
    if rivals := column_roles.estimates_among([catch, *rivals]):
        raise UnclearCatchError(
            f"{listed(rivals)} may be different estimates of one catch", rivals, []
        )


def _unsure_parts(names: list[str]) -> list[str]:
    """Find those that the landings may include already, or that may be effort, as Hooks may."""
    whole = [x for x in names if column_roles.LANDINGS.fullmatch(x) or _is_plain_catch(x)]
    if whole:
        return [x for x in names if x != whole[0] and not column_roles.DISCARDS.fullmatch(x)]
    return [
        name
        for name, reason in column_roles.not_indices(names).items()
        if reason != column_roles.OF_THE_CATCH and not column_roles.is_named_as_a_fleet(name)
    ]


def _is_plain_catch(heading: str) -> bool:
    """Return whether it names the catch or its unit, and no fleet."""
    return bool(words := column_roles.words(heading)) and words <= _PLAIN_CATCH


def _found(sums: totals.Catch, years: list[int], columns: Columns) -> Found:
    first = of_headings(columns, list(sums.terms))
    notes = [*first.notes, *(Note(text, "total-includes-parts") for text in sums.remarks())]
    for name, slips in sums.slips.items():
        if slips.any():
            notes.append(
                Serious(
                    f"'{name}' is used as it is given, but is not the sum of its parts in "
                    f"{spans(np.array(years)[slips])}. Check those years.",
                    "total-mismatch",
                )
            )
    catch = Column(list(zip(years, sums.values, strict=True)), first.catch.source)
    return Found(catch, [*sums.terms, *(x for parts in sums.parts.values() for x in parts)], notes)
