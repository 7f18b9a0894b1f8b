"""Warnings about a fitted state-space stock. No JAX."""

from typing import Any

import numpy as np

from jaxstock._base.text import rounded, spans
from jaxstock.data.stock import Stock
from jaxstock.errors import Serious, Unsound
from jaxstock.models.state_space.options import StateSpace
from jaxstock.models.vpa.observations import oldest_indexed_age
from jaxstock.models.vpa.review import cryptic_biomass

_HIGH_F, _LOW_SHARE_OF_M = 3.0, 0.05
_LARGE_PROCESS_SD = 0.5


def review(model: StateSpace, stock: Stock, state: Any) -> list[str]:
    oldest = oldest_indexed_age(stock, model.open_ended_indices)
    remedy = (
        f'Give them the F of an age that is seen, as in model.shared_f = ["{{}}-{stock.ages[-1]}"]'
    )
    found = [*cryptic_biomass(stock, state, oldest, remedy.format(oldest))]
    f, m = np.asarray(state.f), stock.biology("natural_mortality").mean()
    if f.max() < _LOW_SHARE_OF_M * m:
        has_scale = any(name.startswith("q_") for name in model.fixed)
        text = f"F never exceeds {rounded(f.max(), 2)}, against an M of {rounded(m, 2)}."
        found.append(
            Serious(f"{text} The stock's size rests on the catchability that is held.")
            if has_scale
            else Unsound(
                f"{text} Fishing so light leaves no mark on the indices, so the stock's size is "
                "not determined. Hold a catchability in model.fixed, or give more ages one in "
                "shared_q."
            )
        )
    if len(years := np.array(stock.years)[f > _HIGH_F]):
        found.append(
            f"Mean F is above {_HIGH_F:g} in {spans(years)}. Check the catch there, and "
            "model.mean_f_ages."
        )
    if (sd := np.asarray(state.process.survival_sd)).max() > _LARGE_PROCESS_SD:
        found.append(
            f"The noise in survival is large, with a standard deviation of {rounded(sd.max(), 2)}: "
            "cohorts do not decline as the catch and M say. Check the ageing, and for migration."
        )
    return found
