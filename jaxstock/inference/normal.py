"""The delta method's distribution: normal, or lognormal for a quantity that keeps its sign."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from jaxstock.inference.estimates import (
    ROUNDING,
    Estimates,
    Pairs,
    below,
    normal_quantiles,
    with_margins,
)
from jaxstock.inference.sampled import Sampled

NO_DEPENDENCE = 1e-7
"""A relative change that is only the rounding error of a derivative."""
INDICES, FUTURE = "indices", "future"
"""The sources of variance that are no inputs."""


@dataclass(frozen=True, eq=False)
class Normal(Estimates):
    """Normal about the bias-adjusted estimate, on the log scale where it is ``positive``.

    That scale takes the delta method once more: the logarithm has the standard error
    ``se / estimate``, and the bias ``bias / estimate - (se / estimate)**2 / 2``. The spread
    of uncertain inputs is no part of that bias.
    """

    estimate: NDArray
    se: NDArray
    bias: NDArray
    loadings: NDArray
    """Rows: independent sources of error, as their effect on each quantity."""
    positive: ArrayLike = False
    input_variances: Mapping[str, NDArray] = field(default_factory=dict, kw_only=True)
    """The part of ``se**2`` that is due to each uncertain input."""

    @property
    def variances(self) -> dict[str, NDArray]:
        """By source. They sum to ``se**2``."""
        return {INDICES: self._estimator_se**2, **self.input_variances}

    @cached_property
    def _estimator_se(self) -> NDArray:
        if not self.input_variances:
            return self.se
        with np.errstate(over="ignore", invalid="ignore"):
            return np.sqrt(np.maximum(self.se**2 - sum(self.input_variances.values()), 0))

    @cached_property
    def on_log_scale(self) -> NDArray:
        return np.asarray(self.positive) & (self.estimate != 0) & np.isfinite(self.estimate)

    @cached_property
    def scaled_errors(self) -> tuple[NDArray, NDArray]:
        """The standard error and bias on each quantity's own scale."""
        size = np.where(self.on_log_scale, np.abs(self.estimate), 1.0)
        with np.errstate(over="ignore", invalid="ignore"):
            se, own = self.se / size, self._estimator_se / size
            bend = np.where(self.on_log_scale, np.sign(self.estimate) * own**2 / 2, 0.0)
            return se, self.bias / size - bend

    @property
    def too_curved(self) -> NDArray:
        return self.bias_exceeds(self.scaled_errors[0])

    def bias_exceeds(self, spread: NDArray) -> NDArray:
        """Whether the bias, on the quantity's own scale, is more than this."""
        noise = NO_DEPENDENCE * np.where(self.on_log_scale, 1.0, np.abs(self.estimate))
        return np.abs(self.scaled_errors[1]) > spread + noise

    def moved(self, values: NDArray, change: NDArray) -> NDArray:
        """``values`` plus a change on each quantity's own scale."""
        with np.errstate(all="ignore"):
            by_factor = values * np.exp(np.sign(self.estimate) * change)
            return np.where(self.on_log_scale, by_factor, values + change)

    def limits(self, level: float) -> tuple[NDArray, NDArray]:
        se, bias = self.scaled_errors
        ends = self.moved(self.estimate, normal_quantiles(level) * se - bias)
        lower, upper = np.where(self.too_curved, np.nan, ends)
        return lower, upper

    def probability_below(self, reference: ArrayLike) -> NDArray:
        (se, bias), sign = self.scaled_errors, np.sign(self.estimate)
        with np.errstate(all="ignore"):
            ratio = np.maximum(reference / self.estimate, 0.0)
            gap = np.where(self.on_log_scale, sign * np.log(ratio), reference - self.estimate)
            chance = ndtr((gap + bias) / se)
        certain = (self.se <= ROUNDING * np.abs(self.estimate)) | np.isinf(self.estimate)
        chance = np.where(certain, below(self.adjusted, reference), chance)
        return np.where(self.too_curved, beyond_doubt(self, reference), chance)

    def pairs_below(self, reference: ArrayLike) -> Pairs:
        first, second = chances = self.probability_below(reference).reshape(2, -1)
        h, k = np.clip(ndtri(chances), -9, 9)
        a, b = np.split(self.loadings / np.where(self.se > 0, self.se, np.inf), 2, axis=1)
        # Sheppard's integral for the bivariate normal distribution.
        nodes, weights = np.polynomial.legendre.leggauss(64)
        top = np.arcsin(np.clip((a * b).sum(axis=0), -1, 1))
        angle = np.outer((nodes + 1) / 2, top)
        density = np.exp(-(h**2 + k**2 - 2 * h * k * np.sin(angle)) / (2 * np.cos(angle) ** 2))
        both = first * second + top * (weights @ density) / (4 * np.pi)
        return first, second, np.clip(both, 0, np.minimum(first, second))

    def log_moments(self) -> tuple[NDArray, NDArray]:
        se, own = self.se / self.estimate, self._estimator_se / self.estimate
        return np.log(self.estimate) + self.bias / self.estimate - own**2 / 2, se


