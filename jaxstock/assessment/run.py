"""A whole assessment: run it, or reopen its results."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import jax
import pandas as pd

from jaxstock._base.progress import activity
from jaxstock.advice.forecast import Projection, forecast
from jaxstock.advice.ices import ices_table
from jaxstock.advice.reference import reference_points
from jaxstock.advice.risk import RiskCurves, risk
from jaxstock.advice.sheet import advised_stock
from jaxstock.assessment import saved
from jaxstock.assessment.assessment import Assessment, require_memory_to_run
from jaxstock.assessment.fallback import fit_with_fallback
from jaxstock.assessment.other_family import other_family_findings, with_other_family
from jaxstock.assessment.results import (
    ADVISED,
    UNADJUSTED,
    Results,
    advice_doubts,
    by_method,
)
from jaxstock.assessment.sensitivity import scenario_findings, sensitivity, varied_scenarios
from jaxstock.assessment.soundness import faults_of, with_sound_advice, with_sound_methods
from jaxstock.diagnostics.prior_effects import prior_effects
from jaxstock.diagnostics.residuals import composition_findings
from jaxstock.diagnostics.rho_adjustment import RhoAdjustment, rho_adjustment
from jaxstock.diagnostics.suite import diagnose, findings
from jaxstock.errors import Caution, InputError, Message, Serious, quietly, warn
from jaxstock.inference.bootstrap.method import bootstrap
from jaxstock.inference.computing import Computing, spread
from jaxstock.inference.delta import delta
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import BAYESIAN, BayesOptions, UncertaintyOptions
from jaxstock.inference.robust.method import quiet_robust, robust
from jaxstock.inference.robust.record import TABLE as RECORD
from jaxstock.inference.robust.record import Record
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.projection.options import Forecast
from jaxstock.models.solution import Solution


def assess(assessment: Assessment, *, progress: bool = False, **computing: Any) -> Results:
    """Fit, then apply the assessment's uncertainty, advice and diagnostics.

    Args:
        computing: `bootstrap`'s ``device``, ``scheduler``, ``checkpoint`` and ``chunk_size``.
    """
    where = Computing(**computing)
    device = where.devices()[0] if where.scheduler is None and where.device else None
    assessment.check()
    require_memory_to_run(assessment)
    with quietly(), jax.default_device(device) if device else nullcontext():
        with activity("Fitting", shown=progress):
            assessment, fitted, tables = checked = fit_with_fallback(assessment)
        faults = [*faults_of(assessment, fitted), *checked.failed_checks]
        assessment = with_sound_advice(assessment, fitted, faults)
        with activity("Finding the uncertainty", shown=progress):
            options, tested = with_sound_methods(assessment.uncertainty, fitted)
            methods = _sampled(fitted, options, progress, computing)
        if tested:
            methods["robust"] = tested
        assessment = assessment.replace(uncertainty=options)
        if varied_scenarios(assessment):
            with activity("Refitting the scenarios", shown=progress):
                tables["sensitivity"] = sensitivity(assessment)
        if fitted.model.has_ices_rule and fitted.converged and not faults:
            with activity("Applying the ICES rule", shown=progress):
                tables["ices_advice"] = ices_table(fitted, assessment.forecast)
                tables["prior_effects"] = prior_effects(fitted, assessment.forecast)
        if assessment.diagnostics:
            given = assessment.diagnostics, assessment.forecast, assessment.risk
            announce = _announce if progress else lambda _: None
            with activity("Running the diagnostics", shown=progress):
                tables |= diagnose(fitted, *given, progress=announce)
                if assessment.diagnostics.other_family:
                    announce("the other family of model")
                    tables = with_other_family(tables, assessment, fitted, methods)
        with activity("Forecasting", shown=progress):
            results = _advise(assessment, fitted, methods, tables)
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
            with quietly():
                found = _advise(*saved.from_dataset(found))
        yield name, found


def reopen(path: str | Path) -> Results:
    """Return the results in a ``fit.nc``, or in the folder that holds one. Nothing is refitted."""
    path = Path(path)
    with quietly():
        return _advise(*saved.restore(path / saved.FILE if path.is_dir() else path))


def one_method(
    name: str, fitted: Fit, options: UncertaintyOptions, progress: bool, computing: dict[str, Any]
) -> Uncertainty:
    """Apply one method of uncertainty to a fit, with the assessment's settings."""
    if name == "robust":
        return robust(fitted, options.peels)
    sampled = _sampled(fitted, options.replace(methods=[name]), progress, computing)
    return sampled.get(name) or delta(fitted)


