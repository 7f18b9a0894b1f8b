"""Plots of yearly series, of catch against F, and of a closed loop's simulations."""

from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from jaxstock._base.labels import interval_label, label, method_label
from jaxstock._base.text import suggestion
from jaxstock.errors import InputError
from jaxstock.plots.inputs import Fitted, Run
from jaxstock.plots.references import reference_levels, reference_lines
from jaxstock.plots.style import (
    AS_TEXT,
    BLUE,
    ESTIMATE,
    INK,
    LineStyle,
    from_zero,
    line_style,
    log_numbers,
    plain_numbers,
    styled,
    whole_years,
)

_POSTERIORS = ("bayes", "variational")  # whose estimate is a median, and not the fit's


@styled
def trend(ax: Axes, results: Run | Fitted, quantity: str) -> Axes:
    """Plot a yearly quantity of a fit, or of a run with the intervals of its methods.

    A run that has `robust` shows only that method's, and its median if the record has moved it.
    A run's reference points are drawn as lines.
    """
    series = results.timeseries
    series = series if isinstance(series, pd.DataFrame) else series.to_pandas()
    if quantity not in series:
        raise InputError(f"'{quantity}' is no yearly quantity. {suggestion(quantity, series)}")
    estimate = series[quantity].dropna()
    (line,) = ax.plot(estimate.index, estimate, color=INK, label="estimate", zorder=3)
    ends = []
    levels = {}
    if hasattr(results, "plotted_methods"):
        results = cast(Run, results)
        title, levels = results.label(quantity), reference_levels(results, quantity)
        intervals = results.quantities.set_index(["method", "quantity"])
        for position, name in enumerate(results.plotted_methods):
            table = intervals.loc[name].reindex([f"{quantity}_{year}" for year in estimate.index])
            legend = interval_label(name, results.level)
            _band(ax, table.set_axis(estimate.index), legend, line_style(position))
            ends += [*table["lower"], *table["upper"]]
        if results.is_moved:
            adjusted = results.advised_timeseries[quantity].dropna()
            ax.plot(adjusted.index, adjusted, color=BLUE, linewidth=2, label="adjusted")
            line.set_label("unadjusted")
    else:
        title = label(quantity, own=results.model.quantity_labels)
    from_zero(ax, estimate, ends)
    reference_lines(ax, levels)
    if "_over_" in quantity and not levels:
        ax.axhline(1, color=INK, linewidth=0.6)
    ax.set_title(title, **AS_TEXT)
    whole_years(ax)
    plain_numbers(ax.yaxis)
    return ax


@styled
def fan(ax: Axes, past: pd.Series, by_method: Mapping[str, pd.DataFrame]) -> Axes:
    """Plot a quantity's past, and its forecast by year with each method's intervals."""
    past = past.dropna()
    central = min(by_method, key=lambda name: name in _POSTERIORS)
    legend = f"forecast, {method_label(central)} median" if central in _POSTERIORS else "forecast"
    ax.plot(past.index, past, color=INK, label="estimate")
    future = pd.concat([past.iloc[-1:], by_method[central]["estimate"]])
    ax.plot(future.index, future, ".:", color=INK, markersize=3, label=legend)
    for position, (name, table) in enumerate(by_method.items()):
        _band(ax, table, method_label(name), line_style(position))
    ends = pd.concat(by_method.values())[["lower", "upper"]]
    from_zero(ax, np.append(past, future), ends, reach=3)
    whole_years(ax)
    plain_numbers(ax.yaxis)
    return ax


def _band(ax: Axes, intervals: pd.DataFrame, legend: str, style: LineStyle) -> None:
    years, lower, upper = intervals.index, intervals["lower"], intervals["upper"]
    marker = "_" if len(years) == 1 else ""
    ax.fill_between(years, lower, upper, color=style["color"], alpha=0.13, linewidth=0)
    if len(years) == 1:
        ax.vlines(years, lower, upper, color=style["color"], alpha=0.25, linewidth=4)
    ax.plot(years, lower, linewidth=0.9, marker=marker, label=legend, **style)
    ax.plot(years, upper, linewidth=0.9, marker=marker, **style)


@styled
def overlay(ax: Axes, runs: Mapping[str, pd.Series], *, mark_ends: bool = False) -> Axes:
    """Plot one yearly quantity from several runs, the first of them in black."""
    for position, (name, values) in enumerate(runs.items()):
        style = line_style(position - 1) if position else ESTIMATE
        values = values.dropna()
        (line,) = ax.plot(values.index, values, label=f" {name:.40}", linewidth=1.2, **style)
        line.set(zorder=2 if position else 3)
        if mark_ends and len(values):
            line.set(marker="o", markevery=[-1], markersize=4)
    from_zero(ax, [value for values in runs.values() for value in values])
    whole_years(ax)
    plain_numbers(ax.yaxis)
    return ax


@styled
def index_fit(ax: Axes, residuals: pd.DataFrame) -> Axes:
    """Plot one series' rows of `Fit.residuals`, on the log scale on which they are fitted."""
    by_year = residuals.set_index("year")
    by_year = by_year.reindex(range(by_year.index.min(), by_year.index.max() + 1))
    line = "fitted" if "fitted" in by_year else "predicted"
    ax.plot(by_year.index, by_year[line], ".-", color=BLUE, markersize=3, label=line)
    ax.plot(by_year.index, by_year["observed"], "o", color=INK, markersize=3, label="observed")
    if (residuals["observed"] > 0).all():
        ax.set_yscale("log")
        log_numbers(ax.yaxis)
    whole_years(ax, 4)
    return ax


_STOCKS = {"estimate": "estimate", "advised": "adjusted"}


@styled
def catch_options(ax: Axes, options: pd.DataFrame, column: str) -> Axes:
    """Plot a column of the run's catch options against F, from each stock."""
    for position, (basis, curve) in enumerate(options.groupby("basis", sort=False)):
        style = line_style(position - 1) if position else ESTIMATE
        name = _STOCKS.get(str(basis), f"bias-corrected ({method_label(basis)})")
        ax.plot(curve["f"], curve[column], label=name, **style)
    ax.set_ylim(bottom=0)
    ax.set_xlim(left=0)
    plain_numbers(ax.yaxis)
    return ax


@styled
def futures(ax: Axes, band: pd.DataFrame, singles: NDArray, position: int = 0) -> Axes:
    """Plot the simulations of one quantity under one harvest rule.

    Args:
        band: Their rows of a closed loop's ``trajectories``.
        singles: A few single simulations, with a column for each year.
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
        label="90% of simulations",
    )
    ax.plot(years, band["median"], color=colour, linewidth=2, label="median", zorder=3)
    for number, values in enumerate(singles):
        ax.plot(
            years, values, color=INK, linewidth=0.5, label=None if number else "single simulations"
        )
    from_zero(ax, band["median"], band["upper"])
    whole_years(ax, 4)
    plain_numbers(ax.yaxis)
    return ax


@styled
def trade_off(ax: Axes, performance: pd.DataFrame, against: str = "risk") -> Axes:
    """Plot each rule's mean catch against another statistic, ± 2 Monte Carlo standard errors."""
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
