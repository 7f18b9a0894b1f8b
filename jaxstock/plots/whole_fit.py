"""A whole fit in one figure: the stock's trends, and the fit to each set of observations."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxstock._base.labels import trends
from jaxstock.plots.fleets import mean_age
from jaxstock.plots.inputs import Fitted
from jaxstock.plots.series import index_fit, trend
from jaxstock.plots.style import log_numbers, new_figure, styled, whole_years

_PANELS_PER_ROW = 3
_AGES_IN_LEGEND = 5
_LEGEND: Any = {
    "loc": "best",
    "frameon": True,  # or its samples would pass for observations
    "fontsize": 7,
    "ncols": _AGES_IN_LEGEND,
    "columnspacing": 0.6,
    "handletextpad": 0.2,
}


class ResidualsByKind(NamedTuple):
    """The rows of `Fit.residuals`, by the kind of series, as each has a plot of its own.

    Attributes:
        totals: Of series with no single age, such as a biomass index or the catch in weight.
        at_age: Of indices and catches by age.
        compositions: Of proportions at age.
    """

    totals: pd.DataFrame
    at_age: pd.DataFrame
    compositions: pd.DataFrame


def residuals_by_kind(fit: Fitted) -> ResidualsByKind:
    rows, observations = fit.residuals, fit.observations
    if "age" not in rows:
        return ResidualsByKind(rows, rows[:0], rows[:0])
    pairs = zip(observations.series, observations.is_composition, strict=True)
    proportions = {(series.fleet, series.age) for series, is_composition in pairs if is_composition}
    is_total = rows["age"].isna().to_numpy()
    is_proportion = np.array(
        [series in proportions for series in zip(rows["index"], rows["age"], strict=True)], bool
    )
    return ResidualsByKind(rows[is_total], rows[~is_total & ~is_proportion], rows[is_proportion])


def summary(fit: Fitted, figure: Figure | None = None) -> Figure:
    """Plot a fit of any model: biomass, recruits and F, and then the fit to each index.

    Points are observations and lines are predictions. An index by age has a colour for each age,
    and an age composition is shown by its mean age.

    Args:
        figure: An empty figure to draw in. The default is a new one.
    """
    return _draw(new_figure() if figure is None else figure, fit)


@styled
def _draw(figure: Figure, fit: Fitted) -> Figure:
    names = trends(list(map(str, fit.timeseries)))
    totals, at_age, _ = residuals_by_kind(fit)
    kinds = (
        (totals, index_fit, ""),
        (at_age, _fit_by_age, ", by age"),
        (fit.mean_ages, mean_age, ": mean age"),
    )
    fits = [
        (plot, rows, f"{fleet:.28}{detail}")
        for residuals, plot, detail in kinds
        for fleet, rows in residuals.groupby("index", sort=False)
    ]
    count = len(names) + len(fits)
    columns = 2 if count in (2, 4) else _PANELS_PER_ROW
    n_rows = -(-count // columns)
    figure.set_size_inches(3.4 * columns, 2.3 * n_rows + 0.3)
    figure.set_layout_engine("constrained")
    panels = [figure.add_subplot(n_rows, columns, number + 1) for number in range(count)]
    for ax, name in zip(panels, names, strict=False):
        trend(ax, fit, name)
    explained = set()
    for ax, (plot, rows, title) in zip(panels[len(names) :], fits, strict=True):
        plot(ax, rows).set_title(title)
        if plot is _fit_by_age or plot not in explained:
            ax.legend(**_LEGEND)
        explained.add(plot)
    if not fit.converged:
        figure.suptitle("The fit did not converge", weight="bold")
    return figure


def _fit_by_age(ax: Axes, residuals: pd.DataFrame) -> Axes:
    """Plot one fleet's observed and predicted values, with a colour for each age."""
    ages = residuals.groupby("age")
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(ages)))
    named = np.linspace(0, len(ages) - 1, _AGES_IN_LEGEND).round()
    line = "fitted" if "fitted" in residuals else "predicted"
    for position, ((age, rows), colour) in enumerate(zip(ages, colours, strict=True)):
        legend = str(age) if position in named else None
        ax.plot(rows["year"], rows[line], color=colour, linewidth=1)
        ax.plot(rows["year"], rows["observed"], ".", color=colour, markersize=4, label=legend)
    if (residuals["observed"] > 0).all():
        ax.set_yscale("log")
        log_numbers(ax.yaxis)
    whole_years(ax, 4)
    return ax
