"""The report: one HTML file that needs no network."""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from jaxstock.io.results import UNADJUSTED, Results
from jaxstock.io.summary import versions
from jaxstock.report import digest, figures
from jaxstock.report.style import with_unit
from jaxstock.text import rounded


def render(results: Results) -> str:
    environment = Environment(
        loader=PackageLoader("jaxstock.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    fit, assessment = results.fit, results.assessment
    document = assessment.to_document()
    return environment.get_template("report.html").render(
        results=results,
        objective=rounded(fit.objective, 6),
        headline=digest.headline_table(results),
        largest_quota=digest.largest_quota_table(results),
        risk_table=digest.risk_table(results),
        risk_curves=figures.risk_curves(results),
        trends=figures.trends(results),
        kobe_plot=figures.kobe(results),
        kobe_tables=digest.kobe_tables(results),
        densities=figures.densities(results),
        fans=figures.fans(results),
        catch_against_f=figures.catch_against_f(results),
        forecast=_forecast_table(results),
        assumptions=results.forecasts[UNADJUSTED].assumptions if results.forecasts else {},
        index_fits=list(figures.index_fits(results)),
        details=_details(results),
        settings={name: document[name] for name in ("model", "uncertainty")},
        versions=versions(),
        inputs=[(Path(path).name, sha) for path, sha in assessment.inputs.items()],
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
        digest.frame_table("Yearly estimates", fit.timeseries.to_pandas()),
    ]
    if fit.setup.ages is not None:
        numbers = with_unit("Numbers at age on 1 January", results.assessment.units.numbers)
        tables += [
            digest.frame_table(numbers, fit.numbers.to_pandas()),
            digest.frame_table("Fishing mortality at age", fit.fishing_mortality.to_pandas(), 3),
        ]
    return tables
