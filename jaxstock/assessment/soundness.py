"""What a run leaves out or changes, once its fit shows that the usual figures would be unsound."""

from collections.abc import Iterable

from jaxstock.advice.forecast import make_plan
from jaxstock.assessment.assessment import Assessment
from jaxstock.errors import Message, Serious, Unsound, quietly
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import BAYESIAN, UncertaintyOptions
from jaxstock.inference.robust.method import Robust, can_be_robust, quiet_robust
from jaxstock.inference.robust.record import record_of
from jaxstock.models.projection.options import Forecast


def faults_of(case: Assessment, fit: Fit) -> list[Message]:
    """Return the warnings of the input and the fit that rule out advice.

    A posterior can stand where the search for one best estimate failed, and has its own checks.
    """
    is_left_to_bayes = not fit.converged and set(case.uncertainty.methods) & set(BAYESIAN)
    messages = [*case.notes, *(() if is_left_to_bayes else fit.messages)]
    return [text for text in messages if isinstance(text, Unsound)]


def with_sound_advice(case: Assessment, fit: Fit, faults: Iterable[Message]) -> Assessment:
    """Return the assessment without the advice that it cannot support, and with a note of why."""
    if count := len(set(faults)):
        asked = case.forecast, case.risk, case.kobe, case.catch_limits, case.advice_sheet
        if not (fit.model.has_ices_rule or any(asked) or case.reference_points):
            return case
        warnings = "warning" if count == 1 else f"{count} warnings"
        reason = f"There are no forecasts, risks or catch advice, because of the first {warnings}."
        return case.without_advice().replace(
            notes=(*case.notes, Serious(reason, "advice-withheld"))
        )
    if case.risk and set(case.risk.references) <= set(case.risk.on_estimated_msy(case.declared)):
        with quietly():
            lacking = make_plan(fit, case.forecast or Forecast(), ["fmsy"]).lacks_status
        if lacking:
            note = Serious(f"The risk table is withheld. {lacking}", "risk-withheld")
            return case.replace(risk=None, notes=(*case.notes, note))
    return case


def with_sound_methods(
    options: UncertaintyOptions, fit: Fit
) -> tuple[UncertaintyOptions, Robust | None]:
    """Return the methods that suit this fit's residuals, and the robust method that tested them.

    Where they reject independent errors, the bootstrap and Bayes take the errors that were found.
    The robust method is then the delta method's correlated form, and stands in for it.
    """
    if not can_be_robust(fit):
        return options.with_defaults_of(robust=False), None
    if not options.methods:
        return options, None
    robust = quiet_robust(fit, record_of(fit, options.peels * ("robust" in options.methods)))
    has_own_errors = options.errors or fit.structure or fit.estimator.has_states
    if has_own_errors or not robust.rejects_independence:
        return options, robust
    if not options.names_methods:
        options = options.with_default_methods(x for x in options.methods if x != "delta")
    return options.replace(errors="correlated"), robust
