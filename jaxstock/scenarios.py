"""Sensitivity runs: change the assessment, fit it again, and tabulate the changes."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxstock.advice.reference import catch_limits, reference_points
from jaxstock.errors import AssessmentWarning, InputError
from jaxstock.inference.fit import Fit, fit
from jaxstock.io.assessment import Assessment, from_document
from jaxstock.io.overrides import changed
from jaxstock.io.results import all_estimates, by_method

_COLUMNS = ["scenario", "quantity", "base", "estimate", "change", "note"]


def sensitivity(
    base: Assessment, scenarios: Mapping[str, Assessment | Mapping[str, Any]] | None = None
) -> pd.DataFrame:
    """Each scenario's headline estimates, reference points and catch limits against the base's.

    ``change`` is in per cent. A scenario that fails has no estimates, and a ``note`` on why.

    Args:
        scenarios: By name, an assessment or the settings to override, such as
            ``{"M 0.3": {"stock.natural_mortality": 0.3}}``. The default is the base's own.
    """
    cases = {
        name: case
        if isinstance(case, Assessment)
        else from_document(changed(base.to_document(), case))
        for name, case in (base.scenarios if scenarios is None else scenarios).items()
    }
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AssessmentWarning)
        reference, known = _outcome(base, fit(base.model, base.data))
        for name, case in cases.items():
            try:
                found, notes = _outcome(case, fit(case.model, case.data))
            except InputError as error:
                found, notes = {}, [str(error)]
            note = " ".join(text for text in notes if text not in known or not found)
            for quantity, value in reference.items():
                estimate = found.get(quantity, np.nan)
                change = 100 * (estimate / value - 1) if value else np.nan
                rows.append([name, quantity, value, estimate, change, note])
    return pd.DataFrame(rows, columns=_COLUMNS)


def _outcome(case: Assessment, fitted: Fit) -> tuple[dict[str, float], list[str]]:
    """The estimates to compare, none if the fit failed, and the warnings."""
    if not fitted.converged:
        return {}, list(fitted.warnings[:1])
    steps = {reference_points: case.wanted_reference_points, catch_limits: case.catch_limits}
    tables = [
        by_method(step, case, settings, fitted, {}) for step, settings in steps.items() if settings
    ]
    parameters = set(fitted.estimates) - {*fitted.setup.headline, *fitted.state.figures()}
    found = {
        name: x for name, x in all_estimates(fitted, *tables).items() if name not in parameters
    }
    return found, [
        *fitted.warnings,
        *(text for t in tables for text in t.attrs.get("warnings", ())),
    ]
