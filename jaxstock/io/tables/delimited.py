"""Split text into rows of cells."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from jaxstock.errors import InputError
from jaxstock.io.tables.numerals import BROKEN_FORMULA, half_width

_DECIMAL = re.compile(r"#?\s*decimal\s*[=:]\s*(point|comma)[\s,;]*", re.IGNORECASE)


class Row(NamedTuple):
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

    def remark(self, text: str) -> str:
        """A warning's text, after the file's name. It has no folder, as ``init`` writes it down."""
        return f"{Path(self.name).name}: {text}"


def declared(grid: Grid) -> Grid:
    """A row that says only ``decimal=point`` or ``decimal=comma`` settles how numbers are read."""
    for row in grid.rows[:20]:
        if found := _DECIMAL.fullmatch(" ".join(row.cells).strip()):
            rows = [other for other in grid.rows if other is not row]
            return grid._replace(rows=rows, decimal="." if found[1].lower() == "point" else ",")
    return grid


def _is_comment(line: str) -> bool:
    if _DECIMAL.fullmatch(line) or BROKEN_FORMULA.match(line.lstrip()):
        return False
    return line.lstrip().startswith("#") or bool(re.fullmatch(r"sep=.\s*", line))


def split(text: str, name: str) -> Grid:
    """Cells are separated by tabs, semicolons, commas or spaces, whichever most lines have."""
    lines = ["" if _is_comment(line) else line for line in text.split("\n")]
    filled = [line for line in lines if line.strip()]
    delimiter = next(
        (mark for mark in "\t;," if sum(mark in line for line in filled) >= len(filled) / 2), " "
    )
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 1
    try:
        for cells in reader:
            if any("\n" in cell and re.search(r"\n\s*\d", cell) for cell in cells):
                raise csv.Error("a quote is not closed")
            if any(cell.strip() for cell in cells):
                rows.append(Row(start, [half_width(cell.strip()) for cell in cells]))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {start}: cannot be split into cells ({error}). Check its quotes."
        ) from None
    return declared(Grid(name, rows, delimiter))
