"""Fit an assessment's model, or its fallback if that alone can support advice."""

from typing import NamedTuple

import pandas as pd

from jaxstock.assessment.assessment import Assessment
from jaxstock.assessment.derivation import NAMES
from jaxstock.diagnostics.checklist import checklist, serious_failures
from jaxstock.errors import Caution, Message, Serious, Unsound, quietly
from jaxstock.inference.fit import Fit
from jaxstock.inference.fitting import fit
from jaxstock.inference.stated_inputs import with_input_cv


class Fitted(NamedTuple):
    """An assessment with its fit, and the checklist of a model that has one."""

    case: Assessment
    fit: Fit
    tables: dict[str, pd.DataFrame]

    @property
    def failed_checks(self) -> list[Message]:
        """The warnings of the checks that rule out advice."""
        has_checks = "checklist" in self.tables and self.fit.converged
        return serious_failures(self.tables["checklist"]) if has_checks else []

    @property
    def faults(self) -> list[Message]:
        """The warnings that rule out advice, but for those of the input."""
        return [*(x for x in self.fit.messages if isinstance(x, Unsound)), *self.failed_checks]

    @property
    def doubts(self) -> list[Message]:
        """Its faults, and then any other serious warnings of its estimates."""
        of_the_data = {*self.fit.problem.warnings, *self.fit.observations.warnings}
        serious = [x for x in self.fit.messages if isinstance(x, Serious) and x not in of_the_data]
        return [*self.faults, *serious]


def fit_of(assessment: Assessment) -> Fit:
    """Fit the assessment's model, with the stated errors of its inputs."""
    input_cv = assessment.uncertainty.input_cv or {}
    return with_input_cv(fit(assessment.model, assessment.data), **input_cv)


def fit_with_fallback(assessment: Assessment) -> Fitted:
    """Fit and check the assessment, and replace it by its ``fallback`` if that does better.

    A fit that converged gives way only to one with no serious warning, so that data which cannot
    support advice do not get it from a model that checks less. One that did not converge gives way
    to any that did.

    The assessment that is returned has no fallback, and its notes say what became of it.
    """
    first = _fitted(assessment.replace(fallback=None))
    if not (first.faults and assessment.fallback):
        return first
    second = _fitted(assessment.fallback)
    kind, other = first.case.model.kind, second.case.model.kind
    if second.doubts and (first.fit.converged or not second.fit.converged):
        text = (
            f"The run also tried {NAMES[other]}, whose fit is in doubt too: "
            f'"{finding_of(second.doubts[0])}". To see it, use --set model.kind={other}.'
        )
        return _with_note(first, Caution(text, "fallback-in-doubt"))
    text = (
        f"No model is named, so this is {NAMES[other]}, as {NAMES[kind]} was tried first and "
        f'cannot support advice: "{finding_of(first.faults[0])}". These results take the catch as '
        f"exact. To see the other fit and its remedies, use --set model.kind={kind}."
    )
    return _with_note(second, Serious(text, "model-chosen"))


def with_sound_model(assessment: Assessment) -> Assessment:
    """Return the assessment or its fallback, whichever a run would give advice from."""
    is_open = assessment.fallback and not assessment.guesses
    return fit_with_fallback(assessment).case if is_open else assessment


def _fitted(case: Assessment) -> Fitted:
    with quietly():
        fitted = fit_of(case)
    return Fitted(
        case, fitted, {"checklist": checklist(fitted)} if case.model.has_ices_rule else {}
    )


def finding_of(warning: Message) -> str:
    """Return a warning's first sentence. Its remedy has settings that the other model lacks."""
    return warning.split(". ")[0].removesuffix(".")


def _with_note(fitted: Fitted, note: Message) -> Fitted:
    return fitted._replace(case=fitted.case.replace(notes=(note, *fitted.case.notes)))
