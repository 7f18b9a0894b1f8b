"""The report: one HTML file that needs no network."""

import json
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from jaxstock._base.installation import versions
from jaxstock._base.labels import with_unit
from jaxstock._base.text import rounded
from jaxstock.assessment.results import ADVISED, UNADJUSTED, Results
from jaxstock.errors import Serious
from jaxstock.report import advice, captions, diagnostics, digest, figures, fit_figures
from jaxstock.report.canvas import drawing
from jaxstock.report.opening import opening


def template(name: str) -> Template:
    """Return a page's template, which escapes every value that it is given."""
    loader = PackageLoader("jaxstock.report", "templates")
    options: Any = dict.fromkeys(("autoescape", "trim_blocks", "lstrip_blocks"), True)
    return Environment(loader=loader, undefined=StrictUndefined, **options).get_template(name)


@drawing()
def render(results: Results) -> str:
    """Return the whole page, with its figures inside it."""
    assessment = results.assessment
    document = assessment.to_document()
    adjusted = results.rho_adjustment.warnings if results.rho_adjustment else ()
    of_adjustment = [text for text in results.warnings if text in adjusted]
    others = [text for text in results.warnings if text not in of_adjustment]
    return template("report.html").render(
        title=assessment.title,
        results=results,
        by_all=results.showing_all_methods(),
        opening=opening(results),
        serious=[text for text in others if isinstance(text, Serious)],
        warnings=[text for text in others if not isinstance(text, Serious)],
        of_adjustment=of_adjustment,
        why_this_model=[text for text in results.notes if text.code == "model-chosen"],
        captions=captions,
        digest=digest,
        figures=figures,
        fit_figures=fit_figures,
        advice=advice,
        diagnostics=diagnostics.sections(results),
        objective=rounded(results.fit.objective, 6),
        forecast=_forecast_tables(results),
        assumptions=results.forecasts[UNADJUSTED].assumptions if results.forecasts else {},
        details=_details(results),
        settings={name: _flat(document[name]) for name in ("model", "uncertainty")},
        versions=versions(),
        inputs=[(Path(path).name, sha) for path, sha in assessment.inputs.items()],
    )


def _flat(settings: dict[str, Any]) -> str:
    return ", ".join(
        f"{key} = {json.dumps(x, ensure_ascii=False)}" for key, x in settings.items() if x != {}
    )


def _forecast_tables(results: Results) -> list[digest.TextTable]:
    if not results.forecasts:
        return []
    captions = {
        ADVISED: "Forecast from the adjusted stock, on which the catch options rest",
        UNADJUSTED: "Forecast from the unadjusted estimates",
    }
    shown = {
        text: results.forecasts[x].table for x, text in captions.items() if x in results.stocks
    }
    table = next(iter(shown.values()))
    by_fleet = digest.by_fleet(table)
    tables = [
        digest.frame_table(caption, own.drop(columns=["capped", *by_fleet]))
        for caption, own in shown.items()
    ]
    if by_fleet:
        tables.insert(1, digest.frame_table("The same by fleet", table[by_fleet].dropna(how="all")))
    return tables


def _details(results: Results) -> list[digest.TextTable]:
    fit = results.fit
    tables = [
        digest.figures_table(results),
        digest.parameter_table(results),
        digest.frame_table("Yearly estimates", results.timeseries),
    ]
    if fit.ages is not None:
        numbers = with_unit("Numbers at age on 1 January", results.assessment.units.numbers)
        tables += [
            digest.frame_table(numbers, fit.numbers.to_pandas()),
            digest.frame_table("Fishing mortality at age", fit.fishing_mortality.to_pandas(), 3),
        ]
    return tables
