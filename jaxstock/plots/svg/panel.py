"""The part of matplotlib's ``Axes`` that the plots use. An option that it lacks is an error."""

from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxstock.plots.svg.axis import Axis
from jaxstock.plots.svg.legend import Legend
from jaxstock.plots.svg.marks import Area, Cells, Line, Mark, Note

M = TypeVar("M", bound=Mark)


class Panel:
    transAxes = "xy"

    def __init__(self) -> None:
        self.xaxis, self.yaxis = Axis(), Axis()
        self.marks: list[Mark] = []
        self.title, self.has_grid = "", True
        self.own_legend: Legend | None = None
        self.colour_bar: Cells | None = None
        self.spines = {"left": SimpleNamespace(set_visible=self._show_left_line)}

    @property
    def figure(self) -> "Panel":
        """A panel holds its own colour bar."""
        return self

    def plot(self, x: ArrayLike, y: ArrayLike, form: str = "-", **style: Any) -> list[Line]:
        """``form`` is a marker, a kind of line, or one and then the other."""
        marker = "" if form[0] in "-:" else form[0]
        style = {"marker": marker, "linestyle": form.removeprefix(marker)} | style
        return [self._add(Line(self.xaxis.include(x), self.yaxis.include(y), **style))]

    def scatter(self, x: ArrayLike, y: ArrayLike, area: ArrayLike, **style: Any) -> Line:
        colours = {"color": style.pop("edgecolor"), "markerfacecolor": style.pop("facecolor")}
        return self.plot(x, y, "o", markersize=np.sqrt(area), **colours, **style)[0]

    def vlines(self, x: Any, lower: Any, upper: Any, color: str, **style: Any) -> None:
        gaps = np.full(len(x), np.nan)
        ends = np.column_stack([lower, upper, gaps]).ravel()
        self.plot(np.repeat(np.asarray(x), 3), ends, color=color, **style)

    def errorbar(
        self, x: float, y: float, y_error: float, x_error: float, form: str, **style: Any
    ) -> None:
        across, up = [x - x_error, x + x_error, np.nan, x, x], [y, y, y, y - y_error, y + y_error]
        self.plot(across, up, color=style["color"])
        self.plot(x, y, form, **style)

    def axhline(self, y: float, **style: Any) -> None:
        self._add(Line(np.array([0, 1]), self.yaxis.include([y, y]), in_shares="x", **style))

    def axvline(self, x: float, **style: Any) -> None:
        self._add(Line(self.xaxis.include([x, x]), np.array([0, 1]), in_shares="y", **style))

    def axvspan(self, left: float, right: float, **style: Any) -> None:
        full = np.array([[0, 0], [1, 1]])
        self._add(Area(self.xaxis.include([left, right]), full, in_shares="y", **style))

    def fill_between(self, x: Any, one: Any, other: Any = 0.0, **style: Any) -> None:
        x, *sides = np.broadcast_arrays(x, one, other)
        self._add(Area(self.xaxis.include(x), self.yaxis.include(sides), **style))

    def stairs(self, heights: Any, edges: Any, *, fill: bool, **style: Any) -> None:
        assert fill
        self.fill_between(np.repeat(edges, 2)[1:-1], np.repeat(heights, 2), **style)
        self.yaxis.include(0, edges=[0])

    def barh(self, rows: Iterable[float], lengths: Iterable[float], color: Sequence[str]) -> None:
        for row, length, colour in zip(rows, lengths, color, strict=True):
            self.fill_between([0, length], row - 0.4, row + 0.4, color=colour)
        self.xaxis.include(0, edges=[0])

    def pcolormesh(self, values: Any, vmin: float, vmax: float, **style: Any) -> Cells:
        rows, columns = values.shape
        cells = self._cells(values, (0, columns, 0, rows), **style)
        cells.shades.fix(vmin, vmax)
        return cells

    def imshow(self, values: Any, cmap: str, norm: str, *, extent: Any, **layout: str) -> Cells:
        assert layout == {"aspect": "auto", "interpolation": "none", "origin": "lower"}
        cells = self._cells(np.ma.filled(values, np.nan), extent, cmap=cmap)
        cells.shades.is_log = norm == "log"
        cells.shades.include(cells.values, edges=values.compressed())
        return cells

    def colorbar(self, cells: Cells, **_place: Any) -> Any:
        self.colour_bar = cells
        return SimpleNamespace(ax=SimpleNamespace(yaxis=cells.shades))

    def text(self, x: float, y: float, words: str, transform: str = "", **style: Any) -> None:
        alignment = {style.pop("ha"), style.pop("va", "center")}
        assert alignment == {"center"}
        self._add(Note(np.array(x), np.array(y), words=words, in_shares=transform, **style))

    def legend(self, marks: Iterable[Mark] | None = None, _labels: Any = (), **layout: Any) -> None:
        shown = self.get_legend_handles_labels()[0] if marks is None else list(marks)
        self.own_legend = Legend(shown, **layout)

    def get_legend_handles_labels(self) -> tuple[list[Mark], list[str | None]]:
        named = [mark for mark in self.marks if mark.label]
        return named, [mark.label for mark in named]

    def set(self, **settings: Any) -> None:
        for name, value in settings.items():
            getattr(self, f"set_{name}")(*(value if name.endswith("lim") else [value]))

    def set_title(self, title: str) -> None:
        self.title = title

    def set_xlabel(self, label: str) -> None:
        self.xaxis.label = label

    def set_ylabel(self, label: str) -> None:
        self.yaxis.label = label

    def set_xlim(self, left: float | None = None, right: float | None = None) -> None:
        self.xaxis.fix(left, right)

    def set_ylim(self, bottom: float | None = None, top: float | None = None) -> None:
        self.yaxis.fix(bottom, top)

    def get_ylim(self) -> tuple[float, float]:
        return self.yaxis.ends()

    def set_xscale(self, scale: str) -> None:
        self.xaxis.is_log = scale == "log"

    def set_yscale(self, scale: str) -> None:
        self.yaxis.is_log = scale == "log"

    def set_xticks(self, *ticks: Any, **font: Any) -> None:
        self.xaxis.set_ticks(*ticks, **font)

    def set_yticks(self, *ticks: Any, **font: Any) -> None:
        self.yaxis.set_ticks(*ticks, **font)

    def invert_yaxis(self) -> None:
        self.yaxis.is_inverted = not self.yaxis.is_inverted

    def update_datalim(self, points: ArrayLike) -> None:
        for axis, values in zip((self.xaxis, self.yaxis), np.transpose(points), strict=True):
            axis.include(values)

    def grid(self, visible: bool) -> None:
        self.has_grid = visible

    def _show_left_line(self, visible: bool) -> None:
        self.yaxis.has_line = visible

    def _cells(self, values: Any, extent: Sequence[float], **style: Any) -> Cells:
        (left, right, bottom, top), (rows, columns) = extent, values.shape
        x = self.xaxis.include(np.linspace(left, right, columns + 1), edges=(left, right))
        y = self.yaxis.include(np.linspace(bottom, top, rows + 1), edges=(bottom, top))
        return self._add(Cells(x, y, values=values, shades=Axis(), **style))

    def _add(self, mark: M) -> M:
        self.marks.append(mark)
        return mark
