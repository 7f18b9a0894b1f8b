"""Plots of diagnostics. Each draws on the axes that it is given."""

import pandas as pd
from matplotlib.axes import Axes

from jaxstock.report.plots import plot_overlay
from jaxstock.report.style import BLUE, INK, ORANGE, line_style, log_numbers, plain_numbers, styled


def plot_retrospective(ax: Axes, table: pd.DataFrame, quantity: str, years: int = 25) -> Axes:
    """The last ``years`` of a retrospective's ``table``, with each peel to its last catch year."""
    runs = {}
    for peel, rows in table.groupby("peel"):
        values = rows.set_index("year")[quantity].iloc[:-1]
        runs[f"to {values.index[-1]}"] = values.iloc[-max(years - int(peel), 2) :]
    return plot_overlay(ax, runs, mark_ends=True)


@styled
def plot_profile(ax: Axes, table: pd.DataFrame, threshold: float | None = None) -> Axes:
    """A profile's ``table``: the objective and each source's part, less their own lowest."""
    parts = table.drop(columns="converged").dropna(axis=1, how="all")
    rise = parts - parts.min()
    if "objective" not in rise:
        ax.text(0.5, 0.5, "No fit converged", ha="center", transform=ax.transAxes)
        return ax
    ax.plot(rise.index, rise["objective"], ".-", color=INK, label="total", zorder=3)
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
    ax.set(xscale="log", ylim=(0, None), ylabel="Rise in the objective")
    log_numbers(ax.xaxis)
    ax.legend(loc="upper center", fontsize=7, ncols=2)
    return ax


@styled
def plot_influence(ax: Axes, table: pd.DataFrame, count: int = 12) -> Axes:
    """The observations of an `influence` table whose misfit moves the result most."""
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
    ax.set_yticks(range(len(rows)), names, size=8)
    ax.set_xlabel("Change due to this observation's misfit (%)")
    plain_numbers(ax.xaxis)
    return ax


@styled
def plot_jitter(ax: Axes, table: pd.DataFrame, quantity: str) -> Axes:
    """Where each start of a `jitter` ended."""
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
    ax.set_ylim(0, 1.1 * min(table[quantity].max(), 5 * table[quantity].median()) or 1)
    ax.set_xlabel("Start")
    plain_numbers(ax.yaxis)
    ax.legend(loc="best")
    return ax
