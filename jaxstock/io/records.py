"""Read a positional file as Fortran does: so many values per record, and the rest ignored."""

import math
import re
from collections.abc import Collection
from pathlib import Path

from jaxstock._base.text import counted, listed
from jaxstock.errors import InputError

_WORD = re.compile(r"""'[^']*'|"[^"]*"|[^\s,]+""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_REPEAT = re.compile(r"(\d{1,3})\*(.+)")
_TITLE = re.compile(r"""\s*(['"\u2018\u201c])(.*?)(\1|[\u2019\u201d])(\s|,|#|$)""")


def number(word: str) -> float | None:
    """Return a finite number, whose exponent may be marked by d."""
    value = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else math.nan
    return value if math.isfinite(value) else None


def words_of(line: str) -> list[str]:
    """Split a line into words, where ``2*1`` stands for ``1 1``."""
    found = []
    for word in _WORD.findall(line):
        repeat = _REPEAT.fullmatch(word)
        found += [repeat[2]] * int(repeat[1]) if repeat else [word.strip("'\"")]
    return found


class Records:
    """A file's lines, in turn. Each read names ``what`` it expects, for its errors.

    Args:
        comments: Lines that start with one of these are skipped, as blank ones are.
    """

    def __init__(self, text: str, path: Path, comments: tuple[str, ...] = ()) -> None:
        self.path, self.line = path, 0
        numbered = enumerate(text.split("\n"), 1)
        self._rest = [
            (number, line)
            for number, line in numbered
            if line.strip() and not line.lstrip().startswith(comments)
        ][::-1]

    def error(self, fault: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line or self.line}: {fault}")

    @property
    def subject(self) -> str:
        """The subject of a warning about the line that was read last."""
        return self.subject_at(self.line)

    def subject_at(self, line: int) -> str:
        """Name a line in a warning. It has no folder, as ``init`` writes warnings down."""
        return f"{self.path.name}, line {line}"

    def peek(self) -> list[str]:
        """Return the next line's words, which stay unread; none at the end of the file."""
        return words_of(self._rest[-1][1]) if self._rest else []

    def text(self, what: str) -> str:
        """Read the next line."""
        if not self._rest:
            raise self.error(f"the file ends here, before {what}. Check that it is whole.")
        self.line, line = self._rest.pop()
        return line

    def title(self, what: str) -> str:
        """Read the next line as a title, without its quotes or its comment."""
        line = self.text(what)
        quoted = _TITLE.match(line)
        return " ".join((quoted[2] if quoted else line.partition("##")[0]).split())

    def words(self, what: str) -> list[str]:
        return words_of(self.text(what))

    def numbers(self, count: int, what: str, *, run_on: bool = False) -> list[float]:
        """Return the first ``count`` values of the next line or, with ``run_on``, lines."""
        words = self.words(what)
        while run_on and len(words) < count and self.peek() and None not in map(number, words):
            words += self.words(what)
        return self.as_numbers(words, count, what)

    def wholes(self, count: int, what: str, *, run_on: bool = False) -> list[int]:
        return [self.as_whole(value, what) for value in self.numbers(count, what, run_on=run_on)]

    def as_numbers(self, words: list[str], count: int, what: str) -> list[float]:
        """Return the first ``count`` words as numbers, or raise an error at this line."""
        values = [value for value in map(number, words[:count]) if value is not None]
        if len(values) < count:
            found = f"'{' '.join(words):.60}'" if words else "nothing"
            raise self.error(
                f"expected {counted(count, 'number')} ({what}), but found {found}. Correct it, "
                "and look above for a missing or extra line."
            )
        return values

    def as_whole(self, value: float, what: str) -> int:
        """Return the value as a whole number, or raise an error at this line."""
        if not value.is_integer():
            raise self.error(f"{value:g} should be a whole number ({what}). Correct it.")
        return int(value)

    def as_choice(self, words: list[str], choices: Collection[str], what: str) -> str:
        """Return the first of ``words``, in capitals."""
        word = words[0].upper() if words else ""
        if word not in choices:
            raise self.error(
                f"expected {what} ({listed(list(choices), 12, 'or')}), but found "
                f"{f'{words[0]!r:.40}' if words else 'nothing'}. Correct it, and look above for "
                "a missing or extra line."
            )
        return word
