"""Status and advice adjusted by Mohn's rho, beside the unadjusted ones."""

from jaxstock._base.labels import with_unit
from jaxstock._base.text import rounded, supported
from jaxstock.assessment.results import UNADJUSTED, Results, estimates_of_the_fit
from jaxstock.report.digest import (
    Footnotes,
    TextTable,
    limits_in_words,
    method_headings,
    rounded_down,
)


def status_table(results: Results) -> TextTable | None:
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
            + [limits_in_words(*own.loc[method]) for method in results.methods]
        )
    caption = "Status adjusted by Mohn's rho"
    if results.methods:
        caption += f", with adjusted {results.level:.0%} limits"
    footnotes = Footnotes()
    header = ["Quantity", "Rho", "Unadjusted", "Adjusted", *method_headings(results, footnotes)]
    return TextTable(caption, header, rows, footnotes.lines)


def largest_quota_table(results: Results) -> TextTable | None:
    adjustment, risk = results.rho_adjustment, results.risk
    if adjustment is None or risk is None:
        return None
    footnotes, rows = Footnotes(), []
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
                quotas = [footnotes.marked(*cells[stock, name, level, x]) for x in risk.methods]
                rows.append([limit.event, f"{100 * level:g}%", stock, *quotas])
    quota = with_unit(f"Largest quota in {risk.year}", results.assessment.units.biomass)
    return TextTable(f"{quota}, adjusted by Mohn's rho", header, rows, footnotes.lines)


def forecast_table(results: Results) -> TextTable | None:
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
