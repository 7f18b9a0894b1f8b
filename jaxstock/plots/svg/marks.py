"""What a panel can show: lines with markers, areas, coloured cells and notes."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock.plots.svg.axis import FONT_SIZE, Axis, Scale
from jaxstock.plots.svg.elements import box, element, route, text, text_width

_DASHES = {"--": (3.7, 1.6), "-.": (6.4, 1.6, 1, 1.6), ":": (1, 1.65)}  # in line widths
# Each starts from its centre, and has a radius of r and a diameter of d.
_MARKERS = {
    "o": "m-{r} 0a{r} {r} 0 1 0 {d} 0a{r} {r} 0 1 0-{d} 0",
    "s": "m-{r}-{r}h{d}v{d}h-{d}z",
    "D": "m0-{r}l{r} {r}l-{r} {r}l-{r}-{r}z",
    "^": "m0-{r}l{r} {d}h-{d}z",
    "v": "m0 {r}l{r}-{d}h-{d}z",
    "x": "m-{r}-{r}l{d} {d}m0-{d}l-{d} {d}",
    "_": "m-{r} 0h{d}",
}
# Evenly spaced colours of cividis (Nuñez et al. 2018), and of ColorBrewer's blues.
_COLOUR_MAPS = {
    "cividis": "00224e 1a386f 434e6c 61656f 7d7c78 9b9476 bcae6c dec958 fee838",
    "Blues": "f7fbff deebf7 c6dbef 9ecae1 6baed6 4292c6 2171b5 08519c 08306b",
}
_SHADES = 128


@dataclass
class Mark:
    """Its options have matplotlib's names."""

    x: NDArray
    y: NDArray
    _: KW_ONLY
    color: str = "black"
    alpha: float | None = None
    label: str | None = None
    zorder: float = 1
    in_shares: str = ""
    """The coordinates, of "x" and "y", that are shares of the panel and not values."""

    def get_label(self) -> str | None:
        return self.label

    def set(self, **options: Any) -> None:
        vars(self).update(vars(replace(self, **options)))

    def on_page(self, across: Scale, up: Scale) -> tuple[NDArray, NDArray]:
        return (
            across.at_share(self.x) if "x" in self.in_shares else across(self.x),
            up.at_share(self.y) if "y" in self.in_shares else up(self.y),
        )

    def drawn(self, across: Scale, up: Scale) -> str:
        raise NotImplementedError

    def key(self, left: float, right: float, y: float) -> str:
        """Its sample in a legend."""
        shape = box(left, right, y - 3, y + 3)
        return element("path", d=shape, fill=self.color, fill_opacity=self.alpha)


@dataclass(kw_only=True)
class Line(Mark):
    zorder: float = 2
    linestyle: str = "-"
    linewidth: float = 1.5
    marker: str = ""
    markersize: float | NDArray = 6.0
    markevery: list[int] | None = None
    markerfacecolor: str | None = None
    markeredgewidth: float = 1.0

    def drawn(self, across: Scale, up: Scale) -> str:
        x, y = self.on_page(across, up)
        marked = slice(None) if self.markevery is None else self.markevery
        return self._stroke(x, y) + self._markers(x[marked], y[marked], self.markersize)

    def key(self, left: float, right: float, y: float) -> str:
        size = 6.0 if np.ndim(self.markersize) else self.markersize
        return self._stroke([left, right], [y, y]) + self._markers([(left + right) / 2], [y], size)

    def _stroke(self, x: Any, y: Any) -> str:
        if not self.linestyle or not (path := route(x, y)):
            return ""
        dashes = " ".join(f"{n * self.linewidth:.3g}" for n in _DASHES.get(self.linestyle, ()))
        style = {"stroke_width": self.linewidth, "stroke_dasharray": dashes or None}
        return element("path", d=path, fill="none", stroke=self.color, opacity=self.alpha, **style)

    def _markers(self, x: Any, y: Any, size: float | NDArray) -> str:
        if not self.marker:
            return ""
        shape, scale = (_MARKERS["o"], 0.5) if self.marker == "." else (_MARKERS[self.marker], 1)
        points = np.column_stack(np.broadcast_arrays(x, y, np.round(size * scale / 2, 1)))
        shapes = [
            f'<path d="M{across:.1f} {down:.1f}{shape.format(r=radius, d=2 * radius)}"/>'
            for across, down, radius in points[np.isfinite(points).all(axis=1)].tolist()
        ]
        return element(
            "g",
            "".join(shapes),
            fill=self.markerfacecolor or self.color,
            stroke=self.color,
            stroke_width=self.markeredgewidth,
            fill_opacity=self.alpha,
            stroke_opacity=self.alpha,
        )


@dataclass(kw_only=True)
class Area(Mark):
    """Between the two rows of ``y``, wherever both are known."""

    linewidth: float = 0

    def drawn(self, across: Scale, up: Scale) -> str:
        x, y = self.on_page(across, up)
        known = np.flatnonzero(np.isfinite(x + y.sum(axis=0)))
        outline = "".join(
            route([x[run], x[run][::-1]], [y[0, run], y[1, run][::-1]]) + "Z"
            for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
            if len(run)
        )
        return element("path", d=outline, fill=self.color, fill_opacity=self.alpha)


@dataclass(kw_only=True)
class Cells(Mark):
    """``values`` by row and column between the edges ``y`` and ``x``, coloured along ``shades``."""

    values: NDArray
    shades: Axis
    cmap: str
    edgecolors: str | None = None
    linewidth: float | None = None

    def drawn(self, across: Scale, up: Scale) -> str:
        x, y = (edges.tolist() for edges in self.on_page(across, up))
        levels = self.shades.scale(0, _SHADES - 1)(self.values).clip(0, _SHADES - 1).round()
        anchors = np.array([list(bytes.fromhex(rgb)) for rgb in _COLOUR_MAPS[self.cmap].split()])
        places = np.linspace(0, _SHADES - 1, len(anchors))
        paths = []
        for level in np.unique(levels[~np.isnan(levels)]):
            colour = bytes(round(np.interp(level, places, channel)) for channel in anchors.T)
            cells = np.argwhere(levels == level).tolist()
            shapes = "".join(box(x[j], x[j + 1], y[i], y[i + 1]) for i, j in cells)
            paths.append(element("path", d=shapes, fill=f"#{colour.hex()}"))
        edges = {"stroke": self.edgecolors, "stroke_width": self.linewidth}
        return element("g", "".join(paths), shape_rendering="crispEdges", **edges)


@dataclass(kw_only=True)
class Note(Mark):
    """Centred on its point."""

    words: str
    zorder: float = 3
    size: float = FONT_SIZE
    backgroundcolor: str | None = None

    def drawn(self, across: Scale, up: Scale) -> str:
        x, y = (place.item() for place in self.on_page(across, up))
        words = text(x, y, self.words, self.size, "middle", fill=self.color)
        if self.backgroundcolor is None:
            return words
        half = text_width(self.words, self.size) / 2
        behind = box(x - half, x + half, y - self.size, y + self.size)
        return element("path", d=behind, fill=self.backgroundcolor) + words
