"""The lines of a Lowestoft table or tuning file: headers of whole numbers, and rows of values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import counted
from jaxstock.data.table import MAX_AGES, MAX_VALUE, MAX_YEARS
from jaxstock.errors import Caution, InputError, Message, Note
from jaxstock.io.records import number
from jaxstock.io.tables.delimited import Row
from jaxstock.io.tables.labels import UnclearNumberError, is_missing, is_number, parse_all

_HEADER_SEPARATORS = re.compile(r"[\s,;\"]+")


def header_numbers(line: str) -> list[float]:
    """Return the numbers that a line starts with."""
    found = []
    for word in filter(None, _HEADER_SEPARATORS.split(line.partition("#")[0], 40)):
        if (value := number(word)) is None:
            break
        found.append(value)
    return found


def is_value(word: str) -> bool:
    return is_number(word) or is_missing(word)


def tidy_title(line: str) -> str:
    return " ".join(line.split()).strip(',; "')


def after_title(text: str, count: int) -> list[str]:
    """Return the next ``count`` lines that hold anything, to recognise a file by."""
    return [line for _, line in Lines(text[:20_000], Path()).rest[::-1][:count]]


def numbers_after_comments(text: str, count: int) -> list[list[float]]:
    """Return the numbers on the lines after the first two, which SAM leaves for comments."""
    rest = text[:20_000].split("\n")[2:]
    return [header_numbers(line) for line in filter(_holds_anything, rest)][:count]


def with_second_line(text: str, codes: str) -> str:
    """Return a file of SAM's in the classic form, with each line where it was."""
    title, _, *rest = text.split("\n")
    title = title.lstrip("# \t").partition("#")[0]
    return "\n".join([title if _holds_anything(title) else "Untitled", codes, *rest])


