"""Cells of biology that hold no measurement: a blank or a zero where no fish were sampled."""

import numpy as np
from numpy.typing import NDArray

NEAREST_YEARS = 3
"""How many years' mean stands in for a placeholder."""


def placeholder_zeros(name: str, values: NDArray) -> NDArray:
    """Return the zeros, by year and age, that cannot be a real M or maturity if nothing was caught.

    An age that is zero in every year is meant to be.
    """
    positive = values > 0
    zeros = (values == 0) & positive.any(axis=0)
    if name == "maturity":  # only the young are immature
        return zeros & ((positive.cumsum(axis=1) > 0) | ~positive.any(axis=1, keepdims=True))
    return zeros & (name == "natural_mortality")


def filled(values: NDArray) -> NDArray:
    """Replace each NaN by the mean at its age of the nearest years with a value, or by zero."""
    result = np.nan_to_num(values)
    known = ~np.isnan(values)
    for row, column in np.argwhere(~known & known.any(axis=0)):
        rows = np.flatnonzero(known[:, column])
        nearest = rows[np.argsort(np.abs(rows - row), kind="stable")[:NEAREST_YEARS]]
        result[row, column] = values[nearest, column].mean()
    return result


def known_mean(values: NDArray, rows: NDArray) -> NDArray:
    """Return the mean at each age of these rows, leaving out NaN.

    An age with none takes the nearest years'.
    """
    chosen = values[rows]
    count = (~np.isnan(chosen)).sum(axis=0)
    mean = np.nansum(chosen, axis=0) / np.maximum(count, 1)
    return mean if count.all() else np.where(count > 0, mean, filled(values)[rows].mean(axis=0))
