"""Distributions that are given by draws: a bootstrap's, a posterior, and those of the advice."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from jaxstock.inference.estimates import Estimates, Pairs, below, normal_quantiles
from jaxstock.inference.mixing import effective_size


class Evaluated(NamedTuple):
    """The values of some quantities at the estimate and in each draw."""

    estimate: NDArray
    replicates: NDArray
    without_future: NDArray
    """The same draws with exact inputs and no noise to come. Only these show a bias."""
    withheld: NDArray
    positive: ArrayLike = False
    weights: NDArray | None = None


def median_bias(replicates: NDArray, estimate: NDArray) -> NDArray:
    """Return the bias-correction constant ``z0 = Phi^-1(G)`` of Efron (1982).

    G is the proportion of replicates below the estimate, with ties counted as half.
    """
    under, over = (below(sign * replicates, sign * estimate).mean(axis=0) for sign in (1, -1))
    least = 0.5 / len(replicates)
    return ndtri(np.clip((1 + under - over) / 2, least, 1 - least))


class Sampled(Estimates):
    """The empirical distribution of some replicates. The bias is their mean minus the estimate."""

    def __init__(self, values: Evaluated) -> None:
        self.estimate, self.replicates, self.without_future, withheld, self.positive, weights = (
            values
        )
        if len(self.replicates) < 2:
            self.replicates = self.without_future = np.full((2, len(self.estimate)), np.nan)
            weights = None
        count = len(self.replicates)
        self.weights = np.full(count, 1 / count) if weights is None else weights
        self.withheld = withheld | np.isnan(self.replicates).any(axis=0) | np.isnan(self.estimate)

    @cached_property
    def se(self) -> NDArray:  # type: ignore[override]
        with np.errstate(invalid="ignore", over="ignore"):
            return self._stated(self._sd(self.replicates - self.estimate))

    @cached_property
    def bias(self) -> NDArray:  # type: ignore[override]
        with np.errstate(invalid="ignore", over="ignore"):
            return self._stated((self.without_future - self.estimate).mean(axis=0))

    def first_replicates(self, count: int) -> NDArray:
        """Return the first so many draws, as a table that is too large for memory also can."""
        return self.replicates[:count]

    def limits(self, level: float) -> tuple[NDArray, NDArray]:
        lower, upper = (
            self._quantile(self.replicates, x) for x in (0.5 - level / 2, 0.5 + level / 2)
        )
        return lower, upper

    def probability_below(self, reference: ArrayLike) -> NDArray:
        return self._stated(self._share(below(self.replicates, reference)))

    def probability_error(self, reference: ArrayLike) -> NDArray:
        events = below(self.replicates, reference)
        return self._stated(np.sqrt(self.weights**2 @ (events - self._share(events)) ** 2))

    def value_at_risk(self, risk: ArrayLike) -> NDArray:
        order = self.replicates.argsort(axis=0)
        n_allowed = np.sum(self.weights[order].cumsum(axis=0)[:-1] <= np.add(risk, 1e-12), axis=0)
        columns = np.arange(len(self.estimate))
        return self._stated(self.replicates[order[n_allowed, columns], columns])

    def pairs_below(self, reference: ArrayLike) -> Pairs:
        one, other = np.split(self._stated(below(self.replicates, reference)), 2, axis=1)
        return self._share(one), self._share(other), self._share(one * other)

    def log_moments(self) -> tuple[NDArray, NDArray]:
        logs = np.log(self.replicates)
        se = self._stated(self._sd(logs))
        return np.where(np.isnan(se), np.nan, self.weights @ logs), se

    def _share(self, events: NDArray) -> NDArray:
        # Rounding would otherwise put a count of exactly 10% on either side of that risk.
        return np.round(self.weights @ events, 12)

    def _sd(self, values: NDArray) -> NDArray:
        squares = self.weights @ (values - self.weights @ values) ** 2
        return np.sqrt(squares / (1 - self.weights @ self.weights))

    def _quantile(self, values: NDArray, share: float) -> NDArray:
        """Interpolate between the draws. With equal weights this is NumPy's default quantile."""
        if not np.ptp(self.weights):  # which needs no order of the weights
            position = np.full((1, values.shape[1]), share * (len(values) - 1))
            return self._at_rank(np.sort(values, axis=0), position)[0]
        order = values.argsort(axis=0)
        weights = self.weights[order]
        middles = weights.cumsum(axis=0) - weights / 2
        wanted = middles[0] + share * (middles[-1] - middles[0])
        ranks = np.arange(len(values))
        rank = [np.interp(x, known, ranks) for x, known in zip(wanted, middles.T, strict=True)]
        return self._at_rank(np.take_along_axis(values, order, axis=0), np.array([rank]))[0]

    def _at_rank(self, ordered: NDArray, rank: NDArray) -> NDArray:
        before, after = (
            np.take_along_axis(ordered, whole(rank).astype(int), axis=0)
            for whole in (np.floor, np.ceil)
        )
        with np.errstate(invalid="ignore"):
            between = np.where(before == after, before, before + (rank % 1) * (after - before))
        return self._stated(between)

    def _stated(self, values: NDArray) -> NDArray:
        return np.where(self.withheld, np.nan, values)


