"""The report's figures, laid out and encoded."""

import base64
import io
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from jaxstock.io.results import Results
from jaxstock.report import plots
from jaxstock.report.style import styled, with_unit

_WIDTH = 10.0  # inches
_TITLES = {
    "ssb": ("Spawning stock biomass", "biomass"),
    "biomass": ("Total biomass", "biomass"),
    "recruits": ("Recruits", "numbers"),
    "f": ("Fishing mortality (per year)", None),
}


class Picture(NamedTuple):
    description: str
    source: str


@styled
def trends(results: Results) -> Picture:
    fit, assessment = results.fit, results.assessment
    names = [name for name in _TITLES if name in fit.timeseries]
    figure, panels = _grid(len(names), 2, 2.9)
    for ax, name in zip(panels, names, strict=True):
        plots.plot_trend(ax, fit, name, results.methods, assessment.uncertainty.level)
        title, unit = _TITLES[name]
        ax.set_title(with_unit(title, getattr(assessment.units, unit) if unit else ""))
    return _encoded(figure, "Stock trends with confidence limits", legend_of=panels[0])


@styled
def risk_curves(results: Results) -> Picture | None:
    if results.risk is None:
        return None
    count = len(results.risk.limits)
    figure, panels = _grid(count, max(min(count, 3), 2), 3.4)
    plots.plot_risk(results.risk, panels, unit=results.assessment.units.biomass)
    return _encoded(figure, "Risk against quota, by method")


@styled
def catch_against_f(results: Results) -> Picture | None:
    options = results.catch_options
    if options is None:
        return None
    year, unit = results.forecasts["estimate"].table.index[-1], results.assessment.units.biomass
    stock = ("ssb", "SSB") if "ssb" in options else ("biomass", "Biomass")
    titles = {"catch": f"Catch in {year}", stock[0]: f"{stock[1]} on 1 January {year + 1}"}
    figure, panels = _grid(2, 2, 3.3)
    for ax, (column, title) in zip(panels, titles.items(), strict=True):
        plots.plot_catch_options(ax, options, column)
        ax.set_title(with_unit(title, unit))
        ax.set_xlabel(f"{'Fully selected ' * ('ssb' in options)}F in {year} (per year)")
    return _encoded(figure, "Catch and the stock left against F", legend_of=panels[0])


def index_fits(results: Results) -> Iterator[tuple[str, Picture]]:
    for fleet, rows in results.fit.residuals.groupby("index", sort=False):
        yield str(fleet), _fleet_fit(str(fleet), rows)


@styled
def _fleet_fit(fleet: str, rows: Any) -> Picture:
    by_age = [(f"Age {age}", series) for age, series in rows.groupby("age")]
    figure, panels = _grid(len(by_age), 3 if len(by_age) in (3, 5, 6, 9) else 4, 2.0)
    for ax, (title, series) in zip(panels, by_age, strict=True):
        plots.plot_index_fit(ax, series).set_title(title)
    panels[0].set_ylabel("Index")
    return _encoded(figure, f"Observed and predicted index: {fleet}", legend_of=panels[0])


def _grid(count: int, columns: int, height: float) -> tuple[Figure, list[Any]]:
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(_WIDTH, height * rows + 0.3), layout="constrained")
    cells = figure.add_gridspec(rows, columns, hspace=0.06)
    return figure, [figure.add_subplot(cells[i]) for i in range(count)]


def _encoded(figure: Figure, description: str, legend_of: Any = None) -> Picture:
    if legend_of is not None:
        figure.legend(*legend_of.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format="svg", metadata={"Date": None})
    encoded = base64.b64encode(content.getvalue()).decode()
    return Picture(description, f"data:image/svg+xml;base64,{encoded}")
