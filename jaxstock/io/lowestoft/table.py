"""One Lowestoft table: a title, four lines of header, and values in one of four layouts."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import ages_named, counted, spans
from jaxstock.data.table import Source, Table
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, Message
from jaxstock.io.lowestoft.lines import (
    Lines,
    after_title,
    header_numbers,
    is_remark,
    numbers_after_comments,
    observation_weights,
    take_attributes,
    with_second_line,
    without_year_labels,
    written,
)

FULL, BY_AGE, CONSTANT, BY_YEAR = 1, 2, 3, 5


@dataclass(frozen=True, eq=False)
class LowestoftTable:
    """The header and the values of one Lowestoft table."""

    title: str
    code: int
    """What the file says it holds, which is often wrong."""
    years: range
    ages: range
    layout: int
    values: NDArray
    """The rows and columns that the layout gives. A negative value stands for a missing one."""
    source: Source | None = None
    notes: list[Message] = field(default_factory=list)

    @property
    def is_blank(self) -> bool:
        """Whether it has no values.

        FLR writes a file for each of a stock's tables, filled or not.
        """
        return not (self.values >= 0).any()

    def as_table(self) -> Table:
        """Return the values at every year and age.

        A negative cell stays, unless it is -1 or its whole year is.
        """
        values = np.broadcast_to(self.values, (len(self.years), len(self.ages)))
        missing = (values == -1) | ~(values >= 0).any(axis=1, keepdims=True)
        values = np.where(missing, np.nan, values)
        return Table(values, years=self.years, ages=self.ages, source=self.source)

    def as_biology(self) -> float | Table:
        """Return one number if it is given so, and otherwise the table."""
        if self.layout == CONSTANT and self.values.item() >= 0:
            return self.values.item()
        return self.as_table()

    def as_column(self) -> Column:
        """Return the total of each year."""
        values = np.where(self.values < 0, np.nan, self.values)
        totals = values.sum(axis=1)
        once = values.ravel()[: len(self.years)]
        repeated = np.array_equal(np.resize(once, values.shape), values, equal_nan=True)
        if self.layout == FULL and repeated:
            totals = once  # older FLR repeats the totals until they fill the years and ages
        pairs = zip(self.years, np.broadcast_to(totals, len(self.years)), strict=True)
        return Column(list(pairs), self.source)

    def text(self) -> str:
        """Return the table as a file has it."""
        ranges = (f"{span[0]} {span[-1]}" for span in (self.years, self.ages))
        rows = map(written, self.values)
        return "\n".join([self.title, f"1 {self.code}", *ranges, str(self.layout), *rows, ""])


def recognise(text: str) -> bool:
    """Recognise a table by its header: two codes or a comment, two years, two ages and a layout."""
    return _has_codes(text) or _has_comment(text, [2, 2, 1])


def _has_comment(text: str, counts: list[int]) -> bool:
    header = numbers_after_comments(text, len(counts))
    if [len(numbers) for numbers in header] != counts:
        return False
    return 1000 <= header[0][0] <= header[0][1] < 3000 and all(x[0] < 1000 for x in header[1:])


def _has_codes(text: str) -> bool:
    header = [header_numbers(line) for line in after_title(text, 4)]
    counts = [len(numbers) for numbers in header]
    return counts in ([2, 2, 2, 1], [1, 2, 2, 1]) and header[0][0] < 100


def parse(text: str, path: Path) -> LowestoftTable:
    """Read a table, and note any rows or values beyond those that its header declares."""
    text, attributes = take_attributes(text, path)
    second = header_numbers("".join(text.split("\n", 2)[1:2]))
    if not _has_codes(text) and _has_comment(text, [2, 2, 1] if second else [2]):
        text = with_second_line(text, "1 0")
    lines = Lines(text, path)
    codes = header_numbers(lines.text("the type code"))
    years = lines.years()
    ages = lines.ages(*lines.wholes(2, "the first and last age"))
    (layout,) = lines.wholes(1, "the layout")
    if layout not in (FULL, BY_AGE, CONSTANT, BY_YEAR):
        raise lines.error(
            f"the layout is {layout:g}. Use 1 (years by ages), 2 (one row by age), 3 (one number) "
            "or 5 (one number per year)."
        )
    yearly, by_age = layout in (FULL, BY_YEAR), layout in (FULL, BY_AGE)
    wanted = [f"the row of {year}" for year in years] if yearly else ["the values"]
    rows = [lines.row(what) for what in wanted]
    width = len(ages) if by_age else 1
    rows = without_year_labels(rows, years, width)
    values = lines.values(rows, width, ages_named(ages) if by_age else f"layout {layout}")
    surplus = [line for _, line in lines.rest if not is_remark(line, width)]
    lines.note_remarks([row for row, line in lines.rest if is_remark(line, width)])
    if not yearly:  # repeats of the one row lose nothing
        surplus = [line for line in surplus if header_numbers(line)[:width] != values[0].tolist()]
    if surplus:
        declared = f"the years {spans(years)}" if yearly else f"layout {layout}"
        lines.notes.append(
            Caution(
                f"has {counted(len(surplus), 'row')} more than needed for {declared}. "
                f"Nothing after line {lines.line} is read; check the header.",
                "surplus-rows",
                path.name,
            )
        )
    places = {year: rows[i * yearly].line for i, year in enumerate(years)}
    code = int(codes[1]) if len(codes) > 1 else 0
    cells = observation_weights(attributes, (len(years), len(ages)), lines.notes)
    weights = None if cells is None else Table(cells, years=years, ages=ages)
    source = Source(str(path), places, weights=weights)
    return LowestoftTable(lines.title, code, years, ages, layout, values, source, lines.notes)
