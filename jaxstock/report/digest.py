"""The few tables that sum up a run, as text for the terminal and the report."""

import re
from collections.abc import Collection, Iterable, Sequence
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxstock._base.labels import interval_label, label, method_label, with_unit
from jaxstock._base.status import Status
from jaxstock._base.text import about, listed, rounded, spans, supported
from jaxstock.assessment.results import Results, estimates_of_the_fit
from jaxstock.diagnostics.residuals import composition_summary, objective_parts
from jaxstock.diagnostics.retrospective import rho_years
from jaxstock.diagnostics.track_record import in_one_sentence
from jaxstock.inference.options import BAYESIAN

_ADJUSTED = "Adjusted: as moved by the robust method. The advice rests on these."


class TextTable(NamedTuple):
    """A table whose cells are already written out, so the terminal and the report agree."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    stressed: Collection[int] = ()
    """The positions of the rows that stand out."""


class Footnotes:
    """Marks a table's cells with a letter for each distinct note."""

    def __init__(self) -> None:
        self._marks: dict[str, str] = {}

    def marked(self, cell: str, note: object) -> str:
        if not (isinstance(note, str) and note):
            return cell
        rounds, letter = divmod(len(self._marks), len(ascii_lowercase))
        return f"{cell} ({self._marks.setdefault(note, ascii_lowercase[letter] * (rounds + 1))})"

    @property
    def lines(self) -> list[str]:
        return [f"({mark}) {note}" for note, mark in self._marks.items()]


def has_status(names: Collection[str]) -> bool:
    """Return whether these quantities have biomass and F relative to MSY or its proxy."""
    return all(name in names for name in Status.among(names).ratios)


def main_quantities(names: Collection[str]) -> list[str]:
    """Choose the status if it is there, or else the stock, F and any recruits."""
    if has_status(names):
        return list(Status.among(names).ratios)
    stock = "ssb" if "ssb" in names else "biomass"
    if "ssb" not in names and "exploitable_biomass" in names:
        stock = "exploitable_biomass"
    return [name for name in (stock, "f", "recruits") if name in names]


def track_record_in_words(results: Results) -> str:
    if (summary := results.refit_tables.get("track_record_summary")) is None:
        return ""
    names = [results.label(name, unit=False) for name in summary["quantity"]]
    return in_one_sentence(summary.assign(quantity=names))


def headline_table(results: Results) -> TextTable:
    return _estimates_table(results, "Estimates", results.headline)


def record_table(results: Results) -> TextTable | None:
    """Tabulate the peels' estimates of the stock's size, if they moved the stock."""
    if not (results.is_moved and results.robust and (record := results.robust.record)):
        return None
    name = record.table["quantity"].iloc[0]
    peels = record.table[record.table["quantity"] == name].sort_values("year")
    rows = [
        ["As first estimated", *(about(x, 3) for x in peels["then"])],
        ["As this fit has it", *(about(x, 3) for x in peels["now"])],
        ["Difference", *(f"{x:+.0%}" for x in np.expm1(peels["error"]))],
    ]
    header = ["Year", *map(str, peels["year"])]
    return TextTable(f"Retrospective record of {results.label(name)}", header, rows)


def reference_names(results: Results) -> list[str]:
    """Name the main reference points, but for any that are withheld."""
    if (points := results.reference_points) is None:
        return []
    return [
        name
        for name in points.dropna(subset="estimate")["quantity"].unique()
        if name == f"biomass_at_{results.status.rule}" or not re.search(r"_at_|_\d+$", name)
    ]


def reference_table(results: Results) -> TextTable | None:
    if results.reference_points is None:
        return None
    return _estimates_table(results, "Reference points", reference_names(results))


def catch_limit_table(results: Results) -> TextTable | None:
    if (limits := results.catch_limits) is None:
        return None
    caption = with_unit("Catch limits", results.assessment.units.biomass)
    return _estimates_table(results, caption, limits["quantity"].unique())


