"""Plots that check a fit's errors: their distribution, and their parameters by age."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtri

from jaxstock.plots.style import (
    BLUE,
    GREY,
    INK,
    from_zero,
    line_style,
    log_numbers,
    plain_numbers,
    say,
    styled,
    whole_numbers,
)

_BAND = 0.95
_APART = 0.3  # of an age, over which the series are spread so that their bars can be told apart


@styled
def qq(ax: Axes, standardized: ArrayLike) -> Axes:
    """Plot standardized residuals against the quantiles of the standard normal distribution.

    If they are independent and standard normal, each point lies in the band with probability 95%.
    """
    values = np.sort(np.asarray(standardized, float).ravel())
    values = values[np.isfinite(values)]
    if not len(values):
        return say(ax, "No residuals")
    rank = np.arange(1, len(values) + 1)
    # The r-th smallest of n uniform numbers has a beta distribution.
    lower, median, upper = (
        ndtri(betaincinv(rank, rank[::-1], share))
        for share in ((1 - _BAND) / 2, 0.5, (1 + _BAND) / 2)
    )
    legend = f"{_BAND:.0%} band for a right model"
    ax.fill_between(median, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=legend)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    ax.plot(median, values, ".", color=INK, markersize=3)
    ax.set_xlabel("Normal quantile")
    plain_numbers(ax.xaxis, 4)
    plain_numbers(ax.yaxis, 4)
    return ax


@styled
def by_age(ax: Axes, rows: pd.DataFrame, *, log: bool = False) -> Axes:
    """Plot one quantity's rows of `parameters_by_age`, with a line for each name."""
    each = rows.groupby("name", sort=False)
    for position, (name, own) in enumerate(each):
        ages = own["age"] + _APART * (position - (len(each) - 1) / 2) / len(each)
        style = line_style(position)
        ax.plot(ages, own["estimate"], marker=".", label=f" {name:.28}", **style)
        ax.vlines(ages, own["lower"], own["upper"], color=style["color"], linewidth=0.7)
    if log:
        ax.set_yscale("log")
        log_numbers(ax.yaxis)
    else:
        from_zero(ax, rows["estimate"], rows["upper"].dropna())
        plain_numbers(ax.yaxis)
    ax.set_xlabel("Age")
    whole_numbers(ax.xaxis, 8)
    # Lines that cross leave no corner of the panel free.
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=2, fontsize=7)
    return ax
