"""Run an assessment in closed loop, to test its harvest rules or to derive reference points."""

from dataclasses import replace
from typing import Any

from jaxstock.assessment.assessment import Assessment
from jaxstock.assessment.fallback import fit_of
from jaxstock.assessment.run import one_method
from jaxstock.assessment.soundness import faults_of, with_sound_methods
from jaxstock.errors import InputError, quietly
from jaxstock.evaluation.eqsim.derive import ices_reference_points
from jaxstock.evaluation.eqsim.options import EqSim
from jaxstock.evaluation.eqsim.result import IcesReferencePoints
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
        raise InputError(f"this fit is too unsound to simulate from. {faults[0]}")
    return fitted, true_fit


def evaluate_assessment(
    case: Assessment, truth: Assessment, fits: tuple[Fit, Fit], **computing: Any
) -> ClosedLoop:
    """Run the closed loop. Its messages include those of the fits and of their method."""
    settings, (assessor, true_fit) = case.evaluation or Evaluation(), fits
    if settings.limit is None and truth.risk and not truth.declared.blim:
        has_ssb = "ssb" in true_fit.state.timeseries()
        level = truth.risk.ssb if has_ssb else truth.risk.biomass
        settings = settings.replace(limit=truth.declared.value(level or 0) or None)
    messages = [*true_fit.messages]
    with quietly():
        source = _true_stocks(settings.method, truth, true_fit, computing)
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


def derive_reference_points(
    case: Assessment, fitted: Fit | None, **computing: Any
) -> IcesReferencePoints:
    """Derive ICES's points from this fit, or with none from the estimates that the case gives."""
    settings = case.eqsim or EqSim()
    settings = settings.replace(blim=settings.blim or case.declared.blim)
    with quietly():
        if fitted is None:
            if case.guesses:
                raise InputError(case.guesses[0])
            ages = settings.mean_f_ages or getattr(case.model, "mean_f_ages", None)
            source, messages = case.data, list(case.notes)
            settings = settings.replace(mean_f_ages=ages)
        else:
            source = _true_stocks(None, case, fitted, computing)
            messages = [*fitted.messages, *case.notes]
            messages += () if source is fitted else source.warnings
        given = {"forecast": case.forecast, **computing}
        result = ices_reference_points(source, settings, progress=True, **given)
    return replace(result, messages=(*result.messages, *messages))


def _true_stocks(
    method: str | None, truth: Assessment, fitted: Fit, computing: dict[str, Any]
) -> Uncertainty | Fit:
    """Return the method that is named, or else the first that gives draws of the stock."""
    options = with_sound_methods(truth.uncertainty, fitted)[0]
    names = [method] if method else options.methods
    source: Uncertainty | Fit = fitted
    for name in (name for name in names if name != "none"):
        source = one_method(name, fitted, options, True, computing)
        if source.has_draws:
            break
    return source
