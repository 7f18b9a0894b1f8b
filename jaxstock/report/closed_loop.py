"""The files, tables and report of a closed loop."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxstock import plots
from jaxstock._base.installation import versions
from jaxstock._base.labels import with_unit
from jaxstock._base.text import rounded, spans
from jaxstock.assessment.assessment import Assessment, dump
from jaxstock.errors import Serious
from jaxstock.evaluation.eqsim.result import IcesReferencePoints
from jaxstock.evaluation.evaluate import ClosedLoop
from jaxstock.evaluation.performance import QUANTITIES
from jaxstock.io.results_folder import SUMMARY, check_apart_from_runs, replacing_results
from jaxstock.io.summary import write_csv, write_json
from jaxstock.plots.style import ORANGE
from jaxstock.report.canvas import Picture, drawing, encoded, grid
from jaxstock.report.digest import TextTable
from jaxstock.report.page import template

_SINGLE_SIMULATIONS = 3
_ADVICE = {
    "refit": "a refitted assessment",
    "shortcut": "advice with random errors",
    "perfect": "perfect knowledge",
}
_SHARES = {
    "catch_variation": "Interannual catch variability",
    "risk": "Maximum annual risk",
    "capped": "Quota not taken",
    "assessment_bias": "Assessment bias",
    "failed_assessments": "Failed assessments",
}


def write_evaluation(
    result: ClosedLoop,
    folder: str | Path,
    assessment: Assessment | None = None,
    *,
    report: bool = True,
) -> None:
    """Write ``performance.csv``, ``trajectories.csv``, ``summary.json`` and ``report.html``.

    Args:
        assessment: It gives the title and units.
    """
    title = f"{assessment.title}: harvest rules" if assessment else "Harvest rules"
    summary = {
        "title": title,
        "evaluation": dump(result.settings),
        "limit": result.limit,
        "tuning": result.tuning,
    }
    page = (
        _render(result, title, assessment.units.biomass if assessment else "") if report else None
    )
    write_simulations(result, Path(folder), assessment, summary, page)


def write_simulations(
    result: ClosedLoop | IcesReferencePoints,
    folder: Path,
    assessment: Assessment | None,
    summary: Mapping[str, object],
    page: str | None,
) -> None:
    """Write a result's tables, any page, and its summary with what every such summary has."""
    inputs = dict(assessment.inputs) if assessment else {}
    check_apart_from_runs(folder, [SUMMARY], inputs)
    with replacing_results(folder, inputs) as staging:
        for name, table in result.tables().items():
            write_csv(table, staging / f"{name}.csv")
        if page:
            (staging / "report.html").write_text(page, encoding="utf-8", errors="replace")
        whole = {
            **summary,
            "assumptions": result.assumptions,
            "warnings": list(result.warnings),
            "notes": list(result.notes),
            "seed": result.settings.seed,
            "versions": versions(),
            "input_hashes": inputs,
            "files": sorted([SUMMARY, *(path.name for path in staging.iterdir())]),
        }
        write_json(whole, staging / SUMMARY)


def tables(result: ClosedLoop, unit: str) -> list[TextTable]:
    return [_performance(result, unit), *([_tuning(result, unit)] if result.tuned else [])]


def _stock(result: ClosedLoop) -> str:
    return "SSB" if result.has_ssb else "biomass"


def _performance(result: ClosedLoop, unit: str) -> TextTable:
    titles: Mapping[str, str] = _SHARES | {
        "mean_catch": with_unit("Mean catch", unit),
        "mean_ssb": with_unit(f"Mean {_stock(result)}", unit),
        "mean_f": "Mean F",
        "assessment_sd": "Assessment error (SD of log)",
    }

    def cell(name: str, value: float, error: float) -> str:
        if np.isnan(value):
            return "-"
        if name in _SHARES:
            return f"{value:.1%} ({100 * error:.1f})"
        if error < 1e-9 * abs(value):  # it is the same in every simulation
            error = 0.0
        return f"{rounded(value, 3)} ({rounded(error, 2 if error >= 10 else 1)})"

    rows = [
        [titles[name], *(cell(name, *x) for x in group[["value", "mc_error"]].to_numpy())]
        for name, group in result.performance.groupby("statistic", sort=False)
        if result.settings.assessment == "refit" or "assessment" not in name
    ]
    notes = [
        "Monte Carlo standard errors are in brackets.",
        f"The risk is that {_stock(result)} is below {rounded(result.limit)} {unit}".strip() + ".",
    ]
    years = spans(result.years[result.settings.first_counted :])
    return TextTable(f"Performance in {years}", ["Statistic", *result.rules], rows, notes)


