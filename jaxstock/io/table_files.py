"""The tables that an assessment's settings name."""

from pathlib import Path
from typing import Any

from jaxstock.data.indices import Index, index_class
from jaxstock.data.table import Table
from jaxstock.errors import InputError, Key
from jaxstock.io.files import InputFiles
from jaxstock.io.tables import Columns, read_columns, read_table
from jaxstock.io.timing import fill_timing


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
        """Of the indices by age that leave it to their table."""
        entries = document.get("index")
        for position, entry in enumerate(entries if isinstance(entries, list) else []):
            if not isinstance(entry, dict) or "timing" in entry or index_class(entry) is not Index:
                continue
            if isinstance(name := entry.get("file"), str):
                try:
                    table = self.table(name, ("index", position, "file"))
                except InputError:
                    continue  # reported in its turn, after any fault in the settings
                fill_timing(entry, table, ("index", position))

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


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False
