"""The sheets of an xlsx, xls or ods workbook, as rows of cells."""

import json
import subprocess
import sys
from functools import lru_cache
from pathlib import Path

from jaxstock.errors import InputError
from jaxstock.io import workbook_process
from jaxstock.io.delimited import Grid, Row
from jaxstock.io.numerals import SHEET, Stored
from jaxstock.text import listed, suggestion

_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MAX_SECONDS = 30


def is_workbook(content: bytes) -> bool:
    return content.startswith(_MARKS)


@lru_cache(maxsize=2)
def sheets(content: bytes, path: Path) -> dict[str, Grid]:
    """By name, the sheets that hold anything. A formula gives the value that was last saved."""
    too_large = InputError(
        f"{path}: is, or claims to be, past the limit of {workbook_process.MAX_CELLS:,} cells. "
        "Delete stray cells far from the tables, or copy the tables to a new workbook."
    )
    command = [sys.executable, "-P", workbook_process.__file__]
    try:
        done = subprocess.run(command, input=content, capture_output=True, timeout=_MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise too_large from None
    if done.returncode == workbook_process.TOO_LARGE or b"memory" in done.stderr.lower():
        raise too_large
    if done.returncode:
        cause = "".join(done.stderr.decode(errors="replace").strip().split("\n")[-1:])
        raise InputError(
            f"{path}: cannot be read as a workbook ({cause.split(': ', 1)[-1]:.80}). It may be "
            f"damaged, have a password, or be past the limit of {workbook_process.MAX_CELLS:,} "
            "cells. Save it again as xlsx, or each table as CSV."
        )
    found = {name: _grid(f"{path}#{name}", rows) for name, rows in json.loads(done.stdout).items()}
    if not any(grid.rows for grid in found.values()):
        raise InputError(f"{path}: is empty. Check that it is the right file.")
    return {name: grid for name, grid in found.items() if grid.rows}


def _grid(name: str, numbered: list[tuple[int, list[str | float]]]) -> Grid:
    rows = (
        Row(line, [x if isinstance(x, str) else Stored(repr(x).removesuffix(".0")) for x in cells])
        for line, cells in numbered
    )
    return Grid(name, [row for row in rows if any(row.cells)], SHEET)


def sheet(content: bytes, path: Path, name: str | None) -> Grid:
    """The sheet of this name, or the only one."""
    found = sheets(content, path)
    if name is None and len(found) > 1:
        raise InputError(
            f"{path}: has the sheets {listed(list(found))}. Name one, as in "
            f'"{path.name}#{next(iter(found))}".'
        )
    for title, grid in found.items():
        if name is None or title.strip().lower() == name.strip().lower():
            return grid
    raise InputError(f"{path}: has no sheet '{name}'. {suggestion(name or '', found)}")
