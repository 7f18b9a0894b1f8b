"""Where the search begins, for whatever the settings leave open."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.stock import Stock
from jaxstock.models.ages.defaults import rough_log_numbers
from jaxstock.models.catch_at_age.samples import Sample
from jaxstock.models.catch_at_age.settings import Estimated
from jaxstock.models.vpa.observations import oldest_indexed_age

_ABRUPT = 0.02  # years: a limb this narrow is over before the next age


class Guess:
    """A rough stock, which would give the catch at a middling F."""

    def __init__(self, stock: Stock) -> None:
        self.stock = stock

    @cached_property
    def numbers(self) -> NDArray:
        """The numbers by year and age, to the year after the last catch."""
        return np.exp(rough_log_numbers(self.stock))

    @cached_property
    def oldest_indexed(self) -> int:
        return oldest_indexed_age(self.stock)

    def selectivity(self, uses: Sequence[tuple[Sample, NDArray]]) -> NDArray:
        """Return the selectivity that would give these samples' mean proportions in those years."""
        ratios = np.zeros(len(self.stock.ages))
        for sample, years in uses:
            expected = (self.numbers * sample.cell_weight)[years & sample.has_ages]
            expected = np.sum(expected / expected.sum(axis=1, keepdims=True), axis=0)
            observed = np.maximum(sample.proportions[years], 0).sum(axis=0)
            ratios += observed / np.where(expected > 0, expected, np.inf)
        return ratios / ratios.max() if ratios.any() else ratios + 1

    def rates(self, sample: Sample, selectivity: NDArray) -> NDArray:
        """Return each year's total over what the rough stock offers to that selectivity."""
        offered = np.sum(self.numbers * selectivity * sample.counted, axis=1)
        rates = sample.total / np.where(offered > 0, offered, np.nan)
        is_known = rates > 0
        return np.where(is_known, rates, np.median(rates[is_known]) if is_known.any() else 1.0)


def curve_starts(
    given: Sequence[Estimated], ages: range, rough: Callable[[], NDArray], turn: NDArray
) -> list[NDArray]:
    """Return the starts of each parameter of a logistic or a double logistic curve.

    A double logistic often has several optima, so it also starts as an early dome and as a late
    one. Then each in the model takes a turn to start with no rising limb, at which it often stays.

    Args:
        turn: For each of the model's double logistics, whether it is this one.
    """
    first: list[Any] = [one.start for one in given]
    if None in first:
        half = ages[int(np.argmax(rough() >= 0.5))] - 0.5
        defaults = half, 0.5, ages[-1] - 0.5, 1.0
        first = [default if x is None else x for x, default in zip(first, defaults, strict=False)]
    starts = [first]
    if len(given) == 4:
        young, middle, old = np.quantile(ages, [0.1, 0.4, 0.8])
        early, late = [young, 0.5, middle, 1.0], [middle, 0.5, old, 1.0]
        only_falling = [ages[0] - 1, _ABRUPT, middle, 1.0]
        starts += [early, late, *(only_falling if is_own else early for is_own in turn)]
    return list(np.transpose(starts))
