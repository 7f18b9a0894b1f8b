"""The bootstrap's risks during a bisection, from the few replicates that can change them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from jaxstock.inference.estimates import below
from jaxstock.inference.sampled import corrected_share, median_bias

Values = Callable[[NDArray, NDArray, NDArray], NDArray]
"""From points, the search of each, and some replicates: by the estimate and then each replicate,
the search's quantity at its point."""


class Halving:
    """Each search's probability of being below its reference, in the middle of its bracket.

    That depends on how many replicates lie below the reference, and to each side of the estimate.
    One that lies the same way at both ends of every bracket is taken to do so between them, so each
    step evaluates half as many as the last. Each call's brackets must be halves of the last call's.
    The caller checks its answer against all the replicates.
    """

    def __init__(
        self, values: Values, count: int, references: NDArray, ends: NDArray, *, corrected: bool
    ) -> None:
        """``ends`` has a row for the low ends, and one for the high."""
        self._values, self._references, self._corrected = values, references, corrected
        self._count, self._open = count, np.arange(count)
        self._searches, self._settled = np.arange(len(references)), np.zeros((4, len(references)))
        both = self._sides(ends.ravel(), np.tile(self._searches, 2))
        self._low, self._high = np.split(both, 2, axis=2)
        self._last: tuple[NDArray, NDArray] | None = None

    def __call__(self, middle: NDArray) -> NDArray:
        if self._last is not None:
            before, sides = self._last
            self._low = np.where(middle > before, sides, self._low)
            self._high = np.where(middle > before, self._high, sides)
        differs = (self._low != self._high).any(axis=(0, 2))
        self._settled += self._low[:, ~differs].sum(axis=1)
        self._open = self._open[differs]
        self._low, self._high = self._low[:, differs], self._high[:, differs]
        self._last = middle, self._sides(middle, self._searches)
        share, under, over, unknown = (self._settled + self._last[1].sum(axis=1)) / self._count
        z0 = median_bias(under, over, self._count) if self._corrected else 0.0
        return np.where(unknown > 0, np.nan, corrected_share(share, z0))

    def _sides(self, points: NDArray, searches: NDArray) -> NDArray:
        """By open replicate and point: below the reference, under or over the estimate, or NaN."""
        if not len(self._open):
            return np.zeros((4, 0, len(points)), bool)
        estimate, replicates = np.split(self._values(points, searches, self._open), [1])
        return np.array(
            [
                below(replicates, self._references[searches]),
                below(replicates, estimate),
                below(-replicates, -estimate),
                np.isnan(replicates) | np.isnan(estimate),
            ]
        )
