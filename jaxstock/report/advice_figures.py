"""The report's figures of risk, status and forecasts."""

from jaxstock import plots
from jaxstock._base.labels import with_unit
from jaxstock.advice.risk import RiskCurves
from jaxstock.assessment.results import UNADJUSTED, Results
from jaxstock.plots.style import INK
from jaxstock.report.canvas import Picture, encoded, grid
from jaxstock.report.figures import bootstrap_replicates, has_status


def risk_curves(results: Results, risk: RiskCurves | None) -> Picture | None:
    if risk is None:
        return None
    count = len(risk.limits)
    figure, panels = grid(count, max(min(count, 3), 2), 3.2)
    risk.plot(panels, unit=results.assessment.units.biomass)
    return encoded(figure, "Risk against quota, by method")


def kobe(results: Results) -> Picture | None:
    if not has_status(results.timeseries):
        return None
    figure, (ax,) = grid(1, 2, 4.0)
    replicates = bootstrap_replicates(results)
    if replicates is not None and not has_status(replicates):
        replicates = None
    plots.kobe(ax, results.timeseries, replicates)
    reference = f"{results.status.f} and {results.status.b}"
    return encoded(figure, f"Kobe plot: fishing mortality against biomass, relative to {reference}")


def kobe_matrix(results: Results) -> Picture | None:
    if (matrix := results.kobe) is None:
        return None
    b, f = results.status.b, results.status.f
    events = {"both": f"B > {b} and F < {f}", "b_above_bmsy": f"B > {b}"}
    # A method that withholds most of its matrix would only fill the page with dashes.
    stated = matrix.groupby("method", sort=False)["both"].apply(lambda x: x.notna().mean() > 0.5)
    methods = stated.index[stated] if stated.any() else stated.index
    parts = [(method, column) for method in methods for column in events]
    figure, panels = grid(len(parts), 1, 0.7 + 0.2 * min(matrix["quota"].nunique(), 25))
    for ax, (method, column) in zip(panels, parts, strict=True):
        plots.kobe_matrix(ax, matrix[matrix["method"] == method], column)
        ax.set_title(f"Per cent chance that {events[column]}: {method}")
        ax.set_ylabel(with_unit("Quota", results.assessment.units.biomass))
    return encoded(figure, "Kobe matrix: the chance of a healthy stock by quota and year")


def fans(results: Results) -> Picture | None:
    limits, past = results.forecast_limits, results.timeseries
    if limits is None:
        return None
    limits = limits[limits["method"].isin(results.plotted_methods)]
    projected = set(limits["quantity"])
    stock = "ssb" if "ssb" in past and "ssb" in projected else "biomass"
    names = {stock: stock, "f": "mean_f" if "mean_f" in projected else "f"}
    if results.fit.ages is None and has_status(past) and has_status(projected):
        names = {name: name for name in results.status.ratios}
    figure, panels = grid(2, 2, 2.7)
    for ax, (name, ahead) in zip(panels, names.items(), strict=True):
        rows = limits[limits["quantity"] == ahead].set_index("year")
        plots.fan(ax, past[name], dict(list(rows.groupby("method", sort=False))))
        ax.set_title(results.label(name))
        if "_over_" in name:
            ax.axhline(1, color=INK, linewidth=0.6)
    return encoded(figure, "Forecast with confidence limits", legend_of=panels[0])


def catch_against_f(results: Results) -> Picture | None:
    if (options := results.catch_options) is None:
        return None
    year = results.forecasts[UNADJUSTED].table.index[-1]
    f = "Fully selected F" if results.fit.model.has_per_recruit else "F"
    stock = "ssb" if "ssb" in options else "biomass"
    figure, panels = grid(2, 2, 2.9)
    for ax, (column, when) in zip(panels, {"catch": year, stock: year + 1}.items(), strict=True):
        plots.catch_options(ax, options, column).set_title(results.label(f"{column}_{when}"))
        ax.set_xlabel(f"{f} in {year} (per year)")
    return encoded(figure, "Catch and the stock left against F", legend_of=panels[0])
