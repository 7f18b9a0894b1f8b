"""Plots of the catch, the indices and the biology over the years, which need no fit."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap

from jaxstock.data import cohorts
from jaxstock.data.table import Table, as_table
from jaxstock.plots.style import (
    AS_TEXT,
    BLUE,
    INK,
    line_style,
    log_numbers,
    plain_numbers,
    say,
    styled,
    whole_numbers,
    whole_years,
)

MOST_LINES = 7
"""The number of series that the style's colours tell apart."""
_MOST_WITH_COUNTS, _MOST_WITH_FIGURES = 12, 30  # rows of a matrix whose cells have room for them
_LONGEST_NAME = 32


@styled
def catch_by_fleet(ax: Axes, catch: pd.DataFrame) -> Axes:
    """Stack a table of years by fleets. If there are over seven, the smallest are joined."""
    catch = _every_year(catch).fillna(0.0)
    parts = [(_shown(name), column) for name, column in catch.items()]
    if len(parts) > MOST_LINES:
        parts.sort(key=lambda part: -part[1].sum())
        rest = [column for _, column in parts[MOST_LINES - 1 :]]
        parts[MOST_LINES - 1 :] = [(f"{len(rest)} others", pd.concat(rest, axis=1).sum(axis=1))]
    edges, below = np.arange(len(catch) + 1) + catch.index[0] - 0.5, np.zeros(len(catch))
    for position, (name, column) in enumerate(parts):
        top, colour = below + column.to_numpy(), line_style(position)["color"]
        ax.stairs(top, edges, baseline=below, fill=True, color=colour, alpha=0.8, label=name)
        below = top
    ax.set_ylim(0, 1.05 * below.max() or 1)
    whole_years(ax)
    plain_numbers(ax.yaxis)
    return ax


@styled
def index_trends(ax: Axes, indices: pd.DataFrame, named: Sequence[str] | None = None) -> Axes:
    """Plot a table of years by indices on one log scale, each divided by its geometric mean.

    The means are over the years that all the indices share. If there are fewer than three, each
    is over the index's own years.

    Args:
        named: The indices to draw in colour, with the others in grey. The default is all.
    """
    if not (indices > 0).to_numpy().any():
        return say(ax, "No value above zero")
    logs = cohorts.logs(_every_year(indices))
    shared = logs.dropna(axis=1, how="all").dropna()
    means = (shared if len(shared) >= cohorts.FEWEST_POINTS else logs).mean()
    relative = (logs - means).apply(np.exp)
    names = list(indices if named is None else named)
    if (others := relative.drop(columns=names)).size:
        # A blank row between the indices lets one line hold them all.
        values = np.pad(others.to_numpy(), ((0, 1), (0, 0)), constant_values=np.nan)
        years = np.tile(np.append(others.index, np.nan), values.shape[1])
        ax.plot(years, values.T.ravel(), color="#cccccc" if names else "#999999", linewidth=0.5)
    for position, name in enumerate(names):
        style = line_style(position)
        ax.plot(relative[name], marker=".", markersize=3, linewidth=1, label=_shown(name), **style)
    ax.set_yscale("log")
    log_numbers(ax.yaxis)
    whole_years(ax, 5 if ax.get_position().width < 0.5 else 10)
    return ax


@styled
def index_correlations(ax: Axes, indices: pd.DataFrame) -> Axes:
    """Show the correlation of the logs of each two columns of a table of years by indices.

    The number of years that they share is in brackets, if there is room. It must be three or more.
    """
    return correlation_matrix(ax, *cohorts.correlations(indices))


@styled
def correlation_matrix(ax: Axes, r: pd.DataFrame, n: pd.DataFrame | None = None) -> Axes:
    """Show the lower triangle of a matrix of correlations, with any sample sizes."""
    if len(r) < 2:
        return say(ax, "A correlation needs two indices")
    count = len(r) - 1
    is_shown = np.tri(count, dtype=bool)
    values = np.where(is_shown, r.to_numpy(float)[1:, :-1], np.nan)
    image = ax.imshow(values, "RdBu", vmin=-1, vmax=1, aspect="auto", interpolation="none")
    ax.figure.colorbar(image, ax=ax, pad=0.02, ticks=[-1, -0.5, 0, 0.5, 1], label="Correlation")
    has_room = len(r) <= _MOST_WITH_COUNTS
    for row, column in np.argwhere(is_shown) if len(r) <= _MOST_WITH_FIGURES else ():
        value = values[row, column]
        text = "-" if np.isnan(value) else f"{value:.2f}" if has_room else f"{value:.1f}"
        if has_room and n is not None:
            text += f"\n({n.iat[row + 1, column]})"
        colour, size = "white" if abs(value) > 0.6 else INK, 8 if has_room else 6
        ax.text(column, row, text, ha="center", va="center", c=colour, size=size, in_layout=False)
    names = [_shown(name) for name in r]
    ticks = range(0, count, 1 + count // 50)
    ax.set_yticks(ticks, [names[row + 1] for row in ticks], size=8, **AS_TEXT)
    slant: Any = {"rotation": 30 if has_room else 60, "rotation_mode": "anchor", "ha": "right"}
    ax.set_xticks(ticks, [names[column] for column in ticks], size=8, **slant, **AS_TEXT)
    ax.grid(False)
    return ax


@styled
def biology(ax: Axes, table: Table | pd.DataFrame) -> Axes:
    """Plot weights, maturity or M over the years, with a line for each age.

    Values that are the same in every year are plotted against age.
    """
    table = as_table(table)
    values = _every_year(pd.DataFrame(table.values, table.years, table.ages))
    if np.allclose(values.min(), values.max(), rtol=1e-9, atol=0, equal_nan=True):
        ax.plot(values.max(), "o-", color=BLUE, markersize=3)
        ax.set_xlabel("Age (the same in every year)")
        whole_numbers(ax.xaxis, 10)
    else:
        edges = np.arange(table.ages[0], table.ages[-1] + 2) - 0.5
        colours = ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.9, len(edges) - 1)))
        is_alone = values.notna() & values.shift(1).isna() & values.shift(-1).isna()
        for age in table.ages:
            marks = {"marker": ".", "markersize": 3, "markevery": is_alone[age].tolist()}
            ax.plot(values[age], color=colours(age - table.ages[0]), linewidth=1, **marks)
        key = ScalarMappable(BoundaryNorm(edges, colours.N), colours)
        scale = ax.figure.colorbar(key, ax=ax, pad=0.02, label="Age")
        scale.minorticks_off()
        whole_numbers(scale.ax.yaxis, 10)
        whole_years(ax, 5)
    ax.set_ylim(0, 1.05 * np.nan_to_num(table.values).max() or 1)
    plain_numbers(ax.yaxis)
    return ax


def _every_year(table: pd.DataFrame) -> pd.DataFrame:
    """Add blank rows for absent years, so that no line is drawn across a gap."""
    return table.reindex(range(table.index.min(), table.index.max() + 1))


def _shown(name: object) -> str:
    """Shorten a name in the middle, as names often differ only at the end.

    The space keeps a name that starts with an underscore in the legend.
    """
    text, half = " ".join(str(name).split()), _LONGEST_NAME // 2
    return f" {text}" if len(text) <= _LONGEST_NAME else f" {text[:half]}…{text[1 - half :]}"
