"""Choose the model for an input that names none: the state-space one, where the data allow."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxstock._base.text import counted
from jaxstock.assessment.assessment import Assessment
from jaxstock.assessment.derivation import NAMES, STATE_SPACE, obstacle, years_of_data
from jaxstock.assessment.overrides import UNSET, names_in
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Note, format_key
from jaxstock.io.build import NOT_WITH_STATES
from jaxstock.io.tables.grid import TableFiles
from jaxstock.io.translation import Translation
from jaxstock.models.model import MODELS


class Draft(NamedTuple):
    """An input as it is read for one kind of model."""

    translation: Translation
    tables: TableFiles
    outcome: Assessment | InputError


def names_a_model(settings: Mapping[str, Any]) -> bool:
    """Return whether these settings state the kind of model."""
    kind = settings.get("model.kind", UNSET)
    return "model" in settings or not (isinstance(kind, str) and kind == UNSET)


def choose(
    simple: str, settings: Mapping[str, Any], draft_of: Callable[[str], Draft]
) -> tuple[Draft, Draft | None]:
    """Return the chosen draft with a note of why, and the one to use if its fit is unsound.

    Args:
        simple: The kind of model that takes these data's catch as exact.
    """
    latent = STATE_SPACE[simple]
    for kind, other in ((simple, latent), (latent, simple)):
        if key := _own_setting(kind, other, settings):
            return _because(draft_of(kind), kind, f"{key} is a setting of that model alone."), None
    plain, preferred = draft_of(simple), draft_of(latent)
    case = preferred.outcome
    if isinstance(case, InputError):
        if _is_of_the_stock(plain.outcome) and not _is_of_the_stock(case):
            return preferred, None  # a gap in the catch would hide the fault that must be mended
        why = f"{format_key(case.key)}: {case.reason}" if case.key else case.reason
        return _because(plain, simple, f"{NAMES[latent]} refuses this input. {why}"), None
    is_in_doubt = _is_of_the_stock(plain.outcome) and "stock.missing_catch" not in settings
    if not case.data.indices or (is_in_doubt and _has_odd_blanks(case)):
        return plain, None
    if why := obstacle(case.data, case.model.check(case.data)):
        if not (isinstance(plain.outcome, InputError) and "stock.missing_catch" in settings):
            return _because(plain, simple, f"the data do not suit {NAMES[latent]}: {why}"), None
        return _because(preferred, latent, "a VPA needs every catch."), None
    n_catches, n_surveys = years_of_data(case.data)
    why = (
        f"{counted(n_catches, 'year')} of catch and {n_surveys} of an index are enough to allow "
        "for error in the catch and process error in the stock. Review it before giving advice."
    )
    if isinstance(plain.outcome, InputError):
        return _because(preferred, latent, why), None
    why += f" For {NAMES[simple]}, use --set model.kind={simple}."
    return _because(preferred, latent, why), plain


def _because(draft: Draft, kind: str, why: str) -> Draft:
    """Put the reason first among the notes. ``jaxstock init`` writes it above the model's kind."""
    note = Note(f"No model is named, so this is {NAMES[kind]}, as {why}", "model-chosen")
    draft.translation.notes.insert(0, note)
    draft.translation.reasons["model", "kind"] = note
    return draft


def _own_setting(kind: str, other: str, settings: Mapping[str, Any]) -> str:
    """Return the first of these dotted keys that only this kind of model has, if there is one."""
    own, others = MODELS[kind], MODELS[other]
    keys = [f"model.{name}" for name in own.model_fields if name not in others.model_fields]
    if others.has_process:
        keys += NOT_WITH_STATES
    stems = [names_in(key) for key in keys]
    given = (key for key in settings if any(names_in(key)[: len(x)] == x for x in stems))
    return next(given, "")


def _is_of_the_stock(outcome: Assessment | InputError) -> bool:
    return isinstance(outcome, InputError) and outcome.key[:1] in ((), ("stock",))


def _has_odd_blanks(case: Assessment) -> bool:
    """Return whether a year's catch is known at only some ages, or is negative.

    That may be a slip, so it is left to the user to say that such a catch is unknown.
    """
    if not isinstance(stock := case.data, Stock):
        return False
    unknown = np.isnan(stock.observed_catch.values)
    is_partial = unknown.any(axis=1) & ~unknown.all(axis=1)
    return bool(is_partial.any() or (stock.catch.values < 0).any())
