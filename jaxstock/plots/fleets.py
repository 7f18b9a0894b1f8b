"""Plots of fleets, and of the ages that they and the surveys catch."""

import pandas as pd
from matplotlib.axes import Axes

from jaxstock.plots.style import (
    BLUE,
    ESTIMATE,
    INK,
    line_style,
    plain_numbers,
    styled,
    whole_numbers,
    whole_years,
)


@styled
def selectivity(ax: Axes, rows: pd.DataFrame) -> Axes:
    """Plot one fleet's or index's rows of a model's ``selectivities``: a line for each block."""
    blocks = rows.groupby("years", sort=False, dropna=False)
    for position, (years, block) in enumerate(blocks):
        style = line_style(position)
        ax.plot(block["age"], block["selectivity"], marker=".", label=f"{years:.24}", **style)
    ax.set(xlabel="Age", ylim=(0, 1.05 * max(rows["selectivity"].max(), 1)))
    whole_numbers(ax.xaxis, 8)
    if len(blocks) > 1:
        # Domes leave no corner of the panel free.
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.3), ncols=2, fontsize=7)
    return ax


@styled
def f_by_fleet(ax: Axes, table: pd.DataFrame) -> Axes:
    """Plot a fit's ``f_by_fleet``: the parts of its reported F, and their sum."""
    total = table.groupby("year")[["landings", "discards"]].sum().sum(axis=1)
    ax.plot(total.index, total, label="total", **ESTIMATE)
    for position, (fleet, rows) in enumerate(table.groupby("fleet", sort=False)):
        colour = line_style(position)["color"]
        ax.plot(rows["year"], rows["landings"], color=colour, linewidth=1, label=f" {fleet:.30}")
        if rows["discards"].any():
            legend = f" {fleet:.30} discards"
            ax.plot(rows["year"], rows["discards"], "--", color=colour, linewidth=1, label=legend)
    ax.set_ylim(bottom=0)
    whole_years(ax)
    plain_numbers(ax.yaxis)
    return ax


@styled
def mean_age(ax: Axes, rows: pd.DataFrame) -> Axes:
    """Plot one composition's rows of `Fit.mean_ages`, with bars of two standard errors."""
    years = rows["year"]
    line = rows.set_index("year")["predicted"].reindex(range(years.min(), years.max() + 1))
    ax.plot(line.index, line, ".-", color=BLUE, markersize=3, label="predicted")
    ax.errorbar(
        years,
        rows["observed"],
        2 * rows["sd"],
        fmt="o",
        color=INK,
        markersize=3,
        linewidth=0.6,
        label="observed, ± 2 SE",
    )
    whole_years(ax, 4)
    plain_numbers(ax.yaxis)
    return ax


@styled
def proportions(ax: Axes, residuals: pd.DataFrame) -> Axes:
    """Plot one composition's rows of `Fit.residuals`, pooled over the years by sample size."""
    fish = residuals[["observed", "predicted"]].mul(residuals["weight"], axis=0)
    pooled = fish.groupby(residuals["age"]).sum() / fish.sum()
    ax.plot(pooled.index, pooled["predicted"], ".-", color=BLUE, markersize=3, label="predicted")
    ax.plot(pooled.index, pooled["observed"], "o", color=INK, markersize=3, label="observed")
    ax.set(xlabel="Age", ylim=(0, None))
    whole_numbers(ax.xaxis, 8)
    plain_numbers(ax.yaxis, 4)
    return ax
