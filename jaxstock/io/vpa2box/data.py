"""VPA-2BOX's data file: a header and six tables."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed, spans
from jaxstock.data.indices import MAX_INDICES
from jaxstock.data.table import MAX_AGES, MAX_YEARS, Source, Table
from jaxstock.errors import Caution, Note
from jaxstock.io.records import Records, number
from jaxstock.io.translation import Translation

COMMENTS = ("#", "!", "_")
_KG_PER_TONNE = 1000


class Row(NamedTuple):
    """The numbers on one line of a table, and any name after them."""

    line: int
    values: list[float]
    text: str = ""


Keyed = dict[tuple[int, ...], Row]
"""By a row's leading numbers. A repeated key overwrites."""


@dataclass
class Data:
    """The header and the tables of a data file."""

    records: Records
    years: range
    table_ages: range
    ages: range
    """To the plus group."""
    n_indices: int
    catch_error: bool
    catch: NDArray = field(init=False)
    definitions: Keyed = field(init=False)
    values: Keyed = field(init=False)
    selectivity: Keyed = field(init=False)
    weights: Keyed = field(init=False)

    def grid(self, rows: Keyed, index: tuple[int, ...], missing: float) -> NDArray:
        blank = Row(0, [missing] * len(self.table_ages))
        return np.array([rows.get((*index, year), blank).values for year in self.years])

    def table(self, values: NDArray, rows: Keyed, index: tuple[int, ...]) -> Table:
        """Return a table that knows the line of each of its years."""
        lines = {key[-1]: row.line for key, row in rows.items() if key[:-1] == index}
        source = Source(str(self.records.path), lines)
        return Table(values, years=self.years, ages=self.table_ages, source=source)


def read_data(text: str, path: Path, into: Translation) -> Data:
    """Read the file, and put its catch and biology ``into`` the translation."""
    records = Records(text, path, (*COMMENTS, "@"))
    first, last = records.wholes(2, "the first and last year")
    if not 0 < first < last < first + MAX_YEARS:
        raise records.error(f"give the first year, then the last, at most {MAX_YEARS} in all.")
    table_ages, ages = _ages(records, into)
    (n_indices,) = records.wholes(1, "the number of indices")
    if not 1 <= n_indices <= MAX_INDICES:
        raise records.error(f"the number of indices is {n_indices}. Give from 1 to {MAX_INDICES}.")
    _spawning(records, into)
    maturity = records.numbers(len(ages), "the maturity at each age", run_on=True)
    into.set("stock.maturity", maturity, (path, records.line))
    words = records.words("the stock's title, and its catch's error distribution")
    catch_error = next((x for x in map(number, words[1:]) if x is not None), 0) != 0
    data = Data(records, range(first, last + 1), table_ages, ages, n_indices, catch_error)

    width = len(table_ages)

    def table(n_keys: int, width: int, what: str) -> Keyed:
        return _keyed(_rows(records, n_keys, width, what), records, into)

    catch = table(1, width, "a year and its catch at age")
    data.definitions = table(1, 6, "an index's number and six codes")
    data.values = table(2, 2, "an index's number, year, value and uncertainty")
    data.selectivity = table(2, width, "an index's number, year and selectivities")
    data.weights = table(2, width, "an index's number, year and weights")
    weights = table(1, width, "a year and its spawning weights")
    if outside := {year: row.line for (year,), row in catch.items() if year not in data.years}:
        text = f"the catch of {spans(outside)} is not used. To use it, change the file's years."
        into.notes.append(
            Caution(text, "catch-years-unused", records.subject_at(min(outside.values())))
        )
    for name, rows in {"catch": catch, "spawning weights": weights}.items():
        if absent := [year for year in data.years if (year,) not in rows]:
            line = max((row.line for row in rows.values()), default=records.line)
            raise records.error(
                f"the table of {name} has no row for {spans(absent)}. Add it.", line
            )
    given = data.table(data.grid(catch, (), 0), catch, ())
    if zeros := given.cells(given.values <= 0):
        rank = Caution if (given.values < 0).any() else Note  # a negative one may mean "unknown"
        into.notes.append(
            rank(
                f"As in VPA-2BOX, a catch of zero or less is one fish in {listed(zeros)}.",
                "zero-catch-as-one-fish",
            )
        )
    data.catch = np.where(given.values > 0, given.values, 1.0)
    into.document["stock"] |= {
        "catch": data.table(data.catch, catch, ()),
        "weight": data.table(data.grid(weights, (), 0) / _KG_PER_TONNE, weights, ()),
        "plus_group": True,
    }
    into.set("units", {"biomass": "t", "numbers": "fish"})
    return data


def _ages(records: Records, into: Translation) -> tuple[range, range]:
    """Read the ages of the tables, and those of the model."""
    what = "the first age, last age and plus group"
    words = records.words(what)
    first, last, plus = (records.as_whole(x, what) for x in records.as_numbers(words, 3, what))
    if not 0 <= first < plus - 1 < last <= MAX_AGES:
        raise records.error(
            f"the plus group must lie between {first + 2} and the last age, at most {MAX_AGES}."
        )
    if (number("".join(words[3:4])) or plus) > plus:
        raise records.error(f"an expanded plus group is not supported. Set its age to {plus}.")
    if last > plus:
        into.set("stock.plus_age", plus)
        into.notes.append(
            Caution(
                f"Ages {plus}-{last} are pooled. Weights and given selectivities are averaged by "
                "catch. As in VPA-2BOX, a fleet's shares of those ages' catches are added, which "
                "overstates its share of the plus group. To avoid that, pool the ages in the file.",
                "ages-pooled",
            )
        )
    return range(first, last + 1), range(first, plus + 1)


def _spawning(records: Records, into: Translation) -> None:
    (month,) = records.numbers(1, "the month of spawning")
    if int(month) < 0:
        into.set("stock.spawning_all_year", True)
        return
    if not month.is_integer():
        into.notes.append(
            Caution(
                f"As in VPA-2BOX, spawning after {month:g} months is read as {int(month)}.",
                "spawning-month-rounded",
            )
        )
    for name in ("f_before_spawning", "m_before_spawning"):
        into.set(f"stock.{name}", int(month) / 12, (records.path, records.line))


def _keyed(
    rows: Iterator[tuple[tuple[int, ...], Row]], records: Records, into: Translation
) -> Keyed:
    """Key the rows by their leading numbers, and warn where one replaces another."""
    found: Keyed = {}
    replaced = []
    for key, row in rows:
        if key in found and found[key].values != row.values:
            replaced.append((row.line, found[key].line))
        found[key] = row
    if replaced:
        pairs = listed([f"line {new} replaces line {old}" for new, old in replaced])
        into.notes.append(
            Caution(
                f"as in VPA-2BOX, {pairs}, which has the same year or index and "
                "other values. Check for a mistyped year or index number.",
                "rows-replaced",
                records.path.name,
            )
        )
    return found


def _rows(
    records: Records, n_keys: int, width: int, what: str
) -> Iterator[tuple[tuple[int, ...], Row]]:
    while True:
        words = records.words(f"{what}, or -1 to end the table")
        if records.as_numbers(words, 1, what)[0] <= 0:
            return
        line = records.line
        count = n_keys + width
        while len(words) < count and records.peek() and None not in map(number, words):
            words += (more := records.words(what))
            if len(more) >= count or number(more[0]) == -1:
                raise records.error(f"has too few numbers: {what}, {count} in all.", line)
        values = records.as_numbers(words, count, what)
        key = tuple(records.as_whole(value, what) for value in values[:n_keys])
        yield key, Row(line, values[n_keys:], "".join(words[count : count + 1]).strip())
