"""The report: one HTML file that needs no network."""

import json
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from jaxstock.io.results import UNADJUSTED, Results
from jaxstock.io.summary import versions
from jaxstock.report import advice_figures, diagnostics, digest, figures
from jaxstock.report.labels import with_unit
from jaxstock.text import rounded


def template(name: str) -> Template:
    loader = PackageLoader("jaxstock.report", "templates")
    options: Any = dict.fromkeys(("autoescape", "trim_blocks", "lstrip_blocks"), True)
    return Environment(loader=loader, undefined=StrictUndefined, **options).get_template(name)


def render(results: Results) -> str:
    assessment = results.assessment
    document = assessment.to_document()
    return template("report.html").render(
        title=assessment.title,
        results=results,
        digest=digest,
        figures=figures,
        advice=advice_figures,
        diagnostics=diagnostics.sections(results),
        objective=rounded(results.fit.objective, 6),
        forecast=_forecast_table(results),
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


def _forecast_table(results: Results) -> digest.TextTable | None:
    if not results.forecasts:
        return None
    table = results.forecasts[UNADJUSTED].table.drop(columns="capped")
    return digest.frame_table("Forecast from the unadjusted estimates", table)


def _details(results: Results) -> list[digest.TextTable]:
    fit = results.fit
    tables = [
        digest.figures_table(results),
        digest.parameter_table(results),
        digest.frame_table("Yearly estimates", results.timeseries),
    ]
    if fit.setup.ages is not None:
        numbers = with_unit("Numbers at age on 1 January", results.assessment.units.numbers)
        tables += [
            digest.frame_table(numbers, fit.numbers.to_pandas()),
            digest.frame_table("Fishing mortality at age", fit.fishing_mortality.to_pandas(), 3),
        ]
    return tables
