"""Read the two layouts of table in which users of SPiCT keep its input."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed, spans
from jaxstock.data.indices import within_the_limit
from jaxstock.data.table import Source
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, InputError, Message, Note, Serious
from jaxstock.io.files import InputFiles
from jaxstock.io.tables.body import Body, without_margin
from jaxstock.io.tables.cells import numbers_of, refuse_broken_formulas
from jaxstock.io.tables.delimited import Grid, Row, split
from jaxstock.io.tables.labels import TOTAL, YEAR_HEADING, is_value
from jaxstock.io.translation import Translation
from jaxstock.models.state_space_production.layout import CATCH, STEPS

# Find the series in a table of SPiCT's input, with the time of each observation.
# One layout has SPiCT's own names as headings, such as obsC and timeI2. Each series has its own
# column of times, so a row is not a year. The other has a row for each observation, in which fleet
# 1 is the catch, 999 is effort, and the rest are indices.


Kind = Literal["catch", "index", "effort"]
T = TypeVar("T")

_KINDS: dict[str, Kind] = {"c": "catch", "i": "index", "e": "effort"}
_FLEETS: dict[float, Kind] = {1: "catch", 999: "effort"}
# After the name comes nothing, a number, or a separator and a label: obsI2, obsI.survey.
_NAME = re.compile(
    r"(?:inp[$.])?(obs|time|stdevfac|dt)[._ ]?([cie])((?![^\W\d_]).*)", re.IGNORECASE
)
_BY_ROW = ("time_start", "time_end", "fleet", "obs")
_MAX_TITLE_ROWS = 200


class Series(NamedTuple):
    """Each array has an entry for each row that has a value."""

    kind: Kind
    name: str
    lines: NDArray
    times: NDArray
    """Of a catch, the start of its interval. Of an index, the moment."""
    values: NDArray
    sd_factors: NDArray | None
    durations: NDArray | None
    """Of a catch's intervals in years, if the table states them."""
    has_own_times: bool = True
    """If not, they are the years of the table's rows, and a whole one is not 1 January."""


class _Name(NamedTuple):
    """The parts of a heading such as ``timeI2``: time, index and 2."""

    quantity: str
    kind: Kind
    label: str


def headings_of(grid: Grid) -> list[str]:
    """Return the headings of a table in either layout. Any other table has none."""
    position = _header_position(grid)
    return [] if position is None else without_margin(grid)[position].cells


def has_catch(grid: Grid) -> bool:
    """Return whether it is in either layout, and holds more than indices."""
    headings = headings_of(grid)
    names = [name[:2] for name in map(_name, headings) if name]
    return _is_by_row(headings) or ("obs", "catch") in names


def has_one_column_of_years(grid: Grid) -> bool:
    """Return whether its rows are years after all, as in any other table."""
    headings = headings_of(grid)
    times = [i for i, x in enumerate(map(_name, headings)) if x and x.quantity == "time"]
    return not _is_by_row(headings) and times in ([], [0])


def series_in(grid: Grid, notes: list[Message]) -> list[Series]:
    """Return the series of a table in either layout. It adds to ``notes``."""
    body = _body(grid, notes)
    read = _by_row if _is_by_row(body.header.cells) else _by_name
    used: set[int] = set()
    found = read(body, used)
    if others := [f"'{x:.40}'" for i, x in enumerate(body.header.cells) if x and i not in used]:
        notes.append(
            Caution(
                f"not used: {listed(others)} (no part of a series of SPiCT's).",
                "unused-input",
                grid.subject,
            )
        )
    return found


def _name(heading: str) -> _Name | None:
    if not (found := _NAME.fullmatch(heading)):
        return None
    return _Name(found[1].lower(), _KINDS[found[2].lower()], found[3].strip("._ []()$").lower())


def _plain(heading: str) -> str:
    return re.sub(r"[ .]", "_", heading.lower())


def _is_by_row(headings: list[str]) -> bool:
    return set(_BY_ROW) <= set(map(_plain, headings))


def _header_position(grid: Grid) -> int | None:
    for position, (_, cells) in enumerate(grid.rows[:_MAX_TITLE_ROWS]):
        names = [name for name in map(_name, cells) if name]
        is_by_name = len(names) > max(1, sum(map(bool, cells)) / 3)
        if _is_by_row(cells) or (is_by_name and any(x.quantity == "obs" for x in names)):
            return position
    return None


