"""What a cell at the edge of a table says: a year, an age, a total, or words."""

import calendar
import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

from jaxstock.data.table import is_plus_group, parse_age, without_exponent
from jaxstock.io.tables.numerals import BROKEN_FORMULA, is_missing, is_number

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
    year: int
    timing: float = 0.0
    form: Literal["year", "season", "date"] = "year"


def without_footnote(cell: str) -> str:
    """``15612*``, ``15612 (1)`` and ``15612¹`` are 15612."""
    if cell[-1:] in "0123456789" and not cell.startswith("*") and "^" not in cell:
        return cell
    if re.fullmatch(r"10\^\d", cell):  # a power
        return cell
    return _FOOTNOTE.sub("", cell) or cell


@lru_cache(maxsize=4096)
def parse_year(cell: str) -> Year | None:
    """``1975``, ``1975.5``, the season ``1975/76``, or a date; with or without a footnote."""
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
    """What only the other labels explain: R's ``X1995.96`` is a season, and dates share a time."""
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
    """A number, or a formula that should have given one."""
    return is_number(without_footnote(cell)) or bool(BROKEN_FORMULA.fullmatch(cell))


def is_label(cell: str) -> bool:
    return is_value(cell) or is_age(cell) or is_calendar_year(cell)


def is_words(cell: str) -> bool:
    return bool(re.match(r"\W*[^\W\d_]{2}", cell)) and not (is_missing(cell) or is_label(cell))
