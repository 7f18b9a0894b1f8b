"""The key to a panel's marks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxstock.plots.svg.axis import FONT_SIZE, Scale
from jaxstock.plots.svg.elements import text, text_width
from jaxstock.plots.svg.marks import Line, Mark

# As shares of the room that is left across and down the panel, the most usual first.
_PLACES = {
    "upper right": (1, 0),
    "upper left": (0, 0),
    "lower left": (0, 1),
    "lower right": (1, 1),
    "center right": (1, 0.5),
    "center left": (0, 0.5),
    "lower center": (0.5, 1),
    "upper center": (0.5, 0),
}
_KEY, _GAP, _ROW = 2.0, 0.7, 1.5  # in font sizes
_INSET = 5.0


@dataclass
class Legend:
    marks: Sequence[Mark]
    loc: str = "best"
    fontsize: float = FONT_SIZE
    ncols: int = 1

    @property
    def height(self) -> float:
        return _ROW * self.fontsize * self._rows

    @property
    def width(self) -> float:
        return sum(map(self._width_of, self._columns))

    def drawn(self, left: float, top: float) -> str:
        parts, size = [], self.fontsize
        for column in self._columns:
            for row, mark in enumerate(column):
                y = top + _ROW * size * (row + 0.5)
                parts.append(mark.key(left, left + _KEY * size, y))
                parts.append(text(left + (_KEY + _GAP) * size, y, _words(mark), size))
            left += self._width_of(column)
        return "".join(parts)

    def drawn_in(self, across: Scale, up: Scale, others: Sequence[Mark]) -> str:
        """At its place in a panel. The best is the one that hides least of the lines."""
        (left, right), (top, bottom) = (sorted((x.start, x.end)) for x in (across, up))
        size = np.array([self.width, self.height])
        room = np.array([right - left, bottom - top]) - size - 2 * _INSET
        shares = list(_PLACES.values()) if self.loc == "best" else [_PLACES[self.loc]]
        corners = np.array([left, top]) + _INSET + shares * room
        lines = [np.column_stack(x.on_page(across, up)) for x in others if isinstance(x, Line)]
        between = [np.linspace(x[:-1], x[1:], 8).reshape(-1, 2) for x in lines]
        offsets = np.vstack([np.zeros((0, 2)), *lines, *between]) - corners[:, None]
        hidden = ((offsets > 0) & (offsets < size)).all(axis=2).sum(axis=1)
        return self.drawn(*corners[hidden.argmin()])

    @property
    def _rows(self) -> int:
        return math.ceil(len(self.marks) / self.ncols)

    @property
    def _columns(self) -> list[Sequence[Mark]]:
        return [self.marks[i : i + self._rows] for i in range(0, len(self.marks), self._rows or 1)]

    def _width_of(self, column: Sequence[Mark]) -> float:
        longest = max(text_width(_words(mark), self.fontsize) for mark in column)
        return (_KEY + 2 * _GAP) * self.fontsize + longest


def _words(mark: Mark) -> str:
    return " ".join((mark.label or "").split())
