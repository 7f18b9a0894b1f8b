"""The look that every plot shares."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypedDict, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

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
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # left to matplotlib, it measures every tick to place a title
    "font.size": 9,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "svg.fonttype": "none",  # text stays text, which is smaller, faster and can be searched
    "svg.hashsalt": "jaxstock",  # the same run gives the same file
    "text.parse_math": False,  # a $ in a fleet's name is a dollar
}


class LineStyle(TypedDict):
    color: str
    linestyle: str


ESTIMATE = LineStyle(color=INK, linestyle="-")


def styled(function: Callable[P, R]) -> Callable[P, R]:
    @wraps(function)
    def draw(*args: P.args, **options: P.kwargs) -> R:
        with mpl.rc_context(_SETTINGS):
            return function(*args, **options)

    return draw


def line_style(position: int) -> LineStyle:
    """Of the method at this position in a run's list."""
    return {
        "color": _COLOURS[position % len(_COLOURS)],
        "linestyle": _DASHES[position % len(_DASHES)],
    }


def plain_numbers(axis: Axis, ticks: int = 5) -> None:
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(_short))


def log_numbers(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    if high > 6 * low:
        axis.set_major_locator(
            LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=12)
        )
    else:
        plain_numbers(axis, 4)
    axis.set_major_formatter(FuncFormatter(_short))
    axis.set_minor_locator(NullLocator())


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


def _short(x: float, _: object) -> str:
    if 1e6 <= abs(x) < 1e11:
        return f"{x / 1e6:,.5g}M"
    return f"{x:,.0f}" if 1000 <= abs(x) < 1e6 else f"{x:.4g}"


def whole_years(ax: Axes, ticks: int = 6) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:.0f}")
