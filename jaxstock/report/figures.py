"""The report's figures: of the stock, the data and the fit, and then of the advice."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxstock import plots
from jaxstock._base import labels
from jaxstock._base.labels import method_label, with_unit
from jaxstock._base.text import rounded
from jaxstock.advice.risk import RiskCurves
from jaxstock.assessment.results import UNADJUSTED, Results, estimates_of_the_fit
from jaxstock.data.stock import Stock
from jaxstock.inference.bootstrap.method import Bootstrap
from jaxstock.plots.ages import bubble_area
from jaxstock.plots.references import declared_levels, reference_levels
from jaxstock.plots.standard import standard_caption, standard_quantities
from jaxstock.plots.style import line_style
from jaxstock.plots.whole_fit import residuals_by_kind
from jaxstock.report.canvas import Picture, encoded, grid
from jaxstock.report.digest import has_status

_STANDARD_SIZE = 4.4, 2.75  # inches
_STANDARD_NAMES = {
    "catch": "catches",
    "recruits": "recruitment",
    "f": "fishing_pressure",
    "b": "stock_status",
}
_MEANINGS = {
    "Fmsy": "the fishing that gives the largest long-term catch",
    "Fpa": "the most that is precautionary",
    "Flim": "the fishing that would take the stock to Blim",
    "Bmsy": "the stock that gives the largest long-term catch",
    "Blim": "below this the stock produces fewer young",
    "Bpa": "Blim with a margin for error",
    "MSY Btrigger": "below this the advice reduces fishing",
}


def standard_graphs(results: Results) -> Picture:
    return encoded(plots.standard_graphs(results, Figure()), "The standard graphs")


def each_standard_graph(results: Results) -> dict[str, Picture]:
    """Draw the standard graphs one by one, so that a narrow page can stack them."""
    pictures = {}
    for quantity in standard_quantities(results):
        figure = Figure(_STANDARD_SIZE)
        # Fixed margins line up the axes of separate images.
        right = 0.78 if reference_levels(results, quantity) else 0.96
        figure.subplots_adjust(left=0.15, bottom=0.1, right=right, top=0.9)
        ax = plots.standard_graph(figure.add_subplot(), results, quantity)
        name = _STANDARD_NAMES.get(quantity.partition("_over_")[0], "stock_size")
        pictures[name] = encoded(figure, ax.get_title("left"))
    return pictures


def standard_key(results: Results) -> str:
    """Explain the standard graphs' intervals, and the reference points that they show."""
    names = {x for name in standard_quantities(results) for x in reference_levels(results, name)}
    meanings = [f"{name}: {meaning}." for name, meaning in _MEANINGS.items() if name in names]
    return " ".join([standard_caption(results), *meanings])


def record(results: Results) -> Picture | None:
    """Plot the robust method's record, if the advice is that method's."""
    if not (results.trust.method == "robust" and (robust := results.robust) and robust.record):
        return None
    names = robust.record.quantities
    figure, panels = grid(len(names), max(len(names), 2), 2.3)
    for ax, name in zip(panels, names, strict=True):
        plots.robust_record(ax, robust, name, level=results.level).set_title(results.label(name))
    description = "Earlier estimates against this fit's, and the robust interval"
    return encoded(figure, description, legend_of=panels[0])


def trends(results: Results) -> Picture:
    names = labels.trends(results.timeseries.columns)
    if "ssb" in names and "exploitable_biomass" in names:
        names.remove("exploitable_biomass")
    figure, panels = grid(len(names), 2, 2.6)
    for ax, name in zip(panels, names, strict=True):
        plots.trend(ax, results, name)
    return encoded(figure, "Stock trends with their intervals", legend_of=panels[0])


def data(results: Results) -> Picture:
    fit = results.fit
    figure, (left, right) = grid(2, 2, max(2.4, 0.17 * len(fit.index_names)))
    plots.catch(left, fit).set_title(results.label("catch"))
    plots.coverage(right, fit).set_title("Years with an index")
    return encoded(figure, "Catch, and the years of each index")


def index_fits(results: Results) -> Iterator[tuple[str, Picture]]:
    """Yield the fit to each index, with its heading."""
    return _fits(results, of_catch=False)


def catch_fits(results: Results) -> list[tuple[str, Picture]]:
    """Return the fit to each fleet's catch, if the model observes the catch with error."""
    has_several = len(results.fit.problem.catch_fleets) > 1
    return [(fleet if has_several else "", x) for fleet, x in _fits(results, of_catch=True)]


