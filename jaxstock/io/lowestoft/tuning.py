"""The tuning file: for each fleet, a row per year of effort and catch at age."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import ages_named, counted, listed, spans, suggestion
from jaxstock.data.indices import MAX_INDICES
from jaxstock.data.table import Source, Table
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, InputError, Message, Note, Serious
from jaxstock.io.lowestoft.lines import (
    Attribute,
    Lines,
    after_title,
    header_numbers,
    is_remark,
    is_row,
    numbers_after_comments,
    observation_weights,
    take_attributes,
    tidy_title,
    with_second_line,
    without_year_labels,
    written,
)
from jaxstock.io.records import number


class BiomassFleetSource(Source):
    """Marks the values of a fleet with no ages, which is of SSB unless the user says otherwise."""


@dataclass(frozen=True, eq=False)
class Fleet:
    """One fleet of a tuning file."""

    name: str
    years: range
    period: tuple[float, float]
    """Its start and end, as shares of the year."""
    ages: range | None
    """None for an index of biomass."""
    effort: NDArray
    values: NDArray
    """By year and age, before division by effort. A negative value stands for a missing one."""
    source: Source | None = None

    def index(self) -> Table | Column:
        """Return the catch per unit of effort."""
        effort = np.where(self.effort > 0, self.effort, np.nan)[:, None]
        with np.errstate(over="ignore"):
            rates = np.where(self.values < 0, np.nan, self.values) / effort
        return _labelled(rates, self.years, self.ages, self.source)


def _labelled(
    values: NDArray, years: range, ages: range | None, source: Source | None = None
) -> Table | Column:
    if ages is None:
        return Column(list(zip(years, values[:, 0], strict=True)), source)
    return Table(values, years=years, ages=ages, source=source)


def timing_of(period: tuple[float, float]) -> float | str:
    return "mean" if period == (0, 1) else round(sum(period) / 2, 12)


def recognise(text: str) -> bool:
    """Recognise a tuning file by a count or a comment, a name, two years and four numbers."""
    text = _with_names_uncommented(text[:20_000])
    return _has_count(text) or _has_comment(text)


def _with_names_uncommented(text: str) -> str:
    """Remove the # before fleets' names.

    In SAM a fleet's name may start with #. So it does where the fleet would have no name.
    """
    lines = text.split("\n")
    filled = [i for i, line in enumerate(lines) if line.strip() or i == 0]
    for before, i, after, period in zip(filled, filled[1:], filled[2:], filled[3:], strict=False):
        if i < 2 or not lines[i].lstrip().startswith("#"):
            continue
        years = header_numbers(lines[after])
        starts = len(years) == 2 and years[0] >= 1000 and len(header_numbers(lines[period])) == 4
        if starts and (before < 2 or is_row(lines[before])):
            lines[i] = lines[i].lstrip("# \t")
    return "\n".join(lines)


def _has_comment(text: str) -> bool:
    return len(numbers_after_comments(text, 4)) == 4 and _has_count(with_second_line(text, "0"))


def _has_count(text: str) -> bool:
    lines = after_title(text, 5)
    counts = [len(header_numbers(line)) for line in lines]
    starts = counts[:1] == [1] and counts[2:3] == [2] and counts[4:] == [2]
    return starts and counts[3] >= 4 and not is_row(lines[1])


def parse(text: str, path: Path) -> tuple[list[Fleet], list[Message]]:
    """Return every fleet up to the end of the file, and notes on how they were read."""
    text, attributes = take_attributes(text, path)
    text = _with_names_uncommented(text)
    is_counted = _has_count(text) or not _has_comment(text)
    lines = Lines(text if is_counted else with_second_line(text, "0"), path)
    (declared,) = lines.wholes(1, "100 plus the number of fleets")
    fleets: list[Fleet] = []
    while lines.rest or not fleets:
        if fleets and all(is_remark(line, 2) for _, line in lines.rest):
            if 100 + len(fleets) < declared <= 100 + MAX_INDICES:
                raise lines.error("the file ends before its last fleet. Check that it is whole.")
            lines.note_remarks([row for row, _ in lines.rest])
            break
        if len(fleets) == MAX_INDICES:
            raise lines.error(f"is past the limit of {MAX_INDICES} fleets. Remove some.")
        fleets.append(_fleet(lines, [fleet.name for fleet in fleets], attributes))
    if is_counted and declared != 100 + len(fleets):
        # A count that no file could have is a label, as in many of SAM's files.
        rank = Caution if 100 < declared <= 100 + MAX_INDICES else Note
        lines.notes.append(
            rank(
                f"has {counted(len(fleets), 'fleet')}, but its count reads "
                f"{declared:g} and not {100 + len(fleets)}. All are read; check that none is "
                "missing.",
                "fleet-count",
                path.name,
            )
        )
    return fleets, lines.notes


def named(fleets: Sequence[Fleet], name: str | None, path: Path) -> Fleet:
    """Return the fleet of this name, or the only one."""
    names = [fleet.name for fleet in fleets]
    if name is None and len(fleets) > 1:
        raise InputError(
            f'{path}: has the fleets {listed(names)}. Name one, as in "{path.name}#{names[0]}".'
        )
    if name is not None and name not in names:
        raise InputError(f"{path}: has no fleet '{name}'. {suggestion(name, names)}")
    return fleets[names.index(name) if name else 0]


def text_of(title: str, fleets: Sequence[Fleet]) -> str:
    """Return the text of a tuning file with these fleets."""
    lines = [title, str(100 + len(fleets))]
    for fleet in fleets:
        lines += [
            " ".join(fleet.name.split()),
            f"{fleet.years[0]} {fleet.years[-1]}",
            f"1 1 {written(fleet.period)}",
            f"{fleet.ages[0]} {fleet.ages[-1]}" if fleet.ages else "-1 -1",
            *map(written, np.column_stack([fleet.effort, fleet.values])),
        ]
    return "\n".join([*lines, ""])


def _fleet(lines: Lines, taken: list[str], attributes: Sequence[Attribute]) -> Fleet:
    """Read one fleet: its name, years, fishing period and ages, and a row for each year."""
    name = given = tidy_title(lines.text("a fleet's name"))
    start = lines.line if taken else 0
    while name in taken:
        name = f"{name} (again)"
    if name != given:
        lines.notes.append(
            Note(f"a second fleet '{given}' is named '{name}'.", "fleet-renamed", lines.path.name)
        )
    years = lines.years()
    period = _period(lines, name)
    ends = lines.wholes(2, f"the first and last age of {name}")
    ages = None if ends == [-1, -1] else lines.ages(*ends)
    width = 1 + (len(ages) if ages else 1)
    rows = [lines.row(f"the row of {name} for {year}") for year in years]
    rows = without_year_labels(rows, years, width)
    what = f"{name}: effort, then {ages_named(ages) if ages else 'biomass'}"
    values = lines.values(rows, width, what)
    if surplus := lines.skip_rows():
        lines.notes.append(
            Serious(
                f"{name} has {counted(surplus, 'row')} more than its years "
                f"{spans(years)}. Those after line {lines.line} are not read; check the header.",
                "surplus-rows",
                lines.path.name,
            )
        )
    effort = values[:, 0]
    values = values[:, 1:]
    if len(lost := np.array(years)[~(effort > 0) & (values > 0).any(axis=1)]):
        lines.notes.append(
            Caution(f"has no effort in {spans(lost)}, so no index there.", "effort-missing", name)
        )
    end = lines.rest[-1][0] if any(is_row(line) for _, line in lines.rest) else np.inf
    own = [attribute for attribute in attributes if start < attribute.line < end]
    cells = observation_weights(own, (len(years), width - 1), lines.notes)
    weights = None if cells is None else _labelled(cells, years, ages)
    places = {year: row.line for year, row in zip(years, rows, strict=True)}
    kind = Source if ages else BiomassFleetSource
    source = kind(str(lines.path), places, (timing_of(period),), weights=weights)
    return Fleet(name, years, period, ages, effort, values, source)


def _period(lines: Lines, name: str) -> tuple[float, float]:
    cells = lines.row(f"the fishing period of {name}").cells
    start, end = (number(re.sub(",", ".", cell)) for cell in [*cells, "", "", "", ""][2:4])
    if start is None or end is None or not 0 <= start <= end <= 1:
        raise lines.error(
            f"expected two codes, then the start and end of {name} as shares of the year, such "
            f"as 1 1 0.5 0.75, but found '{' '.join(cells):.60}'. Correct it."
        )
    return start, end
