"""Reference points as labelled lines, on any plot of a stock's size or of its fishing."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import isotonic_regression

from jaxstock._base.status import DECLARED, DECLARED_BIOMASS, SHARES_OF_BMSY
from jaxstock.plots.inputs import Run
from jaxstock.plots.style import GREEN, ORANGE, LineStyle, styled

_LIMIT = LineStyle(color="#B00020", linestyle="--")
_PRECAUTIONARY = LineStyle(color=ORANGE, linestyle=":")
_TARGET = LineStyle(color=GREEN, linestyle="-")
_STYLES = {"Blim": _LIMIT, "Flim": _LIMIT, "Bpa": _PRECAUTIONARY, "Fpa": _PRECAUTIONARY}
_F_LINES = ("fmsy", "fpa", "flim")  # as in ICES's graphs, which leave out the range of Fmsy
_FONT, _LINE_HEIGHT, _CHARACTER, _GAP = 8, 9.5, 4.6, 3.0  # points
_LONGEST_LINE = 12  # characters


class _Line(NamedTuple):
    level: float
    text: str
    style: LineStyle


def reference_levels(results: Run, quantity: str) -> dict[str, float]:
    """Return the reference points of a yearly quantity in its own unit, by what they are called.

    They are the declared ones if there are any, and otherwise the model's own.
    """
    if "_over_" in quantity:
        name = results.label(quantity).partition("/")[2].replace(" ", "\n")
        levels = {name: 1.0} if name else {}
        is_ruled = results.fit.model.has_ices_rule and not results.declared
        if quantity == "b_over_bmsy" and is_ruled:
            levels |= {DECLARED[point]: share for point, share in SHARES_OF_BMSY.items()}
        return levels
    if declared := declared_levels(results, quantity):
        return declared
    status = results.status
    name, ratio = (status.f, status.ratios[1]) if quantity == "f" else (status.b, status.ratios[0])
    if quantity != measured(results, ratio):
        return {}
    # The last year's, so that the line agrees with the status even if the stock was adjusted.
    advised = results.advised_timeseries
    levels = (advised[quantity] / advised[ratio]).dropna()
    return {name: float(f"{levels.iloc[-1]:.3g}")} if len(levels) else {}


def declared_levels(results: Run, quantity: str) -> dict[str, float]:
    """Return the declared points of SSB, or of biomass in a model with no SSB, or of F."""
    stock = "ssb" if "ssb" in results.timeseries else "biomass"
    names = {stock: tuple(DECLARED_BIOMASS), "f": _F_LINES}.get(quantity, ())
    return {DECLARED[name]: results.declared[name] for name in names if name in results.declared}


def measured(results: Run, ratio: str) -> str | None:
    """Name the yearly quantity that is a constant multiple of this ratio, if there is one."""
    yearly = results.timeseries
    for name in ("f",) if ratio.startswith("f") else ("ssb", "exploitable_biomass", "biomass"):
        if {name, ratio} <= set(yearly):
            levels = (yearly[name] / yearly[ratio]).dropna()
            if len(levels) and np.allclose(levels, levels.iloc[-1], rtol=1e-6, atol=0):
                return name
    return None


@styled
def reference_lines(ax: Axes, levels: Mapping[str, float], axis: Literal["x", "y"] = "y") -> Axes:
    """Draw a line for each reference point, with its label outside the finished plot.

    Points of the same value share a line, and labels are moved apart. The axis is extended to show
    every line, unless that would flatten the plot: the label then says that it is off the scale.

    Args:
        levels: The values by name, such as ``{"Blim": 107000}``.
        axis: The axis that they are values of.
    """
    low, high = ax.get_ylim() if axis == "y" else ax.get_xlim()
    high = max([high, *(1.08 * x for x in levels.values() if x < 4 * high)])
    ax.set(**{f"{axis}lim": (low, high)})
    lines = _lines(levels, high, with_values=axis == "y")
    # The layout is not settled until the figure is drawn, and may yet shrink the axes.
    box = ax.get_window_extent()
    length = 0.85 * (box.height if axis == "y" else box.width) * 72 / ax.figure.dpi
    places = [min((line.level - low) / (high - low), 1) for line in lines]
    sizes = [(_size(line.text, axis) + _GAP) / length for line in lines]
    for line, place, moved in zip(lines, places, _apart(places, sizes), strict=True):
        colour = line.style["color"]
        leader = {"arrowstyle": "-", "color": colour, "linewidth": 0.6, "patchA": None}
        leader |= {"shrinkA": 0, "shrinkB": 0, "relpos": (0, 0.5) if axis == "y" else (0.5, 0)}
        look: Any = {"color": colour, "size": _FONT, "annotation_clip": False, "arrowprops": leader}
        if axis == "y":
            ax.axhline(line.level, linewidth=1.2, **line.style)
            ax.annotate(line.text, (1, place), (1.03, moved), "axes fraction", va="center", **look)
        else:
            ax.axvline(line.level, linewidth=1.2, **line.style)
            look |= {"ha": "center", "va": "bottom"}
            ax.annotate(line.text, (place, 1), (moved, 1.03), "axes fraction", **look)
    if lines and axis == "x":
        ax.set_title(ax.get_title("left"), loc="left", pad=2.5 * _LINE_HEIGHT)
    return ax


def _lines(levels: Mapping[str, float], top: float, *, with_values: bool) -> list[_Line]:
    """Return a line for each distinct level, from the lowest up."""
    lines = []
    for level in sorted(set(levels.values())):
        names = [name for name, x in levels.items() if x == level]
        words = [*(f"{name} =" for name in names[:-1]), names[-1]]
        if with_values and level != 1:  # which is that of a ratio
            words.append(f"{level:,.0f}" if level >= 1000 else f"{level:.3g}")
        if level > top:
            words.append("(off scale)")
        text = " ".join(words)
        if with_values and len(text) > _LONGEST_LINE:
            text = "\n".join(words)
        lines.append(_Line(level, text, _STYLES.get(names[-1], _TARGET)))
    return lines


def _size(text: str, axis: str) -> float:
    """Return the room in points that a label takes along an axis."""
    return _LINE_HEIGHT * len(text.splitlines()) if axis == "y" else _CHARACTER * len(text)


def _apart(places: list[float], sizes: list[float]) -> list[float]:
    """Move labels of these sizes as little as is needed to part them, and keep them in 0 to 1."""
    if not places:
        return []
    offsets = np.cumsum(sizes) - np.divide(sizes, 2)
    starts = isotonic_regression(places - offsets).x
    return list(np.clip(starts, 0, max(1 - sum(sizes), 0)) + offsets)
