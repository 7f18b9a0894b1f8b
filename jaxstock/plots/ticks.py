"""Where an axis has its ticks, and how their numbers are written."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Places = Callable[[float, float], NDArray]
"""The ticks between an axis's lower and upper ends."""

_ROUNDING = 1e-9


def round_places(low: float, high: float, most: int = 5, *, whole: bool = False) -> NDArray:
    """Multiples of the smallest round step that leaves at most ``most`` intervals."""
    if not 0 < (least := (high - low) / most) < np.inf:
        return np.array([low])
    steps = np.array([1, 2, 5, 10] if whole else [1, 2, 2.5, 5, 10])
    steps = steps * 10 ** np.floor(np.log10(least))
    step = max(steps[steps >= least * (1 - _ROUNDING)][0], whole)
    first, last = np.ceil(low / step - _ROUNDING), np.floor(high / step + _ROUNDING)
    return (first + np.arange(last - first + 1)) * step


def log_places(low: float, high: float) -> NDArray:
    """Powers of ten, with their doubles and halves if they are few."""
    if not 0 < 6 * low < high:
        return round_places(low, high, 4)
    first, last = np.floor(np.log10([low, high]))
    powers = 10 ** np.arange(first, last + 1, (last - first) // 8 + 1)
    places = np.outer(powers, (1,) if high > 100 * low else (1, 2, 5)).ravel()
    return places[(low <= places) & (places <= high)]


def short_number(x: float, _position: object = None) -> str:
    if 1e6 <= abs(x) < 1e11:
        return f"{x / 1e6:,.5g}M"
    return f"{x:,.0f}" if 1000 <= abs(x) < 1e6 else f"{x:.4g}"


def whole_number(x: float, _position: object = None) -> str:
    return f"{x:.0f}"
