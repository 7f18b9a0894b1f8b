"""Lay panels out in a grid, and write them as one SVG picture."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock.plots.svg.axis import Axis, Scale
from jaxstock.plots.svg.elements import box, element, route, text, text_height, text_width
from jaxstock.plots.svg.legend import Legend
from jaxstock.plots.svg.marks import Cells, Mark
from jaxstock.plots.svg.panel import Panel

GRID_COLOUR, TITLE_SIZE = "#e8e8e8", 10.0
_FONTS = "DejaVu Sans, Arial, sans-serif"
_TICK, _GAP, _BAR = 3.5, 3.5, 9.0  # in points: a tick, the space by a text, and a colour bar
_GRID_LAYER = 0.5


class Sheet(NamedTuple):
    panels: Sequence[Panel]
    columns: int
    width: float
    height: float

    def svg(self, keys: Sequence[Mark] = ()) -> str:
        """With a legend of the ``keys`` below the panels."""
        legend = Legend(keys, ncols=max(len(keys), 1))
        while legend.ncols > 1 and legend.width > self.width:
            legend.ncols -= 1
        foot = self.height - legend.height - _GAP
        rows, columns = np.divmod(np.arange(len(self.panels)), self.columns)
        left, right, below, above = np.array([_margins(panel) for panel in self.panels]).T
        xs, width = _spread(columns, left, right, self.width)
        ys, height = _spread(rows, above, below, foot)
        parts = [element("path", d=box(0, self.width, 0, self.height), fill="white")]
        for number, (panel, x, y) in enumerate(zip(self.panels, xs, ys, strict=True)):
            parts += _drawn(panel, f"panel{number}", x, x + width, y, y + height)
        parts.append(legend.drawn(max((self.width - legend.width) / 2, 0), foot))
        return element(
            "svg",
            "".join(parts),
            xmlns="http://www.w3.org/2000/svg",
            width=f"{self.width:.0f}pt",
            height=f"{self.height:.0f}pt",
            viewBox=f"0 0 {self.width:.1f} {self.height:.1f}",
            font_family=_FONTS,
            stroke_linejoin="round",
        )


def _spread(places: NDArray, before: NDArray, after: NDArray, room: float) -> tuple[NDArray, float]:
    """Where each panel starts along one side, and the size that all have."""
    first, last = (
        np.array([x[places == i].max() for i in range(places.max() + 1)]) for x in (before, after)
    )
    size = max(room - first.sum() - last.sum(), room / 4) / len(first)
    return (np.cumsum(first + size + last) - size - last)[places], size


def _margins(panel: Panel) -> tuple[float, float, float, float]:
    """To its left and right, below it and above it."""
    overhang = _GAP + _widest_tick(panel.xaxis) / 2
    left = _TICK + 3 * _GAP + _widest_tick(panel.yaxis) + text_height(panel.yaxis.label)
    bar = panel.colour_bar
    return (
        max(left, overhang),
        _BAR + _TICK + 4 * _GAP + _widest_tick(bar.shades) if bar else overhang,
        _TICK + 2 * _GAP + text_height("0") + text_height(panel.xaxis.label),
        3 * _GAP + text_height(panel.title, TITLE_SIZE),
    )


def _widest_tick(axis: Axis) -> float:
    return max((text_width(words, axis.font_size) for _, words in axis.ticks()), default=0.0)


def _drawn(
    panel: Panel, name: str, left: float, right: float, top: float, bottom: float
) -> Iterator[str]:
    across, up = panel.xaxis.scale(left, right), panel.yaxis.scale(bottom, top)
    layers = [(mark.zorder, mark.drawn(across, up)) for mark in panel.marks]
    if panel.has_grid:
        lines = [route([x, x], [top, bottom]) for x, _ in _placed(panel.xaxis, across)]
        lines += [route([left, right], [y, y]) for y, _ in _placed(panel.yaxis, up)]
        layers.append((_GRID_LAYER, _ruled(lines, GRID_COLOUR)))
    inside = "".join(content for _, content in sorted(layers, key=lambda layer: layer[0]))
    yield element("clipPath", element("path", d=box(left, right, top, bottom)), id=name)
    yield element("g", inside, clip_path=f"url(#{name})")
    yield from _bottom_axis(panel.xaxis, across, bottom)
    yield from _side_axis(panel.yaxis, up, left, outward=-1)
    yield text(left, top - text_height(panel.title, TITLE_SIZE) + _GAP, panel.title, TITLE_SIZE)
    if panel.own_legend:
        yield panel.own_legend.drawn_in(across, up, panel.marks)
    if panel.colour_bar:
        yield from _colour_bar(panel.colour_bar, right + 2 * _GAP, top, bottom)


def _bottom_axis(axis: Axis, across: Scale, y: float) -> Iterator[str]:
    ticks, row = _placed(axis, across), y + _TICK + _GAP + axis.font_size / 2
    line = route([across.start, across.end], [y, y])
    yield _ruled([line, *(route([x, x], [y, y + _TICK]) for x, _ in ticks)])
    yield from (text(x, row, words, axis.font_size, "middle") for x, words in ticks)
    yield text((across.start + across.end) / 2, row + text_height("0"), axis.label, anchor="middle")


def _side_axis(axis: Axis, up: Scale, x: float, outward: int) -> Iterator[str]:
    ticks, anchor = _placed(axis, up), "end" if outward < 0 else "start"
    line = route([x, x], [up.start, up.end]) if axis.has_line else ""
    yield _ruled([line, *(route([x, x + outward * _TICK], [y, y]) for y, _ in ticks)])
    column = x + outward * (_TICK + _GAP)
    yield from (text(column, y, words, axis.font_size, anchor) for y, words in ticks)
    far = column + outward * (_widest_tick(axis) + text_height(axis.label) - _GAP)
    turned = f"translate({far:.1f} {(up.start + up.end) / 2:.1f}) rotate(-90)"
    yield text(0, 0, axis.label, anchor="middle", transform=turned)


def _colour_bar(cells: Cells, left: float, top: float, bottom: float) -> Iterator[str]:
    up = cells.shades.scale(bottom, top)
    edges = (np.geomspace if up.is_log else np.linspace)(up.low, up.high, 65)
    bar = replace(cells, x=np.array([0, 1]), y=edges, values=(edges[1:] + edges[:-1])[:, None] / 2)
    yield bar.drawn(Scale(0, 1, False, left, left + _BAR), up)
    yield from _side_axis(cells.shades, up, left + _BAR, outward=1)


def _placed(axis: Axis, scale: Scale) -> list[tuple[float, str]]:
    return [(scale(place).item(), words) for place, words in axis.ticks()]


def _ruled(lines: list[str], colour: str = "black") -> str:
    return element("path", d="".join(lines), stroke=colour, stroke_width=0.8, fill="none")
