"""Estimates with their sampling distribution. Whatever cannot be stated honestly is NaN."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from jaxstock.errors import InputError

ROUNDING = 1e-11
"""Relative differences below this are ties."""

Pairs = tuple[NDArray, NDArray, NDArray]


class Estimates(ABC):
    """A vector of quantities, each with its standard error and bias.

    The standard error, limits and probabilities include any noise of the future. The bias is the
    estimator's alone: that of the quantity with no such noise.
    """

    estimate: NDArray
    se: NDArray
    bias: NDArray
    positive: ArrayLike = False
    """Which quantities never change sign."""

    @property
    def adjusted(self) -> NDArray:
        """The estimate less its bias."""
        return np.where(np.isinf(self.estimate), self.estimate, self.estimate - self.bias)

    @property
    def too_curved(self) -> NDArray:
        """Which quantities the method cannot describe."""
        return np.zeros(len(self.estimate), bool)

    def probability_error(self, reference: ArrayLike) -> NDArray:
        """The Monte Carlo standard error of `probability_below`."""
        return 0 * self.probability_below(reference)

    @abstractmethod
    def limits(self, level: float) -> tuple[NDArray, NDArray]:
        """Central confidence limits."""

    @abstractmethod
    def probability_below(self, reference: ArrayLike) -> NDArray:
        """The probability that the true value is below ``reference``."""

    @abstractmethod
    def value_at_risk(self, risk: ArrayLike) -> NDArray:
        """The highest reference whose `probability_below` is at most ``risk``."""

    def pairs_below(self, reference: ArrayLike) -> Pairs:
        """`probability_below` for the first half of the quantities, the second half, and both."""
        raise NotImplementedError("only draws give joint probabilities")

    @abstractmethod
    def log_moments(self) -> tuple[NDArray, NDArray]:
        """The mean and standard deviation of the logarithm's sampling distribution."""

    def table(self, level: float, *, shares: ArrayLike = False) -> pd.DataFrame:
        """Without what is infinite or impossible, such as a limit above 1 for ``shares``."""
        if not 0 < level < 1:
            raise InputError(f"level is {level}. Give a share between 0 and 1, such as 0.9.")
        lower, upper = self.limits(level)
        with np.errstate(all="ignore"):
            log_mean, log_se = np.where(self.estimate > 0, self.log_moments(), np.nan)
            geometric_mean = np.exp(log_mean)
            changes_sign = np.asarray(self.positive) & (self.adjusted * self.estimate < 0)
        adjusted = np.where(changes_sign | self.too_curved, np.nan, self.adjusted)
        adjusted, lower, upper = (
            np.where(np.asarray(shares) & (x > 1), np.nan, x) for x in (adjusted, lower, upper)
        )
        figures = {
            "se": self.se,
            "bias": self.bias,
            "adjusted": adjusted,
            "lower": lower,
            "upper": upper,
            "geometric_mean": np.where(self.too_curved, np.nan, geometric_mean),
            "log_se": log_se,
        }
        finite = {name: np.where(np.isfinite(x), x, np.nan) for name, x in figures.items()}
        return pd.DataFrame({"estimate": self.estimate} | finite)


def normal_quantiles(level: float) -> NDArray:
    """Of the lower and the upper limit, as a column."""
    return ndtri((1 + level) / 2) * np.array([[-1.0], [1.0]])


def below(value: ArrayLike, reference: ArrayLike) -> NDArray:
    """``value < reference`` by more than rounding error."""
    margin = ROUNDING * np.where(np.isfinite(reference), np.abs(reference), 0.0)
    return np.less(value, np.subtract(reference, margin))
