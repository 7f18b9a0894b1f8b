"""Tables of advice: the catch options, the ICES rule, and the adjustment by Mohn's rho."""

from decimal import Decimal

import numpy as np
import pandas as pd

from jaxstock._base.labels import method_label, with_unit
from jaxstock._base.rounding import ices_rounded, whole_units, written
from jaxstock._base.status import DECLARED
from jaxstock._base.text import rounded, supported
from jaxstock.advice.sheet import RISK
from jaxstock.assessment.results import UNADJUSTED, Results, estimates_of_the_fit
from jaxstock.report.digest import (
    Footnotes,
    TextTable,
    interval_headings,
    interval_in_words,
    method_headings,
    plain_table,
    rounded_down,
)

_FROM_LAST_YEAR = {"tac_change": "TAC change", "advice_change": "Advice change"}
_PARTS_OF_F = {"mean_f_landings": "F landings", "mean_f_discards": "F discards"}
_HEADINGS = _FROM_LAST_YEAR | _PARTS_OF_F
_NO_CHANGE = 0.005  # per cent


def option_columns(results: Results, table: pd.DataFrame) -> list[str]:
    """Name the columns of the catch options that an advice sheet shows."""
    hidden = ["option", "year", "note", "is_advice"]
    if "mean_f" in table:
        hidden.append("f")
    if _FROM_LAST_YEAR.keys() & set(table):  # ICES's table has these in place of the others
        hidden += ["catch_change", "f_change", "mean_f_change"]
    hidden += [f"{RISK}{name}" for name in results.methods if name not in results.plotted_methods]
    hidden += [name for name in table if name.startswith(("landings_", "discards_"))]
    return [name for name in table if name not in hidden]


def option_names(results: Results, table: pd.DataFrame) -> list[str]:
    """Return the name of each catch option, with a mark on the one that is advised."""
    advised = _advised_rows(results, table)
    return [f"Advice: {x}" if row in advised else x for row, x in enumerate(table["option"])]


def _advised_rows(results: Results, table: pd.DataFrame) -> list[int]:
    # A run has one advice, so no option that is adjusted by Mohn's rho is marked.
    marks = table.get("is_advice", [])
    return np.flatnonzero(marks).tolist() if table is results.advice_sheet else []


def option_figures(table: pd.DataFrame, column: str) -> list[Decimal | None]:
    """Round a column of the catch options as ICES does. A risk is then in per cent."""
    if column.startswith(RISK):
        return [ices_rounded(100 * x) for x in table[column]]
    if is_percentage(column):  # a root solve leaves a trace of change where there is none
        return [ices_rounded(0 if abs(x) < _NO_CHANGE else x) for x in table[column]]
    rounding = ices_rounded if column in ("f", "mean_f", *_PARTS_OF_F) else whole_units
    return [rounding(x) for x in table[column]]


def is_percentage(column: str) -> bool:
    return column.startswith(RISK) or column.endswith("_change")


def options_table(results: Results) -> TextTable | None:
    """Tabulate the catch options, as an advice sheet shows them."""
    if (table := results.advice_sheet) is None:
        return None
    return options_as_text(results, table)


def adjusted_options_table(results: Results) -> TextTable | None:
    table = results.rho_adjustment.advice_sheet if results.rho_adjustment else None
    return None if table is None else options_as_text(results, table)


def options_as_text(results: Results, table: pd.DataFrame) -> TextTable:
    """Write out the run's catch options, or those of its adjustment by Mohn's rho."""
    year, footnotes = table["year"].iloc[0], Footnotes()
    shown = option_columns(results, table)

    def heading(name: str) -> str:
        if name in _HEADINGS:
            return _HEADINGS[name]
        if name.startswith(RISK):
            return f"Risk ({method_label(name.removeprefix(RISK))})"
        if name.endswith("_change"):
            return f"{results.label(name.removesuffix('_change'), unit=False)} change"
        title = results.label(name, unit=False)
        return f"{title} {year + 1}" if name in ("ssb", "biomass") else title

    def cell(name: str, figure: Decimal | None) -> str:
        text = written(figure, signed=name.endswith("_change"))
        return f"{text}%" if is_percentage(name) and figure is not None else text

    columns = [list(map(footnotes.marked, option_names(results, table), table["note"]))]
    columns += [[cell(name, x) for x in option_figures(table, name)] for name in shown]
    return TextTable(
        with_unit(options_caption(results, table), results.assessment.units.biomass),
        ["Option", *map(heading, shown)],
        list(zip(*columns, strict=True)),
        [*option_notes(results, table), *footnotes.lines],
        _advised_rows(results, table),
    )


def options_caption(results: Results, table: pd.DataFrame) -> str:
    caption = f"Catch options for {table['year'].iloc[0]}"
    return caption if table is results.advice_sheet else f"{caption}, adjusted by Mohn's rho"


