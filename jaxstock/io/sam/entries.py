"""The entries of a ``model.cfg``: ``$name`` opens one, and ``#`` a comment."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from jaxstock.errors import InputError

NONE = -1
"""The key of an age that takes no parameter, which is also written NA."""
_NAME = re.compile(r"^\s*\$(\w+)", re.MULTILINE)


@dataclass
class Entry:
    name: str
    path: Path
    line: int
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return [word for row in self.rows for word in row]

    def error(self, fault: str, row: int | None = None) -> InputError:
        line = self.line if row is None else self.lines[row]
        return InputError(f"{self.path}, line {line}: ${self.name} {fault}")

    def whole_numbers(self, *counts: int) -> list[int]:
        """All of them, which must be one of ``counts`` many, if any is given."""
        found = []
        for row, words in enumerate(self.rows):
            for word in words:
                if not re.fullmatch(r"[+-]?\d{1,9}(\.0*)?|NA", word):
                    raise self.error(
                        f"has '{word:.20}' where a whole number belongs. Mend it.", row
                    )
                found.append(NONE if word == "NA" else int(float(word)))
        if counts and len(found) not in counts:
            raise self.error(f"has {len(found)} values, and needs {counts[0]}. Mend it.")
        return found

    def matrix(self, n_rows: int, n_columns: int, rows_are: str = "fleet") -> list[list[int]]:
        if len(self.words) != n_rows * n_columns:
            for row, words in enumerate(self.rows):
                if len(words) != n_columns:
                    fault = f"has {len(words)} values in a row, and these ages need {n_columns}."
                    raise self.error(f"{fault} Check it against $minAge and $maxAge.", row)
            raise self.error(
                f"has {len(self.rows)} rows, and needs {n_rows}: one for each {rows_are}. Check "
                "that the data beside it are the ones that it was written for."
            )
        flat = self.whole_numbers()
        return [flat[row * n_columns : (row + 1) * n_columns] for row in range(n_rows)]


def recognise(text: str) -> bool:
    return bool({"minAge", "maxAge", "keyLogFsta", "keyLogFpar"} & set(_NAME.findall(text)))


def parse(text: str, path: Path) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    entry = None
    for number, line in enumerate(text.splitlines(), 1):
        line = line.partition("#")[0]
        if opened := _NAME.match(line):
            entry, line = Entry(opened[1], path, number), line[opened.end() :]
            if entry.name in entries:
                raise entry.error(f"is also on line {entries[entry.name].line}. Keep one.")
            entries[entry.name] = entry
        if words := re.sub(r"[\"',]", " ", line).split():
            if entry is None:
                raise InputError(
                    f"{path}, line {number}: has text before the first entry. Start it with # if "
                    "it is a comment."
                )
            entry.rows.append(words)
            entry.lines.append(number)
    return entries
