"""The report's diagnostics: a heading, figure, table and explanation for each."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from jaxstock.diagnostics.residuals import runs_test
from jaxstock.io.results import Results
from jaxstock.models.tuned.setup import DOUBTFUL_SD, RELIABLE_SD
from jaxstock.report import checks, plots
from jaxstock.report.canvas import Picture, encoded, grid
from jaxstock.report.digest import TextTable, plain_table, rho_table
from jaxstock.report.figures import TRENDS
from jaxstock.report.labels import label
from jaxstock.report.style import styled
from jaxstock.text import counted, listed, rounded


class Section(NamedTuple):
    heading: str
    text: str
    picture: Picture | None = None
    table: TextTable | None = None


def sections(results: Results) -> Iterator[Section]:
    tables = results.refit_tables
    yield _runs(results)
    if results.fit.setup.sampling is not None:
        yield _tuning(results)
    parts = {
        "retrospective": _retrospective,
        "hindcast_skill": _hindcast,
        "leave_one_out": _leave_one_out,
        "jitter": _jitter,
        "profile": _profiles,
        "influence": _influence,
        "sensitivity": _sensitivity,
    }
    yield from (part(results, tables[name]) for name, part in parts.items() if name in tables)
    if (skipped := tables.get("diagnostics_skipped")) is not None:
        reasons = (f"{row.check.capitalize()}: {row.reason}" for row in skipped.itertuples())
        yield Section("Not run", " ".join(reasons))


def _runs(results: Results) -> Section:
    table = runs_test(results.fit)
    flagged = table[table["flagged"]].drop(columns="flagged")
    text = (
        f"{len(flagged)} of {counted(len(table), 'series', 'series')} have residuals of one sign "
        "in "
        f"longer runs than chance would give at the 5% level; {rounded(0.05 * len(table), 2)} "
        "would "
        "be expected to."
    )
    return Section("Runs test", text, table=plain_table(flagged) if len(flagged) else None)


def _tuning(results: Results) -> Section:
    sds = results.fit.residuals.groupby(["index", "age"], sort=False)["sd"].first().reset_index()
    sds["guide"] = pd.cut(
        sds["sd"],
        [0, RELIABLE_SD, DOUBTFUL_SD, float("inf")],
        labels=["reliable", "fair", "caution"],
    )
    text = (
        f"The residual standard deviation at each age. Tuning is reliable below {RELIABLE_SD}, and "
        f"doubtful where several are above {DOUBTFUL_SD} (Punt 1994)."
    )
    return Section("Tuning", text, table=plain_table(sds))


def _main(table: pd.DataFrame) -> list[str]:
    names = [name for name in TRENDS if name in table]
    return names[:2] if "b_over_bmsy" in names else [names[0], "f", "recruits"]


@styled
def _retrospective(results: Results, table: pd.DataFrame) -> Section:
    names = _main(table)
    figure, panels = grid(len(names), len(names), 2.7)
    for ax, name in zip(panels, names, strict=True):
        checks.plot_retrospective(ax, table, name).set_title(label(name, results.assessment.units))
    peels = results.refit_tables["retrospective_peels"]
    failed = list(peels["last_year"][~peels["converged"]])
    text = (
        "The assessment as it would have been in earlier years. Mohn's rho is the mean relative "
        "difference in each peel's last year; its p-value is the chance of one so large from "
        "errors "
        "in the indices alone."
    ) + f" The peels to {listed(failed, 20)} failed." * bool(failed)
    picture = encoded(figure, "Retrospective peels", legend_of=panels[0])
    return Section("Retrospective", text, picture, rho_table(results))


def _hindcast(results: Results, table: pd.DataFrame) -> Section:
    text = "Each index, predicted a year ahead. A MASE below 1 beats using the year before's value."
    return Section("Hindcast", text, table=plain_table(table.rename(columns={"mase": "MASE"})))


@styled
def _leave_one_out(results: Results, table: pd.DataFrame) -> Section:
    names, by_index = _main(table)[:2], dict(list(table.groupby("without", sort=False)))
    figure, panels = grid(2, 2, 2.7 + 0.04 * len(by_index))
    for ax, name in zip(panels, names, strict=True):
        runs = {
            f"without {index}": rows.set_index("year")[name]
            for index, rows in by_index.items()
            if len(rows) > 1
        }
        plots.plot_overlay(ax, {"all": results.timeseries[name]} | runs)
        ax.set_title(label(name, results.assessment.units))
    notes = [
        f"Without {index}: {rows['note'].iloc[0]}"
        for index, rows in by_index.items()
        if rows["note"].iloc[0]
    ]
    text = " ".join(["The fit without each index in turn.", *notes])
    if not any(len(rows) > 1 for rows in by_index.values()):
        return Section("Leaving out an index", text)
    return Section(
        "Leaving out an index",
        text,
        encoded(figure, "Fits without each index", legend_of=panels[0]),
    )


@styled
def _jitter(results: Results, table: pd.DataFrame) -> Section:
    name = results.fit.setup.headline[0]
    same = table["converged"] & ((table[name] / results.estimates[name] - 1).abs() < 0.01)
    text = (
        f"{same.sum()} of {len(table)} random starts gave {label(name)} within 1% of the estimate."
    )
    if same.all() or table[name].isna().all():
        return Section("Jitter", text)
    figure, (ax,) = grid(1, 2, 2.3)
    checks.plot_jitter(ax, table, name).set_title(label(name, results.assessment.units))
    return Section("Jitter", text, encoded(figure, "The estimate from each random start"))


@styled
def _profiles(results: Results, table: pd.DataFrame) -> Section:
    limits = results.refit_tables["profile_limits"]
    figure, panels = grid(len(limits), 2, 3.0)
    for ax, row in zip(panels, limits.itertuples(), strict=True):
        rows = table[table["quantity"] == row.quantity].drop(columns="quantity").set_index("value")
        checks.plot_profile(ax, rows, row.threshold).set_xlabel(
            label(row.quantity, results.assessment.units)
        )
    text = (
        "The best fit at each value, and each source's part in it. The line marks the 90% limits."
    )
    shown = limits.drop(columns="threshold").assign(quantity=limits["quantity"].map(label))
    return Section("Profiles", text, encoded(figure, "Likelihood profiles"), plain_table(shown))


@styled
def _influence(results: Results, table: pd.DataFrame) -> Section:
    by_quantity = dict(list(table.groupby("quantity", sort=False)))
    figure, panels = grid(len(by_quantity), 2, 3.0)
    names = {
        name: "Largest quota" if name.startswith("quota") else label(name) for name in by_quantity
    }
    for ax, (name, rows) in zip(panels, by_quantity.items(), strict=True):
        checks.plot_influence(ax, rows).set_title(names[name])
    totals = table[table["source"] != "index"].pivot_table(
        "elasticity", "quantity", "source", "sum", sort=False
    )
    totals = totals.rename(
        index=names, columns={"catch": "All catches", "natural_mortality": "M"}
    ).reset_index()
    quotas = "".join(
        f" The largest quota is the {name}." for name in names if name.startswith("quota")
    )
    text = (
        f"The observations that drive each result, from exact derivatives through the fit.{quotas}"
    )
    summary = plain_table(totals)._replace(caption="Per cent change for 1% more of")
    return Section("Influence", text, encoded(figure, "The most influential observations"), summary)


def _sensitivity(results: Results, table: pd.DataFrame) -> Section:
    table = table[~table["quantity"].str.contains("_at_")]
    wide = table.pivot_table("change", "quantity", "scenario", sort=False, dropna=False)
    base = table.drop_duplicates("quantity").set_index("quantity")["base"]
    rows = [
        [label(name), rounded(base[name]), *("-" if pd.isna(x) else f"{x:+.1f}" for x in changes)]
        for name, changes in wide.iterrows()
    ]
    notes = [
        f"{name}: {note}"
        for name, note in table.groupby("scenario", sort=False)["note"].first().items()
        if note
    ]
    shown = TextTable("", ["Quantity", "Base", *wide.columns], rows, notes)
    return Section("Sensitivity", "Per cent change from the base in each scenario.", table=shown)
