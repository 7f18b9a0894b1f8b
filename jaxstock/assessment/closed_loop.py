"""Test an assessment's harvest rules in closed loop."""

from dataclasses import replace
from typing import Any

from jaxstock.assessment.assessment import Assessment
from jaxstock.assessment.fallback import fit_of
from jaxstock.assessment.run import one_method
from jaxstock.assessment.soundness import faults_of, with_sound_methods
from jaxstock.errors import InputError, quietly
from jaxstock.evaluation.evaluate import ClosedLoop, evaluate
from jaxstock.evaluation.options import Evaluation
from jaxstock.inference.fit import Fit
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.projection.options import Forecast


def fits_for(case: Assessment, truth: Assessment) -> tuple[Fit, Fit]:
    """Return the fits of the model that assesses the stock, and of the one that is true."""
    if guesses := case.guesses or truth.guesses:
        raise InputError(guesses[0])
    with quietly():
        fitted = fit_of(case)
        true_fit = fitted if truth is case else fit_of(truth)
    if faults := faults_of(case, fitted) or faults_of(truth, true_fit):
        raise InputError(f"no rule can be tested on this fit. {faults[0]}")
    return fitted, true_fit


def evaluate_assessment(
    case: Assessment, truth: Assessment, fits: tuple[Fit, Fit], **computing: Any
) -> ClosedLoop:
    """Run the closed loop. Its messages include those of the fits and of their method."""
    settings, (assessor, true_fit) = case.evaluation or Evaluation(), fits
    if settings.limit is None and truth.risk:
        has_ssb = "ssb" in true_fit.state.timeseries()
        settings = settings.replace(
            limit=(truth.risk.ssb if has_ssb else truth.risk.biomass) or None
        )
    messages = [*true_fit.messages]
    with quietly():
        source = _true_stocks(settings, truth, true_fit, computing)
        messages += () if isinstance(source, Fit) else source.warnings
        if truth is not case:
            messages = [*(x.about("The true stock") for x in messages), *assessor.messages]
        given = {
            "assessor": assessor,
            "assessor_forecast": case.forecast or Forecast(),
            **computing,
        }
        result = evaluate(source, truth.forecast, settings, progress=True, **given)
    return replace(result, messages=(*result.messages, *messages, *case.notes))


def _true_stocks(
    settings: Evaluation, truth: Assessment, fitted: Fit, computing: dict[str, Any]
) -> Uncertainty | Fit:
    """Return the method that the settings name, or else the first that gives draws of the stock."""
    options = with_sound_methods(truth.uncertainty, fitted)[0]
    names = [settings.method] if settings.method else options.methods
    source: Uncertainty | Fit = fitted
    for name in (name for name in names if name != "none"):
        source = one_method(name, fitted, options, True, computing)
        if source.has_draws:
            break
    return source
