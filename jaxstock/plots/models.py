"""Plots of several models of one stock: their intervals, and their pooled risk."""

from collections.abc import Mapping, Sequence
from textwrap import fill

import pandas as pd
from matplotlib.axes import Axes

from jaxstock.plots.series import overlay
from jaxstock.plots.style import AS_TEXT, ESTIMATE, from_zero, line_style, plain_numbers, styled

_TITLE_WIDTH = 32  # characters that fit over one of three panels


@styled
def bands(ax: Axes, runs: Mapping[str, pd.DataFrame], shaded: Sequence[str]) -> Axes:
    """Plot each run's ``estimate`` by year, and for the ``shaded`` its ``lower`` to ``upper``."""
    overlay(ax, {name: table["estimate"] for name, table in runs.items()})
    ends = []
    for line, (name, table) in zip(list(ax.lines), runs.items(), strict=True):
        if name in shaded:
            lower, upper = table["lower"], table["upper"]
            ax.fill_between(table.index, lower, upper, color=line.get_color(), alpha=0.15, lw=0)
            ends += [*lower, *upper]
    from_zero(ax, [value for table in runs.values() for value in table["estimate"]], ends)
    return ax


@styled
def pooled_risk(ax: Axes, table: pd.DataFrame, event: str, xlabel: str) -> Axes:
    """Plot one event's ``probability`` against ``quota`` for each ``run``, the first in black."""
    for position, (name, curve) in enumerate(table.groupby("run", sort=False)):
        style = line_style(position - 1) if position else ESTIMATE
        (line,) = ax.plot(curve["quota"], curve["probability"], label=f" {name:.40}", **style)
        line.set(linewidth=1.0 if position else 2.0, marker="o" if len(curve) < 6 else "")
    ax.set_ylim(-0.02, 1.02)
    ax.set_title(fill(event, _TITLE_WIDTH), **AS_TEXT)
    ax.set_xlabel(xlabel, **AS_TEXT)
    ax.set_ylabel("Probability")
    plain_numbers(ax.xaxis, 4)
    return ax
