"""Read a table by year and age, columns by year, or lists by age, from a file or its rows."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from jaxstock._base.options import Options, read_range
from jaxstock._base.text import suggestion
from jaxstock.data.indices import Index, index_class
from jaxstock.data.table import Source, Table
from jaxstock.data.yearly import Column
from jaxstock.errors import InputError, Key, Message
from jaxstock.io import spict
from jaxstock.io.files import InputFiles
from jaxstock.io.lowestoft import table as lowestoft
from jaxstock.io.lowestoft import tuning
from jaxstock.io.tables import fleets, workbook
from jaxstock.io.tables.body import body_of, transposed, with_years_down, without_margin
from jaxstock.io.tables.cells import (
    age_column,
    ages_of,
    long_table,
    numbers_of,
    refuse_broken_formulas,
    sums_over_ages,
    without_sums,
    years_of,
)
from jaxstock.io.tables.delimited import Grid, Row, split
from jaxstock.io.tables.labels import (
    AGE_HEADING,
    YEAR_HEADING,
    is_age,
    is_calendar_year,
    is_label,
    parse_year,
)
from jaxstock.io.timing import fill_timing, is_biomass_fleet

Columns = dict[str, Callable[[], Column]]
"""By heading. A column is checked only if it is used."""


def read_table(path: Path, files: InputFiles | None = None, part: str | None = None) -> Table:
    """Return a table of years by ages.

    ``part`` names a sheet, a fleet, or both as ``Sheet#Fleet``.
    """
    files = files or InputFiles()
    found = _open(path, files, part)
    if isinstance(found, Column):
        raise found.error("has one value per year. Give a table by year and age.")
    table = table_in(found) if isinstance(found, Grid) else found
    files.notes += notes_on(table)
    return table


def read_columns(path: Path, files: InputFiles | None = None, part: str | None = None) -> Columns:
    """Return a table with a row per year: for each heading, a function that gives its column."""
    files = files or InputFiles()
    found = _open(path, files, part)
    if isinstance(found, Table):
        raise found.error("has values by age. Give a table with one value per year.")
    if isinstance(found, Column):
        return {"total": lambda: found}
    return columns_of_fleets(found, files.notes)


def table_in(grid: Grid) -> Table:
    """Read a table with years down, years across, or rows of year, age and value.

    `notes_on` says how it was read.
    """
    body = body_of(grid)
    fleets.refuse_parts(body)
    if (ages_at := age_column(body)) is not None:
        return long_table(body, ages_at)
    body = without_sums(body.without_remarks(), columns=True)
    headings = [Row(body.header.line, [cell]) for cell in body.header.cells[1:]]
    years_across = sum(map(is_calendar_year, body.header.cells[1:])) > len(headings) / 2
    refuse_broken_formulas(body)
    values = numbers_of(body)
    years, source = years_of(body, headings if years_across else body.rows)
    ages = ages_of(body, body.rows if years_across else headings)
    if years_across:
        values = values.T
        source = replace(source, lines={})
    sums = sums_over_ages(ages)
    body.note_totals([ages[i] for i in sums])
    kept = [i for i in range(len(ages)) if i not in sums]
    source = replace(source, notes=tuple(body.notes))
    return Table(values[:, kept], years=years, ages=[ages[i] for i in kept], source=source)


def columns_in(grid: Grid, notes: list[Message]) -> Columns:
    """Read named columns under years, or named rows beside them. It adds to ``notes``."""
    if not spict.has_one_column_of_years(grid):
        return spict.columns_in(grid, notes)
    body = body_of(with_years_down(grid), keep_totals=True)
    fleets.refuse_parts(body)
    body = without_sums(body.without_remarks(), columns=False)
    seen = set()
    for name in body.header.cells[1:]:
        if not name or name.lower() in seen:
            fault = f"two columns are headed '{name}'" if name else "a column has no heading"
            raise grid.error(body.header.line, f"{fault}. Give each its own.")
        seen.add(name.lower())
    years, source = years_of(body, body.rows)
    values = numbers_of(body)
    notes += body.notes

    def column(position: int, cells: NDArray) -> Column:
        refuse_broken_formulas(body.only([0, position]))
        return Column(list(zip(years, cells, strict=True)), source)

    return {
        name: partial(column, i, values[:, i - 1]) for i, name in enumerate(body.header.cells) if i
    }


def fleets_in(grid: Grid) -> dict[str, Grid]:
    """Return the table of each fleet or survey by name, if a column names them."""
    return split_by_fleet(grid)[1]


def split_by_fleet(grid: Grid) -> tuple[list[str], dict[str, Grid]]:
    """Return the headings of the columns that name the fleets, and the table of each fleet."""
    try:
        headings, parts = fleets.split_by(body_of(grid, keep_totals=True))
    except InputError:
        return [], {}  # the fault is reported when the table is read
    return (headings, parts) if fleets.are_fleets(headings) else ([], {})


def sum_of_fleets(grid: Grid) -> tuple[Table, str | None]:
    """Return the table by year and age, added up over any fleets, and any doubt about that sum."""
    headings, parts = split_by_fleet(grid)
    if not parts:
        return table_in(grid), None
    return fleets.summed(grid, {name: table_in(part) for name, part in parts.items()}, headings)


def columns_of_fleets(grid: Grid, notes: list[Message]) -> Columns:
    """Read columns as `columns_in` does.

    Where a column names the fleets, each fleet's values become a column.
    """
    grids = fleets_in(grid) if spict.has_one_column_of_years(grid) else {}
    parts = {name: columns_in(part, notes) for name, part in grids.items()}
    if parts and all(len(part) == 1 for part in parts.values()):
        return {name: next(iter(part.values())) for name, part in parts.items()}
    return columns_in(grid, notes)


def lists_by_age(grid: Grid) -> dict[str, dict[int, float]] | None:
    """Read quantities that have ages and no years, by heading and then by age.

    Any other table gives None.
    """
    rows = [row for row in without_margin(grid) if any(row.cells[1:])]
    start = next((i for i, row in enumerate(rows) if AGE_HEADING.fullmatch(row.cells[0])), None)
    if start is None or any(is_calendar_year(row.cells[0]) for row in rows[start:]):
        return None
    if any(sum(map(is_calendar_year, row.cells)) > 1 for row in rows[:start]):
        return None
    grid = grid._replace(rows=rows[start:])
    if all(map(is_age, filter(None, rows[start].cells[1:]))):
        grid = transposed(grid)
    for _, cells in grid.rows:
        if is_label(cells[0]):
            break
        if any(is_calendar_year(cell) or YEAR_HEADING.fullmatch(cell) for cell in cells):
            return None
    body = body_of(grid, keep_totals=True).without_remarks()
    refuse_broken_formulas(body)
    ages = ages_of(body, body.rows)
    values = numbers_of(body).T
    table = Table(values, years=range(len(values)), ages=ages, source=Source(grid.name))
    return {
        name: dict(zip(table.ages, row.tolist(), strict=True))
        for name, row in zip(body.header.cells[1:], table.values, strict=True)
    }


def has_years(grid: Grid) -> bool:
    """Return whether this looks like data, and not notes. Dates count once a year."""
    found = set()
    for position, cell in enumerate(cell for row in grid.rows for cell in row.cells):
        if is_calendar_year(cell) and (year := parse_year(cell)):
            found.add(-year.year if year.form == "date" else position)
        if len(found) == 3:
            return True
    return False


def notes_on(data: object) -> Iterator[Message]:
    """Yield the messages on how a table was read, or every table in a stock."""
    if isinstance(data, Table | Column):
        yield from data.source.notes if data.source else ()
    elif isinstance(data, Options | tuple):
        for value in data if isinstance(data, tuple) else vars(data).values():
            yield from notes_on(value)


def _open(path: Path, files: InputFiles, part: str | None) -> Grid | Table | Column:
    if workbook.is_workbook(content := files.read_bytes(path)):
        return _part(*workbook.sheet(content, path, part))
    text = files.read_text(path)
    if tuning.recognise(text):
        found, notes = tuning.parse(text, path)
        files.notes += notes
        return tuning.named(found, part, path).index()
    if not lowestoft.recognise(text):
        return _part(split(text, str(path)), part)
    if part is not None:
        raise InputError(f"{path}: has no sheets or fleets. Remove '#{part}' from its name.")
    table = lowestoft.parse(text, path)
    files.notes += table.notes
    return table.as_column() if table.layout == lowestoft.BY_YEAR else table.as_table()


def _part(grid: Grid, name: str | None) -> Grid | Table:
    if name is None:
        return grid
    body = body_of(grid, keep_totals=True)
    _, parts = fleets.split_by(body)
    for title, part in parts.items():
        if title.lower() == name.strip().lower():
            return part
    if name.strip().lower() == fleets.SUM:
        return sum_of_fleets(grid)[0]
    label, _, rest = name.partition("#")
    if parts and (rows := fleets.rows_labelled(body, label)):  # one slot of an FLR frame
        return _part(grid._replace(name=f"{grid.name}#{label}", rows=rows), rest or None)
    if not parts:
        raise InputError(f"{grid.name}: has no sheets or fleets. Remove '#{name}' from its name.")
    raise InputError(f"{grid.name}: has no fleet '{name}'. {suggestion(name, parts)}")


# The tables that an assessment's settings name.


class TableFiles:
    """Reads ``catch.csv``, ``book.xlsx#Sheet`` or ``survey.dat#Fleet``, relative to ``folder``.

    Args:
        overridden: Settings from the command line, whose files may be in the working folder.
    """

    def __init__(self, folder: Path, files: InputFiles, overridden: list[Key]) -> None:
        self.folder, self.files, self.overridden = folder, files, overridden
        self.named: dict[str, tuple[Path, str | None]] = {}
        """The file, and the part of it, behind each name that was read."""

    def table(self, name: str, key: Key) -> Table:
        path, part = self._locate(name, key)
        return read_table(path, self.files, part)

    def columns(self, name: str, key: Key) -> Columns:
        path, part = self._locate(name, key)
        return read_columns(path, self.files, part)

    def fill_timings(self, document: dict[str, Any]) -> None:
        """Set the timing of the indices by age that leave it to their table.

        A tuning file's fleet with no ages gets its ages and units, on which its timing depends.
        """
        entries = document.get("index")
        for position, entry in enumerate(entries if isinstance(entries, list) else []):
            if not (isinstance(entry, dict) and isinstance(entry.get("file"), str)):
                continue
            key = ("index", position, "file")
            # A fault in a table is reported in its turn, after any fault in the settings.
            with suppress(InputError):
                self._fill_biomass_fleet(entry, document.get("stock"), key)
            if "timing" not in entry and index_class(entry) is Index:
                try:
                    table = self.table(entry["file"], key)
                except InputError:
                    continue
                fill_timing(entry, table, ("index", position))

    def _fill_biomass_fleet(self, entry: dict[str, Any], stock: Any, key: Key) -> None:
        if {"ages", "units"} <= set(entry) or "effort" in entry or not isinstance(stock, dict):
            return
        path, part = self._locate(entry["file"], key)
        # Only a trial: what is said about the file is said when it is read for its values.
        columns = read_columns(path, InputFiles(), part)
        if len(columns) != 1 or not is_biomass_fleet(next(iter(columns.values()))()):
            return
        catch = stock.get("catch")
        catch = self.table(catch, ("stock", "catch")) if isinstance(catch, str) else catch
        if "ages" not in entry and isinstance(catch, Table):
            entry["ages"] = [catch.ages[0], catch.ages[-1]]
        if not _is_one_age(entry.get("ages")):  # which would be an index of recruits
            entry.setdefault("units", "ssb" if "maturity" in stock else "biomass")

    def _locate(self, name: str, key: Key) -> tuple[Path, str | None]:
        from_command_line = any(key[:-1] == changed[:-1] for changed in self.overridden)
        folders = [self.folder, Path()] if from_command_line else [self.folder]
        cuts = [len(name), *(i for i, letter in enumerate(name[:1000]) if letter == "#")]
        choices = [
            (folder / name[:cut].replace("\\", "/"), name[cut + 1 :] or None)
            for folder in folders
            for cut in cuts
        ]
        absent = choices[min(1, len(cuts) - 1)]
        self.named[name] = next((choice for choice in choices if _is_file(choice[0])), absent)
        return self.named[name]


def _is_one_age(ages: Any) -> bool:
    if isinstance(ages, str):
        return len(read_range(ages)) == 1
    return isinstance(ages, list | tuple) and ages[:1] == ages[1:]


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False