def _estimates_table(results: Results, caption: str, names: Sequence[str]) -> TextTable:
    quantities = results.quantities
    table = quantities.set_index(["quantity", "method"]).sort_index()
    fitted = results.fit.estimates | estimates_of_the_fit(quantities)
    posteriors = [method for method in results.shown_methods if method in BAYESIAN]
    rows, footnotes = [], Footnotes()
    headings = interval_headings(results, footnotes)
    for name in names:
        width = interval_width(results, name)
        by_method = {method: table.loc[name, method] for method in results.shown_methods}
        rows.append(
            [results.label(name), supported(fitted[name], width)]
            + [
                footnotes.marked(interval_in_words(row["lower"], row["upper"]), row["note"])
                for row in by_method.values()
            ]
            + [supported(by_method[method]["estimate"], width) for method in posteriors]
        )
    medians = [f"Median ({method_label(method)})" for method in posteriors]
    header = ["Quantity", "Estimate", *headings, *medians]
    if not results.is_moved:
        return TextTable(caption, header, rows, footnotes.lines)
    # The advice rests on the moved stock, so that comes first, beside its own interval.
    header[1:3] = "Adjusted", header[2], "Unadjusted"
    for name, row in zip(names, rows, strict=True):
        adjusted = results.adjusted_estimates.get(name, np.nan)
        row[1:3] = supported(adjusted, interval_width(results, name)), row[2], row[1]
    return TextTable(caption, header, rows, [_ADJUSTED, *footnotes.lines])


def interval_width(results: Results, name: str) -> float:
    """Return the width of the widest interval that any method gives this quantity."""
    rows = results.quantities[results.quantities["quantity"] == name]
    return float((rows["upper"] - rows["lower"]).replace(np.inf, np.nan).max())


def prior_table(results: Results) -> TextTable:
    return plain_table(results.posteriors[0].priors.reset_index())._replace(caption="Priors")


def parameter_table(results: Results) -> TextTable:
    by_method = results.quantities.set_index(["quantity", "method"])
    columns = [(method, figure) for method in results.methods for figure in ("se", "bias")]
    footnotes = Footnotes()

    def cell(name: str, method: str, figure: str) -> str:
        note = by_method.at[(name, method), "note"] if figure == "bias" else ""
        return footnotes.marked(_fixed(by_method.at[(name, method), figure], 4), note)

    rows = [
        [str(name), f"{estimate:.4f}", *(cell(name, *column) for column in columns)]
        for name, estimate in results.fit.parameters.items()
    ]
    header = [
        f"{'SE' if figure == 'se' else 'Bias'} ({method_label(method)})"
        for method, figure in columns
    ]
    return TextTable("Parameters", ["Parameter", "Estimate", *header], rows, footnotes.lines)


def largest_quota_table(results: Results) -> TextTable | None:
    risk, table = results.risk, results.largest_quota
    if risk is None or table is None:
        return None
    footnotes, methods = Footnotes(), results.shown_methods
    headings = method_headings(results, footnotes)
    cells = {
        (row.quantity, row.level, row.method): footnotes.marked(rounded_down(row.quota), row.note)
        for row in table[table["method"].isin(methods)].itertuples()
    }
    rows = [
        [limit.event, f"{100 * level:g}%", *(cells[name, level, method] for method in methods)]
        for name, limit in risk.limits.items()
        for level in risk.settings.levels
    ]
    unit = results.assessment.units.biomass
    caption = f"Largest quota in {risk.year}{f' ({unit})' if unit else ''} at each risk"
    return TextTable(caption, ["Event", "Risk", *headings], rows, footnotes.lines)


def risk_table(results: Results) -> TextTable | None:
    risk = results.risk
    if risk is None:
        return None
    columns = [(name, method) for name in risk.limits for method in results.shown_methods]
    footnotes = Footnotes()
    cells = {
        (row.quota, row.quantity, row.method): footnotes.marked(
            _fixed(row.probability, 2), row.note
        )
        for row in risk.table[risk.table["method"].isin(results.shown_methods)].itertuples()
    }
    capped = risk.table.groupby("quota")["capped"].any()
    rows = [
        [rounded(quota) + (" *" if is_capped else ""), *(cells[quota, *key] for key in columns)]
        for quota, is_capped in capped.items()
    ]
    header = [
        "Quota",
        *(f"{risk.limits[name].event}: {method_label(method)}" for name, method in columns),
    ]
    notes = footnotes.lines
    if capped.any():
        notes.append("* The estimated stock cannot give this catch, and F is capped.")
    return TextTable(f"Probability by quota in {risk.year}", header, rows, notes)


