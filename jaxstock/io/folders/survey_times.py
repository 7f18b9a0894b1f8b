"""The table of when each survey is made, as ICES TAF's surveytime.csv."""

import re
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path

from jaxstock._base.text import listed
from jaxstock.assessment.overrides import as_option
from jaxstock.errors import InputError
from jaxstock.io.folders import roles
from jaxstock.io.folders.sheet import Sheet
from jaxstock.io.folders.unused import Unused
from jaxstock.io.lowestoft.tuning import timing_of
from jaxstock.io.tables import column_roles
from jaxstock.io.tables.labels import is_missing, is_number
from jaxstock.io.translation import Translation

_ENDS = {
    "start": {"start", "startf", "begin", "from", "first", "alpha"},
    "end": {"end", "endf", "stop", "to", "last", "beta"},
}
_TIME = {
    "time",
    "times",
    "timing",
    "fraction",
    "frac",
    "mid",
    "midpoint",
    "surveytime",
    "sampletime",
}
_PERIODS = {"month": 12, "months": 12, "quarter": 4, "week": 52, "day": 365, "doy": 365}
_QUALIFIERS = {"survey", "sample", "sampling", "of", "the", "year", "yr", "f", "mean", "julian"}
_NAME = {"survey", "surveys", "name", "index", "fleet", "series", "cname"}
_OTHER = {"weight", "use", "used", "include", "lambda", "id", "no", "number", "age", "year", "ages"}
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3])
}

Field = tuple[str, list[str]]
"""A heading, and its cell for each survey."""


@dataclass
class SurveyTimes:
    """The surveys' times of year, and which of them an index has taken."""

    timings: dict[tuple[str, ...], float | str] = field(default_factory=dict)
    """By what may be the survey's name: each cell of its header."""
    place: tuple[Path, None] = (Path(), None)
    taken: set[tuple[str, ...]] = field(default_factory=set)

    def take(self, *names: str) -> float | str | None:
        """Return the timing of the first of an index's names that the table has."""
        for name in map(_plain, names):
            for survey, timing in self.timings.items():
                if name in map(_plain, survey):
                    self.taken.add(survey)
                    return timing
        return None

    def name_the_rest(self, translation: Translation, unused: Unused) -> None:
        """Report the times that no index took.

        A time that is left over may be meant for an index that has none, so that is refused.
        """
        rest = [survey for survey in self.timings if survey not in self.taken]
        for position, entry in enumerate(translation.document["index"]):
            if rest and ("index", position, "timing") in translation.assumed:
                key = ("index", entry["name"], "timing")
                translation.unclear[key] = (
                    f"{self.place[0]}: has no time for the index {entry['name']}, but has one for "
                    f"{listed([' '.join(x) for x in rest])}, which is no index's name. Correct the "
                    f"name, or set the time, as in:\n\n{as_option(key, self.timings[rest[0]])}"
                )
        for survey in rest:
            unused.add_column(" ".join(survey), self.place[0].name, "no index has that name")


def read(sheets: list[Sheet], unused: Unused) -> SurveyTimes:
    """Read the table with a column or a row for each survey: its time, or its start and end."""
    found = [sheet for sheet in sheets if sheet.role == roles.TIMING]
    if len(found) > 1:
        raise InputError(
            f"{found[0].grid.name} and {found[1].label} both give the surveys' times. Keep one."
        )
    if not found:
        return SurveyTimes()
    sheet = found[0]
    timings = dict[tuple[str, ...], float | str]()
    surveys, fields = _layout([row.cells for row in sheet.grid.rows])
    used = _time_fields(sheet, fields)
    for heading, _ in (one for one in fields if one not in used and one[0]):
        unused.add_column(heading, sheet.label, "not the time of year")
    for position, names in enumerate(surveys):
        cells = [(heading, own[position]) for heading, own in used if not is_missing(own[position])]
        if not cells:
            unused.add_column(" ".join(names), sheet.label, "no time of year")
            continue
        periods = [_period(heading, cell) for heading, cell in cells]
        known = [period for period in periods if period]
        if len(known) < len(used) or known != sorted(known):
            raise InputError(
                f"{sheet.grid.name}: '{' '.join(names):.40}' needs its time, or its start and "
                "end, as shares of the year from 0 to 1, or as whole months under the heading "
                "'month'. Correct it."
            )
        timing = timing_of((known[0][0], known[-1][1]))
        if timings.setdefault(names, timing) != timing:
            raise InputError(f"{sheet.grid.name}: '{' '.join(names):.40}' has two times. Keep one.")
    if not timings:
        unused.add(sheet.label, "named as the surveys' times, but gives none")
    return SurveyTimes(timings, sheet.place)


