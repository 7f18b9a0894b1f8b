"""The page that overlays several runs."""

import json
from pathlib import Path

import pandas as pd

from jaxstock._base.installation import versions
from jaxstock._base.labels import label, trends
from jaxstock._base.text import counted, listed, rounded
from jaxstock.assessment.comparison import Comparison
from jaxstock.errors import InputError
from jaxstock.io.results_folder import SUMMARY, replacing_results
from jaxstock.io.summary import write_csv
from jaxstock.plots.series import overlay
from jaxstock.report.canvas import drawing, encoded, grid
from jaxstock.report.digest import Footnotes, TextTable
from jaxstock.report.page import template


def comparison_tables(comparison: Comparison) -> list[TextTable]:
    """Tabulate the estimates, each group of comparable objectives, and the remaining runs."""
    objectives = comparison.objectives
    tables = [estimates_table(comparison)]
    tables += [_comparable(runs) for _, runs in objectives.groupby("group")]
    if len(others := objectives[objectives["group"].isna()]):
        tables.append(_incomparable(others))
    return tables


def estimates_table(comparison: Comparison) -> TextTable:
    table, yearly = comparison.estimates, comparison.timeseries
    # A trend with no year in its name repeats a row that has one.
    table = table[~table.index.str.contains("^q_|_at_") & ~table.index.isin(["objective", *yearly])]
    units, notes = _shared_units(comparison), []
    rows = [
        [label(name, units, comparison.labels), *map(rounded, row)]
        for name, row in table.iterrows()
    ]
    if len({unit["biomass"] for unit in comparison.units.values()} - {""}) > 1:
        notes.append("The runs are in different units, which are not converted.")
    ends = {run: yearly.loc[run].index[-1] - 1 for run in comparison.converged}
    if len(set(ends.values())) > 1:
        years = listed([f"{run} in {year}" for run, year in ends.items()], len(ends))
        notes.append(
            f"The runs' catches end in different years: {years}. A terminal estimate with no year "
            "in its name, such as the survivors, is at each run's own end."
        )
    return TextTable("Estimates", ["Quantity", *table.columns], rows, notes)


def _comparable(runs: pd.DataFrame) -> TextTable:
    columns = {"objective": "Objective", "aic": "AIC", "delta_aic": "Delta AIC"}
    figures, footnotes = runs[list(columns)].dropna(axis=1, how="all"), Footnotes()
    rows = [
        [
            footnotes.marked(name, run["note"]),
            str(run["n_parameters"]),
            rounded(run["objective"], 6),
            *("-" if pd.isna(x) else f"{x:,.2f}" for x in figures.loc[name].iloc[1:]),
        ]
        for name, run in runs.iterrows()
    ]
    first = runs.iloc[0]
    caption = f"Fits to the same {counted(first['n_observations'], 'observation')}: {first['kind']}"
    header = ["Run", "Parameters", *(columns[name] for name in figures)]
    return TextTable(caption, header, rows, footnotes.lines)


def _incomparable(runs: pd.DataFrame) -> TextTable:
    footnotes = Footnotes()
    rows = [
        [
            footnotes.marked(name, run["note"]),
            run["kind"],
            *("-" if pd.isna(x) else str(x) for x in run[["n_observations", "n_parameters"]]),
        ]
        for name, run in runs.iterrows()
    ]
    header = ["Run", "Kind of objective", "Observations", "Parameters"]
    return TextTable("Runs whose objectives cannot be compared", header, rows, footnotes.lines)


def _shared_units(comparison: Comparison) -> dict[str, str] | None:
    first, *others = comparison.units.values()
    return first if all(other == first for other in others) else None


@drawing()
def render_comparison(comparison: Comparison) -> str:
    series, units = comparison.timeseries, _shared_units(comparison)
    names = trends(series.columns)
    figure, panels = grid(len(names), 2, 2.7)
    for ax, name in zip(panels, names, strict=True):
        overlay(ax, {run: series.loc[run, name] for run in comparison.converged})
        ax.set_title(label(name, units, comparison.labels))
    return template("comparison.html").render(
        title="Comparison of runs",
        failed=[name for name, converged in comparison.converged.items() if not converged],
        trends=encoded(figure, "Each run's trends", legend_of=panels[0]),
        tables=comparison_tables(comparison),
    )


def write_comparison(comparison: Comparison, folder: Path) -> None:
    with replacing_results(folder, ()) as staging:
        if (folder / "fit.nc").exists():
            raise InputError(f"{folder} holds a run's results. Choose another folder.")
        write_csv(comparison.estimates.reset_index(), staging / "estimates.csv")
        write_csv(comparison.objectives.reset_index(), staging / "objectives.csv")
        write_csv(comparison.timeseries.reset_index(), staging / "timeseries.csv")
        (staging / "comparison.html").write_text(
            render_comparison(comparison), encoding="utf-8", errors="replace"
        )
        files = sorted([SUMMARY, *(path.name for path in staging.iterdir())])
        summary = {"converged": comparison.converged, "versions": versions(), "files": files}
        (staging / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
