"""The table of when each survey is made, as ICES TAF's surveytime.csv."""

from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path

from jaxstock.errors import InputError
from jaxstock.io.folders import roles
from jaxstock.io.folders.sheet import Sheet
from jaxstock.io.folders.unused import Unused
from jaxstock.io.lowestoft.tuning import timing_of
from jaxstock.io.tables.labels import is_words
from jaxstock.io.tables.numerals import is_number

_ENDS = {"start", "end", "startf", "endf", "time", "timing"}


@dataclass
class SurveyTimes:
    timings: dict[tuple[str, ...], float | str] = field(default_factory=dict)
    """By what may be the survey's name: each cell of its header."""
    place: tuple[Path, None] = (Path(), None)
    taken: set[tuple[str, ...]] = field(default_factory=set)

    def take(self, *names: str) -> float | str | None:
        """The timing of the first of an index's names that the table has."""
        for name in map(_plain, names):
            for survey, timing in self.timings.items():
                if name in map(_plain, survey):
                    self.taken.add(survey)
                    return timing
        return None

    def name_the_rest(self, unused: Unused) -> None:
        for survey in (survey for survey in self.timings if survey not in self.taken):
            unused.add_column(" ".join(survey), self.place[0].name, "no index has that name")


def read(sheets: list[Sheet], unused: Unused) -> SurveyTimes:
    """A column or a row for each survey, with its time, or its start and end."""
    found = [sheet for sheet in sheets if sheet.role == roles.TIMING]
    for sheet in found[1:]:
        unused.add(sheet.label, f"{found[0].label} gives the surveys' times")
    if not found:
        return SurveyTimes()
    sheet, timings = found[0], {}
    for names, cells in _series([row.cells for row in sheet.grid.rows]):
        if not any(map(is_number, cells)):
            unused.add_column(" ".join(names), sheet.label, "no time of year")
            continue
        times = [float(cell.replace(",", ".")) for cell in cells if _is_share(cell)]
        if len(times) not in (1, 2) or len(times) < len(cells) or times != sorted(times):
            raise InputError(
                f"{sheet.grid.name}: '{' '.join(names):.40}' needs its time, or its start and "
                "end, as shares of the year from 0 to 1. Correct it."
            )
        timings[names] = timing_of((times[0], times[-1]))
    if not timings:
        unused.add(sheet.label, "named as the surveys' times, but gives none")
    return SurveyTimes(timings, sheet.place)


def _series(rows: list[list[str]]) -> list[tuple[tuple[str, ...], list[str]]]:
    """The names and the cells of each survey."""
    body = [row for row in rows if any(map(is_number, row))]
    if not body:
        return []
    labels = {next(filter(None, row)).lower() for row in body}
    if all(map(is_words, labels)) and not labels <= _ENDS:
        filled = ([cell for cell in row if cell] for row in body)
        return [((name,), [x for x in cells if not is_words(x)]) for name, *cells in filled]
    header = rows[: rows.index(body[0])]
    series = []
    for column in zip_longest(*header, *body, fillvalue=""):
        names, cells = tuple(filter(None, column[: len(header)])), list(column[len(header) :])
        if names and not {cell.lower() for cell in cells} <= _ENDS:
            series.append((names, cells))
    return series


def _is_share(cell: str) -> bool:
    try:
        return 0 <= float(cell.replace(",", ".")) <= 1
    except ValueError:
        return False


def _plain(name: str) -> str:
    letters = "".join(filter(str.isalnum, name.lower()))
    return letters.replace("survey", "") or letters
