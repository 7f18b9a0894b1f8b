"""A file as a stream of numbers, each of which remembers its line."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.text import counted
from jaxstock.data.table import MAX_VALUE, Source, Table
from jaxstock.data.yearly import Column
from jaxstock.errors import InputError
from jaxstock.io.records import number

LOST = "Correct it, and look above for a missing or extra number."


@dataclass(frozen=True)
class Item:
    """An array of a file's numbers. Indexing it gives a part, with that part's lines."""

    values: NDArray
    lines: NDArray
    what: str
    """What an error calls one of its numbers."""
    path: Path

    def __getitem__(self, part: Any) -> Self:
        return replace(
            self, values=np.asarray(self.values[part]), lines=np.asarray(self.lines[part])
        )

    def __float__(self) -> float:
        return float(self.values)

    @property
    def place(self) -> tuple[Path, int]:
        """The file, and the line of its first number."""
        return self.path, int(self.lines.flat[0])

    @property
    def subject(self) -> str:
        """The subject of a warning about it."""
        return f"{self.path.name}, line {self.place[1]}"

    def named(self, what: str) -> Self:
        return replace(self, what=what)

    def refuse(self, mask: ArrayLike, remedy: str) -> None:
        """Raise for the first number where ``mask`` is true."""
        is_wrong = np.broadcast_to(np.asarray(mask), self.values.shape)
        for value, line in zip(self.values[is_wrong], self.lines[is_wrong], strict=True):
            raise InputError(f"{self.path}, line {line}: {self.what} is {value:.10g}. {remedy}")

    def wholes(self, lowest: int, highest: int) -> Any:
        """Return an int or a list of them, which must all lie in this range."""
        values = self.values
        is_wrong = (values != np.round(values)) | (values < lowest) | (values > highest)
        allowed = f"a whole number from {lowest} to {highest}" if highest > lowest else lowest
        self.refuse(is_wrong, f"It must be {allowed}. {LOST}")
        return values.astype(int).tolist()

    def at_least(self, lowest: float, highest: float = MAX_VALUE) -> NDArray:
        """Return the values, which must lie in this range."""
        self.refuse(self.values < lowest, f"It must be at least {lowest:g}. {LOST}")
        self.refuse(self.values > highest, f"It must be at most {highest:g}. {LOST}")
        return self.values

    def positive(self, highest: float = MAX_VALUE) -> NDArray:
        """Return the values, which must be above zero."""
        self.refuse(self.values <= 0, f"It must be above zero. {LOST}")
        return self.at_least(0, highest)

    def table(
        self, years: Sequence[int], ages: Sequence[int | str], values: ArrayLike | None = None
    ) -> Table:
        """Return its rows, or these ``values`` in their place, as a table by year and age."""
        cells = self.values if values is None else values
        return Table(cells, years=years, ages=ages, source=self._source(years))

    def column(self, years: Sequence[int], values: ArrayLike | None = None) -> Column:
        """Return its numbers, or these ``values`` in their place, as a column by year."""
        cells = self.values if values is None else np.asarray(values)
        return Column(list(zip(years, cells, strict=True)), self._source(years))

    def _source(self, years: Sequence[int]) -> Source:
        lines = self.lines.reshape(len(years), -1)[:, 0].tolist()
        return Source(str(self.path), dict(zip(years, lines, strict=True)))


class Stream:
    """The words of a file that are outside its ``#`` comments, in turn."""

    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        rows = [line.partition("#")[0].split() for line in text.split("\n")]
        self._words = [word for row in rows for word in row]
        self._lines = np.repeat(np.arange(1, len(rows) + 1), [len(row) for row in rows])
        self._position = 0

    def read(self, what: str, *shape: int) -> Item:
        """Read the next numbers, row by row."""
        start, count = self._position, prod(shape)
        if count > (left := len(self._words) - start):
            line = self._lines[-1] if self._words else 1
            raise InputError(
                f"{self.path}, line {line}: the file ends with {counted(left, 'number')} left for "
                f"{what}, which takes {count:,}. Check that it is whole, and that its numbers of "
                "years, ages, fleets, blocks and indices are right."
            )
        self._position += count
        words, lines = self._words[start : self._position], self._lines[start : self._position]
        values = [number(word) for word in words]
        if None in values:
            wrong = values.index(None)
            raise InputError(
                f"{self.path}, line {lines[wrong]}: {what} is '{words[wrong]:.40}', which is not a "
                "number. Write numbers with a decimal point and with spaces between them, and "
                "start each comment with #."
            )
        return Item(np.reshape(np.array(values), shape), lines.reshape(shape), what, self.path)
