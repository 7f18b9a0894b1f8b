"""Plots. Each draws on the axes that it is given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxstock.advice.risk import RiskTable
from jaxstock.errors import InputError
from jaxstock.io.results import Results
from jaxstock.report.labels import label, with_unit
from jaxstock.report.style import (
    BLUE,
    INK,
    line_style,
    log_numbers,
    plain_numbers,
    styled,
    whole_years,
)


@styled
def plot_risk(risk: RiskTable, axes: Any = None, *, unit: str = "") -> Any:
    count = len(risk.limits)
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(1, count, figsize=(3.4 * count, 3.3), layout="constrained")[1]
    panels = np.ravel(axes)
    if len(panels) < count:
        raise InputError(f"the plot needs {count} axes, one per quantity, and got {len(panels)}.")
    for ax, (quantity, limit) in zip(panels, risk.limits.items(), strict=False):
        rows = risk.table[risk.table["quantity"] == quantity]
        for position, (method, curve) in enumerate(rows.groupby("method", sort=False)):
            marker = "o" if len(curve) < 6 else ""
            style = line_style(position) | {"marker": marker, "markersize": 4}
            ax.plot(curve["quota"], curve["probability"], label=method, **style)
        if len(capped := rows["quota"][rows["capped"]]):
            ax.axvspan(capped.min(), capped.max(), color="#eeeeee", zorder=0, label="F capped")
        if rows["probability"].isna().all():
            ax.text(0.5, 0.5, "No risk can be stated", ha="center", transform=ax.transAxes)
            ax.update_datalim([(rows["quota"].min(), 0), (rows["quota"].max(), 1)])
        ax.set_title(f"{limit.label}\n{limit.event.removeprefix(limit.label).strip()}")
        ax.set(xlabel=with_unit(f"Quota in {risk.year}", unit), ylim=(-0.02, 1.02))
        plain_numbers(ax.xaxis, 4)
    panels[0].set_ylabel("Probability")
    panels[0].legend(loc="best")
    return axes


@styled
def plot_trend(ax: Axes, results: Results, quantity: str) -> Axes:
    """A column of the run's timeseries, with each method's limits."""
    estimate, case = results.timeseries[quantity].dropna(), results.assessment
    ax.plot(estimate.index, estimate, color=INK, label="estimate", zorder=3)
    top = highest = np.nanmax(estimate.to_numpy(), initial=0)
    limits = results.quantities.set_index(["method", "quantity"])
    for position, name in enumerate(results.methods):
        table = limits.loc[name].reindex([f"{quantity}_{year}" for year in estimate.index])
        style, legend = line_style(position), f"{name}, {case.uncertainty.level:.0%}"
        band = estimate.index, table["lower"], table["upper"]
        ax.fill_between(*band, color=style["color"], alpha=0.13, linewidth=0)
        ax.plot(estimate.index, table["lower"], linewidth=0.9, label=legend, **style)
        ax.plot(estimate.index, table["upper"], linewidth=0.9, **style)
        top = max(top, np.nanmax(table["upper"].to_numpy(), initial=0))
    if 0 < highest < np.inf:
        ax.set_ylim(0, 1.05 * min(top, 5 * highest))  # a vast limit must not flatten the trend
    if "_over_" in quantity:
        ax.axhline(1, color=INK, linewidth=0.6)
    ax.set_title(label(quantity, case.units))
    whole_years(ax)
    plain_numbers(ax.yaxis)
    return ax


@styled
def plot_overlay(ax: Axes, runs: Mapping[str, pd.Series], *, mark_ends: bool = False) -> Axes:
    """One yearly quantity from several runs, the first of them in black."""
    for position, (name, values) in enumerate(runs.items()):
        style = line_style(position - 1) if position else {"color": INK, "zorder": 3}
        values = values.dropna()
        ends: Any = (
            {"marker": "o", "markevery": [-1], "markersize": 4} if mark_ends and len(values) else {}
        )
        ax.plot(values.index, values, label=f" {name:.40}", linewidth=1.2, **style, **ends)
    ax.set_ylim(bottom=0)
    whole_years(ax)
    plain_numbers(ax.yaxis)
    return ax


@styled
def plot_index_fit(ax: Axes, residuals: pd.DataFrame) -> Axes:
    """One series' rows of `Fit.residuals`, on the log scale on which they are fitted."""
    by_year = residuals.set_index("year")
    by_year = by_year.reindex(range(by_year.index.min(), by_year.index.max() + 1))
    ax.plot(by_year.index, by_year["predicted"], ".-", color=BLUE, markersize=3, label="predicted")
    ax.plot(by_year.index, by_year["observed"], "o", color=INK, markersize=3, label="observed")
    if (residuals["observed"] > 0).all():
        ax.set_yscale("log")
        log_numbers(ax.yaxis)
    whole_years(ax, 4)
    return ax


@styled
def plot_catch_options(ax: Axes, options: pd.DataFrame, column: str) -> Axes:
    """A column of the run's catch options against F, from each stock."""
    for position, (basis, curve) in enumerate(options.groupby("basis", sort=False)):
        style = line_style(position - 1) if position else {"color": INK}
        name = f"less {basis} bias" if position else basis
        ax.plot(curve["f"], curve[column], label=name, **style)
    ax.set_ylim(bottom=0)
    ax.set_xlim(left=0)
    plain_numbers(ax.yaxis)
    return ax
