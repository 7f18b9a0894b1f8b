"""The look that every plot shares: its colours, its axes and their numbers."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypedDict, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

P = ParamSpec("P")
R = TypeVar("R")

# Okabe and Ito's colours, which colour-blind readers can tell apart; the dashes also suit print.
INK, BLUE, ORANGE, GREEN, PURPLE = "#222222", "#0072B2", "#D55E00", "#009E73", "#CC79A7"
AMBER, GREY = "#E69F00", "#888888"
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, AMBER, "#56B4E9", GREY)
_DASHES = ("-", "--", "-.", ":")

SETTINGS: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # left to matplotlib, it measures every tick to place a title
    "font.size": 9,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a fleet's name is a dollar
}
AS_TEXT: Any = {"parse_math": False}
"""For a title or label that may hold a user's name, on axes that were made outside the style."""


class LineStyle(TypedDict):
    color: str
    linestyle: str


ESTIMATE = LineStyle(color=INK, linestyle="-")


def styled(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function draw in this style, and leave matplotlib's settings as they were."""

    @wraps(function)
    def draw(*args: P.args, **options: P.kwargs) -> R:
        with mpl.rc_context(SETTINGS):
            return function(*args, **options)

    return draw


def new_figure() -> Figure:
    """Open a figure. Call it outside the style, which would undo a notebook's first set-up."""
    import matplotlib.pyplot as plt  # it chooses a window system, which the report does not need

    return plt.figure(layout="constrained")


def line_style(position: int) -> LineStyle:
    """Return the colour and dashes of the method, run or rule at this position in a list."""
    return {
        "color": _COLOURS[position % len(_COLOURS)],
        "linestyle": _DASHES[position % len(_DASHES)],
    }


def say(ax: Axes, text: str) -> Axes:
    """Fill a panel with the reason why it has nothing to show."""
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def plain_numbers(axis: Axis, ticks: int = 5) -> None:
    """Mark a linear axis with at most this many intervals, and no exponents or offsets."""
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(_short_number)


def log_numbers(axis: Axis) -> None:
    """Mark a logarithmic axis, once its data are drawn. A narrow one has no power of ten."""
    low, high = sorted(axis.get_view_interval())
    plain_numbers(axis, 4)
    if high > 6 * low:
        axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=9))
    axis.set_minor_locator(NullLocator())


def whole_numbers(axis: Axis, ticks: int) -> None:
    """Mark an axis of years or ages."""
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axis.set_major_formatter("{x:.0f}")


def whole_years(ax: Axes, ticks: int = 6) -> None:
    whole_numbers(ax.xaxis, ticks)


def from_zero(
    ax: Axes, estimates: ArrayLike, intervals: ArrayLike = (), reach: float = 5.0
) -> None:
    """Show zero, the estimates, and the ends of intervals up to ``reach`` times as far out.

    A vast interval must not flatten the trend.
    """
    central = np.append(estimates, 0.0)
    central = central[np.isfinite(central)]
    if not (size := np.abs(central).max()):
        return
    shown = np.clip(np.append(central, intervals), -reach * size, reach * size)
    bottom = np.nanmin(shown) if central.min() < 0 else 0.0
    ax.set_ylim(1.05 * bottom, 1.05 * np.nanmax(shown))


def _short_number(x: float, _position: object = None) -> str:
    if 1e6 <= abs(x) < 1e11:
        return f"{x / 1e6:,.5g}M"
    return f"{x:,.0f}" if 1000 <= abs(x) < 1e6 else f"{x:.4g}"
