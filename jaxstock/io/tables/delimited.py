"""Split text into rows of cells."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from jaxstock.errors import InputError
from jaxstock.io.files import UnreadableFileError
from jaxstock.io.tables.labels import BROKEN_FORMULA, half_width

_DELIMITERS = "\t;,"  # in order of preference, as a comma may be a decimal mark
_DECIMAL = re.compile(r"#?\s*decimal\s*[=:]\s*(point|comma)[\s,;]*", re.IGNORECASE)


class Row(NamedTuple):
    """The cells of one row, and the line of the file on which it starts."""

    line: int
    cells: list[str]


class Grid(NamedTuple):
    """The rows of a file that hold anything."""

    name: str
    rows: list[Row]
    delimiter: str
    hidden: bool = False
    """A sheet that the spreadsheet does not show."""
    decimal: str | None = None
    """The decimal mark, if the file states it."""

    def error(self, line: int, fault: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {fault}")

    @property
    def subject(self) -> str:
        """The subject of a warning about it. It has no folder, as ``init`` writes warnings down."""
        return Path(self.name).name


def declared(grid: Grid) -> Grid:
    """Take any stated decimal mark.

    A row that says only ``decimal=point`` or ``decimal=comma`` settles how numbers are read.
    """
    for row in grid.rows[:20]:
        if found := _DECIMAL.fullmatch(" ".join(row.cells).strip()):
            rows = [other for other in grid.rows if other is not row]
            return grid._replace(rows=rows, decimal="." if found[1].lower() == "point" else ",")
    return grid


def _is_comment(line: str) -> bool:
    if _DECIMAL.fullmatch(line) or BROKEN_FORMULA.match(line.lstrip()):
        return False
    return line.lstrip().startswith("#") or bool(re.fullmatch(r"sep=.\s*", line))


def _delimiter(lines: list[str]) -> str:
    """Sniff a typical row of numbers, as titles and footnotes need not follow the table's form."""
    with_digits = [line for line in lines if re.search(r"\d", line)]
    rows = (
        [line for line in with_digits if not re.search(r"[^\W\d]{4}", line)] or with_digits or lines
    )
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_DELIMITERS)
    try:
        return sniffer.sniff(sorted(rows, key=len)[len(rows) // 2][:1000], _DELIMITERS).delimiter
    except csv.Error:
        return " "


def split(text: str, name: str) -> Grid:
    """Split text whose cells are separated by tabs, semicolons, commas or spaces."""
    lines = ["" if _is_comment(line) else line for line in text.split("\n")]
    delimiter = _delimiter(lines)
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows = []
    start = 1
    try:
        for cells in reader:
            if any("\n" in cell and re.search(r"\n\s*\d", cell) for cell in cells):
                raise csv.Error("a quote is not closed")
            if any(cell.strip() for cell in cells):
                rows.append(Row(start, [half_width(cell.strip()) for cell in cells]))
            start = reader.line_num + 1
    except csv.Error as error:
        cause = f"cannot be split into cells ({error})"
        raise UnreadableFileError(name, cause, "Check its quotes.", start) from None
    return declared(Grid(name, rows, delimiter))