def _body(grid: Grid, notes: list[Message]) -> Body:
    """Return the header and the rows under it, each with a cell for each heading."""
    header, *rows = without_margin(grid)[_header_position(grid) :]
    rows = [row for row in rows if row.cells != header.cells]
    while rows and (TOTAL.fullmatch(rows[-1].cells[0]) or not any(map(is_value, rows[-1].cells))):
        if not set(rows[-1].cells) <= {"", "NA"}:
            notes.append(
                Note(
                    f"line {rows[-1].line} is no observation, so not used.",
                    "unused-input",
                    grid.subject,
                )
            )
        rows.pop()
    if not rows:
        raise grid.error(header.line, "there are no data under this header. Add them.")
    width = len(header.cells)
    if all(len(row.cells) == width + 1 for row in rows) and any(row.cells[-1] for row in rows):
        header, width = Row(header.line, ["", *header.cells]), width + 1  # R's names of the rows
    for line, cells in rows:
        # Between spaces, an empty cell moves the later ones into another series' columns.
        if any(cells[width:]) or (len(cells) < width and grid.delimiter == " "):
            raise grid.error(
                line,
                f"has {len(cells)} cells, but the header on line {header.line} has {width}. Give "
                "every row a cell per column, with NA where a series has ended.",
            )
    rows = [Row(line, (cells + [""] * width)[:width]) for line, cells in rows]
    return Body(grid, header, rows, notes)


def _numbers(body: Body, columns: list[int], used: set[int]) -> dict[int, NDArray]:
    """Return the numbers in these columns.

    They are read together, as they share one decimal mark.
    """
    used.update(columns)
    wanted = body.only(sorted(used))
    refuse_broken_formulas(wanted)
    return dict(zip(sorted(used), numbers_of(wanted, skip=0).T, strict=True))


def _positions(body: Body, keys: list[T | None]) -> dict[T, int]:
    """Return the column of each of the headings' ``keys`` that is not None."""
    for i, key in enumerate(keys):
        if key is not None and key in keys[:i]:
            fault = f"two columns are headed '{body.header.cells[i]:.40}'. Give each its own."
            raise body.grid.error(body.header.line, fault)
    return {key: i for i, key in enumerate(keys) if key is not None}


def _by_row(body: Body, used: set[int]) -> list[Series]:
    """Read the layout with a row for each observation."""
    known = (*_BY_ROW, "stdevfac")
    at = _positions(body, [x if x in known else None for x in map(_plain, body.header.cells)])
    numbers = _numbers(body, list(at.values()), used)
    start, end, fleet, values = (numbers[at[name]] for name in _BY_ROW)
    factors = numbers[at["stdevfac"]] if "stdevfac" in at else None
    lines = np.array([row.line for row in body.rows])
    seen = ~np.isnan(values)
    for line in lines[seen & ~((fleet >= 1) & (fleet % 1 == 0))]:
        fault = (
            "the fleet is not a number from 1. Give 1 for the catch, and 2 or more for an index."
        )
        raise body.grid.error(line, fault)
    found = []
    for number in np.unique(fleet[seen]):
        kind = _FLEETS.get(number, "index")
        rows = seen & (fleet == number)
        times = (start + np.where(np.isnan(end), start, end)) / 2 if kind == "index" else start
        found.append(
            Series(
                kind=kind,
                name="catch" if kind == "catch" else f"fleet{number:g}",
                lines=lines[rows],
                times=times[rows],
                values=values[rows],
                sd_factors=None if factors is None else factors[rows],
                durations=(end - start)[rows],
            )
        )
    return found