def option_notes(results: Results, table: pd.DataFrame) -> list[str]:
    """Say what the changes and the risks of the catch options refer to."""
    year, unit = table["year"].iloc[0], results.assessment.units.biomass
    stock = results.label("ssb" if "ssb" in table else "biomass", unit=False)
    bases = [f"{stock} change is from {year} to {year + 1}"]
    for name, words in {"last_tac": "TAC", "last_advice": "Advice"}.items():
        if last := getattr(results.assessment.advice_sheet, name, None):
            bases.append(f"{words} change is from {written(whole_units(last))} {unit}".strip())
    notes = [f"{'. '.join(bases)}."]
    if "event" in table.attrs:
        notes.append(f"Risk: {table.attrs['event']}.")
    if results.is_moved and table is results.advice_sheet:
        notes.append("The options start from the stock as adjusted by the robust method.")
    return notes


def declared_table(results: Results) -> TextTable | None:
    """Tabulate the declared reference points, and the stock's place against each."""
    if (table := results.stock_status) is None:
        return None
    rows = []
    for row in table.itertuples():
        rounding = ices_rounded if row.quantity == "f" else whole_units
        figures = [f"{row.value:,.12g}", written(rounding(row.estimate))]
        name = results.label(f"{row.quantity}_{row.year}")
        rows.append([DECLARED[row.point], figures[0], name, figures[1], row.side])
    estimate = "Adjusted estimate" if results.is_moved else "Estimate"
    header = ["Point", "Value", "Quantity", estimate, "Status"]
    ends = [x for x in ("fmsy_lower", "fmsy_upper") if x in results.declared]
    notes = [f"{DECLARED[name]} is {results.declared[name]:g}." for name in ends]
    caption = "Status against the declared reference points"
    return TextTable(caption, header, rows, [" ".join(notes)] if notes else [])


def ices_table(results: Results) -> TextTable | None:
    """Tabulate the variants of ICES's rule for a production model."""
    if (table := results.ices_advice) is None or not results.fit.model.has_ices_rule:
        return None
    checklist = results.refit_tables["checklist"]
    shown = table.assign(advice=[written(whole_units(x)) for x in table["advice"]])
    shown = shown[["rule", "f_multiplier", "median_catch", "advice"]]
    verdict = f"the fit passes {checklist['passed'].sum()} of {len(checklist)} checks"
    caption = f"Catch in {table['year'].iloc[0]} by the ICES rule: {verdict}"
    notes = ["The rule starts from the unadjusted estimates."] if results.is_moved else []
    return plain_table(shown)._replace(caption=caption, notes=notes)


def adjusted_status_table(results: Results) -> TextTable | None:
    if (adjustment := results.rho_adjustment) is None:
        return None
    fitted, rows = estimates_of_the_fit(results.quantities), []
    for name, by_method in adjustment.status.groupby("quantity", sort=False):
        rho = by_method["rho"].iloc[0]
        estimate = fitted.get(name, results.estimates.get(name, by_method["estimate"].iloc[0]))
        width = (by_method["upper"] - by_method["lower"]).max()
        own = by_method.set_index("method")[["adjusted_lower", "adjusted_upper"]]
        rows.append(
            [results.label(name), f"{rho:+.2f}"]
            + [supported(value, width) for value in (estimate, estimate / (1 + rho))]
            + [interval_in_words(*own.loc[method]) for method in results.shown_methods]
        )
    caption = "Status adjusted by Mohn's rho"
    if results.methods:
        caption += ", with adjusted intervals"
    footnotes = Footnotes()
    header = ["Quantity", "Rho", "Unadjusted", "Adjusted", *interval_headings(results, footnotes)]
    return TextTable(caption, header, rows, footnotes.lines)


def adjusted_quota_table(results: Results) -> TextTable | None:
    adjustment, risk = results.rho_adjustment, results.risk
    if adjustment is None or risk is None:
        return None
    footnotes, rows, methods = Footnotes(), [], results.shown_methods
    header = ["Event", "Risk", "Stock", *method_headings(results, footnotes)]
    tables = {"unadjusted": results.largest_quota, "adjusted": adjustment.largest_quota}
    cells = {
        (stock, row.quantity, row.level, row.method): (rounded_down(row.quota), row.note)
        for stock, table in tables.items()
        if table is not None
        for row in table.itertuples()
    }
    for name, limit in risk.limits.items():
        for level in risk.settings.levels:
            for stock in tables:
                quotas = [footnotes.marked(*cells[stock, name, level, x]) for x in methods]
                rows.append([limit.event, f"{100 * level:g}%", stock, *quotas])
    quota = with_unit(f"Largest quota in {risk.year}", results.assessment.units.biomass)
    return TextTable(f"{quota}, adjusted by Mohn's rho", header, rows, footnotes.lines)


def adjusted_forecast_table(results: Results) -> TextTable | None:
    adjustment = results.rho_adjustment
    if adjustment is None or adjustment.forecast is None:
        return None
    plain, adjusted = results.forecasts[UNADJUSTED].table, adjustment.forecast.table
    names = list(plain.columns.drop("capped"))
    rows = [
        [str(year), stock, *(rounded(table.at[year, name]) for name in names)]
        for year in plain.index
        for stock, table in (("unadjusted", plain), ("adjusted", adjusted))
    ]
    header = ["Year", "Stock", *(results.label(name, unit=False) for name in names)]
    return TextTable("Forecast adjusted by Mohn's rho", header, rows)
