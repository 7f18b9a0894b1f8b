"""Lay out a figure's panels, and encode it for a page."""

import base64
import io
import math
import warnings
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

_WIDTH = 10.0  # inches
_POINTS = 72  # to an inch, as in an SVG file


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
    if legend_of is not None and (entries := legend_of.get_legend_handles_labels())[0]:
        longest = max(map(len, entries[1]))
        columns = max(int(figure.get_figwidth() / (0.6 + 0.075 * longest)), 1)
        figure.legend(*entries, loc="outside lower center", ncols=columns)
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # Left to savefig, the layout would cost a second drawing.
        FigureCanvasSVG(figure)
        if layout := figure.get_layout_engine():
            layout.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(content, format="svg", metadata={"Date": None})
    return Picture(
        description, f"data:image/svg+xml;base64,{base64.b64encode(content.getvalue()).decode()}"
    )
