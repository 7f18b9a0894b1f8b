"""An assessment as it would have been in an earlier year, or without an index."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from jaxstock.data import subsets
from jaxstock.errors import InputError, Message, Serious
from jaxstock.inference.edits import require_unedited
from jaxstock.inference.fit import Fit
from jaxstock.inference.fitting import fit_quietly
from jaxstock.models.model import Model

_PEELS: WeakKeyDictionary[Fit, dict[int, tuple[Fit | None, str]]] = WeakKeyDictionary()


def attempt(base: Fit, change: Callable[[], tuple[Model, Any]]) -> tuple[Fit | None, str]:
    """Fit the model and data that ``change()`` gives.

    Returns:
        The fit with any `doubts` of it, or else None with the reason why there is no fit.
    """
    try:
        model, data = change()
        fit = fit_quietly(model, data, like=base)
    except InputError as error:
        return None, str(error)
    return (fit, doubts(fit, base)) if fit.converged else (None, fit.warnings[0])


def peel_of(fit: Fit, count: int) -> tuple[Fit | None, str]:
    """Return the `attempt` to fit a retrospective peel. All who need that peel share one fit."""
    require_unedited(fit)
    if count not in (known := _PEELS.setdefault(fit, {})):
        known[count] = attempt(fit, partial(peeled, fit, count))
    return known[count]


def doubts(fit: Fit, base: Fit) -> str:
    """Say why a refit's estimates should not be taken at face value, if they should not.

    A bound or an uninformed parameter always counts, and other serious warnings if the ``base``
    has none like them.
    """
    parameters = fit.problem.parameters
    found = parameters.on_bounds_in_words(fit.vector) + [
        f"No observation informs {parameters[i].meaning}."
        for i in np.flatnonzero(fit.curvature.uninformed).tolist()
        if not fit.estimator.has_states  # its states do not depend on these
    ]
    # How the data were laid out differs in a refit by design.
    of_the_data = {*fit.problem.warnings, *fit.observations.warnings}
    of_the_estimate = [text for text in fit.warnings if text not in of_the_data]
    return " ".join(found or newly_serious(of_the_estimate, base.warnings))


def newly_serious(messages: Iterable[Message], known: Iterable[Message]) -> list[Message]:
    """Return the serious messages of a kind that is not among those ``known``."""
    codes = {message.code for message in known}
    return [one for one in messages if isinstance(one, Serious) and one.code not in codes]


def peeled(fit: Fit, count: int, *, lead: bool = True) -> tuple[Model, Any]:
    """Return the model and data of a retrospective peel, with the last ``count`` years removed.

    Args:
        lead: Whether a series that runs to the year after the last catch still does in the peel.
    """
    years = fit.model.modelled_years(fit.data)
    if count > len(years) - 3:
        raise InputError(f"only {len(years)} years are assessed, too few for this peel.")
    data = _spanning(fit, subsets.peeled(fit.data, count, lead=lead), count)
    return given_model(fit).peeled(years[-1], count), data


def before_year(fit: Fit, count: int) -> tuple[Model, Any]:
    """Return the model and data that predict the indices of the ``count``-th last modelled year."""
    data, dropped = subsets.for_hindcast(fit.data, count, fit.model.modelled_years(fit.data))
    return peeled(fit, dropped)[0], _spanning(fit, data, dropped)


def without_index(fit: Fit, name: str) -> tuple[Model, Any]:
    """Return the model and data without the named index, over the same years as the fit."""
    data = _spanning(fit, subsets.without_index(fit.data, name))
    return given_model(fit).without_index(fit, name), data


def _spanning(fit: Fit, data: Any, dropped: int = 0) -> Any:
    """Hold the data to the fit's years less the last ``dropped``, so that the two compare.

    A model that spans all its series would otherwise lose a year with its only observation.
    """
    wanted, found = (fit.model.modelled_years(one) for one in (fit.data, data))
    if found[0] != wanted[0]:
        data = data.replace(first_year=wanted[0])
    if found[-1] != wanted[-1] - dropped:
        data = data.replace(last_year=wanted[-1] - dropped)
    return data


def given_model(fit: Fit) -> Model:
    """Return the settings for a refit, which repeats the model's choices unless it holds them."""
    return fit.model if fit.model.holds_its_choices else fit.given_model or fit.model
