"""Tell what the text of a cell is: a number, a year, an age, a total, or words."""

import calendar
import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

from jaxstock.data.table import is_plus_group, parse_age, without_exponent

# Numbers as spreadsheets write them: a decimal point or comma, and thousands separators.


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
    """Return a number typed with a Japanese or Chinese keyboard, in the usual digits."""
    if cell.isascii() or not _FULL_WIDTH.fullmatch(cell):
        return cell
    return unicodedata.normalize("NFKC", cell)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return any(form.fullmatch(_tidy(cell)) for form in _FORMS.values())


def parse_all(cells: Sequence[str], delimiter: str, decimal: str | None = None) -> list[float]:
    """Read the cells of one table, which share one way of writing numbers. Missing ones are NaN.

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
    """Return the decimal mark where every marked cell, like ``1,234``, could be read either way."""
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


# What a cell at the edge of a table says: a year, an age, a total, or words.


YEAR_HEADING = re.compile(r"years?\b.*|yr", re.IGNORECASE)
AGE_HEADING = re.compile(r"ages?(\s*\(.*\))?", re.IGNORECASE)
TOTAL = re.compile(
    r"(grand )?(totals?|sum|mean|average)\b.*|total\w+|all( ages)?|tonsland|sop(cof)?\b.*|fbar\b.*"
    r"|0 +total\w+|\d{4}\W+\d+ (mean|average)|gesamt|summe|somme|suma|totaal",
    re.IGNORECASE,
)

_SIGNS = r"[*\u2020\u2021\u00a7\u00b9\u00b2\u00b3\u2070-\u207e\u02b0-\u02b8\u1d43-\u1d5b]"
_FOOTNOTE = re.compile(
    rf"^\*+\s*|(?<=[\d+])\s*({_SIGNS}[,)]?|\^[\w*(][,)]?|[(\[]\w[)\]]|(?<=\s)\w\)){{1,4}}$"
)
_REMARK_ON_YEAR = re.compile(r"(?<=\d{4})(\s?[a-z]|\s*\([^\W\d][^()]*\))$")
_YEAR = re.compile(r"[xX]?([12][ ,.\u00a0\u202f']?\d{3}|\d{1,4}(?=([.,]0*)?$))([.,]\d*)?", re.ASCII)
_SEASON = re.compile(r"[xX]?([12]\d{3})\s*(?:[-/_\u2013\u2014]|\.(?=\d{4}))\s*(\d{1,4})", re.ASCII)
_YEAR_FIRST = re.compile(r"([12]\d{3})[-/.](\d\d?)(?:[-/.](\d\d?)(?:[ T][\d:.]+Z?)?)?", re.ASCII)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_YEAR_LAST = re.compile(
    rf"(?:\d\d?([-/.])\d\d?\1|(?:\d\d?[-. ]+)?{_MONTH}[-. ]+(?:\d\d?, *)?)([12]\d{{3}})"
    r"(?: [\d:]+)?",
    re.ASCII | re.IGNORECASE,
)


class Year(NamedTuple):
    """A year as a label gives it, with any share of the year gone by."""

    year: int
    timing: float = 0.0
    form: Literal["year", "season", "date"] = "year"


def without_footnote(cell: str) -> str:
    """Remove a footnote mark. ``15612*``, ``15612 (1)`` and ``15612¹`` are 15612."""
    if cell[-1:] in "0123456789" and not cell.startswith("*") and "^" not in cell:
        return cell
    if re.fullmatch(r"10\^\d", cell):  # a power
        return cell
    return _FOOTNOTE.sub("", cell) or cell


@lru_cache(maxsize=4096)
def parse_year(cell: str) -> Year | None:
    """Read ``1975``, ``1975.5``, the season ``1975/76`` or a date, with or without a footnote."""
    if len(cell) > 60:
        return None
    cell = without_footnote(cell)
    if (match := _SEASON.fullmatch(cell)) and str(int(match[1]) + 1).endswith(match[2]):
        return Year(int(match[1]), form="season")
    if match := _YEAR.fullmatch(_REMARK_ON_YEAR.sub("", without_exponent(cell))):
        return Year(int(re.sub(r"\D", "", match[1])), float(f"0.{(match[3] or '.')[1:]}"))
    if match := _YEAR_FIRST.fullmatch(cell):
        return _dated(*(int(part) for part in match.groups() if part))
    if match := _YEAR_LAST.fullmatch(cell):  # day and month could be either way round
        return Year(int(match[2]), form="date")
    return None


def _dated(year: int, month: int, day: int | None = None) -> Year | None:
    try:
        days_gone = date(year, month, day or 1).timetuple().tm_yday - 1
    except ValueError:
        return None
    if day is None or (month, day) == (12, 31):  # which names the year, as 1 January does
        return Year(year, form="date")
    return Year(year, days_gone / (365 + calendar.isleap(year)), "date")


def as_one_series(years: Sequence[Year]) -> list[Year]:
    """Read the years of a table together.

    R's ``X1995.96`` is then a season, and dates share one time of year.
    """
    if len({x.year for x in years}) > 2 and all(
        x.form == "year" and round(x.timing * 100, 6) == (x.year + 1) % 100 for x in years
    ):
        return [Year(x.year, form="season") for x in years]
    timing = 0.0
    if years and all(x.form == "date" for x in years):
        timing = round(sum(x.timing for x in years) / len(years), 2)
    return [x._replace(timing=timing) if x.form == "date" else x for x in years]


def is_calendar_year(cell: str) -> bool:
    return len(cell) > 3 and (found := parse_year(cell)) is not None and 1000 <= found.year < 3000


def is_age(cell: str) -> bool:
    return is_plus_group(cell) or parse_age(without_footnote(cell)) is not None


def is_value(cell: str) -> bool:
    """Return whether this is a number, or a formula that should have given one."""
    return is_number(without_footnote(cell)) or bool(BROKEN_FORMULA.fullmatch(cell))


def is_label(cell: str) -> bool:
    return is_value(cell) or is_age(cell) or is_calendar_year(cell)


def is_words(cell: str) -> bool:
    return bool(re.match(r"\W*[^\W\d_]{2}", cell)) and not (is_missing(cell) or is_label(cell))
