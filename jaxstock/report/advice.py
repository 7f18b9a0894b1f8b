"""Tables of advice: the catch options, the ICES rule, and the adjustment by Mohn's rho."""

import pandas as pd

from jaxstock._base.labels import method_label, with_unit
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


def option_columns(results: Results, table: pd.DataFrame) -> list[str]:
    """Name the columns of the catch options that an advice sheet shows."""
    hidden = ["option", "year", "note"]
    if "mean_f" in table:
        hidden.append("f")
    hidden += [f"{RISK}{name}" for name in results.methods if name not in results.plotted_methods]
    hidden += [name for name in table if name.startswith(("landings_", "discards_"))]
    return list(table.columns.drop(hidden))


def options_table(results: Results) -> TextTable | None:
    """Tabulate the catch options, as an advice sheet shows them."""
    if (table := results.advice_sheet) is None:
        return None
    year, footnotes = table["year"].iloc[0], Footnotes()
    shown = table[option_columns(results, table)]

    def heading(name: str) -> str:
        if name.startswith(RISK):
            return f"Risk ({method_label(name.removeprefix(RISK))})"
        if name.endswith("_change"):
            return f"{results.label(name.removesuffix('_change'), unit=False)} change"
        title = results.label(name, unit=False)
        return f"{title} {year + 1}" if name in ("ssb", "biomass") else title

    def cell(name: str, value: float) -> str:
        if pd.isna(value):
            return "-"
        if name.startswith(RISK):
            return f"{value:.0%}"
        return f"{round(value):+d}%" if name.endswith("_change") else rounded(value, 3)

    rows = [
        [footnotes.marked(option, note), *(cell(*entry) for entry in row.items())]
        for option, note, (_, row) in zip(
            table["option"], table["note"], shown.iterrows(), strict=True
        )
    ]
    event = [f"Risk: {table.attrs['event']}."] if "event" in table.attrs else []
    caption = with_unit(f"Catch options for {year}", results.assessment.units.biomass)
    return TextTable(caption, ["Option", *map(heading, shown)], rows, [*event, *footnotes.lines])


def ices_table(results: Results) -> TextTable | None:
    if (table := results.refit_tables.get("ices_advice")) is None:
        return None
    shown = table.assign(advice=table["advice"].map(rounded_down))
    shown = shown[["rule", "f_multiplier", "median_catch", "advice"]]
    checks = results.refit_tables["checklist"]["passed"]
    verdict = f"the fit passes {checks.sum()} of {len(checks)} checks"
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
