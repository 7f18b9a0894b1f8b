"""The sheets of ``results.xlsx``: a run's main tables as numbers, and its warnings."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from jaxstock import __version__
from jaxstock._base.labels import interval_label, method_label, trends, with_unit
from jaxstock._base.rounding import ices_rounded, whole_units
from jaxstock._base.status import DECLARED
from jaxstock._base.text import counted
from jaxstock.advice.risk import RiskCurves
from jaxstock.assessment.results import ADVISED, UNADJUSTED, Results, estimates_of_the_fit
from jaxstock.data.as_series import landings_and_discards
from jaxstock.data.stock import Stock
from jaxstock.errors import Serious
from jaxstock.inference.options import BAYESIAN
from jaxstock.io.spreadsheet import Cell, Column, Sheet
from jaxstock.report import advice, captions, digest
from jaxstock.report.opening import NOT_CONVERGED, opening

Rounding = Callable[[float], Decimal | None]

_ADJUSTED = (
    "Adjusted figures are as moved by the robust method. The advice and the intervals of that "
    "method rest on them. Unadjusted figures are the fit's own, and can lie outside the intervals."
)
_ROUNDING = (
    "Rates, ratios and percentages have two significant figures, or three if the first is 1, as in "
    "ICES's advice. Biomass, catch and numbers are in whole units, with at least three figures. A "
    "largest quota is rounded down to three figures. The CSV files of a run are not rounded."
)


def sheets(results: Results) -> list[Sheet]:
    """Return the sheets that this run has tables for. Each points to any serious warnings."""
    parts = (_summary, _options, _status, _ices_rule, _largest_quota, _catch_limits, _against_f)
    tables = [part(results) for part in (*parts, _forecast, _reference_points)]
    tables += [*_at_age(results), *_adjusted_by_rho(results)]
    alert = "" if results.fit.converged else NOT_CONVERGED
    if count := sum(isinstance(text, Serious) for text in results.warnings):
        alert += f" {counted(count, 'warning')} could change the advice: see the sheet About."
    found = [sheet._replace(alert=alert.strip()) for sheet in tables if sheet]
    return [_about(results), *found]


def _about(results: Results) -> Sheet:
    fit = results.fit
    status, advised, caution, _ = opening(results)
    rows = [
        ("Status", str(status) if fit.converged else ""),
        ("Advice", str(advised)),
        ("Caution", str(caution or "")),
        ("Model", fit.model.kind),
        ("Finding", captions.finding_in_words(results)),
        ("Adjustment", _ADJUSTED if results.is_moved else ""),
        *(
            ("Serious warning" if isinstance(x, Serious) else "Warning", x)
            for x in results.warnings
        ),
    ]
    if results.rho_adjustment:
        rows.append(("Mohn's rho", "Only the sheets named Rho are adjusted by it."))
    rows += [
        ("Empty cells", "The figure does not exist, or the run withheld it."),
        ("Rounding", _ROUNDING),
        ("Written by", f"jaxstock {__version__}"),
    ]
    subjects, texts = zip(*(row for row in rows if row[1]), strict=True)
    columns = [("Subject", subjects), ("Statement", texts)]
    alert = "" if fit.converged else NOT_CONVERGED
    stressed = [row for row, subject in enumerate(subjects) if subject in ("Status", "Advice")]
    return Sheet("About", results.assessment.title, columns, alert=alert, stressed=stressed)


def _summary(results: Results) -> Sheet:
    yearly = results.timeseries
    years = yearly.index.tolist()
    columns: list[Column] = [("Year", years)]
    remarks: list[list[str]] = [[] for _ in years]
    for name in dict.fromkeys([*trends(yearly.columns), *yearly.columns]):
        rows = _by_method(results, [f"{name}_{year}" for year in years])
        rounding = [_rounding(results, name)] * len(years)
        columns += _estimates(results, results.label(name), yearly[name], rows, rounding)
        _add_remarks(remarks, rows, results.label(name, unit=False))
    for name, catch in _recorded_catch(results).reindex(years).items():
        heading = with_unit(f"Recorded {name}", results.assessment.units.biomass)
        columns.append((heading, _cells(catch, whole_units)))
    notes = _interval_notes(results)
    if results.methods:
        notes.append(captions.intervals_in_words(results).replace("A gap in a band", "A gap"))
    return Sheet("Summary", "Summary of the assessment by year", columns + _noted(remarks), notes)


def _recorded_catch(results: Results) -> pd.DataFrame:
    """Return the catch in weight, after its landings and discards if they are known."""
    table = landings_and_discards(results.fit.data)
    return table.assign(catch=table.sum(axis=1, min_count=1))


def _forecast(results: Results) -> Sheet | None:
    if (table := results.forecast_limits) is None:
        return None
    point = results.forecasts[UNADJUSTED].table
    years = point.index.tolist()
    columns: list[Column] = [("Year", years)]
    remarks = [["F is capped"] if is_capped else [] for is_capped in point["capped"]]
    for name in point.columns.drop(["capped", *digest.by_fleet(point)]):
        own = table[table["quantity"] == name].set_index("year")
        rows = {x: own[own["method"] == x].reindex(years) for x in results.plotted_methods}
        rounding = [_rounding(results, name)] * len(years)
        columns += _estimates(results, results.label(name), point[name], rows, rounding)
        _add_remarks(remarks, rows, results.label(name, unit=False))
    assumptions = results.forecasts[UNADJUSTED].assumptions
    notes = [*_interval_notes(results), *(f"{key}: {x}" for key, x in assumptions.items())]
    return Sheet("Forecast", "Forecast by year", columns + _noted(remarks), notes)


def _reference_points(results: Results) -> Sheet | None:
    if not (names := digest.reference_names(results)):
        return None
    rounding = [_rounding(results, name) for name in names]
    return _listed(results, "Reference points", "Reference points", names, rounding)


def _catch_limits(results: Results) -> Sheet | None:
    if (limits := results.catch_limits) is None:
        return None
    names = list(limits["quantity"].unique())
    caption = with_unit("Catch limits", results.assessment.units.biomass)
    return _listed(results, "Catch limits", caption, names, [whole_units] * len(names))


def _listed(
    results: Results, name: str, caption: str, names: list[str], rounding: list[Rounding]
) -> Sheet:
    """Give each of these quantities a row."""
    fitted, rows = estimates_of_the_fit(results.quantities), _by_method(results, names)
    remarks: list[list[str]] = [[] for _ in names]
    _add_remarks(remarks, rows, "")
    columns = [
        ("Quantity", [results.label(x) for x in names]),
        *_estimates(results, "Estimate", [fitted[x] for x in names], rows, rounding),
    ]
    return Sheet(name, caption, columns + _noted(remarks), _interval_notes(results))


def _by_method(results: Results, names: list[str]) -> dict[str, pd.DataFrame]:
    """Return these quantities' rows by each method whose intervals the report plots."""
    table = results.quantities.drop_duplicates(["method", "quantity"]).set_index("quantity")
    return {x: table[table["method"] == x].reindex(names) for x in results.plotted_methods}


