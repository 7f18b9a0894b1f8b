"""The look that every plot shares."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxstock.plots.svg.axis import FONT_SIZE
from jaxstock.plots.svg.axis import Axis as SvgAxis
from jaxstock.plots.svg.sheet import GRID_COLOUR, TITLE_SIZE
from jaxstock.plots.ticks import Places, log_places, round_places, short_number, whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

P = ParamSpec("P")
R = TypeVar("R")

# Okabe and Ito's colours, which colour-blind readers can tell apart; the dashes also suit print.
INK, BLUE, ORANGE, GREEN, PURPLE = "#222222", "#0072B2", "#D55E00", "#009E73", "#CC79A7"
_COLOURS, _DASHES = (
    (BLUE, ORANGE, GREEN, PURPLE, "#E69F00", "#56B4E9", "#888888"),
    ("-", "--", "-.", ":"),
)

_SETTINGS: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": TITLE_SIZE,
    "axes.titley": 1.0,  # left to matplotlib, it measures every tick to place a title
    "font.size": FONT_SIZE,
    "grid.color": GRID_COLOUR,
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a fleet's name is a dollar
}


class LineStyle(TypedDict):
    color: str
    linestyle: str


ESTIMATE = LineStyle(color=INK, linestyle="-")


def styled(function: Callable[P, R]) -> Callable[P, R]:
    @wraps(function)
    def draw(*args: P.args, **options: P.kwargs) -> R:
        # The report's own panels need no matplotlib, and any other axes have imported it.
        matplotlib = sys.modules.get("matplotlib")
        with matplotlib.rc_context(_SETTINGS) if matplotlib else nullcontext():
            return function(*args, **options)

    return draw


def line_style(position: int) -> LineStyle:
    """Of the method at this position in a run's list."""
    return {
        "color": _COLOURS[position % len(_COLOURS)],
        "linestyle": _DASHES[position % len(_DASHES)],
    }


def plain_numbers(axis: Axis, ticks: int = 5) -> None:
    _set_ticks(axis, partial(round_places, most=ticks), short_number)


def log_numbers(axis: Axis) -> None:
    _set_ticks(axis, log_places, short_number)


def whole_numbers(axis: Axis, ticks: int) -> None:
    _set_ticks(axis, partial(round_places, most=ticks, whole=True), whole_number)


def whole_years(ax: Axes, ticks: int = 6) -> None:
    whole_numbers(ax.xaxis, ticks)


def from_zero(ax: Axes, estimates: ArrayLike, limits: ArrayLike = (), reach: float = 5.0) -> None:
    """Show zero, the estimates, and limits up to ``reach`` times as far out.

    A vast limit must not flatten the trend.
    """
    central = np.append(estimates, 0.0)
    central = central[np.isfinite(central)]
    if not (size := np.abs(central).max()):
        return
    shown = np.clip(np.append(central, limits), -reach * size, reach * size)
    bottom = np.nanmin(shown) if central.min() < 0 else 0.0
    ax.set_ylim(1.05 * bottom, 1.05 * np.nanmax(shown))


def _set_ticks(axis: Any, places: Places, text: Callable[[float, object], str]) -> None:
    axis.set_major_formatter(text)
    if isinstance(axis, SvgAxis):
        axis.set_major_locator(places)
    else:
        from jaxstock.plots.locator import PlacesLocator

        axis.set_major_locator(PlacesLocator(places))
        axis.minorticks_off()
