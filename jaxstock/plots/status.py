"""Plots of stock status and its uncertainty. Each draws on the axes that it is given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.status import DECLARED, Status
from jaxstock._base.text import rounded
from jaxstock.plots.references import reference_lines
from jaxstock.plots.style import (
    BLUE,
    INK,
    log_numbers,
    plain_numbers,
    styled,
)

# Okabe and Ito's green, yellow and vermilion, paled.
_HEALTHY, _MIXED, _POOR = "#b5e3d5", "#faf6c8", "#f3c9a8"
_MAX_POINTS = 500


@styled
def kobe(ax: Axes, timeseries: pd.DataFrame, replicates: pd.DataFrame | None = None) -> Axes:
    """Draw the Kobe plot: F/Fmsy in each year against B/Bmsy.

    Biomass is at the end of the year if that is known, so that the track ends at the latest stock.
    A stock with no MSY is plotted against its proxy, which the axes name.

    Args:
        replicates: The last ``b_over_bmsy`` and ``f_over_fmsy`` of each.
    """
    status = Status.among(timeseries.columns)
    b, f = (timeseries[name].to_numpy() for name in status.ratios)
    at_end = not np.isnan(b[-1])
    b, f = b[1:] if at_end else b[:-1], f[:-1]
    reach = [np.nan_to_num([*b, 1.8], posinf=0).max(), np.nan_to_num([*f, 1.8], posinf=0).max()]
    if replicates is not None and len(replicates):
        cloud = replicates[list(status.ratios)].to_numpy()[:_MAX_POINTS]
        ax.plot(
            *cloud.T,
            ".",
            color=BLUE,
            alpha=0.3,
            markersize=4,
            markeredgewidth=0,
            label="replicates",
        )
        # A few vast replicates must not flatten the track.
        reach = np.clip(np.quantile(cloud, 0.98, axis=0), reach, 3 * np.array(reach)).tolist()
    right, top = 1.1 * np.array(reach)
    _track(ax, b, f, timeseries.index[:-1], (1, 1), (right, top))
    ax.set(
        xlabel=f"B/{status.b} at the end of the year" if at_end else f"B/{status.b}",
        ylabel=f"F/{status.f}",
    )
    ax.legend(loc="upper right")
    return ax


@styled
def declared_kobe(
    ax: Axes, track: pd.DataFrame, b_levels: Mapping[str, float], f_levels: Mapping[str, float]
) -> Axes:
    """Draw the Kobe plot against declared reference points: F against the same year's biomass.

    The quadrants meet at Fmsy, and at MSY Btrigger or else the highest point of biomass.

    Args:
        track: A column of SSB or biomass by year, and then one of F.
        b_levels: The points of biomass by name, such as ``{"Blim": 107000}``.
        f_levels: Those of F, which must include ``"Fmsy"``.
    """
    track = track.dropna()
    b, f = track.to_numpy().T
    centre = b_levels.get(DECLARED["btrigger"], max(b_levels.values())), f_levels[DECLARED["fmsy"]]
    corner = 1.1 * max(*b, 1.5 * centre[0]), 1.1 * max(*f, *f_levels.values(), 1.5 * centre[1])
    _track(ax, b, f, track.index, centre, corner)
    plain_numbers(ax.xaxis, 4)
    ax.legend(loc="upper right")
    return reference_lines(reference_lines(ax, f_levels), b_levels, "x")


def _track(
    ax: Axes,
    b: NDArray,
    f: NDArray,
    years: pd.Index,
    centre: tuple[float, float],
    corner: tuple[float, float],
) -> None:
    """Draw a stock's track over four quadrants, and mark its first and last years."""
    left, right = (0, centre[0]), (centre[0], corner[0])
    low, high = (0, centre[1]), (centre[1], corner[1])
    quadrants = (left, low, _MIXED), (left, high, _POOR), (right, low, _HEALTHY)
    for x, y, colour in (*quadrants, (right, high, _MIXED)):
        ax.fill_between(x, *y, color=colour, linewidth=0, zorder=0)
    ax.plot(b, f, ".-", color=INK, linewidth=0.8, markersize=3)
    ring: Any = {"color": INK, "markerfacecolor": "white", "markeredgewidth": 1.5}
    for row, marker in ((0, "s"), (-1, "o")):
        ax.plot(b[row], f[row], marker, label=str(years[row]), **ring)
    ax.set(xlim=(0, corner[0]), ylim=(0, corner[1]))
    ax.grid(False)


@styled
def kobe_matrix(ax: Axes, matrix: pd.DataFrame, column: str = "both") -> Axes:
    """Show one method's rows of a Kobe matrix, in per cent."""
    wide = 100 * matrix.pivot(index="quota", columns="year", values=column)
    ax.pcolormesh(
        wide.to_numpy(), cmap="Blues", vmin=0, vmax=130, edgecolors="white", linewidth=0.5
    )
    rows, columns = (np.arange(0, size, -(-size // 25)) for size in wide.shape)
    if wide.size <= len(rows) * len(columns):
        for (row, year), chance in np.ndenumerate(wide.to_numpy()):
            text, colour = (
                "-" if np.isnan(chance) else f"{chance:.0f}",
                "white" if chance > 80 else INK,
            )
            ax.text(year + 0.5, row + 0.5, text, ha="center", va="center", color=colour, size=8)
    ax.set_xticks(columns + 0.5, wide.columns[columns], size=8)
    ax.set_yticks(rows + 0.5, [rounded(quota) for quota in wide.index[rows]])
    ax.invert_yaxis()
    ax.grid(False)
    return ax


@styled
def density(ax: Axes, replicates: ArrayLike, estimate: float) -> Axes:
    """Plot the density of replicates: on a log scale, if they are positive with a long tail."""
    from scipy.stats import gaussian_kde  # it is slow to import, and only this plot needs it

    values = np.asarray(replicates, float)
    values = values[np.isfinite(values)]
    ax.axvline(estimate, color=INK, label="estimate")
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    if len(values) < 5 or np.ptp(values) <= 1e-9 * np.abs(values).max():
        ax.text(0.5, 0.5, "No spread", ha="center", transform=ax.transAxes, backgroundcolor="white")
        return ax
    ends = np.quantile(values, [0.002, 0.998])
    wide = values.min() > 0 and ends[1] > 5 * np.median(values)
    grid = (np.geomspace if wide else np.linspace)(ends[0], ends[1], 200)
    at, points = (np.log(grid), np.log(values)) if wide else (grid, values)
    height = gaussian_kde(points, len(values) ** -0.2 / 2)(at)  # half of Scott's bandwidth
    ax.fill_between(grid, height, color=BLUE, alpha=0.35, linewidth=0, label="replicates")
    ax.set_ylim(bottom=0)
    if wide:
        ax.set_xscale("log")
        log_numbers(ax.xaxis)
    else:
        plain_numbers(ax.xaxis, 4)
    return ax