def _estimates(
    results: Results,
    title: str,
    fitted: Iterable[float],
    by_method: dict[str, pd.DataFrame],
    rounding: Sequence[Rounding],
) -> list[Column]:
    """Return the columns of an estimate and its intervals, with that of the advice first."""
    by_method = {name: rows for name, rows in by_method.items() if rows["method"].notna().any()}
    intervals = {}
    for method, rows in by_method.items():
        if method in BAYESIAN:
            intervals[f"{title}, median ({method_label(method)})"] = rows["estimate"]
        for side in ("lower", "upper"):
            intervals[f"{title}, {side} {interval_label(method, results.level)}"] = rows[side]
    if results.is_moved:
        moved = {f"{title}, adjusted": rows["adjusted"] for rows in by_method.values()}
        columns = moved | intervals | {f"{title}, unadjusted": fitted}
    else:
        columns = {title: fitted} | intervals
    return [
        (heading, [rounded(x) for rounded, x in zip(rounding, values, strict=True)])
        for heading, values in columns.items()
    ]


def _interval_notes(results: Results) -> list[str]:
    if not results.methods:
        return ["The run has no intervals."]
    notes = [_ADJUSTED] if results.is_moved else []
    return notes + _rejections(results, results.plotted_methods)


def _rejections(results: Results, methods: Iterable[str]) -> list[str]:
    return [
        f"The method '{name}' {words}."
        for name in methods
        if (words := digest.rejection_in_words(results, name))
    ]


