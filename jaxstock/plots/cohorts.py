"""Plots of a catch or a survey by year and age, which need no fit.

Each takes a `Table`, or a DataFrame of years by ages. A plus group is labelled as in ``"10+"``.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from jaxstock._base.text import ages_named, rounded
from jaxstock.data import cohorts
from jaxstock.data.table import Table, as_table
from jaxstock.plots.ages import bubbles
from jaxstock.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    line_style,
    log_numbers,
    plain_numbers,
    say,
    styled,
    whole_numbers,
    whole_years,
)

TILES_IN_A_ROW = 8
_MOST_SHAPES = 250  # more than this are drawn as pixels, which keeps a page small and quick
_WIDEST_BUBBLE = 16.0  # points
_FRAME = np.array([[0.02, 0.02], [0.92, 0.02], [0.92, 0.7], [0.02, 0.7]])  # in a tile of side 1


@styled
def age_bubbles(ax: Axes, table: Table | pd.DataFrame) -> Axes:
    """Plot numbers by year and age as the areas of bubbles, with a key. A cross is a zero."""
    table = as_table(table)
    years, ages = np.meshgrid(table.years, table.ages, indexing="ij")
    values, is_seen = table.values, table.values > 0
    if np.isnan(values).all():
        return say(ax, "No values")
    is_large = values.size > _MOST_SHAPES
    if is_seen.any():
        largest = values[is_seen].max()
        area = min(2 * _cell_width(ax, table), _WIDEST_BUBBLE) ** 2 / largest
        points = years[is_seen], ages[is_seen], area * values[is_seen]
        ax.scatter(*points, color=BLUE, alpha=0.6, linewidth=0, rasterized=is_large)
        for key in float(f"{largest:.1g}") * np.array([0.01, 0.1, 1]):
            size = np.sqrt(area * key)
            ax.plot([], [], "o", color=GREY, markersize=size, mew=0, label=rounded(key, 1))
    if (is_zero := values == 0).any():
        cells = years[is_zero], ages[is_zero]
        ax.plot(*cells, "x", color=ORANGE, markersize=3, mew=0.6, label="0", rasterized=is_large)
    return _with_key(ax, table)


@styled
def age_anomalies(ax: Axes, table: Table | pd.DataFrame, *, proportions: bool = False) -> Axes:
    """Plot how far each log value is from the mean at its age, in standard deviations.

    Args:
        proportions: Use each year's proportions at age in place of logs. This removes a trend that
            all ages share, such as one in fishing effort.
    """
    table = as_table(table)
    values = pd.DataFrame(table.values, table.years, table.ages).dropna(axis=1, how="all")
    if proportions:
        totals = values.sum(axis=1, skipna=False)
        values = values.div(totals.where(totals > 0), axis=0)
    else:
        values = cohorts.logs(values)
    spread = values.std()
    scores = (values - values.mean()) / spread.where(spread > 1e-12)  # less is only rounding
    rows = scores.rename_axis("year").reset_index().melt("year", None, "age", "standardized")
    if (rows := rows.dropna()).empty:
        return say(ax, "No age varies between years")
    before = len(ax.collections)
    bubbles(ax, rows, area=min(0.9 * _cell_width(ax, table), _WIDEST_BUBBLE / 2) ** 2)
    for points, side in zip(ax.collections[before:], ("above", "below"), strict=True):
        points.set(label=side, linewidth=0.6, rasterized=table.values.size > _MOST_SHAPES)
    return _with_key(ax, table)


@styled
def cohort_tracking(ax: Axes, table: Table | pd.DataFrame) -> Axes:
    """Plot each age against the next a year later, with the correlation r of their n logs.

    Each pair of ages has a tile, which spans its values on log scales. The younger age runs across.
    The line is fitted by least squares, and the latest year class is marked.
    """
    pairs = cohorts.successive_ages(as_table(table))
    if not pairs:
        return say(ax, "No two successive ages")
    tiles, lines = [], []
    for position, (age, values) in enumerate(pairs.items()):
        row, column = divmod(position, TILES_IN_A_ROW)
        corner = np.array([column, -row - 1.0])
        r = cohorts.correlations(values)[0].to_numpy()[0, 1]
        figures = f"n = {len(values)}" if np.isnan(r) else f"r = {r:.2f}, n = {len(values)}"
        heading = f"Age {age} to {age + 1}\n{figures}"
        ax.text(column + 0.03, -row - 0.26, heading, size=8, in_layout=False)
        ax.fill(*(corner + _FRAME).T, color="#f4f4f4", linewidth=0, zorder=0)
        if values.empty:
            continue
        logs = np.log(values.to_numpy())
        extent = np.ptp(logs, axis=0)
        shares = 0.5 + (logs - logs.min(axis=0) - extent / 2) / np.where(extent > 0, extent, 1)
        tiles.append(points := corner + 0.07 + shares * [0.8, 0.58])
        if not np.isnan(r):
            x = np.linspace(points[:, 0].min(), points[:, 0].max(), 20)
            y = np.polyval(np.polyfit(points[:, 0], points[:, 1], 1), x)
            y[(y < corner[1] + _FRAME[0, 1]) | (y > corner[1] + _FRAME[2, 1])] = np.nan
            lines += [*zip(x, y, strict=True), (np.nan, np.nan)]
    if tiles:
        points = np.vstack(tiles)
        is_large = len(points) > _MOST_SHAPES
        ax.plot(*points.T, "o", color=BLUE, markersize=3, mew=0, alpha=0.7, rasterized=is_large)
        latest = np.array([tile[-1] for tile in tiles])
        ax.plot(*latest.T, "D", color=ORANGE, markersize=3.5, label="latest year class")
        ax.plot(*np.reshape(lines, (-1, 2)).T, color=INK, linewidth=0.8)
    ax.set(xlim=(0, TILES_IN_A_ROW), ylim=(-math.ceil(len(pairs) / TILES_IN_A_ROW), 0))
    ax.set_axis_off()
    return ax


@styled
def catch_curves(ax: Axes, table: Table | pd.DataFrame, ages: Sequence[int] | None = None) -> Axes:
    """Plot each year class's numbers through its life, on a log scale.

    Args:
        ages: The fully selected ages, which are drawn in colour. By default they start after the
            most abundant age.
    """
    table = as_table(table)
    values = cohorts.by_year_class(table).reindex(columns=range(table.ages[0], table.ages[-1] + 2))
    if values.empty:
        return say(ax, "No value above zero")
    chosen = cohorts.descending_ages(table) if ages is None else ages
    # The last column is blank, so one line can hold many year classes.
    years, numbers = np.add.outer(values.index.to_numpy(), values.columns), values.to_numpy()
    ax.plot(years.ravel(), numbers.ravel(), color="#cccccc", linewidth=0.7)
    limbs = np.where(values.columns.isin(chosen), numbers, np.nan)
    for position in range(4):
        rows, colour = values.index % 4 == position, line_style(position)["color"]
        ax.plot(years[rows].ravel(), limbs[rows].ravel(), color=colour, linewidth=1)
    ax.set_yscale("log")
    log_numbers(ax.yaxis)
    whole_years(ax)
    return ax


@styled
def catch_curve_z(
    ax: Axes,
    table: Table | pd.DataFrame,
    ages: Sequence[int] | None = None,
    natural_mortality: float | None = None,
) -> Axes:
    """Plot each year class's total mortality Z: the least-squares slope of its logs, negated.

    Args:
        ages: The fully selected ages, as in `catch_curves`. A year class needs three of them.
        natural_mortality: A value of M to draw for comparison.
    """
    table = as_table(table)
    chosen = cohorts.descending_ages(table) if ages is None else ages
    found = cohorts.catch_curve_z(table, chosen)
    if found.empty:
        return say(ax, "No year class has three ages on the descending limb")
    is_whole = found["n"] == len(chosen)
    kinds = (is_whole, BLUE, ages_named(chosen)), (~is_whole, "white", "some of those ages")
    for rows, face, name in kinds:
        if rows.any():
            ax.plot(found["z"][rows], "o", color=BLUE, mfc=face, markersize=3.5, label=name)
    if natural_mortality is not None:
        ax.axhline(natural_mortality, color=ORANGE, linestyle="--", linewidth=1, label="mean M")
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.set_xlabel("Year class")
    whole_years(ax)
    plain_numbers(ax.yaxis)
    _key_above(ax)
    return ax


def _cell_width(ax: Axes, table: Table) -> float:
    """Return the distance in points between neighbouring years or ages, whichever is less."""
    size = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    return float(min(size / [np.ptp(table.years) + 2, np.ptp(table.ages) + 2]))


def _with_key(ax: Axes, table: Table) -> Axes:
    ax.set(xlim=(table.years[0] - 1, table.years[-1] + 1), ylabel="Age")
    ax.set_ylim(table.ages[0] - 0.7, table.ages[-1] + 0.7)
    whole_years(ax)
    whole_numbers(ax.yaxis, 10)
    plus_age = table.ages[-1] if table.plus_group else None
    ax.yaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:.0f}{'+' * int(x == plus_age)}"))
    _key_above(ax)
    return ax


def _key_above(ax: Axes) -> None:
    if count := len(ax.get_legend_handles_labels()[1]):
        spacing = {"columnspacing": 0.8, "handletextpad": 0.3, "borderaxespad": 0.2, "borderpad": 0}
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=count, fontsize=8, **spacing)
