"""The report's figures of the data, the fit and the stock."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from jaxstock import plots
from jaxstock._base.labels import with_unit
from jaxstock._base.status import Status
from jaxstock.assessment import comparison
from jaxstock.assessment.results import Results, estimates_of_the_fit
from jaxstock.data.stock import Stock
from jaxstock.inference.bootstrap.method import Bootstrap
from jaxstock.report.canvas import Picture, encoded, grid


def has_status(names: Collection[str]) -> bool:
    """Whether both biomass and F are there against those of MSY or its proxy."""
    return all(name in names for name in Status.among(names).ratios)


def main_quantities(names: Collection[str]) -> list[str]:
    """Choose the status if it is there, or else the stock, F and any recruits."""
    if has_status(names):
        return list(Status.among(names).ratios)
    stock = "ssb" if "ssb" in names else "biomass"
    if "ssb" not in names and "exploitable_biomass" in names:
        stock = "exploitable_biomass"
    return [name for name in (stock, "f", "recruits") if name in names]


def trends(results: Results) -> Picture:
    names = comparison.trends(results.timeseries.columns)
    if "ssb" in names and "exploitable_biomass" in names:
        names.remove("exploitable_biomass")
    figure, panels = grid(len(names), 2, 2.6)
    for ax, name in zip(panels, names, strict=True):
        plots.trend(ax, results, name)
    return encoded(figure, "Stock trends with confidence limits", legend_of=panels[0])


def data(results: Results) -> Picture:
    fit = results.fit
    figure, (left, right) = grid(2, 2, max(2.4, 0.17 * len(fit.index_names)))
    plots.catch(left, fit).set_title(results.label("catch"))
    plots.coverage(right, fit).set_title("Years with an index")
    return encoded(figure, "Catch, and the years of each index")


def index_fits(results: Results) -> Iterator[tuple[str, Picture]]:
    """Yield the fit to each index, with its heading."""
    residuals = results.fit.residuals
    is_catch = residuals["index"].isin(results.fit.problem.catch_fleets)
    return _fits(residuals[~is_catch], "Index")


def catch_fits(results: Results) -> list[tuple[str, Picture]]:
    """Return the fit to each fleet's catch, if the model observes the catch with error."""
    residuals, fleets = results.fit.residuals, results.fit.problem.catch_fleets
    found = _fits(residuals[residuals["index"].isin(fleets)], "Catch")
    return [(fleet if len(fleets) > 1 else "", picture) for fleet, picture in found]


def _fits(residuals: pd.DataFrame, observed: str) -> Iterator[tuple[str, Picture]]:
    pooled, by_age = _by_ages(residuals)
    if len(pooled):
        series = [(f"{name:.40}", rows) for name, rows in pooled.groupby("index", sort=False)]
        yield "", _series_fits(series, observed, "", 2 if len(series) < 5 else 3, 2.2)
    for fleet, rows in by_age.groupby("index", sort=False):
        series = [(f"Age {age}", series) for age, series in rows.groupby("age")]
        columns = 3 if len(series) in (3, 5, 6, 9) else 4
        yield fleet, _series_fits(series, observed, fleet, columns, 1.9)


def bubbles(results: Results) -> Picture:
    pooled, by_age = _by_ages(results.fit.residuals)
    parts = [(f"{name:.50}", rows, "age") for name, rows in by_age.groupby("index", sort=False)]
    if len(pooled):
        parts.append(("", pooled, "index"))
    height = max(2.4 if len(by_age) else 1.3, 0.27 * pooled["index"].nunique())
    figure, panels = grid(len(parts), min(len(parts), 2), height)
    for ax, (title, rows, by) in zip(panels, parts, strict=True):
        plots.bubbles(ax, rows, by).set_title(title)
    return encoded(figure, "Standardized residuals", legend_of=panels[0])


def at_age(results: Results) -> Picture | None:
    fit, unit = results.fit, results.assessment.units.numbers
    if fit.ages is None:
        return None
    numbers = {"Numbers on 1 January": fit.numbers.to_pandas()}
    if isinstance(fit.data, Stock):
        numbers["Catch at age"] = fit.data.modelled_catch.to_pandas()
    has_recruitment = "ssb" in results.timeseries and "recruits" in results.timeseries
    figure, panels = grid(1 + len(numbers) + has_recruitment, 2, 2.8)
    plots.at_age(panels[0], fit.fishing_mortality.to_pandas()).set_title("F at age (per year)")
    for ax, (title, table) in zip(panels[1:], numbers.items(), strict=False):
        plots.at_age(ax, table, log=True).set_title(with_unit(title, unit))
    if has_recruitment:
        # Only a reference point's alpha and beta are those of the forecast's curve.
        points = results.reference_points
        curve = None if points is None else estimates_of_the_fit(points)
        plots.stock_recruit(panels[-1], fit, curve).set_title(results.label("recruits"))
        panels[-1].set_xlabel(results.label("ssb"))
    return encoded(figure, "F, numbers and catch at age; stock and recruitment")


def per_recruit(results: Results) -> Picture | None:
    if (curves := results.per_recruit) is None:
        return None
    units, stock = results.assessment.units, "ssb" if "ssb" in curves else "exploitable_biomass"
    each = f"{units.biomass} / {units.numbers}" if units.biomass and units.numbers else ""
    titles = {
        "yield_per_recruit": with_unit("Yield per recruit", each),
        f"{stock}_per_recruit": with_unit(
            f"{'SSB' if stock == 'ssb' else 'Biomass'} per recruit", each
        ),
        "yield": with_unit("Equilibrium yield", units.biomass),
    }
    marks = {
        name: x
        for name, x in results.estimates.items()
        if f"yield_per_recruit_at_{name}" in results.estimates
    }
    figure, panels = grid(3, 3, 2.7)
    for ax, (column, title) in zip(panels, titles.items(), strict=True):
        plots.per_recruit(ax, curves, column, marks).set_title(title)
    return encoded(figure, "Equilibria against F", legend_of=panels[0])


def densities(results: Results) -> Picture | None:
    replicates, fit = bootstrap_replicates(results), results.fit
    if replicates is None:
        return None
    figure, panels = grid(len(fit.headline), 3, 1.9)
    for ax, name in zip(panels, fit.headline, strict=True):
        plots.density(ax, replicates[name], fit.estimates[name])
        ax.set_title(results.label(name))
    return encoded(figure, "Distribution of the bootstrap's replicates", legend_of=panels[0])


def bootstrap_replicates(results: Results) -> pd.DataFrame | None:
    bootstrap = results.methods.get("bootstrap")
    return bootstrap.replicates(first=20_000) if isinstance(bootstrap, Bootstrap) else None


def _by_ages(residuals: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split the residuals into those of series with no single age, and those of series by age."""
    pooled = residuals["age"].isna() if "age" in residuals else np.ones(len(residuals), bool)
    return residuals[pooled], residuals[~pooled]


def _series_fits(
    series: list[tuple[str, pd.DataFrame]], observed: str, fleet: str, columns: int, height: float
) -> Picture:
    figure, panels = grid(len(series), columns, height)
    for ax, (title, rows) in zip(panels, series, strict=True):
        plots.index_fit(ax, rows).set_title(title)
    panels[0].set_ylabel(observed)
    description = f"Observed and predicted {observed.lower()}" + (f": {fleet}" if fleet else "")
    return encoded(figure, description, legend_of=panels[0])