def _fits(results: Results, *, of_catch: bool) -> Iterator[tuple[str, Picture]]:
    fleets, observed = results.fit.problem.catch_fleets, "Catch" if of_catch else "Index"
    totals, by_age, _ = (
        rows[rows["index"].isin(fleets) == of_catch] for rows in residuals_by_kind(results.fit)
    )
    if len(totals):
        series = [(f"{name:.40}", rows) for name, rows in totals.groupby("index", sort=False)]
        yield "", _series_fits(series, observed, "", 2 if len(series) < 5 else 3, 2.2)
    for fleet, rows in by_age.groupby("index", sort=False):
        series = [(f"Age {age}", series) for age, series in rows.groupby("age")]
        columns = 3 if len(series) in (3, 5, 6, 9) else 4
        yield fleet, _series_fits(series, observed, fleet, columns, 1.9)


def composition_fits(results: Results) -> Picture | None:
    """Plot each age composition: its mean age by year, and its proportions over all years."""
    means = results.fit.mean_ages.groupby("index", sort=False)
    if not len(means):
        return None
    pooled = residuals_by_kind(results.fit).compositions.groupby("index")
    figure, panels = grid(2 * len(means), 2 if len(means) < 3 else 4, 2.1)
    for (name, rows), left, right in zip(means, panels[::2], panels[1::2], strict=True):
        plots.mean_age(left, rows).set(title=f"{name:.28}", ylabel="Mean age")
        plots.proportions(right, pooled.get_group(name)).set_ylabel("Proportion, all years")
    return encoded(figure, "Observed and predicted age compositions", legend_of=panels[0])


def bubbles(results: Results) -> Picture:
    """Plot the standardized residuals: a panel for each fleet by age, and one for the totals."""
    totals, by_age, compositions = residuals_by_kind(results.fit)
    parts = [
        (f"{name:.40}{kind}", rows, "age")
        for residuals, kind in ((by_age, ""), (compositions, ": age composition"))
        for name, rows in residuals.groupby("index", sort=False)
    ]
    height = max(2.4 if parts else 1.3, 0.27 * totals["index"].nunique())
    if len(totals):
        parts.append(("Totals" if len(compositions) else "", totals, "index"))
    area = min(bubble_area(rows, by) for _, rows, by in parts)
    figure, panels = grid(len(parts), min(len(parts), 2), height)
    for ax, (title, rows, by) in zip(panels, parts, strict=True):
        plots.bubbles(ax, rows, by, area).set_title(title)
    return encoded(figure, "Standardized residuals", legend_of=panels[0])


def f_by_fleet(results: Results) -> Picture | None:
    """Plot the parts of F, if it has more than one."""
    table = results.fit_tables.get("f_by_fleet")
    if table is None or (table["fleet"].nunique() == 1 and not table["discards"].any()):
        return None
    figure, (ax,) = grid(1, 1, 2.8)
    plots.f_by_fleet(ax, table).set_title(results.label("f"))
    return encoded(figure, "Fishing mortality by fleet", legend_of=ax)


def selectivities(results: Results) -> Picture | None:
    if (table := results.fit_tables.get("selectivity")) is None:
        return None
    each = table.groupby(["kind", "name"], sort=False)
    height = 2.2 + 0.1 * each["years"].nunique().max()
    figure, panels = grid(len(each), {1: 2, 2: 2, 3: 3, 5: 3, 6: 3, 9: 3}.get(len(each), 4), height)
    for ax, ((kind, name), rows) in zip(panels, each, strict=True):
        plots.selectivity(ax, rows).set_title(f"{name:.22} ({kind})")
    return encoded(figure, "Selectivity at age")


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
        plots.reference_lines(panels[-1], declared_levels(results, "ssb"), "x")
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


def _series_fits(
    series: list[tuple[str, pd.DataFrame]], observed: str, fleet: str, columns: int, height: float
) -> Picture:
    figure, panels = grid(len(series), columns, height)
    for ax, (title, rows) in zip(panels, series, strict=True):
        plots.index_fit(ax, rows).set_title(title)
    panels[0].set_ylabel(observed)
    description = f"Observed and predicted {observed.lower()}" + (f": {fleet}" if fleet else "")
    return encoded(figure, description, legend_of=panels[0])


def risk_curves(results: Results, risk: RiskCurves | None) -> Picture | None:
    if risk is None:
        return None
    count = len(risk.limits)
    figure, panels = grid(count, max(min(count, 3), 2), 3.2)
    risk.plot(panels, unit=results.assessment.units.biomass, methods=results.shown_methods)
    return encoded(figure, "Risk against quota, by method")


