"""Sensitivity runs: change the assessment, fit it again, and tabulate the changes."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxstock._base.options import Options
from jaxstock.advice.reference import catch_limits, reference_points
from jaxstock.advice.sheet import advice_sheet
from jaxstock.assessment.assessment import Assessment, Document, from_document
from jaxstock.assessment.overrides import changed
from jaxstock.assessment.results import advice_doubts, all_estimates, by_method
from jaxstock.errors import Caution, InputError, Message, Serious, quietly, ranked
from jaxstock.inference.changes import newly_serious
from jaxstock.inference.fit import Fit
from jaxstock.inference.fitting import fit

_COLUMNS = ["scenario", "quantity", "base", "estimate", "change", "note", "doubtful"]


def sensitivity(
    base: Assessment, scenarios: Mapping[str, Assessment | Mapping[str, Any]] | None = None
) -> pd.DataFrame:
    """Compare each scenario's main estimates, reference points and catch limits with the base's.

    ``change`` is in per cent. A scenario that fails has no estimates, and a ``note`` on why. One
    that is ``doubtful`` is on a bound, or has a serious warning that the base lacks.

    Args:
        scenarios: By name, an assessment or the settings to override, such as
            ``{"M 0.3": {"stock.natural_mortality": 0.3}}``. The default is the base's own, but
            for those that change only its ``uncertainty``, and so no estimate.
    """
    if scenarios is None:
        scenarios = varied_scenarios(base)
    cases = {
        name: case
        if isinstance(case, Assessment)
        else from_document(changed(base.to_document(), case))
        for name, case in scenarios.items()
    }
    rows = []
    with quietly():
        reference, known = _outcome(base, fit(base.model, base.data))
        for name, case in cases.items():
            try:
                fitted = fit(case.model, case.data)
                found, notes = _outcome(case, fitted)
                bounds = fitted.problem.parameters.on_bounds_in_words(fitted.vector)
            except InputError as error:
                found = {}
                notes = [Serious(str(error), "scenario-refused")]
                bounds = []
            doubtful = bool(found and (bounds or newly_serious(notes, known)))
            note = " ".join([text for text in notes if text not in known or not found] or bounds)
            for quantity, value in reference.items():
                estimate = found.get(quantity, np.nan)
                change = 100 * (estimate / value - 1) if value else np.nan
                rows.append([name, quantity, value, estimate, change, note, doubtful])
    return pd.DataFrame(rows, columns=_COLUMNS)


def varied_scenarios(base: Assessment) -> dict[str, Assessment]:
    """Return the scenarios that change more than the settings of its uncertainty."""

    def compared(case: Assessment) -> Document:
        ignored = ("title", "uncertainty", "scenario")
        return {key: x for key, x in case.to_document().items() if key not in ignored}

    own = compared(base) if base.scenarios else {}
    return {name: case for name, case in base.scenarios.items() if compared(case) != own}


def _outcome(case: Assessment, fitted: Fit) -> tuple[dict[str, float], list[Message]]:
    """Return the estimates to compare, none if the fit failed, and the warnings."""
    if not fitted.converged:
        return {}, list(fitted.warnings[:1])
    steps: dict[Callable[..., pd.DataFrame], Options | None] = {
        reference_points: case.wanted_reference_points,
        catch_limits: case.catch_limits,
    }
    tables = [
        by_method(step, case, settings, fitted, {}) for step, settings in steps.items() if settings
    ]
    parameters = set(fitted.estimates) - {*fitted.headline, *fitted.state.figures()}
    found = {
        name: x for name, x in all_estimates(fitted, *tables).items() if name not in parameters
    }
    if case.declared.has_advice_rule and not fitted.model.has_ices_rule:
        sheet = advice_sheet(fitted, case.forecast, case.wanted_advice_sheet)
        found["advice"] = sheet.attrs["advice"].catch
    messages = [*fitted.messages, *advice_doubts(case, fitted)]
    messages += [text for table in tables for text in table.attrs["warnings"]]
    return found, list(ranked(messages)[0])


def scenario_findings(table: pd.DataFrame) -> Iterator[Message]:
    """Yield a warning for each scenario of a `sensitivity` table that failed or is in doubt."""
    for name, rows in table.groupby("scenario", sort=False):
        if rows["estimate"].isna().all():
            yield Caution(f"Scenario '{name}' failed: {rows['note'].iloc[0]}", "scenario-failed")
        elif "doubtful" in rows and rows["doubtful"].any():
            yield Caution(
                f"Scenario '{name}' is in doubt: {rows['note'].iloc[0]}", "scenario-in-doubt"
            )
