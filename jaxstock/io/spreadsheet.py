"""Write tables as a workbook for people to read."""

import io
import math
import re
import textwrap
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from openpyxl import Workbook
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NARROWEST, _PROSE = 14, 100  # characters
_LINE, _TALLEST = 15, 409  # points

Cell = str | int | Decimal | None
"""A `Decimal` is shown with the decimals that it has, and None is an empty cell."""
Column = tuple[str | int, Sequence[Cell]]
"""A heading, and the cells below it."""


class Sheet(NamedTuple):
    """A table under its caption, any alert, and the notes that are needed to read it."""

    name: str
    caption: str
    columns: Sequence[Column]
    notes: Sequence[str] = ()
    alert: str = ""
    stressed: Collection[int] = ()
    """The positions of the rows that are in bold."""


def workbook_of(sheets: Iterable[Sheet]) -> bytes:
    """Return the content of an ``.xlsx`` file. No text in it is ever taken for a formula."""
    book = Workbook()
    book.remove(book.active)
    book.properties.creator = "jaxstock"
    for sheet in sheets:
        _lay_out(sheet, book.create_sheet(sheet.name))
    book.save(content := io.BytesIO())
    return content.getvalue()


def _lay_out(sheet: Sheet, page: Any) -> None:
    widths = [_width(cells) for _, cells in sheet.columns]
    widths += [_NARROWEST] * math.ceil(max(_PROSE - sum(widths), 0) / _NARROWEST)
    for number, width in enumerate(widths, 1):
        page.column_dimensions[get_column_letter(number)].width = width
    span = next(n for n in range(1, len(widths) + 1) if sum(widths[:n]) >= _PROSE)

    above = [(sheet.caption, Font(bold=True))]
    above += [(sheet.alert, Font(bold=True, color="B00020"))] if sheet.alert else []
    above += [(note, Font()) for note in sheet.notes]
    for row, (text, font) in enumerate(above, 1):
        _put(page.cell(row, 1), text, font)
        page.merge_cells(start_row=row, end_row=row, start_column=1, end_column=span)
        _fit_height(page, row, text, _PROSE)

    top = len(above) + 2
    for number, (heading, cells) in enumerate(sheet.columns, 1):
        head = page.cell(top, number)
        _put(head, heading, Font(bold=True))
        if not any(isinstance(cell, str) for cell in cells):
            head.alignment = Alignment("right", "top", wrap_text=True)
        head.border = Border(bottom=Side("thin"))
        _fit_height(page, top, str(heading), widths[number - 1])
        for row, cell in enumerate(cells, top + 1):
            is_bold = row - top - 1 in sheet.stressed
            _put(page.cell(row, number), cell, Font(bold=is_bold))
            if isinstance(cell, str):  # bold letters are about a tenth wider
                _fit_height(page, row, cell, round(widths[number - 1] / (1.1 if is_bold else 1)))
    page.print_title_rows = f"{top}:{top}"
    page.page_setup.orientation = "landscape"
    page.page_setup.fitToHeight = 0
    page.sheet_properties.pageSetUpPr.fitToPage = True


def _fit_height(page: Any, row: int, text: str, width: int) -> None:
    """Make room for wrapped text, as not every spreadsheet program does so."""
    needed = min(_LINE * len(textwrap.wrap(text, width - 2)), _TALLEST)
    page.row_dimensions[row].height = max(page.row_dimensions[row].height or _LINE, needed)


def _width(cells: Sequence[Cell]) -> int:
    lengths = [len(f"{x:,f}" if isinstance(x, Decimal) else str(x)) for x in cells]
    return min(max(_NARROWEST, max(lengths, default=0) + 3), _PROSE)


def _put(target: Any, cell: Cell, font: Font) -> None:
    if cell is None or cell == "":
        return
    font.name, font.size = "Calibri", 11
    target.font = font
    target.alignment = Alignment(vertical="top")
    if isinstance(cell, str):
        target.value = _NOT_IN_XML.sub(" ", cell)
        target.data_type = "s"  # openpyxl takes "=1+1" for a formula, and "#N/A" for an error
        target.quotePrefix = True  # and so would a spreadsheet program, once the cell is edited
        target.alignment = Alignment("left", "top", wrap_text=True, indent=1)
    elif isinstance(cell, Decimal):
        decimals = max(-int(cell.as_tuple().exponent), 0)
        target.value = float(cell)
        target.number_format = f"#,##0.{'0' * decimals}".rstrip(".") if decimals < 9 else "0.00E+00"
    else:
        target.value = cell
