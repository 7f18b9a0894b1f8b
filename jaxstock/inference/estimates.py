"""Estimates with their sampling distribution. Whatever cannot be stated honestly is NaN."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from jaxstock.errors import InputError
from jaxstock.inference.mixing import effective_size

_ROUNDING = 1e-11  # relative differences below this are ties


class Estimates(ABC):
    """A vector of quantities, each with its standard error and bias."""

    estimate: NDArray
    se: NDArray
    bias: NDArray

    @property
    def adjusted(self) -> NDArray:
        """The estimate less its bias."""
        return np.where(np.isinf(self.estimate), self.estimate, self.estimate - self.bias)

    @property
    def mean(self) -> NDArray:
        """Of the distribution."""
        return self.estimate + self.bias

    def probability_error(self, reference: ArrayLike) -> NDArray:
        """The Monte Carlo standard error of `probability_below`."""
        return 0 * self.probability_below(reference)

    @abstractmethod
    def limits(self, level: float, positive: ArrayLike = False) -> tuple[NDArray, NDArray]:
        """Central confidence limits, kept above zero for quantities that are ``positive``."""

    @abstractmethod
    def probability_below(self, reference: ArrayLike) -> NDArray:
        """The probability that the true value is below ``reference``."""

    @abstractmethod
    def pairs_below_zero(self) -> tuple[NDArray, NDArray, NDArray]:
        """The probability for the vector's first half, its second, and both, pair by pair."""

    def table(self, level: float, positive: ArrayLike = False) -> pd.DataFrame:
        if not 0 < level < 1:
            raise InputError(f"level is {level}. Give a share between 0 and 1, such as 0.9.")
        lower, upper = self.limits(level, positive)
        columns = {name: getattr(self, name) for name in ("estimate", "se", "bias", "adjusted")}
        return pd.DataFrame(columns | {"lower": lower, "upper": upper} | self._log_columns())

    def _log_columns(self) -> dict[str, NDArray]:
        with np.errstate(all="ignore"):
            mean, se = np.where(self.estimate > 0, self._log_moments(), np.nan)
            return {"geometric_mean": np.exp(mean), "log_se": se}

    @abstractmethod
    def _log_moments(self) -> tuple[NDArray, NDArray]:
        """The mean and standard deviation of the logarithm's sampling distribution."""


@dataclass(frozen=True, eq=False)
class Normal(Estimates):
    """Normal about the bias-adjusted estimate."""

    estimate: NDArray
    se: NDArray
    bias: NDArray
    loadings: NDArray
    """Rows: independent sources of error, as their effect on each quantity."""

    def limits(self, level: float, positive: ArrayLike = False) -> tuple[NDArray, NDArray]:
        z = ndtri((1 + level) / 2) * np.array([[-1.0], [1.0]])
        with np.errstate(all="ignore"):
            # The delta method again, for the logarithm.
            log_se = self.se / self.estimate
            log_bias = self.bias / self.estimate - log_se**2 / 2
            on_log_scale = self.estimate * np.exp(z * log_se - log_bias)
        use_log = np.asarray(positive) & (self.estimate > 0)
        lower, upper = np.where(use_log, on_log_scale, self.adjusted + z * self.se)
        return lower, upper

    def probability_below(self, reference: ArrayLike) -> NDArray:
        certain = (self.se <= _ROUNDING * np.abs(self.estimate)) | np.isinf(self.estimate)
        with np.errstate(all="ignore"):
            spread = ndtr((reference - self.adjusted) / self.se)
        return np.where(certain, _below(self.adjusted, reference), spread)

    def _log_moments(self) -> tuple[NDArray, NDArray]:
        se = self.se / self.estimate
        return np.log(self.estimate) + self.bias / self.estimate - se**2 / 2, se

    def pairs_below_zero(self) -> tuple[NDArray, NDArray, NDArray]:
        # Near a collapse the bias explodes, and would make a lost stock look safe.
        too_curved = np.abs(self.bias) > self.se + _ROUNDING * np.abs(self.estimate)
        too_curved &= np.abs(self.estimate) < np.abs(self.bias) + 3 * self.se  # or beyond doubt
        chances = np.where(too_curved, np.nan, self.probability_below(0.0))
        first, second = chances = chances.reshape(2, -1)
        h, k = np.clip(ndtri(chances), -9, 9)
        a, b = np.split(self.loadings / np.where(self.se > 0, self.se, np.inf), 2, axis=1)
        # Sheppard's integral for the bivariate normal distribution.
        nodes, weights = np.polynomial.legendre.leggauss(64)
        top = np.arcsin(np.clip((a * b).sum(axis=0), -1, 1))
        angle = np.outer((nodes + 1) / 2, top)
        density = np.exp(-(h**2 + k**2 - 2 * h * k * np.sin(angle)) / (2 * np.cos(angle) ** 2))
        both = first * second + top * (weights @ density) / (4 * np.pi)
        return first, second, np.clip(both, 0, np.minimum(first, second))