def _layout(rows: list[list[str]]) -> tuple[list[tuple[str, ...]], list[Field]]:
    """Find what may be each survey's name, and the fields that hold numbers or months."""
    first = next((i for i, row in enumerate(rows) if any(map(_is_a_time, row))), None)
    if first is None:
        return [], []
    header = rows[:first]
    body = [row for row in rows[first:] if any(map(_is_a_time, row))]
    if header and len(header[-1]) == len(body[0]) - 1 and len(header[-1]) > 1:
        header[-1] = ["", *header[-1]]  # R's write.table leaves row names unheaded
    columns = [
        (list(x[:first]), list(x[first:])) for x in zip_longest(*header, *body, fillvalue="")
    ]
    columns = [x for x in columns if any(x[1]) and not _are_row_numbers(*x)]
    if not columns:
        return [], []
    labels = [(above, cells) for above, cells in columns if not any(map(_is_a_time, cells))]
    values = [column for column in columns if column not in labels]
    # A survey may itself be named Spring or March, so a heading such as 'survey' decides.
    named = [x for x in columns if x[0] and x[0][-1].lower() in _NAME and not is_number(x[1][0])]
    corner = columns[0][1] if columns[0] in labels else [""] * len(body)
    has_time_heading = any(above and _kind(above[-1]) for above, _ in values)
    if not any(map(_kind, corner)) and (named or any(corner) or (labels and has_time_heading)):
        surveys = list(zip(*(cells for _, cells in named or labels), strict=True))
        return surveys, [(x[0][-1] if x[0] else "", x[1]) for x in values if x not in named]
    values = [(above, cells) for above, cells in values if any(above)]
    surveys = [tuple(filter(None, above)) for above, _ in values]
    return surveys, [(label, [cells[i] for _, cells in values]) for i, label in enumerate(corner)]


def _are_row_numbers(above: list[str], cells: list[str]) -> bool:
    is_unheaded = bool(above) and re.fullmatch(r"x?|unnamed.*", above[-1], re.IGNORECASE)
    counts = ([str(start + i) for i in range(len(cells))] for start in (0, 1))
    return bool(is_unheaded) and cells in counts


def _time_fields(sheet: Sheet, fields: list[Field]) -> list[Field]:
    """Choose by heading the field of the time, or those of the start and the end."""
    for kinds in (["time"], ["start", "end"], ["period"], ["start"]):
        found = [one for kind in kinds for one in fields if _kind(one[0]) == kind]
        if [_kind(heading) for heading, _ in found] == kinds:
            return found
    headings = [heading for heading, _ in fields]
    others = column_roles.not_indices(headings)
    rest = [x for x in fields if x[0] not in others and not column_roles.words(x[0]) & _OTHER]
    # With no headings at all, two values are a start and an end, as in ICES TAF.
    if len(fields) == len(rest) == 2 and not any(headings):
        return fields
    if not fields or (len(rest) == 1 and not any(map(_kind, headings))):
        return rest
    choices = listed([f"'{x}'" for x in headings]) if all(headings) else "its values"
    raise InputError(
        f"{sheet.grid.name}: cannot tell which of {choices} is the time of year. Head it 'time' or "
        "'month', or head two 'start' and 'end'."
    )


def _kind(heading: str) -> str | None:
    """Return whether it heads a time, a start, an end, or a period such as a month."""
    words = column_roles.words(re.sub(r"\(.*\)", "", heading)) - _QUALIFIERS
    if not words or re.search(r"\d$", heading):  # Quarter 1 is a survey
        return None
    for end, spellings in _ENDS.items():
        if words & spellings and words <= {*spellings, *_TIME, *_PERIODS}:
            return end
    if words <= {*_TIME, *_PERIODS}:
        return "time" if words <= _TIME else "period"
    return None


def _is_a_time(cell: str) -> bool:
    return not is_missing(cell) and (is_number(cell) or cell.lower() in _MONTHS)


def _period(heading: str, cell: str) -> tuple[float, float] | None:
    """Return the shares of the year gone by at the start and the end of what a cell names."""
    per_year = next((_PERIODS[x] for x in sorted(column_roles.words(heading)) if x in _PERIODS), 0)
    if cell.lower() in _MONTHS:
        cell = str(_MONTHS[cell.lower()])
        per_year = 12
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return None
    if not per_year:
        return (value, value) if 0 <= value <= 1 else None
    is_whole = value.is_integer() and 1 <= value <= per_year
    return ((value - 1) / per_year, value / per_year) if is_whole else None


def _plain(name: str) -> str:
    letters = "".join(filter(str.isalnum, name.lower()))
    return letters.replace("survey", "") or letters
