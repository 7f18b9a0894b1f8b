"""What a folder or workbook holds that is not used, and why."""

from collections.abc import Iterable
from pathlib import Path

from jaxstock._base.text import listed
from jaxstock.errors import Caution, Message, Note
from jaxstock.io.files import files_in
from jaxstock.io.folders import roles

DELIMITED = (".csv", ".tsv", ".txt")
WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_ROUTINE = (roles.LANDED_FRACTION, roles.LANDED_WEIGHT, roles.DISCARDED_WEIGHT)
"""They change no result, and SAM's folders all have them."""


class Unused:
    """Names by reason. Each reason makes one message, which lists every name."""

    def __init__(self) -> None:
        self._names: dict[tuple[str, type[Message], str], list[str]] = {}

    def add(self, name: str, reason: str, rank: type[Message] = Caution) -> None:
        self._names.setdefault((reason.rstrip("."), rank, ""), []).append(name)

    def add_column(
        self, heading: str, table: str, reason: str, rank: type[Message] = Caution
    ) -> None:
        """Record a column of a table as not used."""
        self._names.setdefault((reason, rank, f" in {table}"), []).append(f"'{heading}'")

    def extend(self, other: "Unused") -> None:
        for key, names in other._names.items():
            self._names.setdefault(key, []).extend(names)

    def add_files(self, paths: Iterable[Path], reason: str) -> None:
        """Record files that were passed over. One that is named as data deserves a look."""
        for path in paths:
            role = roles.by_name(path.stem)
            is_table = path.suffix.lower() in (".dat", *DELIMITED, *WORKBOOKS)
            is_data = is_table and role in roles.INPUTS and role not in _ROUTINE
            self.add(path.name, reason, Caution if is_data else Note)

    def add_rest(self, folder: Path, known: Iterable[Path], reason: str) -> None:
        """Record all else in the folder."""
        names = {path.name for path in known if path.parent == folder}
        self.add_files((path for path in files_in(folder) if path.name not in names), reason)
        for path in _hidden_tables(folder):
            self.add(path.name, "a hidden file or a backup", Note)
        for path in folders_in(folder):
            self.add(f"{path.name}/", "folders inside are not searched", Note)

    def messages(self) -> list[Message]:
        """Return one message for each reason."""
        return [
            rank(f"Not used: {listed(names, limit=len(names))}{within} ({reason}).", "unused-input")
            for (reason, rank, within), names in self._names.items()
        ]


def _hidden_tables(folder: Path) -> list[Path]:
    shown = set(files_in(folder))
    kinds = {".dat", *DELIMITED, *WORKBOOKS}
    others = (path for path in folder.glob("*.*") if path not in shown and path.is_file())
    return sorted(x for x in others if kinds & set(x.with_name(x.name.strip("~").lower()).suffixes))


def folders_in(folder: Path) -> list[Path]:
    """List the folders in a folder, without hidden ones."""
    try:
        return sorted(x for x in folder.iterdir() if x.is_dir() and x.name[0] not in "._")
    except OSError:
        return []
