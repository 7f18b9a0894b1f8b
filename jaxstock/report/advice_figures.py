"""The report's figures of risk, status and forecasts."""

from jaxstock.io.results import UNADJUSTED, Results
from jaxstock.report import plots, status
from jaxstock.report.canvas import Picture, encoded, grid
from jaxstock.report.comparison import add_monte_carlo_bands
from jaxstock.report.figures import bootstrap_replicates
from jaxstock.report.labels import label, with_unit
from jaxstock.report.style import INK, styled


@styled
def risk_curves(results: Results) -> Picture | None:
    if results.risk is None:
        return None
    count = len(results.risk.limits)
    figure, panels = grid(count, max(min(count, 3), 2), 3.2)
    plots.plot_risk(results.risk, panels, unit=results.assessment.units.biomass)
    add_monte_carlo_bands(results.risk, panels)
    return encoded(figure, "Risk against quota, by method")


@styled
def kobe(results: Results) -> Picture | None:
    if "b_over_bmsy" not in results.timeseries:
        return None
    figure, (ax,) = grid(1, 2, 4.0)
    replicates = bootstrap_replicates(results) if results.fit.setup.ages is None else None
    status.plot_kobe(ax, results.timeseries, replicates)
    return encoded(figure, "Kobe plot: fishing mortality against biomass, relative to MSY")


@styled
def kobe_matrix(results: Results) -> Picture | None:
    if (matrix := results.kobe) is None:
        return None
    events = {"both": "B > Bmsy and F < Fmsy", "b_above_bmsy": "B > Bmsy"}
    parts = [(method, column) for method in results.methods for column in events]
    figure, panels = grid(len(parts), 1, 0.7 + 0.2 * min(matrix["quota"].nunique(), 25))
    for ax, (method, column) in zip(panels, parts, strict=True):
        status.plot_kobe_matrix(ax, matrix[matrix["method"] == method], column)
        ax.set_title(f"Per cent chance that {events[column]}: {method}")
        ax.set_ylabel(with_unit("Quota", results.assessment.units.biomass))
    return encoded(figure, "Kobe matrix: the chance of a healthy stock by quota and year")


@styled
def fans(results: Results) -> Picture | None:
    limits, past = results.forecast_limits, results.timeseries
    if limits is None:
        return None
    names = {name: name for name in ("b_over_bmsy", "f_over_fmsy")}
    if results.fit.setup.ages is not None:
        names = {(stock := "ssb" if "ssb" in past else "biomass"): stock, "f": "mean_f"}
    figure, panels = grid(2, 2, 2.7)
    for ax, (name, ahead) in zip(panels, names.items(), strict=True):
        rows = limits[limits["quantity"] == ahead].set_index("year")
        status.plot_fan(ax, past[name], dict(list(rows.groupby("method", sort=False))))
        ax.set_title(label(name, results.assessment.units))
        if "_over_" in name:
            ax.axhline(1, color=INK, linewidth=0.6)
    return encoded(figure, "Forecast with confidence limits", legend_of=panels[0])


@styled
def catch_against_f(results: Results) -> Picture | None:
    if (options := results.catch_options) is None:
        return None
    year, units = results.forecasts[UNADJUSTED].table.index[-1], results.assessment.units
    stock = "ssb" if "ssb" in options else "biomass"
    figure, panels = grid(2, 2, 2.9)
    for ax, (column, when) in zip(panels, {"catch": year, stock: year + 1}.items(), strict=True):
        plots.plot_catch_options(ax, options, column).set_title(label(f"{column}_{when}", units))
        ax.set_xlabel(f"{'Fully selected ' * bool(results.fit.setup.ages)}F in {year} (per year)")
    return encoded(figure, "Catch and the stock left against F", legend_of=panels[0])
