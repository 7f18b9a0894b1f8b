"""The page that overlays several runs."""

from jaxstock.io.assessment import Units
from jaxstock.io.comparison import Comparison
from jaxstock.report.canvas import encoded, grid
from jaxstock.report.digest import TextTable
from jaxstock.report.figures import TRENDS
from jaxstock.report.labels import label
from jaxstock.report.page import template
from jaxstock.report.plots import plot_overlay
from jaxstock.report.style import styled
from jaxstock.text import rounded


def estimates_table(comparison: Comparison) -> TextTable:
    table = comparison.estimates
    table = table[~table.index.str.contains("^q_|_at_")]
    rows = [[label(name), *map(rounded, row)] for name, row in table.iterrows()]
    distinct = {unit["biomass"] for unit in comparison.units.values()} - {""}
    notes = ["The runs are in different units, which are not converted."] * (len(distinct) > 1)
    return TextTable("Estimates", ["Quantity", *table.columns], rows, notes)


@styled
def render_comparison(comparison: Comparison) -> str:
    series, (first, *others) = comparison.timeseries, comparison.units.values()
    units = Units(**first) if all(other == first for other in others) else None
    names = [name for name in TRENDS if name in series]
    figure, panels = grid(len(names), 2, 2.7)
    for ax, name in zip(panels, names, strict=True):
        plot_overlay(ax, {run: series.loc[run, name] for run in comparison.converged})
        ax.set_title(label(name, units))
    return template("comparison.html").render(
        title="Comparison of runs",
        failed=[name for name, converged in comparison.converged.items() if not converged],
        trends=encoded(figure, "Each run's trends", legend_of=panels[0]),
        estimates=estimates_table(comparison),
    )
