"""The sheets of an xlsx, xls or ods workbook, as rows of cells."""

import json
import subprocess
import sys
from functools import lru_cache
from pathlib import Path

from jaxstock._base.text import listed, suggestion
from jaxstock.errors import InputError
from jaxstock.io.tables import workbook_process
from jaxstock.io.tables.delimited import Grid, Row, declared
from jaxstock.io.tables.labels import is_value
from jaxstock.io.tables.numerals import SHEET, Stored, half_width

_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MAX_SECONDS = 30


def is_workbook(content: bytes) -> bool:
    return content.startswith(_MARKS)


def sheets(content: bytes, path: Path) -> dict[str, Grid]:
    """By name, the sheets that hold anything."""
    return {name: grid for name, grid in all_sheets(content, path).items() if grid.rows}


@lru_cache(maxsize=2)
def all_sheets(content: bytes, path: Path) -> dict[str, Grid]:
    """By name, with hidden and empty ones. A formula gives the value that was last saved."""
    remedy = "Delete stray cells far from the tables, or copy the tables to a new workbook."
    command = [sys.executable, "-P", workbook_process.__file__]
    try:
        done = subprocess.run(command, input=content, capture_output=True, timeout=_MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(
            f"{path}: was not read within the limit of {_MAX_SECONDS} seconds. {remedy}"
        ) from None
    if done.returncode == workbook_process.TOO_LARGE:
        raise InputError(
            f"{path}: is past the limit of {workbook_process.MAX_CELLS:,} cells, counting the "
            f"empty ones between others. {remedy}"
        )
    if b"memory" in done.stderr.lower():
        raise InputError(
            f"{path}: is, or claims to be, past the limit of "
            f"{workbook_process.MAX_MEMORY / 1e9:g} GB when it is unpacked. {remedy}"
        )
    if done.returncode:
        cause = "".join(done.stderr.decode(errors="replace").strip().split("\n")[-1:])
        raise InputError(
            f"{path}: cannot be read as a workbook ({cause.split(': ', 1)[-1]:.80}). It may be "
            f"damaged, have a password, or be past the limit of {workbook_process.MAX_CELLS:,} "
            "cells. Save it again as xlsx, or each table as CSV."
        )
    found = {name: _grid(f"{path}#{name}", **x) for name, x in json.loads(done.stdout).items()}
    if not any(grid.rows for grid in found.values()):
        raise InputError(f"{path}: is empty. Check that it is the right file.")
    return found


def _grid(name: str, rows: dict[str, list[str | float]], hidden: bool) -> Grid:
    width = max(map(len, rows.values()), default=0)
    filled = [
        Row(int(line), [*map(_text, cells), *[""] * (width - len(cells))])
        for line, cells in rows.items()
        if any(cell != "" for cell in cells)
    ]
    return declared(Grid(name, sorted(filled), SHEET, hidden=hidden))


def _text(cell: str | float) -> str:
    return half_width(cell) if isinstance(cell, str) else Stored(repr(cell).removesuffix(".0"))


def _has_numbers(grid: Grid) -> bool:
    return any(is_value(cell) for row in grid.rows for cell in row.cells)


def sheet(content: bytes, path: Path, name: str | None) -> tuple[Grid, str | None]:
    """The sheet of this name, or the only one with numbers; and what follows a ``#``."""
    found = sheets(content, path)
    if name is None:
        visible = [title for title, grid in found.items() if not grid.hidden] or list(found)
        visible = [title for title in visible if _has_numbers(found[title])] or visible
        if len(visible) > 1:
            raise InputError(
                f"{path}: has the sheets {listed(list(found))}. Name one, as in "
                f'"{path.name}#{visible[0]}".'
            )
        return found[visible[0]], None
    by_name = {title.strip().lower(): grid for title, grid in all_sheets(content, path).items()}
    for title, _, rest in ((name, "", ""), name.rpartition("#")):
        if (grid := by_name.get(title.strip().lower())) is None:
            continue
        if not grid.rows:
            raise InputError(f"{grid.name}: is empty. Check that it is the right sheet.")
        return grid, rest or None
    raise InputError(f"{path}: has no sheet '{name}'. {suggestion(name, found)}")