def _by_name(body: Body, used: set[int]) -> list[Series]:
    """Read the layout with SPiCT's own names as headings."""
    headings = body.header.cells
    at: dict[_Name, int] = _positions(body, list(map(_name, headings)))
    observed = [name for name in at if name.quantity == "obs"]
    years = [i for i, x in enumerate(headings) if YEAR_HEADING.fullmatch(x) or x.lower() == "time"]
    if _Name("time", "catch", "") in at:
        years.append(at[_Name("time", "catch", "")])

    def column(quantity: str, series: _Name) -> int | None:
        """One column of times with no label serves several series that each have a label."""
        labels = [name.label for name in at if name[:2] == (quantity, series.kind)]
        is_alone = sum(name.kind == series.kind for name in observed) == 1
        is_shared = (
            labels == [""]
            and quantity == "time"
            and all(x.label for x in observed if x.kind == series.kind)
        )
        label = labels[0] if is_shared or (is_alone and len(labels) == 1) else series.label
        return at.get(_Name(quantity, series.kind, label))

    places = {}
    for name in observed:
        own = column("time", name)
        if own is None and (not years or any(x[:2] == ("time", name.kind) for x in at)):
            heading = headings[at[name]]
            wanted = re.sub("obs", "time", heading, count=1, flags=re.IGNORECASE)
            fault = f"no column gives the times of '{heading}'. Add '{wanted}'."
            raise body.grid.error(body.header.line, fault)
        times = years[0] if own is None else own
        places[name] = times, column("stdevfac", name), column("dt", name), own is not None
    columns = [i for name, place in places.items() for i in (at[name], *place[:3]) if i is not None]
    numbers = _numbers(body, columns, used)
    lines = np.array([row.line for row in body.rows])
    found = []
    for name, (times, factors, durations, has_own_times) in places.items():
        rows = ~np.isnan(numbers[at[name]])
        found.append(
            Series(
                kind=name.kind,
                name=headings[at[name]],
                lines=lines[rows],
                times=numbers[times][rows],
                values=numbers[at[name]][rows],
                sd_factors=None if factors is None else numbers[factors][rows],
                durations=None if durations is None else numbers[durations][rows],
                has_own_times=has_own_times,
            )
        )
    return found


# Make a stock without ages from SPiCT's series, and refuse those that no model can take.


_DECIMALS = 6  # of a time, which sums and midpoints blur beyond that
_HEAD = 20_000  # characters, within which a table has its header


def recognise(text: str) -> bool:
    """Return whether this is the text of a table with SPiCT's catch."""
    try:
        return has_catch(split(text[:_HEAD], ""))
    except InputError:
        return False


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    """Read a lone table.

    The table alone stands for the state-space production model with SPiCT's defaults.
    """
    return from_tables([split(text, str(path))], path.stem)


def from_tables(grids: Sequence[Grid], title: str) -> Translation:
    """Make a stock without ages from tables in SPiCT's layouts.

    One of the tables holds the catch, and any of them may hold indices.
    """
    into = Translation({"title": title, "model": {"kind": "state-space-production"}})
    found = [(grid, series) for grid in grids for series in series_in(grid, into.notes)]
    add_series(into, found, grids[0].name)
    return into


def add_series(into: Translation, found: Sequence[tuple[Grid, Series]], source: str) -> None:
    """Add the catch and the indices, each with its table, to a stock without ages."""
    catches = [(grid, series) for grid, series in found if series.kind == "catch"]
    if not catches:
        raise InputError(f"{source}: has no catch. Give it as fleet 1, or under 'obsC'.")
    if len(catches) > 1:
        names = listed([f"{series.name} in {Path(grid.name).name}" for grid, series in catches])
        raise InputError(f"{source}: there are several catches: {names}. Give one.")
    entries: list[dict] = []
    for grid, series in found:
        if not len(series.values) and series.kind != "catch":
            into.notes.append(
                Caution(f"not used: '{series.name}' (no values).", "unused-input", grid.subject)
            )
            continue
        column = _yearly(grid, series, into.notes)
        place = (Path(grid.name), None)
        if series.kind == "catch":
            name = CATCH
            into.set("stock.catch", column, place)
        else:
            is_taken = any(entry["name"] == series.name for entry in entries)
            name = f"{Path(grid.name).stem}_{series.name}" if is_taken else series.name
            into.places["index", len(entries)] = place
            entries.append({"name": name, "values": column})
        if factors := _sd_factors(grid, series):
            into.document["model"].setdefault("sd_factors", {})[name] = factors
    try:
        into.document["index"] = within_the_limit(entries)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def columns_in(grid: Grid, notes: list[Message]) -> dict[str, Callable[[], Column]]:
    """Return the catch and the indices by name, for a setting that names this table."""
    found = [x for x in series_in(grid, notes) if len(x.values)]
    if uneven := [series.name for series in found if _sd_factors(grid, series)]:
        text = (
            f"the stdevfac of {listed(uneven)} is not read from a table that a setting names. "
            "'jaxstock init' on that table writes it out as model.sd_factors."
        )
        notes.append(Serious(text, "sd-factors-unread", grid.subject))
    return {series.name: partial(_yearly, grid, series, notes) for series in found}


def _years(series: Series) -> list[int]:
    return np.floor(series.times.round(_DECIMALS)).astype(int).tolist()


