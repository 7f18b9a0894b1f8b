"""Cohort analysis with no index: enough to choose first settings by, and for nothing else."""

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.stock import Stock

_F = 0.4


def rough_vpa(stock: Stock) -> tuple[NDArray, NDArray]:
    """Numbers and F by year and true age (Pope 1972), from one F at the last year and age.

    That F matters less and less going back along a cohort.
    """
    true_ages = slice(len(stock.ages) - stock.has_plus_group)
    catch = stock.modelled_catch.values[:, true_ages]
    m, scale = stock.biology("natural_mortality")[:-1, true_ages], catch.max(initial=1e-300)
    shares = np.maximum(catch / scale, 1e-9)  # so that no cohort is empty
    numbers = shares * (_F + m) / _F / -np.expm1(-_F - m)
    f = np.full_like(numbers, _F)
    for row in reversed(range(len(numbers) - 1)):
        survivors, growth = numbers[row + 1, 1:], np.exp(m[row, :-1] / 2)
        numbers[row, :-1] = (survivors * growth + shares[row, :-1]) * growth
        f[row, :-1] = np.log1p(shares[row, :-1] / (survivors * growth))
    return numbers * scale, f
