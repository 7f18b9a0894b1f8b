"""The report's figures of a fit's errors: QQ plots, process residuals, and parameters by age."""

import pandas as pd

from jaxstock import plots
from jaxstock.assessment.results import Results
from jaxstock.plots.ages import bubble_area
from jaxstock.plots.whole_fit import residuals_by_kind
from jaxstock.report.canvas import Picture, encoded, grid

_PROCESSES = {"numbers": "log numbers", "biomass": "log biomass", "F": "log F"}
_BY_AGE = {
    "catchability": "Catchability",
    "observation_sd": "Observation error (SD of the log)",
    "process_sd": "Process error (SD of the log)",
}


def qq_plots(results: Results) -> Picture:
    """Plot the standardized residuals of each fleet, and of each hidden process."""
    totals, at_age, compositions = residuals_by_kind(results.fit)
    parts = [
        (f"{name:.22}{kind}", rows)
        for residuals, kind in ((pd.concat([at_age, totals]), ""), (compositions, ": ages"))
        for name, rows in residuals.groupby("index", sort=False)
    ]
    parts += _processes(results)
    figure, panels = grid(len(parts), 3 if len(parts) in (3, 5, 6, 9) else 4, 2.1)
    for ax, (title, rows) in zip(panels, parts, strict=True):
        plots.qq(ax, rows["standardized"]).set_title(title)
    panels[0].set_ylabel("Standardized residual")
    return encoded(figure, "Normal QQ plots of the residuals", legend_of=panels[0])


def process_bubbles(results: Results) -> Picture | None:
    """Plot a state-space model's process residuals: by age, or else in one panel."""
    if (table := results.fit_tables.get("process_residuals")) is None:
        return None
    by = "age" if "age" in table else "process"
    parts = [("", table)]
    if by == "age":
        parts = [(title, rows) for title, rows in _processes(results) if rows[by].notna().any()]
    area = min(bubble_area(rows, by) for _, rows in parts)
    figure, panels = grid(len(parts), len(parts), 2.4 if by == "age" else 1.3)
    for ax, (title, rows) in zip(panels, parts, strict=True):
        plots.bubbles(ax, rows, by, area).set_title(title)
    return encoded(figure, "Process residuals", legend_of=panels[0])


def parameters_by_age(results: Results) -> Picture | None:
    """Plot the catchabilities and standard deviations by age."""
    if (table := results.fit_tables.get("parameters_by_age")) is None:
        return None
    parts = {name: rows for name in _BY_AGE if len(rows := table[table["quantity"] == name])}
    legend_rows = (max(rows["name"].nunique() for rows in parts.values()) + 1) // 2
    figure, panels = grid(len(parts), max(len(parts), 2), 2.6 + 0.15 * legend_rows)
    for ax, (name, rows) in zip(panels, parts.items(), strict=True):
        plots.by_age(ax, rows, log=name == "catchability").set_title(_BY_AGE[name])
    return encoded(figure, "Catchability and standard deviations by age")


def _processes(results: Results) -> list[tuple[str, pd.DataFrame]]:
    if (table := results.fit_tables.get("process_residuals")) is None:
        return []
    return [
        (f"Process: {_PROCESSES.get(str(name), name):.22}", rows)
        for name, rows in table.groupby("process", sort=False)
    ]
