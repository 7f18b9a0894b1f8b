"""Numbers as spreadsheets write them: a decimal point or comma, and thousands separators."""

import math
import re
import unicodedata
from collections.abc import Sequence

SHEET = "sheet"
"""In place of a delimiter: the cells of a workbook."""

BROKEN_FORMULA = re.compile(r"#(?!N/A|NV\b)[A-Z¡¿][A-Z_/0¡¿]{2,}[!?]|Err:\d+")
"""What a spreadsheet shows in place of a value, in any language. ``#N/A`` is a missing value."""

NOT_CALCULATED = "#UNCALCULATED!"
"""Stands for a formula that was saved with no value."""

_FULL_WIDTH = re.compile(r"[-+.,/0-9\uff0b-\uff19]+")
_PLAIN = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "#nv",
    "#n/d",
    "nan",
    "null",
    "-",
    "--",
    ".",
    "\u2013",
    "\u2014",
}
_MISSING |= {"n.a.", "n.d.", "nd", "..", "...", "\u2026", "<na>"}
_SPACED_GROUPS = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u00a0\u2009\u202f\u2019]\d{3})+([.,]\d*)?")
_FORMS = {
    decimal: re.compile(
        rf"[-+]?(?=[{decimal}]?\d)([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d*)([{decimal}]\d*)?"
        r"([eEdD][-+]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}


class Stored(str):
    """A workbook's cell that holds a number, and not text that someone typed."""


class UnclearNumberError(ValueError):
    """The cell at ``position`` is not a number, or could be either of two."""

    def __init__(self, position: int, reason: str) -> None:
        super().__init__(reason)
        self.position = position


class UnclearMarkError(UnclearNumberError):
    """Every cell with a mark, like ``1,234``, could have decimals or thousands."""


def half_width(cell: str) -> str:
    """A number typed with a Japanese or Chinese keyboard, in the usual digits."""
    if cell.isascii() or not _FULL_WIDTH.fullmatch(cell):
        return cell
    return unicodedata.normalize("NFKC", cell)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return any(form.fullmatch(_tidy(cell)) for form in _FORMS.values())


def parse_all(cells: Sequence[str], delimiter: str, decimal: str | None = None) -> list[float]:
    """The cells of one table, which share one way of writing numbers. Missing ones are NaN.

    Args:
        decimal: The decimal mark, if it is known.
    """
    if delimiter == "," and decimal != "," and all(map(_PLAIN.fullmatch, cells)):
        return [float(cell) for cell in cells]
    stored = {i: float(cell) for i, cell in enumerate(cells) if isinstance(cell, Stored)}
    present = {i: _tidy(x) for i, x in enumerate(cells) if i not in stored and not is_missing(x)}
    misfits = {
        mark: [i for i, cell in present.items() if not form.fullmatch(cell)]
        for mark, form in _FORMS.items()
    }
    for position in sorted(set(misfits["."]) & set(misfits[","])):
        raise UnclearNumberError(
            position, "is not a number. Correct it; a missing value is empty or NA."
        )
    if decimal and misfits[decimal]:
        raise UnclearNumberError(
            misfits[decimal][0], f"does not have the stated decimal mark, '{decimal}'. Correct it."
        )
    if misfits["."] and misfits[","]:
        raise UnclearNumberError(
            min(misfits.values(), key=len)[0],
            "does not use the same decimal mark as the other cells. Use one throughout.",
        )
    if misfits["."] or misfits[","]:
        decimal = "," if misfits["."] else "."
    decimal = decimal or _likelier_mark(present, delimiter)
    plain = str.maketrans({decimal: ".", ".,".replace(decimal, ""): "", "d": "e", "D": "e"})
    found = stored | {i: float(cell.translate(plain)) for i, cell in present.items()}
    return [found.get(i, math.nan) for i in range(len(cells))]


def _tidy(cell: str) -> str:
    cell = cell.replace("\u2212", "-")
    return re.sub(r"[^-+\d.,]", "", cell) if _SPACED_GROUPS.fullmatch(cell) else cell


def _likelier_mark(cells: dict[int, str], delimiter: str) -> str:
    """The decimal mark where every marked cell, like ``1,234``, could be read either way."""
    marked = [i for i, cell in cells.items() if "." in cell or "," in cell]
    if not marked:
        return "."
    commas = [i for i in marked if "," in cells[i]]
    mark = "," if commas else "."
    unmarked = [cell.lstrip("+-0") for cell in cells.values() if mark not in cell]
    if 0 < len(commas) < len(marked):
        unmarked = []  # the other cells tell nothing
    if any(len(cell) > 3 for cell in unmarked):
        return mark  # thousands are not separated elsewhere
    if mark == "." and (delimiter == "," or not (any(unmarked) or delimiter == SHEET)):
        return "."
    if mark == "," and delimiter == "," and any(unmarked):
        return "."
    raise UnclearMarkError(
        (commas or marked)[0],
        f"could have a decimal mark or a thousands separator ('{mark}'). Save the table without "
        "thousands separators, and with another number of decimals than three.",
    )
