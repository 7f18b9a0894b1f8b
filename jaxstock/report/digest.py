"""The few tables that sum up a run, as text for the terminal and the report."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxstock.inference.options import BAYESIAN
from jaxstock.io.results import Results, estimates_of_the_fit
from jaxstock.report.labels import label, with_unit
from jaxstock.text import rounded


class TextTable(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()


def status_in_words(results: Results) -> str:
    estimates, last, units = results.estimates, results.fit.years[-2], results.assessment.units
    if "b_over_bmsy" in estimates:
        b, f = estimates["b_over_bmsy"], estimates["f_over_fmsy"]
        return (
            f"Biomass is estimated to be {'above' if b > 1 else 'below'} the level that gives MSY "
            f"(B/Bmsy {rounded(b, 2)}). Fishing mortality in {last} was "
            f"{'above' if f > 1 else 'below'} that level (F/Fmsy {rounded(f, 2)})."
        )
    name = results.fit.setup.headline[0]
    past = results.timeseries[name.rpartition("_")[0]].dropna()
    amount = f"{rounded(estimates[name], 3)} {units.biomass}".strip()
    return (
        f"{label(name)} is estimated at {amount}, {estimates[name] / past.max():.0%} of its "
        "highest, "
        f"in {past.idxmax()}. Mean F in {last} was {rounded(estimates[f'f_{last}'], 2)}."
    )


def headline_table(results: Results) -> TextTable:
    names = list(results.fit.setup.headline)
    if results.reference_points is not None:
        series = results.timeseries[["b_over_bmsy", "f_over_fmsy"]]
        names += [f"{name}_{year}" for name in series if (year := series[name].last_valid_index())]
    return _estimates_table(results, "Estimates", names)


def reference_table(results: Results) -> TextTable | None:
    if (points := results.reference_points) is None:
        return None
    names = [name for name in points["quantity"].unique() if not re.search(r"_at_|_\d+$", name)]
    return _estimates_table(results, "Reference points", names)


def catch_limit_table(results: Results) -> TextTable | None:
    if (limits := results.catch_limits) is None:
        return None
    caption = with_unit("Catch limits", results.assessment.units.biomass)
    return _estimates_table(results, caption, limits["quantity"].unique())


def _estimates_table(results: Results, caption: str, names: Sequence[str]) -> TextTable:
    case, quantities = results.assessment, results.quantities
    table = quantities.set_index(["quantity", "method"]).sort_index()
    fitted = results.fit.estimates | estimates_of_the_fit(quantities)
    posteriors = [method for method in results.methods if method in BAYESIAN]
    rows = [
        [label(name, case.units), rounded(fitted[name])]
        + [_limits(table.loc[name, method]) for method in results.methods]
        + [rounded(table.at[(name, method), "estimate"]) for method in posteriors]
        for name in names
    ]
    caption += f", with {case.uncertainty.level:.0%} limits" * bool(results.methods)
    medians = [f"{method} median" for method in posteriors]
    return TextTable(caption, ["Quantity", "Estimate", *results.methods, *medians], rows)


def prior_table(results: Results) -> TextTable:
    return plain_table(results.posteriors[0].priors.reset_index())._replace(caption="Priors")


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


def plain_table(frame: pd.DataFrame) -> TextTable:
    def cell(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return (
            "-" if pd.isna(value) else rounded(value, 3) if isinstance(value, float) else str(value)
        )

    header = [name[:1].upper() + name[1:].replace("_", " ") for name in map(str, frame.columns)]
    return TextTable("", header, [list(map(cell, row)) for row in frame.astype(object).to_numpy()])


def rho_table(results: Results) -> TextTable | None:
    if (rho := results.refit_tables.get("retrospective_rho")) is None:
        return None
    return plain_table(rho.assign(quantity=rho["quantity"].map(label)))._replace(
        caption="Mohn's rho"
    )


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
    return TextTable(caption, ["Year", *(label(str(name)) for name in frame.columns)], rows)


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
