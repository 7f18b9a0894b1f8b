"""What to say about a back-calculated stock."""

from typing import Any

import numpy as np

from jaxstock.data.stock import Stock
from jaxstock.errors import InputError
from jaxstock.text import listed, spans

_IMPLAUSIBLE_F = 3.0
_NOTABLE_LOSS = 0.1


def headline(stock: Stock, ssb_needs_f: bool) -> list[str]:
    last = stock.years[-1]
    ssb = [f"ssb_{last + (not ssb_needs_f)}"] * (stock.maturity is not None)
    return [*ssb, f"biomass_{last + 1}", f"f_{last}"]


def age_labels(stock: Stock) -> dict[str, Any]:
    return dict.fromkeys(("survivors", "terminal_f"), tuple(f"age_{age}" for age in stock.ages))


def review(stock: Stock, state: Any, plus_group: str | None) -> list[str]:
    numbers, f = np.asarray(state.numbers), np.asarray(state.fishing_mortality)
    catch, warnings = stock.modelled_catch, []
    if cells := catch.cells(f > _IMPLAUSIBLE_F):
        warnings.append(
            f"F is above {_IMPLAUSIBLE_F:g} in {listed(cells)}: almost every fish would have been "
            "caught. Check those catches, and that fixed survivors are in the unit of the catch."
        )
    alive = (numbers[:-1] * np.exp(-f - stock.biology("natural_mortality")[:-1]))[:, -2:]
    years = np.array(stock.years)
    if plus_group == "conserved":
        expected = (alive * (catch.values[:, -2:] > 0)).sum(axis=1)
        for year in years[np.abs(numbers[1:, -1] - expected) > 1e-5 * expected][::-1]:
            raise InputError(unconserved(stock, year), ("model", "plus_group_method"))
    lost = numbers[1:, -1] < (1 - _NOTABLE_LOSS) * alive.sum(axis=1)
    if plus_group == "equal-f" and lost.any():
        worst = 1 - (numbers[1:, -1][lost] / alive.sum(axis=1)[lost]).min()
        warnings.append(
            f"The plus group loses more fish than mortality allows in {spans(years[lost])}, by up "
            f'to {worst:.0%}. That is an artefact of equal F; try plus_group_method = "conserved".'
        )
    return warnings


def unconserved(stock: Stock, year: int) -> str:
    age = stock.ages[-2]
    zero = stock.modelled_catch.on_grid([year], [age]).item() == 0
    return (
        f"in {year}, no F at age {age}{', whose catch is zero,' * zero} conserves the numbers in "
        f'the plus group. Set a younger stock.plus_age, or plus_group_method = "equal-f".'
    )