def kobe(results: Results) -> Picture | None:
    """Plot the stock's track against the declared points, or else against the model's own."""
    figure, (ax,) = grid(1, 2, 4.0)
    ax.set_title("Adjusted by the robust method" if results.is_moved else "")
    stock = "ssb" if "ssb" in results.timeseries else "biomass"
    if "fmsy" in results.declared and (b_levels := declared_levels(results, stock)):
        track = results.advised_timeseries[[stock, "f"]]
        plots.declared_kobe(ax, track, b_levels, declared_levels(results, "f"))
        ax.set(xlabel=results.label(stock), ylabel=results.label("f"))
        return encoded(figure, "Kobe plot: fishing mortality against biomass, with declared points")
    if not has_status(results.timeseries):
        return None
    replicates = bootstrap_replicates(results)
    if replicates is not None and not has_status(replicates):
        replicates = None
    # The replicates lie about the fit, and so not about a stock that has moved.
    plots.kobe(ax, results.advised_timeseries, None if results.is_moved else replicates)
    reference = f"{results.status.f} and {results.status.b}"
    return encoded(figure, f"Kobe plot: fishing mortality against biomass, relative to {reference}")


def kobe_matrix(results: Results) -> Picture | None:
    if (matrix := results.kobe) is None:
        return None
    b, f = results.status.b, "declared Fmsy" if "fmsy" in results.declared else results.status.f
    events = {"both": f"B > {b} and F < {f}", "b_above_bmsy": f"B > {b}"}
    # A method that withholds most of its matrix would only fill the page with dashes.
    stated = matrix.groupby("method", sort=False)["both"].apply(lambda x: x.notna().mean() > 0.5)
    methods = stated.index[stated] if stated.any() else stated.index
    parts = [(method, column) for method in methods for column in events]
    figure, panels = grid(len(parts), 1, 0.7 + 0.2 * min(matrix["quota"].nunique(), 25))
    for ax, (method, column) in zip(panels, parts, strict=True):
        plots.kobe_matrix(ax, matrix[matrix["method"] == method], column)
        ax.set_title(f"Probability (%) that {events[column]}: {method_label(method)}")
        ax.set_ylabel(with_unit("Quota", results.assessment.units.biomass))
    return encoded(figure, "Kobe matrix: the probability of a healthy stock by quota and year")


def fans(results: Results) -> Picture | None:
    """Plot the stock and F in the past and in the forecast."""
    intervals, past = results.forecast_limits, results.advised_timeseries
    if intervals is None:
        return None
    intervals = intervals[intervals["method"].isin(results.plotted_methods)]
    if results.is_moved:
        intervals = intervals.assign(estimate=intervals["adjusted"])
    projected = set(intervals["quantity"])
    stock = "ssb" if "ssb" in past and "ssb" in projected else "biomass"
    names = {stock: stock, "f": "mean_f" if "mean_f" in projected else "f"}
    is_relative = results.fit.ages is None and not results.declared
    if is_relative and has_status(past) and has_status(projected):
        names = {name: name for name in results.status.ratios}
    figure, panels = grid(2, 2, 2.7)
    for ax, (name, ahead) in zip(panels, names.items(), strict=True):
        rows = intervals[intervals["quantity"] == ahead].set_index("year")
        plots.fan(ax, past[name], dict(list(rows.groupby("method", sort=False))))
        ax.set_title(results.label(name) + (", adjusted" if results.is_moved else ""))
        plots.reference_lines(ax, reference_levels(results, name))
    return encoded(figure, "Forecast with its intervals", legend_of=panels[0])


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
    plots.reference_lines(panels[1], declared_levels(results, stock))
    return encoded(figure, "Catch and the remaining stock against F", legend_of=panels[0])


def prior_figure(table: pd.DataFrame) -> Picture:
    """Plot each prior beside the lognormal approximation to its parameter's estimate."""
    figure, panels = grid(len(table), 3, 2.0)
    for ax, (_, row) in zip(panels, table.iterrows(), strict=True):
        curves = {"prior": row[["median", "sd"]], "estimate": row[["estimate", "log_se"]]}
        for name, (centre, sd) in curves.items():
            z = np.linspace(-3.5, 3.5, 200)
            style = line_style(int(name == "prior"))
            ax.plot(centre * np.exp(sd * z), np.exp(-(z**2) / 2) / sd, label=name, **style)
        title = row["quantity"] + (": drives the advice" if row["drives"] else "")
        ax.set(xscale="log", yticks=[], ylim=(0, None), title=title)
        ticks = row["median"] * np.exp(row["sd"] * np.array([-2.5, 0, 2.5]))
        ax.set_xticks(ticks, [rounded(x, 2) for x in ticks])
        ax.minorticks_off()
    return encoded(figure, "Each prior against its estimate", legend_of=panels[0])