class Sampled(Estimates):
    """Distributed as its replicates, with or without the bias correction of Efron (1982)."""

    def __init__(
        self, estimate: NDArray, replicates: NDArray, withheld: NDArray, *, corrected: bool
    ) -> None:
        self.estimate, self.replicates, self.corrected = estimate, replicates, corrected
        if len(replicates) < 2:
            self.replicates = np.full((2, len(estimate)), np.nan)
        self.withheld = withheld | np.isnan(self.replicates).any(axis=0) | np.isnan(estimate)
        with np.errstate(invalid="ignore"):
            deviations = self.replicates - estimate
            self.se = self._stated(deviations.std(axis=0, ddof=1))
            self.bias = self._stated(deviations.mean(axis=0))

    def limits(self, level: float, positive: ArrayLike = False) -> tuple[NDArray, NDArray]:
        z = ndtri((1 + level) / 2) * np.array([[-1.0], [1.0]])
        ordered = np.sort(self.replicates, axis=0)
        rank = ndtr(2 * self._z0 + z) * (len(ordered) - 1)
        before, after = (
            np.take_along_axis(ordered, whole(rank).astype(int), axis=0)
            for whole in (np.floor, np.ceil)
        )
        with np.errstate(invalid="ignore"):
            between = np.where(before == after, before, before + (rank % 1) * (after - before))
        lower, upper = self._stated(between)
        return lower, upper

    def probability_below(self, reference: ArrayLike) -> NDArray:
        share = _below(self.replicates, reference).mean(axis=0)
        return self._stated(ndtr(ndtri(share) - 2 * self._z0))

    def probability_error(self, reference: ArrayLike) -> NDArray:
        """From the binomial errors of the shares below the reference and below the estimate."""
        share, centre = _below(self.replicates, reference).mean(axis=0), ndtr(self._z0)
        z = np.clip(ndtri(share), -9, 9)
        by_share, by_centre = (np.exp((x**2 - (z - 2 * self._z0) ** 2) / 2) for x in (z, self._z0))
        by_centre = -2 * by_centre * self.corrected
        variance = (
            by_share**2 * share * (1 - share)
            + by_centre**2 * centre * (1 - centre)
            + 2 * by_share * by_centre * (np.minimum(share, centre) - share * centre)
        )
        return self._stated(np.sqrt(np.maximum(variance, 0) / len(self.replicates)))

    def pairs_below_zero(self) -> tuple[NDArray, NDArray, NDArray]:
        first, second = np.split(self._stated(self.replicates < 0), 2, axis=1)
        return first.mean(axis=0), second.mean(axis=0), (first * second).mean(axis=0)

    def _log_moments(self) -> tuple[NDArray, NDArray]:
        logs = np.log(self.replicates)
        se = self._stated(logs.std(axis=0, ddof=1))
        return np.where(np.isnan(se), np.nan, logs.mean(axis=0)), se

    @cached_property
    def _z0(self) -> NDArray:
        """The normal quantile of the share of replicates below the estimate. Ties count half."""
        if not self.corrected:
            return np.zeros(len(self.estimate))
        below = _below(self.replicates, self.estimate).mean(axis=0)
        above = _below(self.estimate, self.replicates).mean(axis=0)
        half = 0.5 / len(self.replicates)
        return ndtri(np.clip((1 + below - above) / 2, half, 1 - half))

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

    @property
    def mean(self) -> NDArray:
        return self.replicates.mean(axis=0)

    def probability_error(self, reference: ArrayLike) -> NDArray:
        below = _below(self.chains, reference).astype(float)
        spread = below.std(axis=(0, 1))
        return self._stated(np.where(spread > 0, spread / np.sqrt(effective_size(below)), 0.0))


def _below(value: ArrayLike, reference: ArrayLike) -> NDArray:
    """``value < reference`` by more than rounding error."""
    return np.less(value, reference) & ~np.isclose(value, reference, rtol=_ROUNDING, atol=0)
