"""The page that overlays several runs."""

import json
from pathlib import Path

from jaxstock._base.installation import versions
from jaxstock._base.labels import label
from jaxstock._base.text import rounded
from jaxstock.assessment.comparison import Comparison
from jaxstock.errors import InputError
from jaxstock.io.results_folder import SUMMARY, replacing_results
from jaxstock.io.summary import write_csv
from jaxstock.plots.series import overlay
from jaxstock.report.canvas import encoded, grid
from jaxstock.report.digest import TextTable
from jaxstock.report.figures import TRENDS
from jaxstock.report.page import template


def estimates_table(comparison: Comparison) -> TextTable:
    table = comparison.estimates
    table = table[~table.index.str.contains("^q_|_at_")]
    rows = [[label(name), *map(rounded, row)] for name, row in table.iterrows()]
    distinct = {unit["biomass"] for unit in comparison.units.values()} - {""}
    notes = ["The runs are in different units, which are not converted."] * (len(distinct) > 1)
    return TextTable("Estimates", ["Quantity", *table.columns], rows, notes)


def render_comparison(comparison: Comparison) -> str:
    series, (first, *others) = comparison.timeseries, comparison.units.values()
    units = first if all(other == first for other in others) else None
    names = [name for name in TRENDS if name in series]
    figure, panels = grid(len(names), 2, 2.7)
    for ax, name in zip(panels, names, strict=True):
        overlay(ax, {run: series.loc[run, name] for run in comparison.converged})
        ax.set_title(label(name, units))
    return template("comparison.html").render(
        title="Comparison of runs",
        failed=[name for name, converged in comparison.converged.items() if not converged],
        trends=encoded(figure, "Each run's trends", legend_of=panels[0]),
        estimates=estimates_table(comparison),
    )


def write_comparison(comparison: Comparison, folder: Path) -> None:
    with replacing_results(folder, ()) as staging:
        if (folder / "fit.nc").exists():
            raise InputError(f"{folder} holds a run's results. Choose another folder.")
        write_csv(comparison.estimates.reset_index(), staging / "estimates.csv")
        write_csv(comparison.timeseries.reset_index(), staging / "timeseries.csv")
        (staging / "comparison.html").write_text(
            render_comparison(comparison), encoding="utf-8", errors="replace"
        )
        files = sorted([SUMMARY, *(path.name for path in staging.iterdir())])
        summary = {"converged": comparison.converged, "versions": versions(), "files": files}
        (staging / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