def _sampled(
    fitted: Fit, options: UncertaintyOptions, progress: bool, computing: dict[str, Any]
) -> dict[str, Uncertainty]:
    sampled = _posteriors(fitted, options, progress)
    if "bootstrap" in options.methods:
        others = {"methods", "peels", "level", "other_levels", "bayes", "input_cv"}
        settings = options.model_dump(exclude=others)
        sampled["bootstrap"] = bootstrap(fitted, **settings, **computing, progress=progress)
    return sampled


def _assess_one(shared: tuple[Mapping[str, Assessment], dict[str, Any]], name: str) -> Any:
    """Results travel as they are saved, which is small and holds no code."""
    try:
        with quietly():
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
        name: sample(
            *given, errors=options.errors, variational=name == "variational", progress=progress
        )
        for name in wanted
    }


def _advise(
    assessment: Assessment,
    fitted: Fit,
    sampled: dict[str, Uncertainty],
    tables: dict[str, pd.DataFrame],
) -> Results:
    """Derive all that needs no refit: the analytical methods, the forecasts and the risks.

    A new run and a reopened one both end here, so they give the same results.
    """
    messages = [*fitted.messages, *assessment.notes, *advice_doubts(assessment, fitted)]
    methods: dict[str, Uncertainty] = {}
    stocks: dict[str, Solution] = {UNADJUSTED: fitted}
    for name in assessment.uncertainty.methods:
        methods[name] = sampled.get(name) or _analytic(name, fitted, tables)
        messages += _messages(methods[name])
        # A fit with correlated errors has its own table of their structure.
        tables = tables | {
            k: x for k, x in methods[name].tables().items() if k not in fitted.tables
        }
        if name in BAYESIAN or not fitted.model.has_adjusted_stock:
            continue
        try:
            stocks[name] = methods[name].bias_adjusted()
        except InputError as error:
            if fitted.converged:
                messages.append(Caution(str(error), "bias-adjustment-withheld"))
    if (advised := advised_stock(fitted, methods)) is not fitted:
        stocks[ADVISED] = advised
    forecasts = {}
    table = None
    if assessment.forecast or assessment.risk or assessment.advice_sheet:
        settings = assessment.forecast or Forecast()
        forecasts = {name: forecast(stock, settings) for name, stock in stocks.items()}
        messages += _messages(forecasts[UNADJUSTED])
    results = Results(assessment, fitted, methods, stocks, forecasts, None, ())
    if (wanted_risk := assessment.risk) and methods:
        table = risk(list(methods.values()), assessment.forecast, wanted_risk)
        messages += _messages(table)
    points = None
    if wanted := assessment.wanted_reference_points:
        points = by_method(reference_points, assessment, wanted, fitted, methods)
    if (changes := tables.get("sensitivity")) is not None:
        messages += scenario_findings(changes)
    messages += composition_findings(fitted)
    messages += [*findings(tables, fitted), *other_family_findings(tables, assessment)]
    results = results.adding(risk=table, reference_points=points, refit_tables=tables)
    if assessment.diagnostics and assessment.diagnostics.rho_adjustment:
        try:
            adjustment = _adjusted_by_rho(results)
        except InputError as error:
            messages.append(
                Serious(f"There is no rho adjustment: {error}", "rho-adjustment-withheld")
            )
        else:
            results = results.adding(rho_adjustment=adjustment)
            messages += [x for x in adjustment.warnings if x.text not in messages]
    return results.with_messages([*results.trust.messages, *messages])


def _analytic(name: str, fitted: Fit, tables: Mapping[str, pd.DataFrame]) -> Uncertainty:
    """Apply a method that needs no refit, given any record among a run's saved tables."""
    if name == "delta":
        return delta(fitted)
    return quiet_robust(fitted, Record(tables[RECORD]) if RECORD in tables else None)


def _adjusted_by_rho(results: Results) -> RhoAdjustment:
    case = results.assessment
    methods = list(results.methods.values())
    if (rho := results.refit_tables.get("retrospective_rho")) is None:
        raise InputError("the retrospective did not run.")
    return rho_adjustment(
        methods or results.fit,
        dict(zip(rho["quantity"], rho["rho"], strict=True)),
        case.forecast or (Forecast() if case.risk else None),
        case.risk if methods else None,
        level=results.level,
        reference_points=results.reference_points,
        # The fractile rule starts from the fit's parameters, which no rho adjusts.
        options=None if case.model.has_ices_rule else case.wanted_advice_sheet,
    )


def _messages(step: Uncertainty | Projection | RiskCurves) -> list[Message]:
    return [*step.warnings, *getattr(step, "notes", ())]
