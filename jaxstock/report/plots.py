"""Plots. Each draws on the axes that it is given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxstock.advice.risk import RiskTable
from jaxstock.errors import InputError
from jaxstock.inference.fit import Fit
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.report.style import (
    BLUE,
    INK,
    line_style,
    log_numbers,
    plain_numbers,
    styled,
    whole_years,
    with_unit,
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
def plot_trend(
    ax: Axes, fit: Fit, quantity: str, methods: Mapping[str, Uncertainty], level: float
) -> Axes:
    """A yearly quantity, with each method's limits."""
    estimate = fit.timeseries[quantity].to_pandas()
    ax.plot(estimate.index, estimate, color=INK, label="estimate", zorder=3)
    highest = np.nanmax(estimate.to_numpy(), initial=0)
    top = highest
    for position, (name, method) in enumerate(methods.items()):
        table, style = method.summarize(quantity, level=level), line_style(position)
        band = table.index, table["lower"], table["upper"]
        ax.fill_between(*band, color=style["color"], alpha=0.13, linewidth=0)
        ax.plot(table.index, table["lower"], linewidth=0.9, label=f"{name}, {level:.0%}", **style)
        ax.plot(table.index, table["upper"], linewidth=0.9, **style)
        top = max(top, np.nanmax(table["upper"].to_numpy(), initial=0))
    if 0 < highest < np.inf:
        ax.set_ylim(0, 1.05 * min(top, 5 * highest))  # a vast limit must not flatten the trend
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
    ax.set_yscale("log")
    log_numbers(ax.yaxis)
    whole_years(ax, 4)
    return ax


@styled
def plot_catch_options(ax: Axes, options: pd.DataFrame, column: str) -> Axes:
    """A column of the run's catch options against F, from each stock."""
    for position, (basis, curve) in enumerate(options.groupby("basis", sort=False)):
        style = line_style(position - 1) if position else {"color": INK}
        label = f"less {basis} bias" if position else basis
        ax.plot(curve["f"], curve[column], label=label, **style)
    ax.set_ylim(bottom=0)
    ax.set_xlim(left=0)
    plain_numbers(ax.yaxis)
    return ax