class Lines:
    """A file's lines in turn, without blank ones and comments."""

    def __init__(self, text: str, path: Path) -> None:
        self.path, self.line, self.commas = path, 1, False
        self.notes: list[Message] = []
        lines = text.split("\n")
        numbered = [(i, line) for i, line in enumerate(lines, 1) if _holds_anything(line)]
        first = numbered[0] if numbered else (1, "")
        # The title may be blank or start with #, and then the first line left is all numbers.
        untitled = first[0] > 1 and all(map(is_number, first[1].partition("#")[0].split()))
        self.title = tidy_title(lines[0].lstrip("# ") if untitled else first[1])
        self.rest = numbered[not untitled :][::-1]

    def error(self, fault: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line or self.line}: {fault}")

    def text(self, what: str) -> str:
        """Read the next line, which should hold ``what``."""
        if not self.rest:
            raise self.error(f"the file ends here, before {what}. Check that it is whole.")
        self.line, line = self.rest.pop()
        return line

    def wholes(self, count: int, what: str) -> list[int]:
        """Read so many whole numbers from the next line."""
        line = self.text(what)
        values = header_numbers(line)[:count]
        if len(values) < count or not all(value.is_integer() for value in values):
            raise self.error(
                f"expected {what}, but found '{tidy_title(line):.60}'. Correct it, and look above "
                "for a missing or extra line."
            )
        self.commas |= count == 2 and "," in re.split("[#a-zA-Z]", line)[0]
        return [int(value) for value in values]

    def years(self) -> range:
        """Read the first and last year."""
        first, last = self.wholes(2, "the first and last year")
        if not 0 <= first <= last < min(first + MAX_YEARS, 10_000):
            raise self.error(
                f"the years run from {first:g} to {last:g}. Give the first, then the last, within "
                f"the limit of {MAX_YEARS} years."
            )
        return range(first, last + 1)

    def ages(self, first: int, last: int) -> range:
        """Return the ages from ``first`` to ``last``, if they are within the limit."""
        if not 0 <= first <= last <= MAX_AGES:
            raise self.error(
                f"the ages run from {first:g} to {last:g}. Give the first, then the last, within "
                f"the limit of {MAX_AGES} ages after age 0."
            )
        return range(first, last + 1)

    def row(self, what: str) -> Row:
        """Return the values of the next line, up to any remark in words."""
        line = self.text(what).partition("#")[0].replace('"', "").strip()
        mark = "," if self.commas else ";" if ";" in line else None
        if mark and mark in line:
            return Row(self.line, [cell.strip() for cell in line.rstrip(f"{mark} \t").split(mark)])
        return Row(self.line, re.split(r"[ \t]+", line) if "," in line else line.split())

    def skip_rows(self) -> int:
        """Pass over lines of values, and count them."""
        count = 0
        while self.rest and is_row(self.rest[-1][1]):
            self.rest.pop()
            count += 1
        return count

    def note_remarks(self, lines: Sequence[int]) -> None:
        """Note that the words on these lines are not read."""
        if lines:
            place = f"{self.path.name}, line {min(lines)}"
            self.notes.append(
                Note("the words after the data are not read.", "trailing-text", place)
            )

    def values(self, rows: Sequence[Row], width: int, what: str) -> NDArray:
        """Return the first ``width`` values of each row. ``what`` they are is for messages."""
        counts = [sum(map(is_value, row.cells[width:])) + len(row.cells[:width]) for row in rows]
        usual = max(width, max(set(counts), key=counts.count))
        for row, count in zip(rows, counts, strict=True):
            if count != usual:
                others = f", and the other rows have {usual}" if usual != width else ""
                raise self.error(
                    f"has {counted(count, 'value')}, but needs {width} ({what}){others}. Give "
                    "every row as many, with -1 for a missing one, and check the header's ranges.",
                    row.line,
                )
        if usual > width:
            self.notes.append(
                Caution(
                    f"each row has {usual} values, and only the first {width} are read ({what}).",
                    "surplus-columns",
                    f"{self.path.name}, lines {rows[0].line}-{rows[-1].line}",
                )
            )
        cells = [cell for row in rows for cell in row.cells[:width]]
        try:
            values = parse_all(cells, " " if any("," in cell for cell in cells) else ",")
            for position in (i for i, value in enumerate(values) if abs(value) > MAX_VALUE):
                raise UnclearNumberError(position, "is too large to be real. Correct it.")
        except UnclearNumberError as error:
            line = rows[error.position // width].line
            raise self.error(f"'{cells[error.position]:.40}' {error}", line) from None
        return np.reshape(values, (len(rows), width))


def is_row(line: str) -> bool:
    words = list(filter(None, _HEADER_SEPARATORS.split(line.partition("#")[0])))
    return len(words) > 1 and all(map(is_value, words))


def is_remark(line: str, width: int) -> bool:
    """Return whether it is words, and not a row of ``width`` values.

    A remark may start with a year.
    """
    words = list(filter(None, _HEADER_SEPARATORS.split(line.partition("#")[0])))
    values = list(takewhile(is_value, words))
    is_dated = len(values) == 1 and re.fullmatch(r"(19|20)\d\d", values[0]) is not None
    return len(values) < len(words) and (len(values) < width or is_dated)


def without_year_labels(rows: list[Row], years: range, width: int) -> list[Row]:
    """Remove the years that start the rows, if each has its own.

    The format has none, but a row that starts with its own year can only be labelled.
    """
    labelled = len(rows) == len(years) and all(
        len(row.cells) > width and number(row.cells[0]) == year
        for row, year in zip(rows, years, strict=True)
    )
    return [Row(row.line, row.cells[1:]) for row in rows] if labelled else rows


def written(values: Sequence[float] | NDArray) -> str:
    return " ".join("-1" if np.isnan(x) else repr(float(x)).removesuffix(".0") for x in values)


def _holds_anything(line: str) -> bool:
    return bool(line.partition("#")[0].strip().strip(",;\t "))


# The R attributes that SAM saves as comments under a table, and reads back.
# A line #'@weight names one, and the ##' lines below it hold its value as R prints it.


_MARKED = re.compile(r"[ \t]*#+'[ \t]*(.*)")
_NUMBERS = r"(?:c\((?P<cells>[^()]*)\)|(?P<first>\d{1,4}):(?P<last>\d{1,4}))"
_MATRIX = re.compile(rf"(?P<call>structure\()?{_NUMBERS}(?(call),.*\))")
_SHAPE = re.compile(r",(?:dim|\.Dim)=(?:c\((\d+)L?,(\d+)L?\)|(\d+):(\d+))")
_COVARIANCES = ("cov", "cov-weight", "cor")


@dataclass
class Attribute:
    """An R attribute that SAM saved in the comments under a table."""

    name: str
    path: Path
    line: int
    value: str = ""
    """An R expression, without its spaces."""

    def error(self, fault: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: @{self.name} {fault}")


def take_attributes(text: str, path: Path) -> tuple[str, list[Attribute]]:
    """Return the text with their lines left blank, and the attributes."""
    lines = text.split("\n")
    found = list[Attribute]()
    for row, line in enumerate(lines):
        if not (marked := _MARKED.fullmatch(line)):
            continue
        if marked[1].startswith("@"):
            found.append(Attribute(marked[1][1:].strip(), path, row + 1))
        elif found:
            found[-1].value += "".join(marked[1].partition("#")[0].split())
        if found:
            lines[row] = ""
    return "\n".join(lines), found


def observation_weights(
    attributes: Sequence[Attribute], shape: tuple[int, int], notes: list[Message]
) -> NDArray | None:
    """Return SAM's observation weights by year and age, with NaN where it has NA.

    Other attributes do not change SAM's fit.
    """
    for attribute in attributes:
        if attribute.name in _COVARIANCES:
            raise attribute.error(
                "gives known covariances of the observations, which jaxstock does not have. "
                "Delete its lines to fit without them."
            )
    weights = [attribute for attribute in attributes if attribute.name == "weight"]
    if not weights:
        return None
    first, *others = weights
    if others:
        raise others[0].error(f"is also on line {first.line}. Keep one for each table or fleet.")
    values = _matrix(first, shape)
    notes.append(
        Note(
            "has SAM's observation weights.",
            "sam-observation-weights",
            f"{first.path.name}, line {first.line}",
        )
    )
    return values


def _matrix(attribute: Attribute, shape: tuple[int, int]) -> NDArray:
    """Read a matrix as R prints it, column by column."""
    if not (found := _MATRIX.fullmatch(attribute.value)):
        raise attribute.error(
            "is not followed by a matrix of numbers as SAM writes one, and jaxstock runs no R. "
            "Save the table again with write.ices, or write ##' c(1, 1, 0.5, ...) under it, with "
            "all the years of one age and then those of the next."
        )
    if found["cells"] is None:
        values = list(map(float, range(int(found["first"]), int(found["last"]) + 1)))
    else:
        values = [_weight(attribute, cell) for cell in found["cells"].split(",")]
    stated = _SHAPE.search(attribute.value)
    given = tuple(int(size) for size in stated.groups() if size) if stated else shape
    if given != shape or len(values) != shape[0] * shape[1]:
        layout = f" as {given[0]} by {given[1]}" if stated else ""
        raise attribute.error(
            f"has {counted(len(values), 'value')}{layout}, but the table above it has "
            f"{counted(shape[0], 'year')} and {counted(shape[1], 'age')}. Give one for each cell."
        )
    return np.reshape(values, shape, order="F")


def _weight(attribute: Attribute, cell: str) -> float:
    if cell in ("NA", "NA_real_", "NA_integer_"):
        return np.nan
    value = number(cell.removesuffix("L"))
    if value is None or not 0 <= value <= MAX_VALUE:
        raise attribute.error(f"has '{cell:.20}'. Give a number of zero or more, or NA.")
    return value
