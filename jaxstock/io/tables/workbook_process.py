"""Turn the workbook on standard input into JSON on standard output.

This runs as a process of its own. The decoder allocates whatever size a file claims, and a failed
allocation would end the caller with no message.

The decoder gives a broken formula as an empty cell, and drops formats that carry a meaning: 6
shown as 6+, and a raised footnote mark. Such cells are found apart, and given as they are shown.
"""

import contextlib
import io
import json
import posixpath
import re
import sys
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

MAX_MEMORY = 1_500_000_000
MAX_CELLS = 2_000_000
TOO_LARGE = 3
NOT_CALCULATED = "#UNCALCULATED!"

Shown = Iterator[tuple[str, int, int, str]]
"""Sheet, row and column from zero, and text."""

_SHOWS_PLUS = re.compile(r"""(general|[0#])[ \\"]*\+[ "]*(gp"?)?""", re.IGNORECASE)


def _plain(cell: Any) -> str | float:
    return cell if type(cell) in (int, float) else str(cell).strip()


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    """Whatever its namespace."""
    found = (x for key, x in element.attrib.items() if key.rpartition("}")[2] == name)
    return next(found, default)


def _with_raised_marks(text: ElementTree.Element) -> str | None:
    """15612 with a raised 1 is ``15612^1``, and not 156121. None if nothing is raised."""
    runs = [
        (run.find("{*}rPr/{*}vertAlign[@val='superscript']") is not None, run.findtext("{*}t", ""))
        for run in text.iterfind("{*}r")
    ]
    if not any(raised for raised, _ in runs):
        return None
    return "".join(f"^{words.strip()}" if raised else words for raised, words in runs).strip()


def _shown_in_xlsx(book: zipfile.ZipFile) -> Shown:
    names = {name.lower(): name for name in book.namelist()}

    def part(name: str) -> ElementTree.Element:
        found = names.get(name.lower())
        return ElementTree.fromstring(book.read(found) if found else "<absent/>")

    styles = part("xl/styles.xml")
    plus_formats = {
        x.get("numFmtId")
        for x in styles.iterfind("{*}numFmts/{*}numFmt")
        if _SHOWS_PLUS.fullmatch(x.get("formatCode", ""))
    }
    plus_styles = {
        str(i)
        for i, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if style.get("numFmtId") in plus_formats
    }
    strings = {str(i): _with_raised_marks(x) for i, x in enumerate(part("xl/sharedStrings.xml"))}

    def shown(cell: ElementTree.Element) -> str | None:
        kind, value = cell.get("t", "n"), cell.findtext("{*}v")
        if kind == "e":
            return value or "#VALUE!"
        if not value and (kind != "str" or value is None) and cell.find("{*}f") is not None:
            return NOT_CALCULATED
        if kind == "n" and value and cell.get("s") in plus_styles:
            return f"{value.removesuffix('.0')}+"
        if (inline := cell.find("{*}is")) is not None:
            return _with_raised_marks(inline)
        return strings.get(value or "") if kind == "s" else None

    targets = {x.get("Id"): x.get("Target", "") for x in part("xl/_rels/workbook.xml.rels")}
    for sheet in part("xl/workbook.xml").iterfind("{*}sheets/{*}sheet"):
        target = posixpath.join("/xl", targets.get(_attribute(sheet, "id"), ""))
        if (name := names.get(posixpath.normpath(target).lstrip("/").lower())) is None:
            continue
        line = 0
        for _, row in ElementTree.iterparse(book.open(name)):
            if row.tag.rpartition("}")[2] != "row":
                continue
            line, column = int(row.get("r", line + 1)), 0
            for cell in row:
                column = _column_number(cell.get("r", "")) or column + 1
                if (text := shown(cell)) is not None:
                    yield sheet.get("name", ""), line - 1, column - 1, text
            row.clear()


def _column_number(reference: str) -> int:
    letters = reference.rstrip("0123456789").upper()
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _shown_in_ods(book: zipfile.ZipFile) -> Shown:
    for table in ElementTree.fromstring(book.read("content.xml")).iterfind(".//{*}table"):
        line = 0
        for row in table.iterfind(".//{*}table-row"):
            height, column = int(_attribute(row, "number-rows-repeated", "1")), 0
            for cell in row:
                width = int(_attribute(cell, "number-columns-repeated", "1"))
                text = "".join(x for p in cell.iterfind("{*}p") for x in p.itertext()).strip()
                is_broken = _attribute(cell, "formula") and text.startswith(("#", "Err:"))
                if is_broken or "error" in cell.attrib.values() or re.fullmatch(r"\d+\+", text):
                    for i in range(height * width):
                        place = line + i // width, column + i % width
                        yield _attribute(table, "name"), *place, text or "#VALUE!"
                column += width
            line += height


def _shown_in_xls(content: bytes) -> Shown:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content,
        formatting_info=True,
        ragged_rows=True,
        ignore_workbook_corruption=True,
        logfile=io.StringIO(),
    )
    plus_formats = {
        key for key, x in book.format_map.items() if _SHOWS_PLUS.fullmatch(x.format_str or "")
    }
    for sheet in book.sheets():
        for line, row in enumerate(sheet.get_rows()):
            for column, cell in enumerate(row):
                runs = sheet.rich_text_runlist_map.get((line, column), ())
                raised = [start for start, font in runs if book.font_list[font].escapement == 1]
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    text = xlrd.error_text_from_code.get(cell.value, "#VALUE!")
                elif raised:
                    text = f"{cell.value[: raised[0]]}^{cell.value[raised[0] :].strip()}"
                elif (
                    cell.ctype == xlrd.XL_CELL_NUMBER
                    and book.xf_list[cell.xf_index].format_key in plus_formats
                ):
                    text = f"{cell.value:g}+"
                else:
                    continue
                yield sheet.name, line, column, text


def _shown(content: bytes) -> Shown:
    if not content.startswith(b"PK"):
        return _shown_in_xls(content)
    book = zipfile.ZipFile(io.BytesIO(content))
    return _shown_in_ods(book) if "content.xml" in book.namelist() else _shown_in_xlsx(book)


def main() -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has the limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    content = sys.stdin.buffer.read()
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets: dict[str, dict[str, Any]] = {}
    n_cells = 0
    for about in book.sheets_metadata:
        rows: dict[int, list[str | float]] = {}
        sheets[about.name] = {"hidden": about.visible != SheetVisibleEnum.Visible, "rows": rows}
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_name(about.name)
        if sheet.start and sheet.end:
            if (n_cells := n_cells + sheet.height * (sheet.end[1] + 1)) > MAX_CELLS:
                sys.exit(TOO_LARGE)
            for line, row in enumerate(sheet.to_python(), sheet.start[0] + 1):
                rows[line] = [*[""] * sheet.start[1], *map(_plain, row)]
    for name, line, column, text in _shown(content):
        cells = sheets[name]["rows"].setdefault(line + 1, [])
        missing = max(column + 1 - len(cells), 0)
        if (n_cells := n_cells + missing) > MAX_CELLS:
            sys.exit(TOO_LARGE)
        cells += [""] * missing
        cells[column] = text
    json.dump(sheets, sys.stdout)


if __name__ == "__main__":
    main()
