"""The choices that take whole fits to make: the shape, and the kind of reference points."""

from collections.abc import Callable
from typing import Any

from jaxstock.errors import Note
from jaxstock.models.model import Settled
from jaxstock.models.state_space_production.options import StateSpaceProduction
from jaxstock.models.state_space_production.review import outside_the_formulae

_REALISTIC_PEAK = 0.1, 0.9  # Bmsy/K
_SCHAEFER = 2.0


def settle(model: StateSpaceProduction, fit: Callable[[Any], Any]) -> Settled:
    """Choose once, so that every refit has the same. A model that states its reference points has
    been settled, or is to be fitted just as SPiCT would fit it."""
    if model.reference_points:
        return Settled(model)
    model, messages = model.replace(reference_points="stochastic"), list[str]()
    if "shape" not in {*model.fixed, *model.priors} and not _is_realistic(fit(model)):
        schaefer = model.replace(fixed=model.fixed | {"shape": _SCHAEFER})
        if fit(schaefer).converged:
            model = schaefer
            messages.append(
                "The data do not give a realistic production curve, so it is held at Schaefer's. "
                "The uncertainty shown takes that shape as known."
            )
    if fit(model).converged and (why := outside_the_formulae(fit(model).state)):
        model = model.replace(reference_points="deterministic")
        text = f"The reference points are deterministic, as the stochastic formulae fail: {why}."
        messages.append(Note(text))
    return Settled(model, messages)


def _is_realistic(fit: Any) -> bool:
    peak = fit.state.deterministic_bmsy / fit.state.k
    return bool(fit.converged and _REALISTIC_PEAK[0] < peak < _REALISTIC_PEAK[1])
