"""Test an assessment's harvest rules in closed loop."""

from dataclasses import replace
from typing import Any

from jaxstock.assessment.assessment import Assessment
from jaxstock.assessment.run import fit_of, one_method
from jaxstock.assessment.trust import can_be_robust
from jaxstock.errors import InputError, prefixed, quietly
from jaxstock.evaluation.evaluate import ClosedLoop, evaluate
from jaxstock.evaluation.options import Evaluation
from jaxstock.inference.fit import Fit
from jaxstock.models.projection.options import Forecast


def fits_for(case: Assessment, truth: Assessment) -> tuple[Fit, Fit]:
    """Of the model that assesses the stock, and of the one that is true."""
    if guesses := case.guesses or truth.guesses:
        raise InputError(guesses[0])
    with quietly():
        fitted = fit_of(case)
        return fitted, fitted if truth is case else fit_of(truth)


def evaluate_assessment(
    case: Assessment, truth: Assessment, fits: tuple[Fit, Fit], **computing: Any
) -> ClosedLoop:
    """Its messages include those of the fits, and of the method that draws the true stocks."""
    settings, (assessor, true_fit) = case.evaluation or Evaluation(), fits
    if settings.limit is None and truth.risk:
        has_ssb = "ssb" in true_fit.state.timeseries()
        settings = settings.replace(
            limit=(truth.risk.ssb if has_ssb else truth.risk.biomass) or None
        )
    name, messages = settings.method or _usual_method(truth, true_fit), [*true_fit.messages]
    with quietly():
        source: Any = true_fit
        if name != "none":
            source = one_method(name, true_fit, truth.uncertainty, True, computing)
            messages += source.warnings
        if truth is not case:
            messages = [*(prefixed("The true stock: ", x) for x in messages), *assessor.messages]
        given = {
            "assessor": assessor,
            "assessor_forecast": case.forecast or Forecast(),
            **computing,
        }
        result = evaluate(source, truth.forecast, settings, progress=True, **given)
    return replace(result, messages=(*result.messages, *messages, *case.notes))


def _usual_method(truth: Assessment, fitted: Fit) -> str:
    """A normal distribution follows a production model's curved ridge badly."""
    options = truth.uncertainty.with_defaults_of(robust=can_be_robust(fitted))
    if fitted.ages is None and "bootstrap" in options.methods:
        return "bootstrap"
    return (*options.methods, "none")[0]
