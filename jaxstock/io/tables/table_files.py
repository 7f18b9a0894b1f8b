"""The tables that an assessment's settings name."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxstock._base.options import read_range
from jaxstock.data.indices import Index, index_class
from jaxstock.data.table import Table
from jaxstock.errors import InputError, Key
from jaxstock.io.files import InputFiles
from jaxstock.io.tables.grid import Columns, read_columns, read_table
from jaxstock.io.timing import fill_timing, is_biomass_fleet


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
        """Of the indices by age that leave it to their table. A tuning file's fleet with no ages
        gets its ages and units, on which its timing depends."""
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
        folders = [self.folder, *[Path()] * from_command_line]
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
