"""Where the search begins, for whatever the settings leave open."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.stock import Stock
from jaxstock.models.ages.defaults import rough_log_numbers
from jaxstock.models.catch_at_age.samples import Sample
from jaxstock.models.catch_at_age.settings import Estimated
from jaxstock.models.vpa.observations import oldest_indexed_age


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
    given: Sequence[Estimated], ages: range, rough: Callable[[], NDArray]
) -> list[NDArray]:
    """Return the starts of each parameter of a logistic or a double logistic curve.

    A double logistic often has several optima, so it has further starts: one for each shape that
    the ``rough`` selectivity at age could be taken for.
    """
    first = [one.start for one in given]
    if len(given) == 2 and None not in first:
        return list(np.array([first]).T)
    selected = np.array(ages)[rough() >= 0.5]
    rise, fall = selected[0] - 0.5, min(selected[-1] + 0.5, ages[-1] - 0.5)
    usual = rise, 0.5, fall, 1.0
    starts = [[default if x is None else x for x, default in zip(first, usual, strict=False)]]
    if len(given) == 4:
        broad = rise, 2.0, fall, 1.0
        only_falling = (ages[0] - 1, 0.05, fall, 2.0) if rise < ages[0] else broad
        sharp, late_and_broad = (rise, 0.25, fall, 0.5), (rise + 1, 1.0, fall - 1, 2.0)
        starts += [list(x) for x in (broad, only_falling, sharp, late_and_broad)]
    return list(np.transpose(starts))
