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
_SPREAD_OF_RECORD = 0.9
"""The share of the peels' mean squared error that a sure bias adds to the variance."""
_LEAST_REVISION = 0.25
"""The least variance that a peel's error is expected to have, over that of the last estimate."""
_LONGEST_MOVE = 1.0
"""Moves level off at this size, beyond which neither the peels nor a linear model are a guide."""

_USUAL_DRIFT_ERROR = 0.55
"""The standard deviation of the error in log size that drift typically causes in real stocks."""
_OWN_SHARE_OF_DRIFT = 0.25
"""The weight of a stock's own estimate of that error, which rests on a few slow swings."""
_MOST_DRIFT_RAISED = 2.0

_TINY = np.finfo(float).tiny


class Correction(NamedTuple):
    """The error that the evidence predicts in each estimate, and further errors that it allows."""

    error: NDArray
    spread: NDArray
    """A row for each peel. The products of its columns are the covariance to add."""
    weight: NDArray
    """How sure it is, from 0 to 1, that the peels show a bias and not chance."""


def correction(
    peels: NDArray, variances: NDArray, from_residuals: NDArray, of_drift: NDArray
) -> Correction:
    """Weigh a retrospective record, and join it to the evidence of the residuals.

    If the model is right, later data revise an estimate with a variance equal to the fall in its
    own (Hausman 1978). With v that variance and m the peels' mean error, the record has the weight
    ``w = m**2 / (m**2 + v)``. The predicted error is ``w m / 2`` plus that of the residuals. The
    variance gains ``u = 0.9 w mean(peels**2)``, times ``u / (u + of_drift)``, because a drift and a
    retrospective bias are two signs of one fault.

    Args:
        peels: The errors by peel and quantity. Any that is NaN counts as no error.
        variances: The variances of the estimates without drift, in the last catch year and then in
            each year before it that a peel ends in.
    """
    peels = np.nan_to_num(peels)
    mean, last = peels.mean(axis=0), variances[0]
    revision = np.maximum(last - variances[1:].mean(axis=0), _LEAST_REVISION * last)
    weight = mean**2 / np.maximum(mean**2 + revision, _TINY)
    error = _SHARE_OF_RECORD * weight * mean + from_residuals
    added = _SPREAD_OF_RECORD * weight * np.mean(peels**2, axis=0)
    share = _SPREAD_OF_RECORD * weight * added / np.maximum(added + of_drift, _TINY)
    spread = peels * np.sqrt(share / len(peels))
    return Correction(_LONGEST_MOVE * np.tanh(error / _LONGEST_MOVE), spread, weight)


def drift_factor(variance: float) -> float:
    """Return the factor that takes drift's part of the variance of log size towards the usual."""
    ratio = _USUAL_DRIFT_ERROR**2 / max(variance, _TINY)
    return min(ratio ** (1 - _OWN_SHARE_OF_DRIFT), _MOST_DRIFT_RAISED)