def _add_remarks(remarks: list[list[str]], by_method: dict[str, pd.DataFrame], title: str) -> None:
    for method, rows in by_method.items():
        subject = ", ".join(filter(None, [title, method_label(method)]))
        for found, note in zip(remarks, rows["note"].fillna(""), strict=True):
            found += [f"{subject}: {note}"] if note else []


def _noted(remarks: Iterable[Iterable[str]]) -> list[Column]:
    """Return a column of each row's remarks, if there are any."""
    texts = [". ".join(filter(None, found)) for found in remarks]
    return [("Note", texts)] if any(texts) else []


def _options(results: Results) -> Sheet | None:
    table = results.advice_sheet
    return None if table is None else _sheet_of_options("Catch options", results, table)


def _sheet_of_options(title: str, results: Results, table: pd.DataFrame) -> Sheet:
    shown = advice.options_as_text(results, table)
    columns: list[Column] = [("Option", advice.option_names(results, table))]
    for name, heading in zip(advice.option_columns(results, table), shown.header[1:], strict=True):
        unit = results.label(name).removeprefix(results.label(name, unit=False))
        heading += " (%)" if advice.is_percentage(name) else unit
        columns.append((heading, advice.option_figures(table, name)))
    notes = advice.option_notes(results, table)
    if "event" in table.attrs:
        notes += _rejections(results, results.plotted_methods)
    caption = advice.options_caption(results, table)
    columns += _noted(zip(table["note"]))
    return Sheet(title, caption, columns, notes, stressed=shown.stressed)


def _status(results: Results) -> Sheet | None:
    table, shown = results.stock_status, advice.declared_table(results)
    if table is None or shown is None:
        return None
    rows = list(table.itertuples())
    cells = (
        [DECLARED[row.point] for row in rows],
        [Decimal(f"{row.value:.12g}") for row in rows],
        [results.label(f"{row.quantity}_{row.year}") for row in rows],
        [_rounding(results, row.quantity)(row.estimate) for row in rows],
        table["side"].tolist(),
    )
    return Sheet("Status", shown.caption, list(zip(shown.header, cells, strict=True)), shown.notes)


def _against_f(results: Results) -> Sheet | None:
    if (table := results.catch_options) is None:
        return None
    bases = {ADVISED: "adjusted", UNADJUSTED: "unadjusted"}
    bases |= {name: f"bias-corrected ({method_label(name)})" for name in results.shown_methods}
    bases = {name: words for name, words in bases.items() if name in results.stocks}
    year = results.forecasts[UNADJUSTED].table.index[-1]
    f = "Fully selected F" if results.fit.model.has_per_recruit else "F"
    # The grid of F is exact, and ICES's rounding would merge some of its steps.
    grid = [Decimal(f"{x:.3f}") for x in table["f"][table["basis"] == UNADJUSTED]]
    columns: list[Column] = [(f"{f} in {year} (per year)", grid)]
    for name in (name for name in ("catch", "ssb", "biomass") if name in table):
        title = results.label(f"{name}_{year if name == 'catch' else year + 1}")
        for basis, words in bases.items():
            cells = _cells(table[name][table["basis"] == basis], whole_units)
            columns.append((f"{title}, {words}", cells))
    notes = _rejections(results, bases)
    if ADVISED in bases:
        notes.insert(0, "The catch options rest on the stock as adjusted by the robust method.")
    return Sheet("Catch against F", f"Catch options for {year} against F", columns, notes)


def _ices_rule(results: Results) -> Sheet | None:
    table, shown = results.ices_advice, advice.ices_table(results)
    if table is None or shown is None:
        return None
    unit = results.assessment.units.biomass
    columns = [
        ("Rule", table["rule"].tolist()),
        ("F multiplier", _cells(table["f_multiplier"], ices_rounded)),
        (with_unit("Median catch", unit), _cells(table["median_catch"], whole_units)),
        (with_unit("Advice", unit), _cells(table["advice"], whole_units)),
    ]
    return Sheet("ICES rule", shown.caption, columns, shown.notes)


def _largest_quota(results: Results) -> Sheet | None:
    risk, table, shown = results.risk, results.largest_quota, digest.largest_quota_table(results)
    if risk is None or table is None or shown is None:
        return None
    notes = ["The robust method's quotas rest on the adjusted stock."] if results.is_moved else []
    notes += _rejections(results, results.shown_methods)
    return Sheet("Largest quota", shown.caption, _quotas(results, risk, table), notes)


