"""Plots of a closed loop's futures."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import NDArray

from jaxstock.plots.style import INK, from_zero, line_style, plain_numbers, styled, whole_years

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@styled
def futures(ax: Axes, band: pd.DataFrame, singles: NDArray, position: int = 0) -> Axes:
    """One rule's and quantity's rows of ``trajectories``, and some ``singles`` by future and year.

    Args:
        position: The rule's place among the rules, which sets its colour.
    """
    years, colour = band["year"], line_style(position)["color"]
    ax.fill_between(
        years,
        band["lower"],
        band["upper"],
        color=colour,
        alpha=0.18,
        linewidth=0,
        label="90% of futures",
    )
    ax.plot(years, band["median"], color=colour, linewidth=2, label="median", zorder=3)
    for number, values in enumerate(singles):
        ax.plot(years, values, color=INK, linewidth=0.5, label=None if number else "single futures")
    from_zero(ax, band["median"], band["upper"])
    whole_years(ax, 4)
    plain_numbers(ax.yaxis)
    return ax


@styled
def trade_off(ax: Axes, performance: pd.DataFrame, against: str = "risk") -> Axes:
    """Each rule's mean catch against another statistic, with bars of two Monte Carlo errors."""
    for position, (name, rows) in enumerate(performance.groupby("rule", sort=False)):
        figures = rows.set_index("statistic")[["value", "mc_error"]]
        (x, x_error), (y, y_error) = figures.loc[against], figures.loc["mean_catch"]
        marker, colour = "osD^v"[position % 5], line_style(position)["color"]
        ax.errorbar(x, y, 2 * y_error, 2 * x_error, marker, color=colour, label=f" {name:.40}")
    ax.set_xlim(left=0)
    ax.set_ylim(0, 1.08 * ax.get_ylim()[1])
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    plain_numbers(ax.yaxis)
    return ax
