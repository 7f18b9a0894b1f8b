"""The delta method's distribution: normal, or lognormal for a quantity that keeps its sign."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from jaxstock.inference.estimates import ROUNDING, Estimates, below

NO_DEPENDENCE = 1e-7
"""A relative change that is only the rounding error of a derivative."""
INDICES, FUTURE = "indices", "future"
"""The names of the sources of variance other than uncertain inputs."""


@dataclass(frozen=True, eq=False)
class Normal(Estimates):
    """A normal distribution about the bias-adjusted estimate, lognormal where ``positive``.

    The log scale applies the delta method once more: the logarithm has the standard error ``se /
    estimate``, and the bias ``bias / estimate - (se / estimate)**2 / 2``. The variance due to
    uncertain inputs is left out of that bias.
    """

    estimate: NDArray
    se: NDArray
    bias: NDArray
    positive: ArrayLike = False
    input_variances: Mapping[str, NDArray] = field(default_factory=dict, kw_only=True)
    """The part of ``se**2`` that is due to each uncertain input, and to the future."""

    @property
    def variances(self) -> dict[str, NDArray]:
        """The variance due to each source of error. These sum to ``se**2``."""
        return {INDICES: self._estimator_se**2, **self.input_variances}

    @cached_property
    def _estimator_se(self) -> NDArray:
        if not self.input_variances:
            return self.se
        with np.errstate(over="ignore", invalid="ignore"):
            return np.sqrt(np.maximum(self.se**2 - sum(self.input_variances.values()), 0))

    @cached_property
    def on_log_scale(self) -> NDArray:
        """A mask of the quantities that are lognormal: those of fixed sign, finite and not zero."""
        return np.asarray(self.positive) & (self.estimate != 0) & np.isfinite(self.estimate)

    @cached_property
    def scaled_errors(self) -> tuple[NDArray, NDArray]:
        """The standard error and bias, on the log scale where `on_log_scale` is true."""
        size = np.where(self.on_log_scale, np.abs(self.estimate), 1.0)
        with np.errstate(over="ignore", invalid="ignore"):
            se, own = self.se / size, self._estimator_se / size
            bend = np.where(self.on_log_scale, np.sign(self.estimate) * own**2 / 2, 0.0)
            return se, self.bias / size - bend

    @property
    def too_curved(self) -> NDArray:
        """Whether the bias, on the quantity's own scale, is more than the standard error."""
        noise = NO_DEPENDENCE * np.where(self.on_log_scale, 1.0, np.abs(self.estimate))
        return np.abs(self._bias_of_curvature) > self.scaled_errors[0] + noise

    @property
    def _bias_of_curvature(self) -> NDArray:
        return self.scaled_errors[1]

    def moved(self, values: NDArray, change: NDArray) -> NDArray:
        """Return ``values`` plus a change, on the log scale where `on_log_scale` is true."""
        with np.errstate(all="ignore"):
            by_factor = values * np.exp(np.sign(self.estimate) * change)
            return np.where(self.on_log_scale, by_factor, values + change)

    def limits(self, level: float) -> tuple[NDArray, NDArray]:
        return self.value_at_risk(0.5 - level / 2), self.value_at_risk(0.5 + level / 2)

    def probability_below(self, reference: ArrayLike) -> NDArray:
        (se, bias), sign = self.scaled_errors, np.sign(self.estimate)
        with np.errstate(all="ignore"):
            ratio = np.maximum(reference / self.estimate, 0.0)
            gap = np.where(self.on_log_scale, sign * np.log(ratio), reference - self.estimate)
            chance = ndtr((gap + bias) / se)
        certain = (self.se <= ROUNDING * np.abs(self.estimate)) | np.isinf(self.estimate)
        chance = np.where(certain, below(self.adjusted, reference), chance)
        # Near a collapse the bias explodes, and removing it would make a lost stock look safe.
        with np.errstate(invalid="ignore"):
            is_far = np.abs(reference - self.estimate) > np.abs(self.bias) + 3 * self.se
        beyond_doubt = np.where(is_far, below(self.estimate, reference), np.nan)
        return np.where(self.too_curved, beyond_doubt, chance)

    def value_at_risk(self, risk: ArrayLike) -> NDArray:
        se, bias = self.scaled_errors
        return np.where(self.too_curved, np.nan, self.moved(self.estimate, ndtri(risk) * se - bias))

    def log_moments(self) -> tuple[NDArray, NDArray]:
        se, own = self.se / self.estimate, self._estimator_se / self.estimate
        return np.log(self.estimate) + self.bias / self.estimate - own**2 / 2, se


@dataclass(frozen=True, eq=False)
class MedianAdjusted(Normal):
    """A `Normal` with the same intervals and risks, whose ``adjusted`` estimate is its median.

    On the natural scale, a lognormal quantity has a relative bias of about half its squared CV even
    if its logarithm is unbiased. With a wide interval, removing that could leave little of the
    estimate.
    """

    scaled_bias: NDArray | None = None
    correction: ArrayLike = 0.0
    """A deliberate move of the distribution, on the same scale. It is no sign of curvature."""

    @classmethod
    def of(cls, normal: Normal) -> Self:
        """Return ``normal`` with its bias redefined as the estimate minus the median."""
        se, scaled = normal.scaled_errors
        with np.errstate(all="ignore"):
            to_centre = normal.estimate - normal.moved(normal.estimate, -scaled)
        bias = np.where(normal.on_log_scale & (np.abs(scaled) <= se), to_centre, normal.bias)
        return cls(normal.estimate, normal.se, bias, normal.positive, scaled)

    def moved_to(self, values: NDArray) -> Self:
        """Return a copy that has moved as far as from its estimates to these values."""
        with np.errstate(all="ignore"):
            in_logs = np.sign(self.estimate) * np.log(values / self.estimate)
            change = np.where(self.on_log_scale, in_logs, values - self.estimate)
            change = np.where(values == self.estimate, 0.0, change)  # both may be infinite
            bias = self.estimate - self.moved(self.adjusted, change)
        return replace(self, bias=np.where(change == 0, self.bias, bias), correction=change)

    @cached_property
    def scaled_errors(self) -> tuple[NDArray, NDArray]:
        size = np.where(self.on_log_scale, np.abs(self.estimate), 1.0)
        return self.se / size, np.subtract(self._bias_of_curvature, self.correction)

    @property
    def _bias_of_curvature(self) -> NDArray:
        return np.asarray(self.scaled_bias)

    def log_moments(self) -> tuple[NDArray, NDArray]:
        mean, se = super().log_moments()
        return np.where(self.on_log_scale, np.log(self.estimate) + self.scaled_errors[1], mean), se
