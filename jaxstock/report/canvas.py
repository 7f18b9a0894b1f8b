"""Set out a figure's panels, and encode it for a page."""

import base64
import math
from typing import Any, NamedTuple

from jaxstock.plots.svg.panel import Panel
from jaxstock.plots.svg.sheet import Sheet

_WIDTH = 10.0  # inches
_POINTS = 72  # to an inch


class Picture(NamedTuple):
    description: str
    source: str


def grid(count: int, columns: int, height: float) -> tuple[Sheet, list[Any]]:
    """Panels, which the plots take for matplotlib's axes, each ``height`` inches high.

    They keep their size, so a figure with spare columns is narrower.
    """
    rows, width, columns = math.ceil(count / columns), _WIDTH / columns, min(count, columns)
    panels = [Panel() for _ in range(count)]
    size = _POINTS * width * columns, _POINTS * (height * rows + 0.3)
    return Sheet(panels, columns, *size), panels


def encoded(figure: Sheet, description: str, legend_of: Panel | None = None) -> Picture:
    content = figure.svg(legend_of.get_legend_handles_labels()[0] if legend_of else ()).encode()
    return Picture(description, f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}")
