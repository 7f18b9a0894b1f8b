"""The few tables that sum up a run, as text for the terminal and the report."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxstock.io.results import Results
from jaxstock.text import rounded


class TextTable(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()


def headline_table(results: Results) -> TextTable:
    level = results.assessment.uncertainty.level
    caption = "Estimates" + f", with {level:.0%} limits" * bool(results.methods)
    names = results.fit.setup.headline
    by_method = results.quantities.set_index(["quantity", "method"])
    rows = [
        [name, rounded(results.fit.estimates[name])]
        + [_limits(by_method.loc[name, method]) for method in results.methods]
        for name in names
    ]
    return TextTable(caption, ["Quantity", "Estimate", *results.methods], rows)


def parameter_table(results: Results) -> TextTable:
    by_method = results.quantities.set_index(["quantity", "method"])
    columns = [(method, figure) for method in results.methods for figure in ("se", "bias")]
    rows = [
        [str(name), f"{estimate:.4f}"]
        + [_fixed(by_method.at[(name, method), figure], 4) for method, figure in columns]
        for name, estimate in results.fit.parameters.items()
    ]
    header = [f"{'SE' if figure == 'se' else 'Bias'}, {method}" for method, figure in columns]
    return TextTable("Parameters", ["Parameter", "Estimate", *header], rows)


def largest_quota_table(results: Results) -> TextTable | None:
    risk, table = results.risk, results.largest_quota
    if risk is None or table is None:
        return None
    marks = dict(zip(filter(None, table["note"].unique()), "abcd", strict=False))
    cells = {
        (row.quantity, row.level, row.method): _rounded_down(row.quota)
        + (f" ({marks[row.note]})" if row.note else "")
        for row in table.itertuples()
    }
    rows = [
        [limit.event, f"{100 * level:g}%", *(cells[name, level, method] for method in risk.methods)]
        for name, limit in risk.limits.items()
        for level in risk.settings.levels
    ]
    unit = results.assessment.units.biomass
    caption = f"Largest quota in {risk.year}{f' ({unit})' if unit else ''} at each risk"
    notes = [f"({mark}) {note}" for note, mark in marks.items()]
    return TextTable(caption, ["Event", "Risk", *risk.methods], rows, notes)


def risk_table(results: Results) -> TextTable | None:
    risk = results.risk
    if risk is None:
        return None
    columns = [(name, method) for name in risk.limits for method in risk.methods]
    wide = risk.table.pivot(index="quota", columns=["quantity", "method"], values="probability")
    capped = risk.table.groupby("quota")["capped"].any()
    rows = [
        [rounded(quota) + " *" * int(capped[quota]), *(_fixed(p, 2) for p in chances)]
        for quota, chances in wide[columns].iterrows()
    ]
    header = ["Quota", *(f"{risk.limits[name].event}: {method}" for name, method in columns)]
    notes = ["* The estimated stock cannot give this catch, and F is capped."] * int(capped.any())
    return TextTable(f"Probability by quota in {risk.year}", header, rows, notes)


def kobe_tables(results: Results) -> list[TextTable]:
    if results.kobe is None:
        return []
    tables = []
    for method, rows in results.kobe.groupby("method", sort=False):
        wide = rows.pivot(index="quota", columns="year", values="both")
        cells = [
            [rounded(quota), *(_fixed(100 * p, 0) for p in row)] for quota, row in wide.iterrows()
        ]
        caption = f"Per cent chance that B > Bmsy and F < Fmsy, by constant quota: {method}"
        tables.append(TextTable(caption, ["Quota", *map(str, wide.columns)], cells))
    return tables


def figures_table(results: Results) -> TextTable:
    """The single numbers that the headline leaves out."""
    fit = results.fit
    values = {name: fit.estimates[name] for name in fit.state.figures()} | fit.statistics
    rows = [[name, rounded(x)] for name, x in values.items() if name not in fit.setup.headline]
    return TextTable("Other estimates, and measures of fit", ["Quantity", "Value"], rows)


def frame_table(caption: str, frame: pd.DataFrame, decimals: int | None = None) -> TextTable:
    """Any table of numbers whose index is the year."""
    rows = [
        [str(year), *(rounded(x) if decimals is None else _fixed(x, decimals) for x in row)]
        for year, row in zip(frame.index, frame.to_numpy(float), strict=True)
    ]
    return TextTable(caption, ["Year", *map(str, frame.columns)], rows)


def _limits(row: pd.Series) -> str:
    return (
        "-"
        if np.isnan(row["lower"])
        else f"{rounded(row['lower'], 3)} to {rounded(row['upper'], 3)}"
    )


def _fixed(value: float, decimals: int) -> str:
    return "-" if np.isnan(value) else f"{value:.{decimals}f}"


def _rounded_down(quota: float) -> str:
    """Three figures, never above the quota that was found safe."""
    if not quota > 0:
        return rounded(quota)
    unit = 10.0 ** (np.floor(np.log10(quota)) - 2)
    return rounded(float(np.floor(quota / unit + 1e-9) * unit), 3)
