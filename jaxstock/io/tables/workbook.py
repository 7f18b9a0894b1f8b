"""The sheets of an xlsx, xls or ods workbook, as rows of cells.

A cell is read as a person sees it where its stored value would mislead. A 6 that is formatted to
show ``6+`` is a plus group, a raised footnote mark is no digit of its number, and a broken formula
is not an empty cell. No one library tells those apart in all three formats, so each format is read
by its own: openpyxl, xlrd and calamine.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jaxstock._base.text import listed, suggestion
from jaxstock.errors import InputError
from jaxstock.io.files import EmptyFileError, UnreadableFileError
from jaxstock.io.tables.delimited import Grid, Row, declared
from jaxstock.io.tables.labels import NOT_CALCULATED, SHEET, Stored, half_width, is_value

if TYPE_CHECKING:
    from openpyxl.cell import Cell

MAX_CELLS = 2_000_000
MAX_UNPACKED_BYTES = 100_000_000

_ZIP_MARK = b"PK\x03\x04"
_XLS_MARK = b"\xd0\xcf\x11\xe0"
_PLUS_FORMAT = re.compile(r"""(general|[0#])[ \\"]*\+[ "]*(gp"?)?""", re.IGNORECASE)
_ODS_NUMBER_SHOWN_OTHERWISE = re.compile(
    rb'value-type="float"[^<>]*>\s*<text:p>(\d+\+|#[A-Z][^<]*|Err:\d+)</text:p>'
)
_SHRINK = "Delete stray cells far from the tables, or copy the tables to a new workbook."


class _Sheet(NamedTuple):
    """One sheet as a library gives it."""

    name: str
    hidden: bool
    cells: dict[tuple[int, int], object]
    """What each cell shows, by its row and column from zero."""


def is_workbook(content: bytes) -> bool:
    """Return whether these bytes begin as a workbook does."""
    return content.startswith((_ZIP_MARK, _XLS_MARK))


@lru_cache(maxsize=2)  # an assessment file names one workbook once for each of its tables
def all_sheets(content: bytes, path: Path) -> dict[str, Grid]:
    """Return the sheets by name, with the hidden and the empty ones.

    A formula gives the value that was last saved.
    """
    try:
        sheets = list(_read(content, path))
    except InputError:
        raise
    except Exception as error:  # each library reports damage in ways of its own
        raise UnreadableFileError(
            path,
            f"cannot be read as a workbook ({error!s:.80})",
            f"It may be damaged, have a password, or be past the limit of {MAX_CELLS:,} cells. "
            "Save it again as xlsx, or each table as CSV.",
        ) from None
    grids = {sheet.name: _grid(sheet, path) for sheet in sheets}
    if not any(grid.rows for grid in grids.values()):
        raise EmptyFileError(path)
    return grids


def sheet(content: bytes, path: Path, name: str | None) -> tuple[Grid, str | None]:
    """Return the sheet of this name, or the only one with numbers, and what follows a ``#``."""
    grids = all_sheets(content, path)
    filled = {title: grid for title, grid in grids.items() if grid.rows}
    if name is None:
        visible = [title for title, grid in filled.items() if not grid.hidden] or list(filled)
        visible = [title for title in visible if _has_numbers(filled[title])] or visible
        if len(visible) > 1:
            raise InputError(
                f"{path}: has the sheets {listed(list(filled))}. Name one, as in "
                f'"{path.name}#{visible[0]}".'
            )
        return filled[visible[0]], None
    by_name = {title.strip().lower(): grid for title, grid in grids.items()}
    for title, _, rest in ((name, "", ""), name.rpartition("#")):
        if (grid := by_name.get(title.strip().lower())) is None:
            continue
        if not grid.rows:
            raise InputError(f"{grid.name}: is empty. Check that it is the right sheet.")
        return grid, rest or None
    raise InputError(f"{path}: has no sheet '{name}'. {suggestion(name, filled)}")


def _has_numbers(grid: Grid) -> bool:
    return any(is_value(cell) for row in grid.rows for cell in row.cells)


def _grid(sheet: _Sheet, path: Path) -> Grid:
    """Lay out the cells that hold anything in rows of one width."""
    texts = {place: _text(value) for place, value in sheet.cells.items() if value is not None}
    texts = {place: text for place, text in texts.items() if text}
    rows = sorted({row for row, _ in texts})
    width = 1 + max((column for _, column in texts), default=0)
    _require_size(path, (rows[-1] - rows[0] + 1) * width if rows else 0)
    filled = [Row(row + 1, [texts.get((row, i), "") for i in range(width)]) for row in rows]
    return declared(Grid(f"{path}#{sheet.name}", filled, SHEET, hidden=sheet.hidden))


def _text(value: object) -> str:
    if type(value) in (int, float):
        return Stored(repr(value).removesuffix(".0"))
    return half_width(str(value).strip().removesuffix(" 00:00:00"))  # a date has no time of day


def _require_size(path: Path, n_cells: int) -> None:
    if n_cells > MAX_CELLS:
        cause = f"is past the limit of {MAX_CELLS:,} cells, counting the empty ones between others"
        raise UnreadableFileError(path, cause, _SHRINK)


def _read(content: bytes, path: Path) -> Iterator[_Sheet]:
    if content.startswith(_XLS_MARK):
        return _xls_sheets(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        cause = f"is past the limit of {MAX_UNPACKED_BYTES // 10**6} MB when it is unpacked"
        raise UnreadableFileError(path, cause, _SHRINK)
    if "content.xml" not in archive.namelist():
        return _xlsx_sheets(content)
    # Calamine would give the number behind such a cell, which for a broken formula is zero.
    if found := _ODS_NUMBER_SHOWN_OTHERWISE.search(archive.read("content.xml")):
        raise UnreadableFileError(
            path,
            f"has a cell that holds a number but shows {found[1].decode():.20}",
            "Mend it if it is a broken formula. Type a plus group as text, or save as xlsx.",
        )
    return _ods_sheets(content, path)


def _xlsx_sheets(content: bytes) -> Iterator[_Sheet]:
    import openpyxl  # which most runs do not need

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of features that it could not write back
        values = openpyxl.load_workbook(io.BytesIO(content), data_only=True, rich_text=True)
        formulas = openpyxl.load_workbook(io.BytesIO(content))
    for sheet, with_formulas in zip(values.worksheets, formulas.worksheets, strict=True):
        # iter_rows would create every cell up to the last one that has a format.
        cells: dict[tuple[int, int], object] = {
            (row - 1, column - 1): _shown_in_xlsx(cell, with_formulas.cell(row, column))
            for (row, column), cell in sheet._cells.items()
        }
        yield _Sheet(sheet.title, sheet.sheet_state != "visible", cells)


def _shown_in_xlsx(cell: "Cell", with_formula: "Cell") -> object:
    value = cell.value
    if value is None:
        # A formula whose saved value is an empty text has another type than a number's.
        return NOT_CALCULATED if with_formula.data_type == "f" and cell.data_type == "n" else None
    if isinstance(value, list):  # runs of text, each with any font of its own
        return "".join(
            f"^{str(run).strip()}"
            if not isinstance(run, str) and run.font.vertAlign == "superscript"
            else str(run)
            for run in value
        )
    return _with_plus(value, cell.number_format)


def _xls_sheets(content: bytes) -> Iterator[_Sheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content,
        formatting_info=True,
        ragged_rows=True,
        ignore_workbook_corruption=True,
        logfile=io.StringIO(),
    )

    def shown(cell: xlrd.sheet.Cell, runs: list[tuple[int, int]]) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        for start, font in runs:
            if book.font_list[font].escapement == 1:  # a superscript
                return f"{cell.value[:start]}^{cell.value[start:].strip()}"
        number_format = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        return _with_plus(cell.value, number_format or "")

    for sheet in book.sheets():
        cells = {
            (row, column): shown(cell, sheet.rich_text_runlist_map.get((row, column), []))
            for row, row_cells in enumerate(sheet.get_rows())
            for column, cell in enumerate(row_cells)
            if cell.value != ""
        }
        yield _Sheet(sheet.name, sheet.visibility != 0, cells)


def _ods_sheets(content: bytes, path: Path) -> Iterator[_Sheet]:
    from python_calamine import CalamineWorkbook, CellError, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for about in book.sheets_metadata:
        sheet = book.get_sheet_by_name(about.name, load_merged_cells=False)
        _require_size(path, sheet.height * sheet.width)
        rows: Sequence[Sequence[object]] = sheet.to_python(preserve_errors=True)
        top, left = sheet.start or (0, 0)
        cells: dict[tuple[int, int], object] = {
            (row, column): value.value if isinstance(value, CellError) else value
            for row, values in enumerate(rows, top)
            for column, value in enumerate(values, left)
        }
        yield _Sheet(about.name, about.visible != SheetVisibleEnum.Visible, cells)


def _with_plus(value: object, number_format: str) -> object:
    """Return ``"6+"`` for a 6 that its format shows so, and any other value as it is."""
    is_plus_group = type(value) in (int, float) and _PLUS_FORMAT.fullmatch(number_format)
    return f"{value:g}+" if is_plus_group else value