class Centred(Sampled):
    """Bias-corrected draws. The adjusted estimate is their median ``without_future``."""

    @cached_property
    def bias(self) -> NDArray:  # type: ignore[override]
        with np.errstate(invalid="ignore"):
            return self.estimate - self._quantile(self.without_future, 0.5)


class Predicted(Sampled):
    """Draws of latent states. Their estimate is a prediction, and has no bias to remove."""

    @cached_property
    def bias(self) -> NDArray:  # type: ignore[override]
        return self._stated(np.zeros(len(self.estimate)))


class CentredReplicates(Sampled):
    """A bootstrap's centred draws, whose centre has a Monte Carlo error of its own."""

    def probability_error(self, reference: ArrayLike) -> NDArray:
        """Return the Monte Carlo standard error, including that of the bias correction.

        The correction is twice the replicates' median bias, so its variance and its covariance with
        the count are added.
        """
        chance = self.probability_below(reference)
        density = np.exp(-(ndtri(chance) ** 2) / 2)  # over that at the median
        of_centre = density * (density - 2 * np.minimum(chance, 1 - chance)) / len(self.weights)
        return np.sqrt(super().probability_error(reference) ** 2 + np.maximum(of_centre, 0))


class BiasCorrected(Sampled):
    """A bootstrap's replicates, with the bias correction of Efron (1982) for each quantity.

    The correction moves the proportion G of replicates below a value to ``Phi(Phi^-1(G) - 2 z0)``,
    which amounts to weighting each replicate by its rank. If replicates have their own input errors
    or future noise, z0 and the ranks come from ``without_future``, so that this extra spread is
    kept.
    """

    def limits(self, level: float) -> tuple[NDArray, NDArray]:
        z, count = normal_quantiles(level), len(self.replicates)
        rank = ndtr(2 * self._z0 + z) * (count - 1)
        for column, weights in zip(self._weighted, self._rank_weights.T, strict=True):
            weights = weights[np.argsort(self.replicates[:, column])]
            rank[:, column] = np.interp(ndtr(z[:, 0]), weights.cumsum() - weights / 2, range(count))
        lower, upper = self._at_rank(np.sort(self.replicates, axis=0), rank)
        return lower, upper

    def probability_below(self, reference: ArrayLike) -> NDArray:
        events = below(self.replicates, reference)
        chance = ndtr(ndtri(events.mean(axis=0)) - 2 * self._z0)
        weighted = np.sum(self._rank_weights * events[:, self._weighted], axis=0)
        chance[self._weighted] = weighted.clip(0, 1)
        return self._stated(chance)

    @cached_property
    def _z0(self) -> NDArray:
        return median_bias(self.without_future, self.estimate)

    @cached_property
    def _weighted(self) -> NDArray:
        """The positions of the quantities that input errors or future noise change."""
        if self.without_future is self.replicates:
            return np.zeros(0, int)
        return np.flatnonzero((self.replicates != self.without_future).any(axis=0))

    @cached_property
    def _rank_weights(self) -> NDArray:
        ranks = self.without_future[:, self._weighted].argsort(0, kind="stable").argsort(0)
        count, shift = len(self.replicates), 2 * self._z0[self._weighted]
        start, end = (ndtr(ndtri((ranks + step) / count) - shift) for step in (0, 1))
        return end - start


class Posterior(Predicted):
    """Posterior draws from ``n_chains`` chains, joined end to end. The estimate is their median."""

    def __init__(self, values: Evaluated, n_chains: int) -> None:
        with np.errstate(invalid="ignore"):
            super().__init__(values._replace(estimate=np.median(values.replicates, axis=0)))
        self.chains = values.replicates.reshape(n_chains, -1, len(self.estimate))
        """The draws, arranged by chain, draw and quantity."""

    def probability_error(self, reference: ArrayLike) -> NDArray:
        events = below(self.chains, reference).astype(float)
        spread = events.std(axis=(0, 1))
        return self._stated(np.where(spread > 0, spread / np.sqrt(effective_size(events)), 0.0))
