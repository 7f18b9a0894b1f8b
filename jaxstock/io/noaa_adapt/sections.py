"""The file's sections: a keyword on a line of its own, and the lines under it."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import counted
from jaxstock.errors import InputError
from jaxstock.io.records import number

_KEYWORDS = (
    *("MODEL ID", "PARAM", "PARTIAL RECRUIT", "AGE ESTIMATE", "STOCK ESTIMATE", "STOCK MIN-MAX"),
    *("F-PLUS", "SURVEY FACTORS", "AGES-F", "AGES-SUMMARY", "MFSPAWN", "CATCH AT AGE"),
    *("WEIGHT AT AGE", "BIOMASS", "SSB", "M MATRIX", "MATURITY", "SURVEY INDEX", "CHECKED INDEX"),
    *("CHECKED RETRO", "OPTIONS", "RPARM", "XPARM", "YEAR_RANGE"),
)
_LINES_OF_TEXT = {"MODEL ID": 1, "SURVEY INDEX": 4}
_KEYWORD = re.compile(r"[A-Z][A-Z _-]+[A-Z]")
_REPEAT = re.compile(r"(.+)\*(\d{1,4})")  # the value comes first, unlike in Fortran


class Section:
    """The lines under one keyword."""

    def __init__(self, keyword: str, path: Path, line: int) -> None:
        self.keyword, self.path, self.line = keyword, path, line
        self.lines: list[tuple[int, str]] = []

    @property
    def place(self) -> tuple[Path, int]:
        return self.path, self.lines[0][0] if self.lines else self.line

    def error(self, fault: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line or self.place[1]}: {self.keyword} {fault}")

    @property
    def subject(self) -> str:
        """The subject of a warning about this section."""
        return f"{self.path.name}, line {self.place[1]}"

    def numbers(self, count: int, what: str) -> list[float]:
        """All of its values, on however many lines."""
        values = [value for line, text in self.lines for value in self._values(line, text)]
        if len(values) != count:
            raise self.error(f"needs {counted(count, 'number')} ({what}), but has {len(values)}.")
        return values

    def wholes(self, count: int, what: str) -> list[int]:
        values = self.numbers(count, what)
        if not all(value.is_integer() for value in values):
            raise self.error(f"needs whole numbers ({what}). Correct it.")
        return [int(value) for value in values]

    def span(self, within: range, what: str) -> range:
        """Written as ``4-6``."""
        text = " ".join(text for _, text in self.lines)
        if (found := span_of(text.strip(" \t,"), within)) is None:
            raise self.error(
                f"is '{text.strip():.40}'. Give a range of {what} within {within[0]}-{within[-1]}."
            )
        return found

    def matrix(self, heights: tuple[int, ...], width: int, column: str, skip: int = 0) -> NDArray:
        """A line per year, after ``skip`` lines of labels."""
        rows = []
        for line, text in self.lines[skip:]:
            rows.append(self._values(line, text))
            if len(rows[-1]) != width:
                raise self.error(
                    f"has {counted(len(rows[-1]), 'number')} here, but PARAM asks for {width}, "
                    f"one per {column}. Correct one of them.",
                    line,
                )
        if len(rows) not in heights:
            raise self.error(
                f"has {counted(len(rows), 'line')} of numbers, but the years in PARAM need "
                f"{heights[0]}. Correct one of them.",
                self.line,
            )
        return np.array(rows)

    def _values(self, line: int, text: str) -> list[float]:
        words = []
        for word in re.findall(r"[^\s,]+", text):
            repeat = _REPEAT.fullmatch(word)
            words += [repeat[1]] * int(repeat[2]) if repeat else [word]
        for word in words:
            if number(word) is None:
                raise self.error(f"has '{word:.40}', which is not a number. Correct it.", line)
        return [number(word) or 0.0 for word in words]


class Sections:
    """By keyword. One that is not known may change the model, so it is refused."""

    def __init__(self, text: str, path: Path) -> None:
        self.path, self._found = path, dict[str, Section]()
        lines = [(i, line) for i, line in enumerate(text.split("\n"), 1) if line.strip(" \t,")]
        lines = [(i, line) for i, line in lines if not line.lstrip().startswith("#")]
        section = Section("The first line", path, lines[0][0])
        for position, line in lines[1:]:
            words = " ".join(line.strip(" \t,").split())
            is_text = len(section.lines) < _LINES_OF_TEXT.get(section.keyword, 0)
            # An index may be named SSB, and a title may be left empty.
            if words.upper() in _KEYWORDS and (not is_text or words.upper() == "PARAM"):
                section = Section(words.upper(), path, position)
                if section.keyword in self._found:
                    raise section.error("appears twice. Keep one.")
                self._found[section.keyword] = section
            elif not is_text and (_KEYWORD.fullmatch(words) or not self._found):
                raise Section(f"the section '{words:.40}'", path, position).error(
                    "is not supported. Switch its option off in the toolbox, and save again."
                )
            else:
                section.lines.append((position, line))

    def __contains__(self, keyword: str) -> bool:
        return keyword in self._found

    def __getitem__(self, keyword: str) -> Section:
        if keyword not in self._found:
            raise InputError(f"{self.path}: has no section {keyword}. Check that it is whole.")
        return self._found[keyword]


def span_of(text: str, within: range) -> range | None:
    """``4``, ``4-6`` or ``4:6``, if it lies ``within`` these."""
    match = re.fullmatch(r"(\d{1,4})(?:\s*[-:]\s*(\d{1,4}))?", text, re.ASCII)
    if match is None:
        return None
    found = range(int(match[1]), int(match[2] or match[1]) + 1)
    return found if found and found[0] in within and found[-1] in within else None