def _refuse(grid: Grid, series: Series, at_fault: NDArray, fault: str) -> None:
    """Raise an error at the first observation that is at fault.

    ``fault`` may have a place for the time of the first observation that is at fault.
    """
    for row in np.flatnonzero(at_fault):
        raise grid.error(series.lines[row], fault.replace("{time}", f"{series.times[row]:.10g}"))


def _yearly(grid: Grid, series: Series, notes: list[Message]) -> Column:
    """Return a series by year, or refuse one that no yearly model can take."""
    name = series.name
    times = series.times.round(_DECIMALS)
    if not len(times):
        raise InputError(f"{grid.name}: {name} has no values. Give the catch.")
    _refuse(
        grid,
        series,
        np.full(len(times), series.kind == "effort"),
        f"{name} is effort, which SPiCT fits as an observation of F and jaxstock does not. Remove "
        "it, or give the catch divided by the effort as an index.",
    )
    _refuse(grid, series, np.isnan(times), f"this value of {name} has no time. Give it.")
    is_year = (times >= 0) & (times < 10_000)
    _refuse(grid, series, ~is_year, f"the time of {name}, {{time}}, is not a year. Correct it.")
    if series.kind == "catch":
        _check_annual(grid, series)
    years = _years(series)
    _refuse(
        grid,
        series,
        np.array([year in years[:row] for row, year in enumerate(years)]),
        f"{name} has a second value in one year, at {{time}}. Keep one, or make each season of an "
        "index a series of its own.",
    )
    if (negative := series.values < 0).any():
        text = (
            f"{name} is negative in {spans(np.array(years)[negative])}, which is taken as missing."
        )
        notes.append(Caution(text, "negative-as-missing", grid.subject))
    timings = () if series.kind == "catch" else _timings(grid, series, notes)
    source = Source(grid.name, dict(zip(years, series.lines.tolist(), strict=True)), timings)
    return Column(list(zip(years, np.where(negative, np.nan, series.values), strict=True)), source)


def _check_annual(grid: Grid, series: Series) -> None:
    """Refuse catches that do not each cover a calendar year.

    Where no interval is stated, SPiCT takes the shortest time between two catches.
    """
    times = series.times.round(_DECIMALS)
    durations = series.durations
    shortest = min(np.diff(np.unique(times)), default=1.0)
    durations = np.full(len(times), np.nan) if durations is None else durations
    durations = np.where(np.isnan(durations), shortest, durations).round(_DECIMALS)
    if len(odd := durations[durations != 1]):
        kind = "seasonal catches" if 0 < odd[0] < 1 else "such catches"
        fault = (
            f"the catch from {{time}} covers {odd[0]:g} years, and no model here takes {kind}. "
            "Give one total for each year."
        )
        _refuse(grid, series, durations != 1, fault)
    _refuse(
        grid,
        series,
        times % 1 != 0,
        "the catch starts at {time}, part of the way through a year. If that is when each fishing "
        "year starts, take that fraction off every time in the table.",
    )


def _timings(grid: Grid, series: Series, notes: list[Message]) -> tuple[float, ...]:
    """Return the times of year of an index. Those within one step of the model count as one."""
    shares = np.unique((series.times.round(_DECIMALS) % 1).round(_DECIMALS))
    if not shares.any() and not series.has_own_times:
        return ()
    if not shares.any():
        text = f"the times of {series.name} are whole years, so it is of 1 January, as in SPiCT."
        notes.append(Note(text, "timing-at-new-year", grid.subject))
    if len(shares) > 1 and np.ptp(shares) < 1 / STEPS:
        mean = round(float(np.mean(series.times % 1)), 3)
        text = (
            f"the times of {series.name} differ by under {1 / STEPS} of a year; their mean is used."
        )
        notes.append(Note(text, "timing-averaged", grid.subject))
        return (mean,)
    return tuple(shares.tolist())


def _sd_factors(grid: Grid, series: Series) -> dict[int, float]:
    """Return the factors on a series' standard deviation that differ from 1, by year."""
    if (factors := series.sd_factors) is None or np.isnan(factors).all():
        return {}
    is_used = series.values > 0
    fault = (
        f"the stdevfac of {series.name} at {{time}} is not above zero. Give 1 for the usual error."
    )
    _refuse(grid, series, is_used & ~(factors > 0), fault)
    rows = zip(_years(series), factors.tolist(), is_used, strict=True)
    return {year: factor for year, factor, used in rows if used and factor != 1}
