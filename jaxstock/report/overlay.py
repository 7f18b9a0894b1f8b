"""The page that overlays several runs."""

import json
from pathlib import Path

import pandas as pd

from jaxstock._base.installation import versions
from jaxstock._base.labels import label, trends
from jaxstock._base.text import ages_named, counted, listed, rounded, spans
from jaxstock.assessment.comparison import Comparison
from jaxstock.assessment.pooling import POOLED, Pool
from jaxstock.io.results_folder import SUMMARY, check_apart_from_runs, replacing_results
from jaxstock.io.summary import write_csv
from jaxstock.plots.series import overlay
from jaxstock.report.canvas import drawing, encoded, grid
from jaxstock.report.digest import Footnotes, TextTable, main_quantities
from jaxstock.report.page import template
from jaxstock.report.pooled import pool_pictures, pool_tables, pooled_risk_table


def comparison_tables(comparison: Comparison) -> list[TextTable]:
    """Tabulate the estimates, the past performance, and the objectives in comparable groups."""
    objectives = comparison.objectives
    tables = [estimates_table(comparison), *filter(None, [performance_table(comparison)])]
    tables += [_comparable(runs) for _, runs in objectives.groupby("group")]
    if len(others := objectives[objectives["group"].isna()]):
        tables.append(_incomparable(others))
    return tables


def estimates_table(comparison: Comparison) -> TextTable:
    table, yearly = comparison.estimates, comparison.timeseries
    # A trend with no year in its name repeats a row that has one.
    table = table[~table.index.str.contains("^q_|_at_") & ~table.index.isin(["objective", *yearly])]
    units, notes = _shared_units(comparison), []
    is_alone = table.notna().sum(axis=1) < 2
    if comparison.objectives["kind"].nunique() > 1 and is_alone.any() and not is_alone.all():
        table = table[~is_alone]
        notes.append("Estimates that only one run has are in estimates.csv.")
    rows = [
        [label(name, units, comparison.labels), *map(rounded, row)]
        for name, row in table.iterrows()
    ]
    if len({unit["biomass"] for unit in comparison.units.values()} - {""}) > 1:
        notes.append("The runs are in different units, which are not converted.")
    if len({tuple(ages) for ages in comparison.f_ages.values()}) > 1:
        each = listed([f"{ages_named(x)} in {run}" for run, x in comparison.f_ages.items()])
        notes.append(f"F is the mean over {each}. Set model.mean_f_ages to make them the same.")
    if not set.intersection(*(set(yearly.loc[run].index) for run in comparison.converged)):
        notes.append("The runs have no year in common.")
    ends = {run: yearly.loc[run].index[-1] - 1 for run in comparison.converged}
    if len(set(ends.values())) > 1:
        years = listed([f"{run} in {year}" for run, year in ends.items()], len(ends))
        notes.append(
            f"The runs' catches end in different years: {years}. A terminal estimate with no year "
            "in its name, such as the survivors, is at each run's own end."
        )
    return TextTable("Estimates", ["Quantity", *table.columns], rows, notes)


def performance_table(comparison: Comparison) -> TextTable | None:
    """Tabulate each run's Mohn's rho for its stock and its F, and its hindcast skill."""
    if (found := comparison.performance) is None:
        return None
    rho, skill, footnotes = found.rho, found.skill, Footnotes()
    stated = rho.drop(columns="note").dropna(how="all")
    shared = list(stated.dropna(axis=1)) or list(stated)
    names = main_quantities(shared)[:2]
    rows = [
        [
            footnotes.marked(run, rho.at[run, "note"] and f"Rho: {rho.at[run, 'note']}"),
            *("-" if pd.isna(x) else f"{x:+.2f}" for x in rho.loc[run, names]),
            footnotes.marked(_two_places(skill.at[run, "mase"]), skill.at[run, "note"]),
        ]
        for run in rho.index
    ]
    notes = []
    if found.rho_years:
        notes.append(f"Mohn's rho is from the peels to {spans(found.rho_years)}. Near 0 is better.")
    if found.skill_years:
        notes.append(
            f"MASE is of the same {counted(skill['n'].max(), 'observation')} of "
            f"{spans(found.skill_years)}. Lower is better, and below 1 beats last year's value."
        )
    header = ["Run", *(f"Rho of {label(name)}" for name in names), "Hindcast MASE"]
    return TextTable("Past performance", header, rows, [*notes, *footnotes.lines])


def _skill_table(comparison: Comparison) -> TextTable | None:
    if (found := comparison.performance) is None or found.skill_by_index.empty:
        return None
    table = found.skill_by_index
    mase = table.set_index(["run", "index"])["mase"]
    indices, runs = table["index"].unique(), table["run"].unique()
    rows = [[run, *(_two_places(mase[run, index]) for index in indices)] for run in runs]
    return TextTable("Hindcast MASE by index", ["Run", *indices], rows)


def _two_places(value: float) -> str:
    return "-" if pd.isna(value) else f"{value:.2f}"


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
def render_comparison(comparison: Comparison, pool: Pool | None = None) -> str:
    series, units = comparison.timeseries, _shared_units(comparison)
    names = trends(series.columns)
    figure, panels = grid(len(names), 2, 2.7)
    for ax, name in zip(panels, names, strict=True):
        runs = {run: series.loc[run, name] for run in comparison.converged}
        if pool:  # the runs keep the colours that they have beside the pool
            overlay(ax, {POOLED: pd.Series(dtype=float)} | runs).lines[0].remove()
        else:
            overlay(ax, runs)
        ax.set_title(label(name, units, comparison.labels))
    return template("comparison.html").render(
        title="Comparison of runs",
        failed=[name for name, converged in comparison.converged.items() if not converged],
        trends=encoded(figure, "Each run's trends", legend_of=panels[0]),
        tables=comparison_tables(comparison),
        skill=_skill_table(comparison),
        pool=pool,
        pool_tables=pool and pool_tables(pool),
        pool_pictures=pool and list(pool_pictures(pool)),
        pooled_risks=pool and pooled_risk_table(pool),
    )


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot take a comparison, before anything is refitted."""
    check_apart_from_runs(folder, [SUMMARY, "comparison.html", "estimates.csv"], ())


def write_comparison(comparison: Comparison, folder: str | Path, pool: Pool | None = None) -> None:
    """Write ``comparison.html`` and the tables of a comparison, and of any pool of its runs."""
    folder = Path(folder)
    check_folder(folder)
    names = ("estimates", "objectives", "timeseries")
    tables = {name: getattr(comparison, name).reset_index() for name in names}
    if found := comparison.performance:
        tables["retrospective_rho"] = found.rho.reset_index()
        tables["hindcast_skill"] = found.skill.reset_index()
        tables["hindcast_skill_by_index"] = found.skill_by_index
    tables |= dict(pool.tables() if pool else ())
    with replacing_results(folder, ()) as staging:
        for name, table in tables.items():
            write_csv(table, staging / f"{name}.csv")
        (staging / "comparison.html").write_text(
            render_comparison(comparison, pool), encoding="utf-8", errors="replace"
        )
        files = sorted([SUMMARY, *(path.name for path in staging.iterdir())])
        summary = {"converged": comparison.converged, "versions": versions(), "files": files}
        if pool:
            summary |= {"warnings": list(pool.warnings), "notes": list(pool.notes)}
        (staging / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