def plain_table(frame: pd.DataFrame) -> TextTable:
    """Tabulate any frame. A column ``note`` becomes footnotes on the first column."""

    def cell(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return (
            "-" if pd.isna(value) else rounded(value, 3) if isinstance(value, float) else str(value)
        )

    notes, footnotes = frame.get("note", [""] * len(frame)), Footnotes()
    frame = frame.drop(columns="note", errors="ignore")
    header = [_capitalized(str(name).replace("_", " ")) for name in frame.columns]
    rows = [
        [footnotes.marked(cell(first), note), *map(cell, rest)]
        for (first, *rest), note in zip(frame.astype(object).to_numpy(), notes, strict=True)
    ]
    return TextTable("", header, rows, footnotes.lines)


def series_table(results: Results, frame: pd.DataFrame) -> TextTable:
    """Tabulate rows of observed series, which are not all indices if the catch is among them."""
    heading = "series" if results.fit.problem.catch_fleets else "index"
    return plain_table(frame.rename(columns={"index": heading}))


def variance_table(results: Results) -> TextTable | None:
    """Tabulate the sources of variance, by the first method that separates them."""
    if (table := results.variance_sources) is None:
        return None
    method, limits = table["method"].iloc[0], results.risk.limits if results.risk else {}
    table, rows = table[table["method"] == method], []
    for (name, quota), own in table.groupby(["quantity", "quota"], sort=False, dropna=False):
        title = results.label(name, unit=False)
        if not np.isnan(quota):
            title = (
                f"{limits[name].label if name in limits else title}, quota {rounded_down(quota)}"
            )
        rows.append([title, *(_fixed(100 * share, 0) for share in own["share"])])
    names = table["source"].replace("future", "forecast_process_error").unique()
    if results.fit.compositions:  # their errors, and the catch's, are counted with the indices'
        names = ["observations" if name == "indices" else name for name in names]
    sources = [name.replace("_", " ").capitalize() for name in names]
    return TextTable(
        f"Share of the variance by source (%): {method_label(method)}", ["Quantity", *sources], rows
    )


def objective_table(results: Results) -> TextTable | None:
    if not results.fit.estimator.has_objective:
        return None
    parts = objective_parts(results.fit)
    for one in results.fit.compositions:  # a row for each, as its ages have one likelihood
        rows = parts.index[(parts["index"] == one.name) & parts["age"].notna()]
        for column in ("n", "objective", "share"):
            parts.loc[rows[0], column] = parts.loc[rows, column].sum()
        parts.loc[rows[0], ["index", "age"]] = f"{one.name}: age composition", pd.NA
        parts = parts.drop(rows[1:])
    if "age" in parts and results.fit.compositions and parts["age"].isna().all():
        parts = parts.drop(columns="age")
    return series_table(results, parts)._replace(caption="Components of the objective")


def composition_table(results: Results) -> TextTable:
    note = (
        "Sizes are means over the years. The last two columns are near 1 if the effective size "
        "suits the errors. A smaller factor, or a larger SD, says that it is too high."
    )
    table = composition_summary(results.fit).rename(columns={"residual_sd": "Residual SD"})
    return series_table(results, table)._replace(notes=[note])


def choice_tables(results: Results) -> list[TextTable]:
    """Tabulate the model's records of any choice that it made while fitting."""
    frames = {name: pd.DataFrame(rows) for name, rows in results.fit.tables.items() if rows}
    return [
        plain_table(frame.rename(columns=results.label))._replace(
            caption=name.replace("_", " ").capitalize()
        )
        for name, frame in frames.items()
    ]


def forecast_interval_table(results: Results) -> TextTable | None:
    if (intervals := results.forecast_limits) is None:
        return None
    footnotes, rows = Footnotes(), []
    header = ["Quantity", "Year", *method_headings(results, footnotes)]
    intervals = intervals[intervals["method"].isin(results.shown_methods)]
    for (name, year), by_method in intervals.groupby(["quantity", "year"], sort=False):
        cells = [
            footnotes.marked(interval_in_words(row["lower"], row["upper"]), row["note"])
            for _, row in by_method.iterrows()
        ]
        rows.append([results.label(name), str(year), *cells])
    return TextTable(
        f"{100 * results.level:g}% intervals of the forecast", header, rows, footnotes.lines
    )


def by_fleet(columns: Iterable[Any]) -> list[str]:
    """Name the columns of a forecast that are one fleet's, which would make its table too wide."""
    return [name for name in columns if name.startswith(("catch_", "landings_", "discards_"))]


def rho_years_of(results: Results) -> dict[int, int]:
    """Return the year in which each peel that converged enters Mohn's rho."""
    peels = results.refit_tables["retrospective_peels"]
    return rho_years(results.fit, peels["peel"][peels["converged"]])


def rho_table(results: Results) -> TextTable | None:
    if (rho := results.refit_tables.get("retrospective_rho")) is None:
        return None
    table, fit = results.refit_tables["retrospective"], results.fit
    last = table[table["year"] == fit.years[fit.last_assessed_row]].iloc[0]
    earlier = [results.label(name, unit=False) for name in rho["quantity"] if pd.isna(last[name])]
    rho = rho.assign(quantity=[results.label(name, unit=False) for name in rho["quantity"]])
    if rho["p_value"].isna().all():
        rho = rho.drop(columns="p_value")
    caption = "Mohn's rho"
    if years := rho_years_of(results):
        caption += f", from the estimates for {spans(years.values())}"
        if earlier:
            caption += f" ({listed(earlier)}: {spans(year - 1 for year in years.values())})"
    return plain_table(rho.rename(columns={"p_value": "p-value"}))._replace(caption=caption)


def figures_table(results: Results) -> TextTable:
    """Tabulate the single numbers that the headline leaves out."""
    fit = results.fit
    values = {name: fit.estimates[name] for name in fit.state.figures()} | fit.statistics
    rows = [[name, rounded(x)] for name, x in values.items() if name not in fit.headline]
    return TextTable("Other estimates, and measures of fit", ["Quantity", "Value"], rows)


def frame_table(caption: str, frame: pd.DataFrame, decimals: int | None = None) -> TextTable:
    """Format any table of numbers whose index is the year."""
    rows = [
        [str(year), *(rounded(x) if decimals is None else _fixed(x, decimals) for x in row)]
        for year, row in zip(frame.index, frame.to_numpy(float), strict=True)
    ]
    return TextTable(caption, ["Year", *(label(str(name)) for name in frame.columns)], rows)


def interval_in_words(lower: float, upper: float) -> str:
    if np.isnan([lower, upper]).all():
        return "-"
    return f"{supported(lower, upper - lower)} to {supported(upper, upper - lower)}"


def method_headings(results: Results, footnotes: Footnotes) -> list[str]:
    """Return the name of each method that is shown, with a footnote if the run rejects it."""
    return [
        footnotes.marked(_capitalized(method_label(name)), rejection_in_words(results, name))
        for name in results.shown_methods
    ]


def interval_headings(results: Results, footnotes: Footnotes) -> list[str]:
    """Return a heading such as ``90% CI (delta method)`` for each of those, with any footnote."""
    return [
        footnotes.marked(interval_label(name, results.level), rejection_in_words(results, name))
        for name in results.shown_methods
    ]


def rejection_in_words(results: Results, method: str) -> str:
    """Say which of a method's assumptions the run rejects, if any."""
    assumptions = results.trust.rejected.get(method)
    return f"assumes {listed(assumptions)}, which the run rejects" if assumptions else ""


def _capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def _fixed(value: float, decimals: int) -> str:
    return "-" if np.isnan(value) else f"{value:.{decimals}f}"


def rounded_down(quota: float) -> str:
    """Round down to three figures, so as never to show more than the quota that was found safe."""
    if not quota > 0:
        return rounded(quota)
    unit = 10.0 ** (np.floor(np.log10(quota)) - 2)
    return rounded(float(np.floor(quota / unit + 1e-9) * unit), 3)
