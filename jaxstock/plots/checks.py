"""Plots of diagnostics. Each draws on the axes that it is given."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxstock._base.labels import method_label
from jaxstock.plots.series import overlay
from jaxstock.plots.style import (
    AS_TEXT,
    BLUE,
    INK,
    ORANGE,
    from_zero,
    line_style,
    log_numbers,
    plain_numbers,
    styled,
    whole_years,
)


@styled
def retrospective(
    ax: Axes,
    table: pd.DataFrame,
    quantity: str,
    years: int = 25,
    *,
    doubtful: Collection[int] = (),
    rho_years: Mapping[int, int] | None = None,
) -> Axes:
    """Plot the last ``years`` of a retrospective's ``table``, and mark the points that give rho.

    Args:
        doubtful: The peels to label as in doubt.
        rho_years: By peel, the year in which it is compared with the whole assessment. The default
            is the table's own record or, if it has none, each peel's last catch year.
    """
    by_peel = {peel: rows.set_index("year")[quantity] for peel, rows in table.groupby("peel")}
    last_catch = {peel: values.index[-2] for peel, values in by_peel.items()}
    rho_years = rho_years or table.attrs.get("rho_years", {})
    lead = max((year - last_catch[peel] for peel, year in rho_years.items()), default=0)
    runs, compared = {}, []
    for peel, values in by_peel.items():
        name = f"{'catch to' if lead else 'to'} {last_catch[peel]}"
        name += " (in doubt)" if peel in doubtful else ""
        runs[name] = values.loc[: last_catch[peel] + lead].iloc[-max(years - peel, 2) :]
    overlay(ax, runs)
    for position, (peel, values) in enumerate(zip(by_peel, runs.values(), strict=True)):
        values = values.dropna()
        if peel and len(values):
            compared.append(values.index[-1])
            colour = line_style(position - 1)["color"]
            ax.plot(values.index[-1:], values.iloc[-1:], "o", color=colour, markersize=4, zorder=4)
    if compared and 0 in by_peel:
        ax.plot(
            compared,
            by_peel[0][compared],
            "o",
            color=INK,
            markersize=5,
            markerfacecolor="none",
            label="compared for rho",
        )
    return ax


@styled
def track_record(ax: Axes, table: pd.DataFrame) -> Axes:
    """Plot each peel's interval in a track record, crossed if it misses the current estimate."""
    today = table.drop_duplicates("year").sort_values("year")
    ax.plot(today["year"], today["today"], ".-", color=INK, label="current estimate", zorder=3)
    methods = table.groupby("method", sort=False)
    for position, (method, rows) in enumerate(methods):
        years = rows["year"] + 0.4 / len(methods) * (position - (len(methods) - 1) / 2)
        colour, missed = line_style(position)["color"], rows["held"] == 0
        ax.vlines(
            years,
            rows["lower"],
            rows["upper"],
            colour,
            linewidth=3,
            alpha=0.7,
            label=method_label(method),
        )
        ax.plot(years[missed], rows["estimate"][missed], "x", color=INK, markersize=7)
    if (table["held"] == 0).any():
        ax.plot([], [], "x", color=INK, markersize=7, label="missed")
    ax.set(yscale="log", xlabel="Last year of the data")
    log_numbers(ax.yaxis)
    whole_years(ax)
    return ax


@styled
def profile(ax: Axes, table: pd.DataFrame, threshold: float | None = None) -> Axes:
    """Plot a profile's ``table``: the objective and each source's part, less their own lowest.

    The scale is logarithmic, unless the values are evenly spaced or not all positive.
    """
    parts = table.drop(columns=["converged", "note"], errors="ignore").dropna(axis=1, how="all")
    rise = parts - parts.min()
    if "objective" not in rise:
        ax.text(0.5, 0.5, "No fit converged", ha="center", transform=ax.transAxes)
        return ax
    ax.plot(rise.index, rise["objective"], ".-", color=INK, label="total", zorder=3)
    _mark_bounds(ax, table, rise["objective"])
    sources = rise.drop(columns="objective").max().sort_values(ascending=False)
    for position, name in enumerate(
        sources[sources > 1e-6].index[:7] if len(sources) > 2 or sources.min() > 1e-6 else ()
    ):
        ax.plot(
            rise.index,
            rise[name],
            linewidth=1,
            label=f" {name.removeprefix('from '):.24}",
            **line_style(position),
        )
    if threshold is not None:
        ax.axhline(threshold - parts["objective"].min(), color=INK, linewidth=0.6)
    ax.set(ylim=(0, None), ylabel="Change in the objective")
    steps = np.diff(table.index)
    if table.index.min() > 0 and not np.allclose(steps, steps[:1], rtol=1e-6, atol=0):
        ax.set_xscale("log")
        log_numbers(ax.xaxis)
    else:
        plain_numbers(ax.xaxis, 4)
    ax.legend(loc="upper center", fontsize=7, ncols=2)
    return ax


@styled
def influence(ax: Axes, table: pd.DataFrame, count: int = 12) -> Axes:
    """Plot the observations of an `influence` table whose misfit moves the result most."""
    rows = table[table["source"] == "index"].dropna(subset="pull")
    rows = rows.loc[rows["pull"].abs().nlargest(count).index][::-1]
    names = [
        f"{name:.22}, {year:.0f}" + ("" if pd.isna(age) else f", age {age:.0f}")
        for name, year, age in zip(rows["index"], rows["year"], rows["age"], strict=True)
    ]
    ax.barh(
        range(len(rows)),
        100 * rows["pull"],
        color=[BLUE if x > 0 else ORANGE for x in rows["pull"]],
    )
    ax.set_yticks(range(len(rows)), names, size=8, **AS_TEXT)
    ax.set_xlabel("Change due to this residual (%)")
    plain_numbers(ax.xaxis)
    return ax


@styled
def jitter(ax: Axes, table: pd.DataFrame, quantity: str) -> Axes:
    """Plot where each start of a `jitter` ended."""
    for converged, rows in table.groupby("converged"):
        marker, name = ("o", "converged") if converged else ("x", "did not converge")
        ax.plot(
            rows.index + 1,
            rows[quantity],
            marker,
            color=BLUE if converged else ORANGE,
            markersize=4,
            label=name,
        )
    _mark_bounds(ax, table, table[quantity].set_axis(table.index + 1))
    from_zero(ax, table[quantity].median(), 1.05 * table[quantity])
    ax.set_xlabel("Start")
    plain_numbers(ax.yaxis)
    ax.legend(loc="best")
    return ax


def _mark_bounds(ax: Axes, table: pd.DataFrame, plotted: pd.Series) -> None:
    """Ring the rows of ``table`` that have a note, which are those that ended on a bound."""
    if "note" in table and len(marked := plotted[table["note"].fillna("").to_numpy() != ""]):
        ax.plot(
            marked.index,
            marked,
            "s",
            color=INK,
            markersize=7,
            markerfacecolor="none",
            label="on a bound",
        )
