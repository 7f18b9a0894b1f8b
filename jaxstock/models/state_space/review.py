"""Warnings about a fitted state-space stock. No JAX."""

from typing import Any

import numpy as np

from jaxstock._base.text import rounded, spans
from jaxstock.data.stock import Stock
from jaxstock.errors import Serious
from jaxstock.models.state_space.options import StateSpace

_HIGH_F, _LOW_SHARE_OF_M = 3.0, 0.05
_LARGE_PROCESS_SD = 0.5


def review(model: StateSpace, stock: Stock, state: Any) -> list[str]:
    found: list[str] = []
    f, m = np.asarray(state.f), stock.biology("natural_mortality").mean()
    if f.max() < _LOW_SHARE_OF_M * m:
        found.append(
            Serious(
                f"F never exceeds {rounded(f.max(), 2)}, against an M of {rounded(m, 2)}. Fishing "
                "so light leaves no mark on the indices, so the stock's size is not determined. "
                "Hold a catchability in model.fixed, or give more ages one in shared_q."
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