@dataclass(frozen=True, eq=False)
class MedianAdjusted(Normal):
    """The same limits and risks, with ``adjusted`` at their centre.

    The natural bias of a lognormal quantity is at least half its squared CV. With wide limits,
    removing it would halve the estimate or leave nothing of it.
    """

    scaled_bias: NDArray | None = None

    @classmethod
    def of(cls, normal: Normal, own_bends: NDArray) -> Self:
        """``own_bends`` are second derivatives along each quantity's own gradient, or NaN for one
        that bends as a lognormal does.

        That bend moves a mean and leaves the median. What a large catch leaves of a stock is far
        from lognormal, and to remove the bias of its mean logarithm would make the catch look safe.
        """
        se, scaled = normal.scaled_errors
        with np.errstate(all="ignore"):
            of_median = (normal.bias - own_bends / 2) / np.abs(normal.estimate)
            scaled = np.where(np.isfinite(of_median), of_median, scaled)
            to_centre = normal.estimate - normal.moved(normal.estimate, -scaled)
        bias = np.where(normal.on_log_scale & (np.abs(scaled) <= se), to_centre, normal.bias)
        return cls(normal.estimate, normal.se, bias, normal.loadings, normal.positive, scaled)

    @cached_property
    def scaled_errors(self) -> tuple[NDArray, NDArray]:
        size = np.where(self.on_log_scale, np.abs(self.estimate), 1.0)
        return self.se / size, np.asarray(self.scaled_bias)

    def log_moments(self) -> tuple[NDArray, NDArray]:
        mean, se = super().log_moments()
        return np.where(self.on_log_scale, np.log(self.estimate) + self.scaled_bias, mean), se


class NormalWithFuture(Estimates):
    """The delta method for the error of the fit, over many draws of the future.

    Args:
        normal: The quantities with no noise in the future. It gives the bias, and everything for
            those that the future does not touch.
        futures: By draw and quantity: the value at the estimate.
        errors: The same: its linear change with a random error in the parameters.
    """

    def __init__(self, normal: Normal, futures: NDArray, errors: NDArray) -> None:
        self._normal, self.positive = normal, normal.positive
        self.estimate, self.bias = normal.estimate, normal.bias
        self._noisy = ~np.isclose(futures, normal.estimate, rtol=1e-9, atol=0).all(axis=0)
        self._mean = futures.mean(axis=0)
        (se, bias), logs = normal.scaled_errors, normal.on_log_scale
        with np.errstate(all="ignore"):
            self._of_future, self._of_errors = futures.var(axis=0), np.mean(errors**2, axis=0)
            total = np.sqrt(self._of_future + self._of_errors)
            size = np.where(logs, np.maximum(np.abs(futures), 1e-300), 1.0)
            draws = normal.moved(futures, np.clip(errors / size, -1e300, 1e300) - bias)
            spread = np.where(logs, np.log(size), futures).std(axis=0)
        self.se = np.where(self._noisy & ~np.isnan(normal.se), total, normal.se)
        self._too_curved = normal.bias_exceeds(np.fmax(se, spread))
        withheld = np.isnan(normal.se) | self._too_curved
        self._sampled = Sampled(self.estimate, draws, withheld, corrected=False)

    @property
    def variances(self) -> dict[str, NDArray]:
        """By source. The errors' part is divided as it is in a future with no noise."""
        quiet = self._normal.se**2
        with np.errstate(all="ignore"):
            scale = self._either(self._of_errors / np.where(quiet > 0, quiet, np.inf), 1.0)
            found = {name: scale * part for name, part in self._normal.variances.items()}
        return found | {FUTURE: self._either(self._of_future, 0.0) + 0 * self.se}

    @property
    def mean(self) -> NDArray:
        return self._either(self._mean + self.bias, self._normal.mean)

    @property
    def too_curved(self) -> NDArray:
        return self._too_curved

    def limits(self, level: float) -> tuple[NDArray, NDArray]:
        lower, upper = self._either(self._sampled.limits(level), self._normal.limits(level))
        return lower, upper

    def probability_below(self, reference: ArrayLike) -> NDArray:
        counted = self._sampled.probability_below(reference)
        counted = np.where(self.too_curved, beyond_doubt(self, reference), counted)
        return self._either(counted, self._normal.probability_below(reference))

    def probability_error(self, reference: ArrayLike) -> NDArray:
        """That of independent draws, which these evenly spread ones do better than."""
        counted = np.nan_to_num(self._sampled.probability_error(reference))
        return self._either(counted, 0.0) + super().probability_error(reference)

    def pairs_below(self, reference: ArrayLike) -> Pairs:
        counted = np.nan_to_num(self._sampled.pairs_below(reference))
        first, second, both = with_margins(
            (*counted,), *self.probability_below(reference).reshape(2, -1)
        )
        noisy = self._noisy.reshape(2, -1).any(axis=0)
        return first, second, np.where(noisy, both, self._normal.pairs_below(reference)[2])

    def log_moments(self) -> tuple[NDArray, NDArray]:
        mean, se = self._either(self._sampled.log_moments(), self._normal.log_moments())
        return mean, se

    def _either(self, with_noise: ArrayLike, without: ArrayLike) -> NDArray:
        return np.where(self._noisy, with_noise, without)


def beyond_doubt(estimates: Estimates, reference: ArrayLike) -> NDArray:
    """1 or 0 where no bias or error could take a quantity across the reference, and else NaN.

    Near a collapse the bias explodes, and removing it would make a lost stock look safe.
    """
    with np.errstate(invalid="ignore"):
        far = np.abs(reference - estimates.estimate) > np.abs(estimates.bias) + 3 * estimates.se
    return np.where(far, below(estimates.estimate, reference), np.nan)
