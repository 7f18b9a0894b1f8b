"""Set out a figure's panels with matplotlib, and encode it for a page."""

import base64
import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from jaxstock.plots.style import SETTINGS

_WIDTH, _PADDING = 10.0, 0.08  # inches
_LEGEND_CHARACTERS = 15  # that fit in an inch, where a line's sample counts as nine
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
# Text stays text, so the browser's fonts show any script. The salt makes the file reproducible.
_AS_SVG = {"svg.fonttype": "none", "svg.hashsalt": "jaxstock"}


class Picture(NamedTuple):
    """An image for a page, with the words that stand in for it."""

    description: str
    source: str
    figure: Figure


@contextmanager
def drawing() -> Iterator[None]:
    """Draw a page's figures in jaxstock's style, whatever the user's own matplotlib settings."""
    with matplotlib.style.context(["default", SETTINGS, _AS_SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # its font only measures text
        yield


def grid(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, each ``height`` inches high.

    The panels keep their size, so a figure with spare columns is narrower.
    """
    rows, width = math.ceil(count / columns), _WIDTH / columns
    columns = min(count, columns)
    layout = ConstrainedLayoutEngine(h_pad=_PADDING, w_pad=_PADDING)
    figure = Figure((width * columns, height * rows + 0.3), layout=layout)
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def encoded(figure: Figure, description: str, legend_of: Axes | None = None) -> Picture:
    """Return the figure as SVG in a data address, with one panel's legend above them all."""
    handles, labels = legend_of.get_legend_handles_labels() if legend_of else ([], [])
    if labels:
        room = _LEGEND_CHARACTERS * figure.get_figwidth()
        widths = [9 + len(label) for label in labels]
        columns = len(labels) if sum(widths) <= room else max(int(room // max(widths)), 1)
        figure.legend(handles, labels, loc="outside upper center", ncols=columns)
    content = io.StringIO()
    figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None})
    svg = _NOT_IN_XML.sub(" ", content.getvalue()).encode(errors="replace")
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return Picture(description, source, figure)