def _tuning(result: ClosedLoop, unit: str) -> TextTable:
    assert result.settings.tuning is not None
    risk, late = f"{100 * result.settings.tuning.risk:g}%", result.years[len(result.years) // 2 :]
    titles = {
        "f": "Tuned F",
        "trigger": with_unit("Tuned trigger", unit),
        f"stochastic_{result.peak.lower()}": f"Stochastic {result.peak}",
        "f_at_risk": f"Highest F with at most {risk} risk",
    }
    found = result.tuning
    rows = [
        [title, rounded(found.get(f"mean_f_at_{name}", found[name]), 3), rounded(found[name], 3)]
        for name, title in titles.items()
    ]
    notes = [
        "The tuned rule's performance above is on fresh random numbers.",
        f"The last two have no trigger, and are for {spans(late)}.",
    ]
    header = ["Quantity", "Value, with F as mean F", "As the setting f"]
    if result.mean_f_per_f == 1:
        header, rows = ["Quantity", "Value"], [row[:2] for row in rows]
    return TextTable(f"Tuning, for a risk of at most {risk}", header, rows, notes)


@drawing()
def _render(result: ClosedLoop, title: str, unit: str) -> str:
    settings = result.settings
    advice = _ADVICE[settings.assessment]
    if settings.interval > 1:
        advice += f" every {settings.interval} years"
    return template("evaluation.html").render(
        title=title,
        result=result,
        summary=f"{settings.simulations:,} simulations of {spans(result.years)}, under {advice}.",
        serious=[text for text in result.warnings if isinstance(text, Serious)],
        warnings=[text for text in result.warnings if not isinstance(text, Serious)],
        tables=tables(result, unit),
        trade_off=_trade_off(result, unit),
        simulations=_simulations(result, unit),
    )


def _trade_off(result: ClosedLoop, unit: str) -> Picture:
    figure, panels = grid(2, 2, 3.0)
    if result.tuned:
        tried, risks = result.tuned.trials, result.performance.query("statistic == 'risk'")
        tried = tried[tried["risk"] <= 3 * risks["value"].max()]
        panels[0].plot(
            tried["risk"], tried["mean_catch"], ".", color="#bfbfbf", label="tried in tuning"
        )
    for ax, against in zip(panels, ("risk", "catch_variation"), strict=True):
        plots.trade_off(ax, result.performance, against)
        ax.set(xlabel=_SHARES[against], title=with_unit("Mean catch", unit))
    return encoded(figure, "Mean catch against risk, and against its variation", panels[0])


def _simulations(result: ClosedLoop, unit: str) -> Picture:
    figure, panels = grid(3 * len(result.rules), 3, 2.1)
    stock = "SSB" if result.has_ssb else "Biomass"
    titles = with_unit("Catch", unit), with_unit(stock, unit), "Mean F (per year)"
    bands = dict(list(result.trajectories.groupby(["rule", "quantity"])))
    for position, (rule, path) in enumerate(result.paths.items()):
        row = panels[3 * position : 3 * position + 3]
        for ax, name, title in zip(row, QUANTITIES, titles, strict=True):
            plots.futures(
                ax, bands[rule, name], getattr(path, name)[:_SINGLE_SIMULATIONS], position
            )
            ax.set_title(f"{rule:.26}: {title}")
        row[1].axhline(result.limit, color=ORANGE, linestyle="--", linewidth=1, label="limit")
    for column in range(3):
        top = max(ax.get_ylim()[1] for ax in panels[column::3])
        for ax in panels[column::3]:
            ax.set_ylim(0, top)
    return encoded(figure, "Catch, stock and F under each rule", legend_of=panels[1])
