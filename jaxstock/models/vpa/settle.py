"""Choose how a back-calculation treats its plus group, where the settings leave that open."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Note
from jaxstock.models.model import Settled
from jaxstock.models.vpa.options import VpaOptions
from jaxstock.models.vpa.review import IMPLAUSIBLE_F, MATERIAL_GAP, plus_group_gap


def with_plus_group_method(model: VpaOptions, stock: Stock, fit: Callable[[Any], Any]) -> Settled:
    """Take equal F, unless it loses or gains many fish and a method that conserves them fits.

    Some catches allow no F at the last true age that conserves the group going backwards. It can
    then still be run forwards.
    """
    if model.plus_group_method or model.rule_for(stock).plus_group != "equal-f":
        return Settled(model)
    equal_f = model.replace(plus_group_method="equal-f")
    gap = plus_group_gap(stock, fit(equal_f).state)
    if not abs(gap) > MATERIAL_GAP:
        return Settled(equal_f)
    for method in ("conserved", "forward"):
        with suppress(InputError):
            other = model.replace(plus_group_method=method)
            if method == "conserved":
                other = model.conserving(stock)
            if _is_usable(fit(other), fit(equal_f)):
                text = (
                    f'The plus group\'s method is "{method}", as with equal F it would '
                    f"{'lose' if gap > 0 else 'gain'} {abs(gap):.0%} of the stock a year."
                )
                return Settled(other, [Note(text)])
    return Settled(equal_f)


def _is_usable(fit: Any, equal_f: Any) -> bool:
    """A group that is too small for its catch shows as an F far above any of the equal-F fit."""
    highest = max(IMPLAUSIBLE_F, equal_f.state.fishing_mortality.max())
    return bool(fit.converged and fit.state.fishing_mortality.max() <= highest)
