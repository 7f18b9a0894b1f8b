"""Defaults and starting values that follow from the catch at age alone."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock.data.stock import Stock

MIDDLING_F = 0.3
_TAIL = 0.25  # of the catch, at each end of the ages, that the default mean F leaves out


def rough_log_numbers(stock: Stock) -> NDArray:
    """Guess the log numbers by year and age. Gaps take those of the nearest years, or ages."""
    catch = stock.observed_catch.on_grid(range(stock.years.start, stock.years.stop + 1), stock.ages)
    z = MIDDLING_F + stock.biology("natural_mortality")
    logs = pd.DataFrame(
        np.log(np.where(catch > 0, catch, np.nan) * z / (MIDDLING_F * -np.expm1(-z)))
    )
    for axis in ("index", "columns"):
        logs = logs.interpolate(axis=axis, limit_direction="both")
    # The young are seldom fully fished, but there are no fewer of them than survive.
    numbers = logs.to_numpy(copy=True)
    for age in reversed(range(len(stock.ages) - 1 - stock.has_plus_group)):
        shortfall = np.median(numbers[1:, age + 1] - numbers[:-1, age] + z[:-1, age] - MIDDLING_F)
        numbers[:, age] += max(shortfall + MIDDLING_F / 2, 0.0)
    return numbers


def main_ages(stock: Stock, fished: list[int]) -> tuple[int, ...]:
    """Return the ages over which F is averaged by default, as SAM chooses them.

    Each age scores its summed log catches times its summed catch weights. The ages that make up
    the first and the last quarter of the total score are left out.
    """
    catch, ages = stock.modelled_catch.values, np.array(stock.ages)
    logs = np.log(np.where(catch > 0, catch, 1.0)).sum(axis=0)
    score = logs * stock.biology("catch_weight")[:-1].sum(axis=0)
    if (score < 0).any() or not score.any():  # in units so large that the logs are negative
        score = np.sum(catch * stock.biology("catch_weight")[:-1], axis=0)
    share = score / score.sum()
    first, last = ages[np.cumsum(share) >= _TAIL][0], ages[::-1][np.cumsum(share[::-1]) >= _TAIL][0]
    main = tuple(age for age in range(first, last + 1) if age in fished)
    return main or tuple(fished or stock.ages)
