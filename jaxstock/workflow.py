"""A whole assessment: run it, write its results, and reopen them."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from jaxstock.advice.forecast import forecast
from jaxstock.advice.options import Forecast
from jaxstock.advice.reference import reference_points
from jaxstock.diagnostics.calibration_options import Simulation
from jaxstock.diagnostics.suite import diagnose, findings
from jaxstock.errors import AssessmentWarning, InputError, warn
from jaxstock.inference.bootstrap import bootstrap
from jaxstock.inference.computing import Computing, spread
from jaxstock.inference.delta import delta
from jaxstock.inference.fit import Fit, fit
from jaxstock.inference.options import BAYESIAN, BayesOptions, UncertaintyOptions
from jaxstock.inference.solution import Solution
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.io import saved
from jaxstock.io.assessment import Assessment
from jaxstock.io.calibration import write_calibration
from jaxstock.io.folders import SUMMARY, replacing_results
from jaxstock.io.results import UNADJUSTED, Results, by_method
from jaxstock.io.summary import write_csv, write_summary
from jaxstock.report.calibration import Calibration
from jaxstock.report.risk import risk
from jaxstock.scenarios import sensitivity

SAVED = "fit.nc"


def assess(assessment: Assessment, *, progress: bool = False, **computing: Any) -> Results:
    """Fit, then apply the assessment's uncertainty, advice and diagnostics.

    Args:
        computing: `bootstrap`'s ``device``, ``scheduler``, ``checkpoint`` and ``chunk_size``.
    """
    if (where := Computing(**computing)).scheduler is None:
        where.devices()
    assessment.check()
    options = assessment.uncertainty
    with _quietly():
        fitted = fit(assessment.model, assessment.data)
        sampled = _posteriors(fitted, options, progress)
        if "bootstrap" in options.methods:
            settings = options.model_dump(exclude={"methods", "level", "other_levels", "bayes"})
            sampled["bootstrap"] = bootstrap(fitted, **settings, **computing, progress=progress)
        tables = {"sensitivity": sensitivity(assessment)} if assessment.scenarios else {}
        if assessment.diagnostics:
            given = assessment.diagnostics, assessment.forecast, assessment.risk
            tables |= diagnose(fitted, *given, progress=_announce if progress else lambda _: None)
        results = _advise(assessment, fitted, sampled, tables)
    warn(results.warnings)
    return results


def assess_many(
    assessments: Mapping[str, Assessment], *, scheduler: Any = None, **computing: Any
) -> Iterator[tuple[str, Results | InputError]]:
    """Yield each name with its results, or what was wrong with it, as each finishes.

    Args:
        scheduler: A Dask client or its scheduler's address, whose workers then take a stock each.
    """
    for name, found in spread(_assess_one, (assessments, computing), list(assessments), scheduler):
        if not isinstance(found, InputError):
            with _quietly():
                found = _advise(*saved.from_dataset(found))
        yield name, found


def write(results: Results, folder: str | Path, *, report: bool = True) -> None:
    """Write the tables, ``summary.json``, ``fit.nc`` and ``report.html``.

    They replace an earlier run's results in ``folder``, and only once all are complete.
    """
    with replacing_results(Path(folder), results.assessment.inputs) as staging:
        for name, table in results.tables():
            write_csv(table, staging / f"{name}.csv")
        saved.save(results, staging / SAVED)
        if report:
            from jaxstock.report.page import render

            (staging / "report.html").write_text(render(results), encoding="utf-8")
        if not results.fit.converged:
            lines = ["Do not use these results for advice.", *results.warnings, ""]
            (staging / "NOT_CONVERGED.txt").write_text("\n".join(lines), encoding="utf-8")
        files = sorted([SUMMARY, *(path.name for path in staging.iterdir())])
        write_summary(results, files, staging / SUMMARY)


def reopen(path: str | Path) -> Results:
    """The results in a ``fit.nc``, or in the folder that holds one. Nothing is refitted."""
    path = Path(path)
    with _quietly():
        return _advise(*saved.restore(path / SAVED if path.is_dir() else path))


def calibrate_assessment(
    assessment: Assessment, fitted: Fit, simulation: Simulation, folder: Path, scheduler: Any = None
) -> Calibration:
    """Calibrate the assessment's own methods, and write the tables and their plot."""
    result = Calibration(
        fitted,
        assessment.forecast,
        assessment.risk,
        simulation,
        assessment.uncertainty,
        scheduler=scheduler,
        progress=True,
    )
    write_calibration(result, assessment, folder, result.save_plot)
    return result


def _assess_one(shared: tuple[Mapping[str, Assessment], dict[str, Any]], name: str) -> Any:
    """Results travel as they are saved, which is small and holds no code."""
    try:
        with _quietly():
            return saved.to_dataset(assess(shared[0][name], **shared[1]))
    except InputError as error:
        return InputError(str(error))


def _announce(check: str) -> None:
    print(f"Diagnostics: {check}", file=sys.stderr)


def _posteriors(fitted: Fit, options: UncertaintyOptions, progress: bool) -> dict[str, Uncertainty]:
    if not (wanted := [name for name in options.methods if name in BAYESIAN]):
        return {}
    from jaxstock.inference.bayes.posterior import sample  # NumPyro is slow to import

    settings = options.bayes or BayesOptions()
    given = fitted, settings.priors, settings, options.seed
    return {
        name: sample(*given, variational=name == "variational", progress=progress)
        for name in wanted
    }


def _advise(
    assessment: Assessment,
    fitted: Fit,
    sampled: dict[str, Uncertainty],
    tables: dict[str, pd.DataFrame],
) -> Results:
    notes = [*assessment.notes, *fitted.warnings]
    methods: dict[str, Uncertainty] = {}
    stocks: dict[str, Solution] = {UNADJUSTED: fitted}
    for name in assessment.uncertainty.methods:
        methods[name] = sampled.get(name) or delta(fitted)
        notes += [text for text in methods[name].warnings if text not in notes]
        if name in BAYESIAN:
            tables = tables | methods[name].tables()
            continue
        # On a ridge, parameters less their biases need not make a stock that fits.
        if fitted.setup.ages is None or fitted.setup.sampling is not None:
            continue
        try:
            stocks[name] = methods[name].bias_adjusted()
        except InputError as error:
            notes += [str(error)] * fitted.converged
    forecasts, table = {}, None
    if assessment.forecast or assessment.risk:
        settings = assessment.forecast or Forecast()
        forecasts = {name: forecast(stock, settings) for name, stock in stocks.items()}
        notes += forecasts[UNADJUSTED].warnings
    if assessment.risk and methods:
        table = risk(list(methods.values()), assessment.forecast, assessment.risk)
        notes += table.warnings
    points = None
    if wanted := assessment.wanted_reference_points:
        points = by_method(reference_points, assessment, wanted, fitted, methods)
        notes += points.attrs.get("warnings", ())
    if (changes := tables.get("sensitivity")) is not None:
        failed = changes.groupby(["scenario", "note"], sort=False)["estimate"].count()
        notes += [f"Scenario '{name}' failed: {why}" for name, why in failed.index[failed == 0]]
    notes += findings(tables)
    return Results(assessment, fitted, methods, stocks, forecasts, table, (*notes,), points, tables)


@contextmanager
def _quietly() -> Iterator[None]:
    """Each step's warnings are collected in the results, and issued once."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AssessmentWarning)
        yield
