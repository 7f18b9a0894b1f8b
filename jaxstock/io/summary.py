"""Results as ``summary.json`` and CSV."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from jaxstock._base.installation import versions
from jaxstock.assessment.results import UNADJUSTED, Results
from jaxstock.inference.bootstrap.method import Bootstrap
from jaxstock.inference.options import BAYESIAN


def write_summary(results: Results, files: list[str], path: Path) -> None:
    """Write ``summary.json``: the estimates, warnings and settings of a run, and its files."""
    fit, assessment = results.fit, results.assessment
    settings = assessment.to_document()
    summary: dict[str, Any] = {
        "title": assessment.title,
        "converged": fit.converged,
        "objective": fit.objective,
        "n_observations": fit.n_observations,
        "n_parameters": fit.n_parameters,
        "estimates": results.estimates,
        "statistics": fit.statistics,
        "warnings": list(results.warnings),
        "notes": list(results.notes),
        "seed": assessment.uncertainty.seed,
        "model": settings["model"],
        "uncertainty": settings["uncertainty"],
    }
    if isinstance(bootstrap := results.methods.get("bootstrap"), Bootstrap):
        summary["bootstrap"] = {
            "replicates": bootstrap.n_replicates,
            "failed": bootstrap.n_failed,
            "on_bound": bootstrap.n_on_bound,
        }
    for name in (name for name in results.methods if name in BAYESIAN):
        posterior: Any = results.methods[name]
        summary[name] = posterior.overview()
    if (rho := results.refit_tables.get("retrospective_rho")) is not None:
        summary["mohns_rho"] = dict(zip(rho["quantity"], rho["rho"], strict=True))
    if (advice := results.ices_advice) is not None:
        summary["ices_advice"] = dict(zip(advice["rule"], advice["advice"], strict=True))
    if results.advice:
        summary["advice"] = asdict(results.advice)
    if results.declared:
        summary["declared_reference_points"] = results.declared
    if (status := results.stock_status) is not None:
        summary["status"] = status.set_index("point").to_dict("index")
    if (checks := results.refit_tables.get("checklist")) is not None:
        summary["checklist"] = dict(zip(checks["check"], checks["passed"].tolist(), strict=True))
    if adjustment := results.rho_adjustment:
        summary["rho_adjustment"] = adjustment.rho
    if (verdict := results.trust).statement:
        keys = "statement", "method", "rejected", "quantity", "too_narrow"
        summary["trust"] = {key: getattr(verdict, key) for key in keys}
    if results.is_moved:
        adjusted = results.adjusted_estimates
        summary["adjusted"] = {x: adjusted.get(x) for x in results.headline}
    if results.forecasts:
        summary["forecast_assumptions"] = results.forecasts[UNADJUSTED].assumptions
    if results.status.is_proxy:
        summary["status_against"] = {"f": results.status.f, "biomass": results.status.b}
    if results.risk:
        risk = results.risk
        summary["risk"] = {
            "year": risk.year,
            "delta": risk.settings.delta,
        } | risk.settings.references
    summary |= {"versions": versions(), "input_hashes": dict(assessment.inputs), "files": files}
    write_json(summary, path)


def write_json(summary: dict[str, Any], path: Path) -> None:
    """Write JSON, with null for any number that is not finite."""
    path.write_text(
        json.dumps(_finite(summary), indent=2, allow_nan=False) + "\n", encoding="utf-8"
    )


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    text = table.select_dtypes(exclude=["number", "bool"])
    table = table.assign(**{name: text[name].map(inert) for name in text}).rename(columns=inert)
    table.to_csv(path, index=False, float_format="%.12g", lineterminator="\n", errors="replace")


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
