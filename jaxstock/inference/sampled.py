"""Distributions that are given by draws: the bootstrap's, and a posterior."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from jaxstock.inference.estimates import Estimates, Pairs, below, normal_quantiles
from jaxstock.inference.mixing import effective_size


def median_bias(under: NDArray, over: NDArray, count: int) -> NDArray:
    """z0, from the shares of ``count`` replicates under and over the estimate. Ties count half."""
    return ndtri(np.clip((1 + under - over) / 2, 0.5 / count, 1 - 0.5 / count))


def corrected_share(share: NDArray, z0: NDArray | float) -> NDArray:
    return ndtr(ndtri(share) - 2 * z0)


class Sampled(Estimates):
    """Distributed as its replicates, with or without the bias correction of Efron (1982).

    That correction moves the share G of replicates below a value to ``Phi(Phi^-1(G) - 2 z0)``,
    which is to weight each replicate by its rank. Where replicates have futures of their own, z0
    and the ranks are those ``without_future``, so that the future's spread is left whole. Those
    replicates have exact inputs too, for the same reason.
    """

    def __init__(
        self,
        estimate: NDArray,
        replicates: NDArray,
        withheld: NDArray,
        *,
        corrected: bool,
        without_future: NDArray | None = None,
        positive: ArrayLike = False,
    ) -> None:
        if len(replicates) < 2:
            replicates, without_future = np.full((2, len(estimate)), np.nan), None
        self.estimate, self.replicates, self.corrected = estimate, replicates, corrected
        self.without_future = replicates if without_future is None else without_future
        self.positive = positive
        self.withheld = withheld | np.isnan(replicates).any(axis=0) | np.isnan(estimate)

    @cached_property
    def se(self) -> NDArray:  # type: ignore[override]
        with np.errstate(invalid="ignore", over="ignore"):
            return self._stated((self.replicates - self.estimate).std(axis=0, ddof=1))

    @cached_property
    def bias(self) -> NDArray:  # type: ignore[override]
        with np.errstate(invalid="ignore", over="ignore"):
            return self._stated((self.without_future - self.estimate).mean(axis=0))

    @property
    def mean(self) -> NDArray:
        with np.errstate(invalid="ignore"):
            return self._stated(self.replicates.mean(axis=0))

    def limits(self, level: float) -> tuple[NDArray, NDArray]:
        z, count = normal_quantiles(level), len(self.replicates)
        ordered = np.sort(self.replicates, axis=0)
        rank = ndtr(2 * self._z0 + z) * (count - 1)
        for column, weights in zip(self._weighted, self._weights.T, strict=True):
            weights = weights[np.argsort(self.replicates[:, column])]
            rank[:, column] = np.interp(ndtr(z[:, 0]), weights.cumsum() - weights / 2, range(count))
        before, after = (
            np.take_along_axis(ordered, whole(rank).astype(int), axis=0)
            for whole in (np.floor, np.ceil)
        )
        with np.errstate(invalid="ignore"):
            between = np.where(before == after, before, before + (rank % 1) * (after - before))
        lower, upper = self._stated(between)
        return lower, upper

    def probability_below(self, reference: ArrayLike) -> NDArray:
        events = below(self.replicates, reference)
        chance = corrected_share(events.mean(axis=0), self._z0)
        weighted = np.sum(self._weights * events[:, self._weighted], axis=0)
        chance[self._weighted] = weighted.clip(0, 1)
        return self._stated(chance)

    def probability_error(self, reference: ArrayLike) -> NDArray:
        """From the binomial errors of the shares below the reference and below the estimate."""
        events, count = below(self.replicates, reference), len(self.replicates)
        share, centre = events.mean(axis=0), ndtr(self._z0)
        z = np.clip(ndtri(share), -9, 9)
        by_share, by_centre = (np.exp((x**2 - (z - 2 * self._z0) ** 2) / 2) for x in (z, self._z0))
        by_centre = -2 * by_centre * self.corrected
        variance = (
            by_share**2 * share * (1 - share)
            + by_centre**2 * centre * (1 - centre)
            + 2 * by_share * by_centre * (np.minimum(share, centre) - share * centre)
        ) / count
        if len(columns := self._weighted):
            parts = self._weights * (events - self.probability_below(reference))[:, columns]
            by_z0 = 2 * np.sum(parts * ndtri((self._ranks + 0.5) / count), axis=0)
            z0_variance = 2 * np.pi * np.exp(self._z0**2) * centre * (1 - centre) / count
            variance[columns] = np.sum(parts**2, axis=0) + by_z0**2 * z0_variance[columns]
        return self._stated(np.sqrt(np.maximum(variance, 0)))

    def pairs_below(self, reference: ArrayLike) -> Pairs:
        """Counted with no bias correction, under which a larger quota can look safer."""
        one, other = np.split(self._stated(below(self.replicates, reference)), 2, axis=1)
        return one.mean(axis=0), other.mean(axis=0), (one * other).mean(axis=0)

    def log_moments(self) -> tuple[NDArray, NDArray]:
        logs = np.log(self.replicates)
        se = self._stated(logs.std(axis=0, ddof=1))
        return np.where(np.isnan(se), np.nan, logs.mean(axis=0)), se

    @cached_property
    def _z0(self) -> NDArray:
        if not self.corrected:
            return np.zeros(len(self.estimate))
        under = below(self.without_future, self.estimate).mean(axis=0)
        over = below(-self.without_future, -self.estimate).mean(axis=0)
        return median_bias(under, over, len(self.replicates))

    @cached_property
    def _weighted(self) -> NDArray:
        """The quantities that are corrected and that the future changes."""
        if not self.corrected or self.without_future is self.replicates:
            return np.zeros(0, int)
        return np.flatnonzero((self.replicates != self.without_future).any(axis=0))

    @cached_property
    def _ranks(self) -> NDArray:
        return self.without_future[:, self._weighted].argsort(axis=0, kind="stable").argsort(axis=0)

    @cached_property
    def _weights(self) -> NDArray:
        count, shift = len(self.replicates), 2 * self._z0[self._weighted]
        start, end = (ndtr(ndtri((self._ranks + step) / count) - shift) for step in (0, 1))
        return end - start

    def _stated(self, values: NDArray) -> NDArray:
        return np.where(self.withheld, np.nan, values)


class Posterior(Sampled):
    """Distributed as draws by chain, draw and quantity. The estimate is their median."""

    def __init__(self, chains: NDArray) -> None:
        self.chains, draws = chains, chains.reshape(-1, chains.shape[-1])
        with np.errstate(invalid="ignore"):
            median = np.median(draws, axis=0)
        super().__init__(median, draws, np.zeros(len(median), bool), corrected=False)
        self.bias = self._stated(np.zeros(len(median)))

    def probability_error(self, reference: ArrayLike) -> NDArray:
        events = below(self.chains, reference).astype(float)
        spread = events.std(axis=(0, 1))
        return self._stated(np.where(spread > 0, spread / np.sqrt(effective_size(events)), 0.0))