def _quotas(results: Results, risk: RiskCurves, table: pd.DataFrame) -> list[Column]:
    table = table[table["method"].isin(results.shown_methods)]
    heading = with_unit("Quota", results.assessment.units.biomass)
    return [
        ("Method", [method_label(name) for name in table["method"]]),
        ("Event", [risk.limits[name].event for name in table["quantity"]]),
        ("Risk (%)", [Decimal(f"{100 * level:g}") for level in table["level"]]),
        (heading, _cells(table["quota"], _rounded_down)),
        *_noted(zip(table["note"])),
    ]


def _adjusted_by_rho(results: Results) -> Iterator[Sheet]:
    if (adjustment := results.rho_adjustment) is None:
        return
    notes = ["The last stock and F are each divided by 1 + Mohn's rho, which is taken as exact."]
    rejections = _rejections(results, results.shown_methods)
    table = adjustment.status
    table = table[~table["method"].isin(results.trust.left_out)]
    rounding = [_rounding(results, name) for name in table["quantity"]]
    columns: list[Column] = [
        ("Quantity", [results.label(name) for name in table["quantity"]]),
        ("Method", [method_label(name) for name in table["method"]]),
        ("Rho", _cells(table["rho"], ices_rounded)),
    ]
    headings = {"estimate": "Unadjusted", "adjusted": "Adjusted"}
    for side in ("lower", "upper"):
        headings[f"adjusted_{side}"] = f"Adjusted, {side} end of {100 * results.level:g}% interval"
    for name, heading in headings.items():
        columns.append((heading, [f(x) for f, x in zip(rounding, table[name], strict=True)]))
    yield Sheet("Rho status", "Status adjusted by Mohn's rho", columns, notes + rejections)
    if adjustment.advice_sheet is not None:
        yield _sheet_of_options("Rho catch options", results, adjustment.advice_sheet)
    if adjustment.risk and adjustment.largest_quota is not None:
        columns = _quotas(results, adjustment.risk, adjustment.largest_quota)
        caption = f"Largest quota in {adjustment.risk.year}, adjusted by Mohn's rho"
        yield Sheet("Rho largest quota", caption, columns, notes + rejections)
    if adjustment.forecast:
        table = adjustment.forecast.table
        columns = [("Year", table.index.tolist())]
        for name in table.columns.drop(["capped", *digest.by_fleet(table)]):
            columns.append((results.label(name), _cells(table[name], _rounding(results, name))))
        columns += _noted(["F is capped"] if is_capped else [] for is_capped in table["capped"])
        yield Sheet("Rho forecast", "Forecast adjusted by Mohn's rho", columns, notes)


def _at_age(results: Results) -> Iterator[Sheet]:
    fit = results.fit
    if fit.ages is None:
        return
    notes = ["Each column is an age."]
    if isinstance(fit.data, Stock) and fit.data.has_plus_group:
        notes = ["Each column is an age, and the oldest is a plus group."]
    if results.is_moved:
        notes.append("These are the fit's own figures, and are not adjusted by the robust method.")
    numbers = with_unit("Numbers at age on 1 January", results.assessment.units.numbers)
    for name, caption, array, rounding in (
        ("Numbers at age", numbers, fit.numbers, whole_units),
        ("F at age", "Fishing mortality at age (per year)", fit.fishing_mortality, ices_rounded),
    ):
        table = array.to_pandas()
        columns: list[Column] = [("Year", table.index.tolist())]
        columns += [(int(age), _cells(table[age], rounding)) for age in table]
        yield Sheet(name, caption, columns, notes)


def _rounding(results: Results, quantity: str) -> Rounding:
    """Use ICES's rule for a rate or a ratio. Any other quantity may be an amount of fish."""
    is_rate = results.label(quantity).endswith("(per year)")
    is_ratio = "_over_" in quantity or quantity == "exploitation"
    return ices_rounded if is_rate or is_ratio else whole_units


def _rounded_down(quota: float) -> Decimal | None:
    return Decimal(digest.rounded_down(quota).replace(",", "")) if np.isfinite(quota) else None


def _cells(values: Iterable[float], rounding: Rounding) -> list[Cell]:
    return [rounding(value) for value in values]
