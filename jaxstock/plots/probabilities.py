"""Plots of the probabilities that each method states: by quota, and against what came true."""

from collections.abc import Mapping, Sequence
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from jaxstock._base.labels import method_label
from jaxstock.errors import InputError
from jaxstock.plots.style import AS_TEXT, INK, LineStyle, line_style, plain_numbers, styled
from jaxstock.plots.style import new_figure as new_figure

Panels = Axes | Sequence[Axes] | NDArray[np.object_]

_TITLE_WIDTH = 32  # characters that fit over one of three panels
_PANELS_PER_ROW = 3


def unmanaged_figure() -> Figure:
    """Return a figure to save, which opens no window."""
    return Figure()


@styled
def side_by_side(figure: Figure, count: int) -> Panels:
    """Divide a figure into one row of panels."""
    figure.set_size_inches(3.4 * count, 3.3)
    return figure.subplots(1, count)


@styled
def risk_curves(
    axes: Panels, table: pd.DataFrame, events: Mapping[str, str], xlabel: str
) -> Panels:
    """Plot a risk table, with a panel for each quantity in ``events``, which describes it."""
    panels = np.ravel(np.asarray(axes, object))
    if len(panels) < len(events):
        raise InputError(
            f"the plot needs {len(events)} axes, one per quantity, and got {len(panels)}."
        )
    for ax, (quantity, event) in zip(panels, events.items(), strict=False):
        _risk_panel(ax, table[table["quantity"] == quantity])
        ax.set_title(fill(event, _TITLE_WIDTH), **AS_TEXT)
        ax.set_xlabel(xlabel, **AS_TEXT)
    panels[0].set_ylabel("Probability")
    # A mark that only a later panel has needs its entry too.
    entries = {
        line.get_label(): line for ax in panels for line in ax.get_legend_handles_labels()[0]
    }
    panels[0].legend(entries.values(), entries, loc="best")
    return axes


def _risk_panel(ax: Axes, rows: pd.DataFrame) -> None:
    for position, (method, curve) in enumerate(rows.groupby("method", sort=False)):
        quota, risk, style = curve["quota"], curve["probability"], line_style(position)
        marker = "o" if len(curve) < 6 else ""
        ax.plot(quota, risk, label=method_label(method), marker=marker, markersize=4, **style)
        lower, upper = risk - 2 * curve["mc_error"], risk + 2 * curve["mc_error"]
        ax.fill_between(quota, lower, upper, color=style["color"], alpha=0.2, linewidth=0)
    if len(noted := rows[(rows["note"] != "") & rows["probability"].notna()]):
        ax.plot(
            noted["quota"], noted["probability"], "x", color=INK, markersize=4, label="in doubt"
        )
    if len(capped := rows["quota"][rows["capped"]]):
        ax.axvspan(capped.min(), capped.max(), color="#eeeeee", zorder=0, label="F capped")
    if rows["probability"].isna().all():
        ax.text(0.5, 0.5, "No risk can be stated", ha="center", transform=ax.transAxes)
        ax.update_datalim([(rows["quota"].min(), 0), (rows["quota"].max(), 1)])
    ax.set_ylim(-0.02, 1.02)
    plain_numbers(ax.xaxis, 4)


@styled
def calibration_curves(figure: Figure, records: pd.DataFrame, limits: Mapping[str, str]) -> Figure:
    """Plot realised against stated probability, with a panel for each quantity.

    A well calibrated method follows the diagonal, and one above it understates the risk.

    Args:
        records: A calibration's, by set, method and quantity.
        limits: The label of each quantity that is tested against a limit.
    """
    quantities = records.groupby("quantity", sort=False)
    columns = min(len(quantities), _PANELS_PER_ROW)
    rows = -(-len(quantities) // columns)
    figure.set(size_inches=(3.1 * columns, 2.9 * rows + 0.4), layout_engine="constrained")
    stated, styles = np.linspace(0, 1, 101), _styles(list(records["method"].unique()))
    for number, (quantity, of_quantity) in enumerate(quantities):
        ax = figure.add_subplot(rows, columns, number + 1)
        for method, own in of_quantity.groupby("method", sort=False):
            if len(given := np.sort(own["probability"].dropna())):
                realised = np.searchsorted(given, stated, side="right") / len(given)
                error = 2 * np.sqrt(realised * (1 - realised) / len(given))
                lower, upper, colour = realised - error, realised + error, styles[method]["color"]
                ax.fill_between(stated, lower, upper, color=colour, alpha=0.12, linewidth=0)
                ax.plot(
                    stated, realised, label=method_label(method), linewidth=1.2, **styles[method]
                )
        ax.plot([0, 1], [0, 1], color=INK, linewidth=0.6)
        limit = limits.get(quantity)
        title = f"{limit}\npast its limit" if limit else f"{quantity}\nbelow a given value"
        ax.set(title=title, xlim=(0, 1), ylim=(0, 1), xlabel="Stated probability")
        if number % columns == 0:
            ax.set_ylabel("Realised, ± 2 Monte Carlo SE")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels))
    return figure


def _styles(methods: list[str]) -> dict[str, LineStyle]:
    """The bootstrap's other kind of interval comes last, so the rest look as they do elsewhere."""
    ordered = sorted(methods, key=lambda name: "," in name)
    return {name: line_style(position) for position, name in enumerate(ordered)}
