"""How far a fit's own evidence moves its estimates, and how much doubt that adds.

Everything here is in logarithms, and by recorded quantity, with the stock's size first. The
constants were chosen on real and simulated stocks, and docs/methods.md has their results.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_SHARE_OF_RECORD = 0.5
"""A sure retrospective bias moves the centre by this share of itself. A later assessment is not the
truth: where M or unreported catch has risen, it is further from the truth than the present one.
"""
_NOISE_OF_RECORD = 0.7
"""The squared mean error at which a record counts half, over the estimate's own variance."""
_SPREAD_OF_RECORD = 0.75
"""The share of the peels' mean squared error that is added to the variance."""
_LONGEST_MOVE = 1.0
"""Moves level off at this size, beyond which neither the peels nor a linear model are a guide."""

_USUAL_DRIFT_ERROR = 0.55
"""The standard deviation of the error in log size that drift typically causes in real stocks."""
_OWN_SHARE_OF_DRIFT = 0.3
"""The weight of a stock's own estimate of that error, which rests on a few slow swings."""
_MOST_DRIFT_RAISED = 2.0


class Correction(NamedTuple):
    """The error that the evidence predicts in each estimate, and further errors that it allows."""

    error: NDArray
    spread: NDArray
    """A row for each peel. The products of its columns are the covariance to add."""
    weight: NDArray
    """How sure it is, from 0 to 1, that the peels show a bias and not chance."""


def correction(peels: NDArray, variances: NDArray, from_residuals: NDArray) -> Correction:
    """Weigh a retrospective record, and join it to the error that the residuals predict.

    With m the peels' mean error and v the estimate's variance, the record has the weight ``w = m**2
    / (m**2 + 0.7 v)``. The predicted error is ``w m / 2`` plus that of the residuals, and ``0.75
    w`` times the peels' mean squared error is added to the variance.

    Args:
        peels: The log errors by peel and quantity. Any that is NaN counts as no error.
    """
    peels = np.nan_to_num(peels)
    mean = peels.mean(axis=0)
    weight = mean**2 / np.maximum(mean**2 + _NOISE_OF_RECORD * variances, np.finfo(float).tiny)
    error = _SHARE_OF_RECORD * weight * mean + from_residuals
    spread = peels * np.sqrt(_SPREAD_OF_RECORD * weight / len(peels))
    return Correction(_LONGEST_MOVE * np.tanh(error / _LONGEST_MOVE), spread, weight)


def drift_factor(variance: float) -> float:
    """Return the factor that takes drift's part of the variance of log size towards the usual."""
    if variance <= 0:
        return 1.0
    return min((_USUAL_DRIFT_ERROR**2 / variance) ** (1 - _OWN_SHARE_OF_DRIFT), _MOST_DRIFT_RAISED)
