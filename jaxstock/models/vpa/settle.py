"""Choose how a back-calculation treats its plus group, where the settings leave that open."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from jaxstock._base.text import ages_named
from jaxstock.data.ages import written
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Note
from jaxstock.models.model import Settled
from jaxstock.models.vpa.options import VpaOptions
from jaxstock.models.vpa.review import MATERIAL_GAP, plus_group_gap


def with_plus_group_method(model: VpaOptions, stock: Stock, fit: Callable[[Any], Any]) -> Settled:
    """Take equal F, unless it loses or gains many fish and a fit that conserves them converges."""
    if model.plus_group_method or model.rule_for(stock).plus_group != "equal-f":
        return Settled(model)
    equal_f = model.replace(plus_group_method="equal-f")
    gap = plus_group_gap(stock, fit(equal_f).state)
    if not abs(gap) > MATERIAL_GAP:
        return Settled(equal_f)
    for ages in _rules_to_try(model, stock):
        with suppress(InputError):
            conserved = model.conserving(stock).replace(oldest_f_ages=written(ages))
            if fit(conserved).converged:
                text = (
                    f"The plus group is conserved, with the mean F of {ages_named(ages)}. With "
                    f"equal F it would {'lose' if gap > 0 else 'gain'} {abs(gap):.0%} of the stock "
                    "a year."
                )
                return Settled(conserved, [Note(text)])
    return Settled(equal_f)


def _rules_to_try(model: VpaOptions, stock: Stock) -> tuple[list[int], list[int]]:
    """Where the group's catch falls sharply, no F at the last true age conserves it, unless that F
    also raises the group's own by being part of the mean."""
    ages = model.replace(oldest_f_blocks=()).rule_for(stock).ages
    return ages, [*ages, stock.ages[-2]]
