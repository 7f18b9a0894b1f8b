"""The catch options, as an advice sheet shows them."""

import pandas as pd

from jaxstock._base.labels import with_unit
from jaxstock._base.text import rounded
from jaxstock.advice.sheet import RISK
from jaxstock.assessment.results import Results
from jaxstock.report.digest import Footnotes, TextTable


def options_table(results: Results) -> TextTable | None:
    if (table := results.advice_sheet) is None:
        return None
    year, footnotes = table["year"].iloc[0], Footnotes()
    hidden = ["option", "year", "note", *["f"] * ("mean_f" in table)]
    hidden += [f"{RISK}{name}" for name in results.methods if name not in results.plotted_methods]
    shown = table.drop(columns=hidden)

    def heading(name: str) -> str:
        if name.startswith(RISK):
            return f"Risk, {name.removeprefix(RISK)}"
        if name.endswith("_change"):
            return f"{results.label(name.removesuffix('_change'), unit=False)} change"
        return results.label(name, unit=False) + f" {year + 1}" * (name in ("ssb", "biomass"))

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
