"""The entries of a ``model.cfg``: ``$name`` opens one, and ``#`` a comment."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from jaxstock.errors import Caution, InputError, Message
from jaxstock.io.records import number

NONE = -1
"""The key of an age that takes no parameter, which is also written NA."""
_NAME = re.compile(r"^\s*\$(\w+)", re.MULTILINE)
_ADMB_COMMENT = re.compile(r"#.*coupling\s+(#\s*)?of\s+(#\s*)?fishing", re.IGNORECASE)


@dataclass
class Entry:
    name: str
    path: Path
    line: int
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)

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
        widths = {len(words) for words in self.rows}
        if len(self.rows) == n_rows and len(widths) == 1 and (width := min(widths)) > n_columns:
            self.warnings.append(
                Caution(
                    f"${self.name} has {width} values in a row, "
                    f"and as in SAM only the first {n_columns} are read. Check it against $minAge "
                    "and $maxAge.",
                    "surplus-columns",
                    f"{self.path.name}, line {self.line}",
                )
            )
            self.rows = [words[:n_columns] for words in self.rows]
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
    named = {"minAge", "maxAge", "keyLogFsta", "keyLogFpar"} & set(_NAME.findall(text))
    return bool(named) or is_of_admb(text)


def is_of_admb(text: str) -> bool:
    """By its comments, and by having nothing else but numbers."""
    if not _ADMB_COMMENT.search(text) or _NAME.search(text):
        return False
    rows = rows_of(text)
    return bool(rows) and all(number(word) is not None for word in rows[0][1])


def rows_of(text: str) -> list[tuple[int, list[str]]]:
    """The number and words of each line that has any outside a comment."""
    # Not splitlines(), which also splits a comment at the bytes of some Japanese letters.
    lines = (re.sub(r"[\"',]", " ", line.partition("#")[0]) for line in text.split("\n"))
    return [(row, line.split()) for row, line in enumerate(lines, 1) if line.split()]


def parse(text: str, path: Path) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    entry = None
    for line, words in rows_of(text):
        if opened := _NAME.match(words[0]):
            entry = Entry(opened[1], path, line)
            if entry.name in entries:
                raise entry.error(f"is also on line {entries[entry.name].line}. Keep one.")
            entries[entry.name] = entry
            words = [*words[0][opened.end() :].split(), *words[1:]]
        if entry is None:
            raise InputError(
                f"{path}, line {line}: has text before the first entry. Start it with # if it is "
                "a comment."
            )
        if words:
            entry.rows.append(words)
            entry.lines.append(line)
    return entries
