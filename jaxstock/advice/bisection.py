"""Find the highest safe quota within each of several brackets."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_STEPS = 12  # so a quota is found to 1/4096 of its bracket


class Brackets(NamedTuple):
    """By search. One whose ends are equal is left as it is."""

    low: NDArray
    high: NDArray
    unknown: NDArray
    """Whether the method states no risk at the high end."""

    @property
    def are_open(self) -> NDArray:
        return self.high > self.low


def narrowed(
    brackets: Brackets, level: NDArray, risk_at: Callable[[NDArray], NDArray]
) -> tuple[Brackets, NDArray]:
    """The last brackets, and the risk at each low end that has moved; NaN for the others.

    Args:
        risk_at: From a quota for each open search to the risk of each.
    """
    own = brackets.are_open
    low, high, unknown = (x[own] for x in brackets)
    risk_at_low = np.full(len(low), np.nan)
    for _ in range(_STEPS if own.any() else 0):
        middle = (low + high) / 2
        risk = risk_at(middle)
        safe = risk <= level[own]
        low, high = np.where(safe, middle, low), np.where(safe, high, middle)
        unknown = np.where(safe, unknown, np.isnan(risk))
        risk_at_low = np.where(safe, risk, risk_at_low)
    *parts, risks = whole = [*map(np.copy, brackets), np.full(len(own), np.nan)]
    for values, found in zip(whole, (low, high, unknown, risk_at_low), strict=True):
        values[own] = found
    return Brackets(*parts), risks
