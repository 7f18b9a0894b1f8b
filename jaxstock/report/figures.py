"""The report's figures, laid out and encoded."""

import base64
import io
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from jaxstock.inference.bootstrap import Bootstrap
from jaxstock.io.results import Results
from jaxstock.report import plots, status
from jaxstock.report.style import INK, styled, with_unit

_WIDTH = 10.0  # inches
_TITLES = {
    "b_over_bmsy": ("B/Bmsy", None),
    "f_over_fmsy": ("F/Fmsy", None),
    "ssb": ("Spawning stock biomass", "biomass"),
    "biomass": ("Total biomass", "biomass"),
    "recruits": ("Recruits", "numbers"),
    "f": ("Fishing mortality (per year)", None),
}
_SCALARS = {"msy": ("MSY", "biomass"), "k": ("K", "biomass"), "b1_over_k": ("B1/K", None)}
_SCALARS |= {"b_over_msst": ("B/MSST", None), "bmsy_over_k": ("Bmsy/K", None)}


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
        _title(ax, results, name)
    return _encoded(figure, "Stock trends with confidence limits", legend_of=panels[0])


@styled
def kobe(results: Results) -> Picture | None:
    if "b_over_bmsy" not in results.fit.timeseries:
        return None
    figure, (ax,) = _grid(1, 2, 4.0)
    status.plot_kobe(ax, results.fit, _replicates(results))
    return _encoded(figure, "Kobe plot: fishing mortality against biomass, relative to MSY")


@styled
def densities(results: Results) -> Picture | None:
    replicates, fit = _replicates(results), results.fit
    if replicates is None:
        return None
    figure, panels = _grid(len(fit.setup.headline), 3, 2.1)
    for ax, name in zip(panels, fit.setup.headline, strict=True):
        status.plot_density(ax, replicates[name], fit.estimates[name])
        _title(ax, results, name, line=False)
    return _encoded(figure, "Distribution of the bootstrap's replicates", legend_of=panels[0])


@styled
def fans(results: Results) -> Picture | None:
    limits, past = results.forecast_limits, results.fit.timeseries.to_pandas()
    if limits is None:
        return None
    figure, panels = _grid(2, 2, 2.9)
    names = {name: name for name in ("b_over_bmsy", "f_over_fmsy")}
    if "b_over_bmsy" not in past:
        names = {(stock := "ssb" if "ssb" in past else "biomass"): stock, "f": "mean_f"}
    for ax, (name, ahead) in zip(panels, names.items(), strict=True):
        rows = limits[limits["quantity"] == ahead].set_index("year")
        status.plot_fan(ax, past[name], dict(list(rows.groupby("method", sort=False))))
        _title(ax, results, name)
    return _encoded(figure, "Forecast with confidence limits", legend_of=panels[0])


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
    residuals = results.fit.residuals
    pooled = residuals["age"].isna() if "age" in residuals else np.ones(len(residuals), bool)
    if pooled.any():
        series = [
            (f"{name:.60}", rows) for name, rows in residuals[pooled].groupby("index", sort=False)
        ]
        yield "", _series_fits(series, "", 2 if len(series) < 5 else 3, 2.3)
    for fleet, rows in residuals[~pooled].groupby("index", sort=False):
        by_age = [(f"Age {age}", series) for age, series in rows.groupby("age")]
        yield fleet, _series_fits(by_age, fleet, 3 if len(by_age) in (3, 5, 6, 9) else 4, 2.0)


@styled
def _series_fits(series: list[tuple[str, Any]], fleet: str, columns: int, height: float) -> Picture:
    figure, panels = _grid(len(series), columns, height)
    for ax, (title, rows) in zip(panels, series, strict=True):
        plots.plot_index_fit(ax, rows).set_title(title)
    panels[0].set_ylabel("Index")
    return _encoded(figure, f"Observed and predicted index {fleet}", legend_of=panels[0])


def _replicates(results: Results) -> Any:
    bootstrap = results.methods.get("bootstrap")
    return bootstrap.replicates() if isinstance(bootstrap, Bootstrap) else None


def _title(ax: Any, results: Results, name: str, *, line: bool = True) -> None:
    stem, _, year = name.rpartition("_")
    title, unit = (_TITLES | _SCALARS).get(stem if year.isdigit() else name, (name, None))
    title += f" in {year}" * year.isdigit()
    ax.set_title(with_unit(title, getattr(results.assessment.units, unit) if unit else ""))
    if line and "_over_" in name:
        ax.axhline(1, color=INK, linewidth=0.6)


def _grid(count: int, columns: int, height: float) -> tuple[Figure, list[Any]]:
    """Panels keep their size, so a figure with spare columns is narrower."""
    rows, width, columns = math.ceil(count / columns), _WIDTH / columns, min(count, columns)
    figure = Figure(figsize=(width * columns, height * rows + 0.3), layout="constrained")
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
