"""Lay out a figure's panels, and encode it for a page."""

import base64
import io
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from numpy.typing import NDArray

_WIDTH = 10.0  # inches
_POINTS = 72  # to an inch, as in an SVG file
_CHARACTER, _LINE = 5.8, 14.0  # in points: the width of a digit, and the height of a line


class Picture(NamedTuple):
    description: str
    source: str


def grid(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """Panels keep their size, so a figure with spare columns is narrower."""
    rows, width, columns = math.ceil(count / columns), _WIDTH / columns, min(count, columns)
    figure = Figure(
        figsize=(width * columns, height * rows + 0.3), dpi=_POINTS, layout="constrained"
    )
    cells = figure.add_gridspec(rows, columns, hspace=0.06)
    return figure, [figure.add_subplot(cells[i]) for i in range(count)]


def encoded(figure: Figure, description: str, legend_of: Axes | None = None) -> Picture:
    has_colour_bar = any(ax.get_label() == "<colorbar>" for ax in figure.axes)
    legend_height = 0.0
    if legend_of is not None and (entries := legend_of.get_legend_handles_labels())[0]:
        longest = max(map(len, entries[1]))
        columns = max(int(figure.get_figwidth() / (0.6 + 0.075 * longest)), 1)
        place: Any = "outside lower center" if has_colour_bar else "lower center"
        figure.legend(*entries, loc=place, ncols=columns)
        legend_height = _LINE * (math.ceil(len(entries[1]) / columns) + 0.7)
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # Left to savefig, the layout would cost a second drawing.
        FigureCanvasSVG(figure)
        if has_colour_bar and (layout := figure.get_layout_engine()):
            layout.execute(figure)
        else:
            _place(figure, legend_height)
        figure.set_layout_engine(None)
        figure.savefig(content, format="svg", metadata={"Date": None})
    return Picture(
        description, f"data:image/svg+xml;base64,{base64.b64encode(content.getvalue()).decode()}"
    )


def _place(figure: Figure, legend_height: float) -> None:
    """Fit the panels into their grid. Matplotlib's own layout measures every label twice over,
    which takes longer than the drawing; this one counts their characters."""
    cells = [ax.get_subplotspec() for ax in figure.axes]
    rows, columns = np.array([(x.rowspan.start, x.colspan.start) for x in cells if x]).T
    left, right, below, above = np.array([_margins(ax) for ax in figure.axes]).T
    width, height = figure.get_size_inches() * _POINTS
    x, panel_width = _spread(columns, left, right, width)
    y, panel_height = _spread(rows, above, below, height - legend_height)
    for ax, start, top in zip(figure.axes, x, y, strict=True):
        bottom = 1 - (top + panel_height) / height
        ax.set_position((start / width, bottom, panel_width / width, panel_height / height))


def _spread(places: NDArray, before: NDArray, after: NDArray, room: float) -> tuple[NDArray, float]:
    """Where each panel starts along one side, and the size that all have."""
    first, last = (
        np.array([x[places == i].max() for i in range(places.max() + 1)]) for x in (before, after)
    )
    size = max(room - first.sum() - last.sum(), room / 4) / len(first)
    return (np.cumsum(first + size + last) - size - last)[places], size


def _margins(ax: Axes) -> tuple[float, float, float, float]:
    """In points: to its left and right, below it and above it."""

    def longest(axis: Axis) -> int:
        low, high = sorted(axis.get_view_interval())
        places = axis.get_majorticklocs()
        labels = zip(places, axis.get_major_formatter().format_ticks(list(places)), strict=True)
        return max((len(str(text)) for place, text in labels if low <= place <= high), default=0)

    def depth(text: str) -> float:
        return _LINE * len(text.splitlines())

    overhang = 4 + _CHARACTER * longest(ax.xaxis) / 2
    return (
        max(12 + _CHARACTER * longest(ax.yaxis) + depth(ax.get_ylabel()), overhang),
        overhang,
        22 + depth(ax.get_xlabel()),
        8 + depth(ax.get_title("left")),
    )
