"""Plots that compare methods of uncertainty."""

from typing import Any

import numpy as np

from jaxstock.advice.risk import RiskTable
from jaxstock.diagnostics.calibration import CalibrationTables
from jaxstock.report.style import INK, line_style, styled

_PANELS_PER_ROW = 3


def new_figure() -> Any:
    """Made outside the style, which would undo what a notebook sets up at its first figure."""
    import matplotlib.pyplot as plt

    return plt.figure(layout="constrained")


@styled
def panels(figure: Any, count: int) -> Any:
    figure.set_size_inches(3.4 * count, 3.3)
    return figure.subplots(1, count)


def add_monte_carlo_bands(risk: RiskTable, axes: Any) -> Any:
    for ax, quantity in zip(np.ravel(axes), risk.limits, strict=False):
        rows = risk.table[risk.table["quantity"] == quantity]
        for position, (_, curve) in enumerate(rows.groupby("method", sort=False)):
            band = (curve["probability"] + side * curve["mc_error"] for side in (-2, 2))
            colour = line_style(position)["color"]
            ax.fill_between(curve["quota"], *band, color=colour, alpha=0.2, linewidth=0)
    return axes


@styled
def plot_calibration(result: CalibrationTables, figure: Any) -> Any:
    """A method that is right follows the diagonal, and one above it understates the risk."""
    quantities = result.records.groupby("quantity", sort=False)
    columns = min(len(quantities), _PANELS_PER_ROW)
    rows = -(-len(quantities) // columns)
    figure.set(size_inches=(3.1 * columns, 2.9 * rows + 0.4), layout_engine="constrained")
    stated, styles = np.linspace(0, 1, 101), _styles(list(result.records["method"].unique()))
    for number, (quantity, records) in enumerate(quantities, 1):
        ax = figure.add_subplot(rows, columns, number)
        for method, own in records.groupby("method", sort=False):
            if len(given := np.sort(own["probability"].dropna())):
                realised = np.searchsorted(given, stated, side="right") / len(given)
                error = 2 * np.sqrt(realised * (1 - realised) / len(given))
                band = {"color": styles[method]["color"], "alpha": 0.12, "linewidth": 0}
                ax.fill_between(stated, realised - error, realised + error, **band)
                ax.plot(stated, realised, label=method, linewidth=1.2, **styles[method])
        ax.plot([0, 1], [0, 1], color=INK, linewidth=0.6)
        limit = result.limits.get(quantity)
        title = f"{limit.label}\npast its limit" if limit else f"{quantity}\nbelow a given value"
        ax.set(title=title, xlim=(0, 1), ylim=(0, 1), xlabel="Stated probability")
        ax.set_ylabel("Realised, ± 2 Monte Carlo errors" * (number % columns == 1 % columns))
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels))
    return figure


def _styles(methods: list[str]) -> dict[str, dict[str, Any]]:
    """The bootstrap's other kind of interval comes last, so the rest look as they do elsewhere."""
    ordered = sorted(methods, key=lambda name: "," in name)
    return {name: line_style(position) for position, name in enumerate(ordered)}
