"""Estimates with their sampling distribution. A figure that cannot be stated reliably is NaN."""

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

    The standard error, confidence interval and probabilities include any future process error. The
    bias is that of the estimator alone, and so is computed without that error.
    """

    estimate: NDArray
    se: NDArray
    bias: NDArray
    positive: ArrayLike = False
    """A mask of the quantities that never change sign."""

    @property
    def adjusted(self) -> NDArray:
        """The bias-adjusted estimate, ``estimate - bias``."""
        return np.where(np.isinf(self.estimate), self.estimate, self.estimate - self.bias)

    @property
    def too_curved(self) -> NDArray:
        """A mask of the quantities that are too nonlinear for the method to describe."""
        return np.zeros(len(self.estimate), bool)

    def probability_error(self, reference: ArrayLike) -> NDArray:
        """Return the Monte Carlo standard error of `probability_below`."""
        return 0 * self.probability_below(reference)

    @abstractmethod
    def limits(self, level: float) -> tuple[NDArray, NDArray]:
        """Return the lower and upper ends of the equal-tailed interval with coverage ``level``."""

    @abstractmethod
    def probability_below(self, reference: ArrayLike) -> NDArray:
        """Return the probability that the true value is below ``reference``."""

    @abstractmethod
    def value_at_risk(self, risk: ArrayLike) -> NDArray:
        """Return the highest reference whose `probability_below` is at most ``risk``."""

    def pairs_below(self, reference: ArrayLike) -> Pairs:
        """Return marginal and joint probabilities of being below ``reference``.

        Each quantity in the first half of the vector is paired with one in the second half. The
        three results are for the first of each pair, the second, and both together.
        """
        raise NotImplementedError("only draws give joint probabilities")

    @abstractmethod
    def log_moments(self) -> tuple[NDArray, NDArray]:
        """Return the mean and standard deviation of the sampling distribution of the logarithm."""

    def table(self, level: float, *, shares: ArrayLike = False) -> pd.DataFrame:
        """Tabulate each estimate with its standard error, bias and interval of coverage ``level``.

        Infinite or impossible figures are NaN, such as a value above 1 for a quantity that
        ``shares`` marks as a proportion.
        """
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
    """Return, as a column, the two standard normal quantiles that enclose probability ``level``."""
    return ndtri((1 + level) / 2) * np.array([[-1.0], [1.0]])


def below(value: ArrayLike, reference: ArrayLike) -> NDArray:
    """Return whether ``value < reference`` by more than rounding error."""
    margin = ROUNDING * np.where(np.isfinite(reference), np.abs(reference), 0.0)
    return np.less(value, np.subtract(reference, margin))
