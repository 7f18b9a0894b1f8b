"""Split text into rows of cells."""

import csv
import re
from typing import NamedTuple

from jaxstock.errors import InputError


class Row(NamedTuple):
    line: int
    cells: list[str]


class Grid(NamedTuple):
    """The rows of a file that hold anything."""

    name: str
    rows: list[Row]
    delimiter: str


def split(text: str, name: str) -> Grid:
    """Cells are separated by tabs, semicolons, commas or spaces, whichever most lines have."""
    lines = [
        "" if line.lstrip().startswith("#") or re.fullmatch(r"sep=.\s*", line) else line
        for line in text.split("\n")
    ]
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
                rows.append(Row(start, [cell.strip() for cell in cells]))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {start}: cannot be split into cells ({error}). Check its quotes."
        ) from None
    return Grid(name, rows, delimiter)
