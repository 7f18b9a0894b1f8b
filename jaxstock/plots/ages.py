"""Plots of the data, and of a stock with ages. Each draws on the axes that it is given."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxstock._base.labels import label
from jaxstock.data.as_series import landings_and_discards
from jaxstock.errors import InputError
from jaxstock.plots.inputs import Fitted
from jaxstock.plots.style import (
    AMBER,
    AS_TEXT,
    BLUE,
    INK,
    ORANGE,
    line_style,
    log_numbers,
    plain_numbers,
    styled,
    whole_numbers,
    whole_years,
)


@styled
def catch(ax: Axes, fit: Fitted) -> Axes:
    """Plot the recorded catch in weight, with any discards above the landings."""
    table = landings_and_discards(fit.data).fillna(0.0)
    below = np.zeros(len(table))
    for (name, part), colour in zip(table.items(), (BLUE, AMBER), strict=False):
        ax.bar(table.index, part, 0.8, below, color=colour, linewidth=0, label=name)
        below = below + part.to_numpy()
    # The top is left free for the legend.
    ax.set_ylim(0, (1.05 if table.shape[1] == 1 else 1.2) * below.max() or 1)
    if table.shape[1] > 1:
        ax.legend(loc="upper right", ncols=2, borderaxespad=0, handlelength=1, columnspacing=1)
    whole_years(ax)
    plain_numbers(ax.yaxis)
    return ax


@styled
def coverage(ax: Axes, fit: Fitted) -> Axes:
    """Mark the years in which each index is fitted."""
    seen = fit.residuals.drop_duplicates(["index", "year"])
    seen = seen[seen["index"].isin(fit.index_names)]
    rows, names = pd.factorize(seen["index"])
    ax.plot(seen["year"], rows, "s", color=BLUE, markersize=4)
    ax.set_yticks(range(len(names)), [f"{name:.24}" for name in names], size=8, **AS_TEXT)
    ax.set(xlim=(fit.years[0] - 1, fit.years[-1] + 1), ylim=(len(names) - 0.5, -0.5))
    whole_years(ax)
    return ax


@styled
def at_age(ax: Axes, table: pd.DataFrame, *, log: bool = False) -> Axes:
    """Show a table of years by ages, as colours."""
    values = np.ma.masked_invalid(table.to_numpy(float).T)
    values = np.ma.masked_less_equal(values, 0) if log else values
    youngest = table.columns[0]  # the oldest's label may be "10+"
    extent = (
        table.index[0] - 0.5,
        table.index[-1] + 0.5,
        youngest - 0.5,
        youngest + len(table.columns) - 0.5,
    )
    norm = "log" if log and values.count() else "linear"
    image = ax.imshow(
        values, "cividis", norm, aspect="auto", interpolation="none", origin="lower", extent=extent
    )
    scale = ax.figure.colorbar(image, ax=ax, pad=0.02).ax.yaxis
    (log_numbers if norm == "log" else plain_numbers)(scale)
    ax.grid(False)
    return _by_year_and_age(ax)


def bubble_area(residuals: pd.DataFrame, by: str = "age") -> float:
    """Return the area, in square points, at which bubbles of size 1 seldom overlap."""
    return min(40, 1500 / (np.ptp(residuals["year"].to_numpy()) + 1), 500 / residuals[by].nunique())


@styled
def bubbles(ax: Axes, residuals: pd.DataFrame, by: str = "age", area: float | None = None) -> Axes:
    """Plot rows of `Fit.residuals` or `process_residuals`, by year and ``by``.

    Area shows the standardized residual.

    Args:
        area: That of a residual of 1, in square points. Panels that share a key must share this.
    """
    rows, names = pd.factorize(residuals[by])
    y = residuals["age"].to_numpy(float) if by == "age" else rows
    years, size = residuals["year"].to_numpy(), residuals["standardized"].fillna(0).to_numpy()
    area = area or bubble_area(residuals, by)
    for sign, face, edge in (("above", BLUE, BLUE), ("below", "none", ORANGE)):
        shown = (size > 0) == (sign == "above")
        name = f"{sign} expected" if "process" in residuals else f"observed {sign} predicted"
        points = years[shown], y[shown], area * np.abs(size[shown])
        ax.scatter(*points, alpha=0.7, label=name, facecolor=face, edgecolor=edge)
    for key in (1, 2, 4):
        ax.plot([], [], "o", color="#888888", markersize=np.sqrt(area * key), label=f"±{key}")
    ax.set_ylim(y.min() - 0.7, y.max() + 0.7)
    if by == "age":
        return _by_year_and_age(ax)
    ax.set_yticks(range(len(names)), [f"{name:.24}" for name in names], size=8, **AS_TEXT)
    ax.invert_yaxis()
    whole_years(ax)
    return ax


@styled
def stock_recruit(ax: Axes, fit: Fitted, curve: Mapping[str, float] | None = None) -> Axes:
    """Plot recruits against the SSB that spawned them.

    Args:
        curve: ``alpha``, and any ``beta`` or ``critical_ssb``, as the reference points have them.
    """
    yearly = fit.timeseries
    if fit.ages is None or "ssb" not in yearly or "recruits" not in yearly:
        raise InputError("a plot of stock and recruitment needs a fit with ages, SSB and recruits.")
    lag, recruits = fit.ages[0], yearly["recruits"].to_numpy()[:-1]
    ssb, recruits = yearly["ssb"].to_numpy()[: max(len(recruits) - lag, 0)], recruits[lag:]
    ax.plot(ssb, recruits, "-", color="#bbbbbb", linewidth=0.6)
    ax.plot(ssb, recruits, "o", color=INK, markersize=3)
    ax.plot(
        ssb[-1:],
        recruits[-1:],
        "o",
        color=INK,
        markerfacecolor="white",
        markeredgewidth=1.5,
        label=f"recruits of {fit.years[-2]}",
    )
    if curve and "alpha" in curve and len(ssb):
        x = np.linspace(1e-6, 1.05, 100) * np.nanmax(ssb)
        rising = x / (curve.get("beta", 0) + x) * x / np.maximum(curve.get("critical_ssb", 0), x)
        ax.plot(x, curve["alpha"] * rising, color=BLUE, label="assumed in forecasts")
    ax.set(xlim=(0, None), ylim=(0, None))
    plain_numbers(ax.xaxis, 4)
    plain_numbers(ax.yaxis)
    ax.legend(loc="best")
    return ax


@styled
def per_recruit(
    ax: Axes, curves: pd.DataFrame, column: str, marks: Mapping[str, float] | None = None
) -> Axes:
    """Plot a column of `per_recruit` against F, with reference points marked."""
    ax.plot(curves.index, curves[column], color=INK)
    for position, (name, f) in enumerate((marks or {}).items()):
        ax.axvline(f, linewidth=1, label=label(name), **line_style(position))
    ax.set(xlim=(0, curves.index[-1] * 1.02), ylim=(0, None), xlabel="Fully selected F (per year)")
    plain_numbers(ax.yaxis)
    return ax


def _by_year_and_age(ax: Axes) -> Axes:
    whole_numbers(ax.yaxis, 8)
    ax.set_ylabel("Age")
    whole_years(ax, 5)
    return ax
