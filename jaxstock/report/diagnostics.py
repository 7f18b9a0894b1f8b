"""The report's diagnostics: a heading, figure, table and explanation for each."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from jaxstock import plots
from jaxstock._base.text import counted, listed, rounded, spans
from jaxstock.assessment.results import Results
from jaxstock.diagnostics.residuals import runs_test
from jaxstock.plots.models import bands
from jaxstock.report.canvas import Picture, encoded, grid
from jaxstock.report.captions import influential_indices, rho_in_words
from jaxstock.report.digest import (
    TextTable,
    main_quantities,
    plain_table,
    rho_table,
    rho_years_of,
    series_table,
    track_record_in_words,
)
from jaxstock.report.figures import prior_figure
from jaxstock.report.other_family import other_family_table


class Section(NamedTuple):
    heading: str
    text: str
    picture: Picture | None = None
    table: TextTable | None = None


def sections(results: Results) -> Iterator[Section]:
    tables = results.refit_tables
    if results.fit.structure:
        yield _error_structure(results.fit.structure.table)
    elif (
        results.robust and (structure := results.robust.tables().get("error_structure")) is not None
    ):
        yield _error_structure(structure)
    yield _runs(results)
    for exhibit in results.fit.model.exhibits(results.fit):
        yield Section(exhibit.heading, exhibit.text, table=plain_table(pd.DataFrame(exhibit.rows)))
    parts = {
        "other_family": _other_family,
        "checklist": _checklist,
        "prior_effects": _priors,
        "retrospective": _retrospective,
        "track_record": _track_record,
        "hindcast_skill": _hindcast,
        "leave_one_out": _leave_one_out,
        "jitter": _jitter,
        "profile": _profiles,
        "influence": _influence,
        "sensitivity": _sensitivity,
    }
    yield from (part(results, tables[name]) for name, part in parts.items() if name in tables)
    if (skipped := tables.get("diagnostics_skipped")) is not None:
        checks = (x if " " in x else x.replace("_", " ") for x in skipped["check"])
        reasons = zip(checks, skipped["reason"], strict=True)
        yield Section("Not run", " ".join(f"{x.capitalize()}: {why}" for x, why in reasons))


def _other_family(results: Results, table: pd.DataFrame) -> Section:
    yearly = results.refit_tables["other_family_timeseries"]
    figure, panels = grid(len(table), 3 if len(table) == 3 else 2, 2.7)
    for ax, name in zip(panels, table["quantity"], strict=True):
        by_model = yearly[yearly["quantity"] == name].groupby("model", sort=False)
        runs = {kind: rows.set_index("year") for kind, rows in by_model}
        bands(ax, runs, list(runs)).set_title(results.label(name))
    text = (
        "No model's intervals allow for its being the wrong model. Here the same data are fitted "
        "by the other family too, with settings derived from the data and not reviewed. The two "
        "disagree if the interval of their ratio excludes 1. Agreement does not rule out an error "
        "that both share."
    )
    picture = encoded(figure, "Both models' estimates and intervals", legend_of=panels[0])
    return Section("The other family of model", text, picture, other_family_table(results))


def _checklist(_: Results, table: pd.DataFrame) -> Section:
    text = "ICES accepts a fit for advice if it passes these checks."
    rows = table.drop(columns="remedy").assign(note=table["remedy"])
    return Section("Checklist", text, table=plain_table(rows))


def _priors(_: Results, table: pd.DataFrame) -> Section:
    if table.empty:
        return Section("Priors", "Every prior is off.")
    text = (
        "An estimate that looks like its prior is poorly informed by the data. The table gives "
        "the ICES advice with each prior, and from a fit without it."
    )
    return Section("Priors", text, prior_figure(table), plain_table(table))


def _error_structure(table: pd.DataFrame) -> Section:
    test = table.set_index("term")["value"]
    terms = table[~table["term"].isin(["deviance_fall", "p_value"])]
    rows = [
        [f"{index}: {meaning}" if index else meaning.capitalize(), f"{value:.2f}"]
        for index, meaning, value in terms[["index", "meaning", "value"]].to_numpy()
    ]
    text = "How the indices' errors are correlated, as estimated from the residuals."
    if not pd.isna(p_value := test["p_value"]):
        test_result = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
        text += f" The test of independent errors gives {test_result}."
    text += (
        " A trend in catchability that all surveys share looks like a trend in the stock, and no "
        "method can see it."
    )
    return Section("Error structure", text, table=TextTable("", ["Term", "Value"], rows))


def _runs(results: Results) -> Section:
    table = runs_test(results.fit)
    flagged = table[table["flagged"]].drop(columns="flagged")
    text = (
        f"{len(flagged)} of {counted(len(table), 'series', 'series')} have residuals of one sign "
        "in longer runs than chance would give at the 5% level; "
        f"{rounded(0.05 * len(table), 2)} would be expected to."
    )
    return Section(
        "Runs test", text, table=series_table(results, flagged) if len(flagged) else None
    )


def _retrospective(results: Results, table: pd.DataFrame) -> Section:
    names, peels = main_quantities(table), results.refit_tables["retrospective_peels"]
    if "exploitable_biomass" in table and "exploitable_biomass" not in names:
        names.insert(1, "exploitable_biomass")
    doubtful = peels[peels["converged"] & (peels["note"] != "")]
    figure, panels = grid(len(names), 3 if len(names) == 3 else 2, 2.7)
    for ax, name in zip(panels, names, strict=True):
        plots.retrospective(
            ax, table, name, doubtful=set(doubtful["peel"]), rho_years=rho_years_of(results)
        )
        ax.set_title(results.label(name))
    failed = list(peels["last_year"][~peels["converged"]])
    text = f"The assessment as it would have been in earlier years. {rho_in_words(results)}"
    if failed:
        text += f" The peels to {listed(failed, 20)} failed."
    text += "".join(f" To {peel.last_year}: {peel.note}" for peel in doubtful.itertuples())
    picture = encoded(figure, "Retrospective peels", legend_of=panels[0])
    return Section("Retrospective", text, picture, rho_table(results))


def _track_record(results: Results, table: pd.DataFrame) -> Section:
    figure, (ax,) = grid(1, 1, 3.0)
    plots.track_record(ax, table).set_title(results.label(table["quantity"].iloc[0]))
    picture = encoded(
        figure, "Each retrospective peel's interval, and the current estimate", legend_of=ax
    )
    text = track_record_in_words(results)
    if len(silent := table["year"][table["held"].isna()]):
        text += f" The data to {spans(silent)} give no interval by one method or more."
    return Section("Track record", text, picture)


def _hindcast(results: Results, table: pd.DataFrame) -> Section:
    text = (
        "Each index is predicted a year ahead. A mean absolute scaled error (MASE) below 1 "
        "beats the naive forecast, which is the year before's value."
    )
    return Section("Hindcast", text, table=plain_table(table.rename(columns={"mase": "MASE"})))


def _leave_one_out(results: Results, table: pd.DataFrame) -> Section:
    names, by_index = main_quantities(table)[:2], dict(list(table.groupby("without", sort=False)))
    figure, panels = grid(2, 2, 2.7 + 0.04 * len(by_index))
    for ax, name in zip(panels, names, strict=True):
        runs = {
            f"without {index}{' (in doubt)' if rows['note'].iloc[0] else ''}": rows.set_index(
                "year"
            )[name]
            for index, rows in by_index.items()
            if len(rows) > 1
        }
        plots.overlay(ax, {"all": results.timeseries[name]} | runs)
        ax.set_title(results.label(name))
    notes = [
        f"Without {index}: {rows['note'].iloc[0]}"
        for index, rows in by_index.items()
        if rows["note"].iloc[0]
    ]
    text = " ".join(["The fit without each index in turn.", *influential_indices(results), *notes])
    if not any(len(rows) > 1 for rows in by_index.values()):
        return Section("Leaving out an index", text)
    return Section(
        "Leaving out an index",
        text,
        encoded(figure, "Fits without each index", legend_of=panels[0]),
    )


def _jitter(results: Results, table: pd.DataFrame) -> Section:
    name = results.fit.headline[0]
    same = table["converged"] & ((table[name] / results.estimates[name] - 1).abs() < 0.01)
    title = results.label(name, unit=False)
    text = f"{same.sum()} of {len(table)} random starts gave {title} within 1% of the estimate."
    if "note" in table and (on_bound := (table["note"] != "").sum()):
        text += f" {on_bound} ended on a bound."
    if same.all() or table[name].isna().all():
        return Section("Jitter", text)
    figure, (ax,) = grid(1, 2, 2.3)
    plots.jitter(ax, table, name).set_title(results.label(name))
    return Section("Jitter", text, encoded(figure, "The estimate from each random start"))


def _profiles(results: Results, table: pd.DataFrame) -> Section:
    limits = results.refit_tables["profile_limits"]
    figure, panels = grid(len(limits), 2, 3.0)
    for ax, row in zip(panels, limits.itertuples(), strict=True):
        rows = table[table["quantity"] == row.quantity].drop(columns="quantity").set_index("value")
        plots.profile(ax, rows, row.threshold).set_xlabel(results.label(row.quantity))
    text = (
        "The objective at each fixed value, with each data source's component. The line marks "
        "the 90% profile likelihood interval."
    )
    shown = limits.drop(columns="threshold").assign(quantity=limits["quantity"].map(results.label))
    return Section("Profiles", text, encoded(figure, "Likelihood profiles"), plain_table(shown))


def _influence(results: Results, table: pd.DataFrame) -> Section:
    by_quantity = dict(list(table.groupby("quantity", sort=False)))
    figure, panels = grid(len(by_quantity), 2, 3.0)
    names = {
        name: "Largest quota" if name.startswith("quota") else results.label(name, unit=False)
        for name in by_quantity
    }
    for ax, (name, rows) in zip(panels, by_quantity.items(), strict=True):
        plots.influence(ax, rows).set_title(names[name])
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
    summary = plain_table(totals)._replace(caption="Elasticity: change (%) for a 1% increase in")
    return Section("Influence", text, encoded(figure, "The most influential observations"), summary)


def _sensitivity(results: Results, table: pd.DataFrame) -> Section:
    table = table[~table["quantity"].str.contains("_at_")]
    wide = table.pivot_table("change", "quantity", "scenario", sort=False, dropna=False)
    base = table.drop_duplicates("quantity").set_index("quantity")["base"]
    rows = [
        [
            results.label(name, unit=False),
            rounded(base[name]),
            *("-" if pd.isna(x) else f"{x:+.1f}" for x in changes),
        ]
        for name, changes in wide.iterrows()
    ]
    notes = [
        f"{name}: {note}"
        for name, note in table.groupby("scenario", sort=False)["note"].first().items()
        if note
    ]
    doubtful = set(table["scenario"][table["doubtful"]]) if "doubtful" in table else set()
    header = [f"{name} (in doubt)" if name in doubtful else name for name in wide.columns]
    shown = TextTable("", ["Quantity", "Base", *header], rows, notes)
    return Section("Sensitivity", "Change (%) from the base case in each scenario.", table=shown)
