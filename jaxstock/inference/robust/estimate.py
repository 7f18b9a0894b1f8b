"""The error structure that a fit's residuals show, and the covariance that follows from it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, comb, expit

from jaxstock.inference.robust import reml
from jaxstock.inference.robust.reml import Linearised, Optimum
from jaxstock.inference.robust.structure import ErrorStructure

SIGNIFICANCE = 0.05
FEWEST_DEGREES_OF_FREEDOM = 5
"""With fewer residuals to spare, no structure is sought."""
_EXACT_FIT = 1e-6

# These four were set by simulation; docs/methods.md has the coverage that they give.
_EVEN_ODDS = 2.0
"""The fall in deviance at which dependence counts half."""
_DRIFT_ALLOWANCE = 1.6
"""Times the variance of a drift that is beyond doubt, which rests on a few slow swings."""
_DRIFT_DOUBTS = np.array([0.7, 6.0])
"""The squared z-scores at which a survey's own drift, and the shared drift, count half."""


class Evidence(NamedTuple):
    """What the residuals say of the errors."""

    structure: ErrorStructure
    statistic: float
    """The fall in REML deviance from independent errors with an sd for each survey."""
    p_value: float
    """The chance of so large a fall if the errors are independent."""

    @property
    def rejects_independence(self) -> bool:
        return self.p_value < SIGNIFICANCE


def estimate(fit: Linearised) -> Evidence:
    """The structure from which to state limits: REML's, with allowance for its own error."""
    n = len(fit.residuals)
    spare = round(n - np.sum(fit.basis[:n] ** 2))
    if spare < FEWEST_DEGREES_OF_FREEDOM or np.abs(fit.residuals).max() < _EXACT_FIT:
        sd = np.full(len(fit.design.surveys), np.sqrt(fit.variance))
        return Evidence(ErrorStructure(sd), np.nan, np.nan)
    simple = reml.independent(fit)
    full = reml.correlated(fit, simple)
    statistic = max(simple.deviance - full.deviance, 0.0)
    weight = expit((statistic - _EVEN_ODDS) / 2)
    point = weight * _with_allowance(fit, full) + (1 - weight) * simple.point
    n_terms = int(reml.estimable(fit.design).sum())
    return Evidence(reml.structure_at(point), statistic, _p_value(statistic, n_terms))


def sandwich(fit: Linearised, structure: ErrorStructure) -> NDArray:
    """``X' S X``: the covariance of the least-squares estimate along the orthonormal basis X."""
    observed, penalties = np.split(fit.basis, [len(fit.residuals)])
    of_observations = observed.T @ structure.covariance(fit.design) @ observed
    return of_observations + fit.variance * penalties.T @ penalties


def _with_allowance(fit: Linearised, best: Optimum) -> NDArray:
    """Limits from a structure taken as known cover too little, and a drift that is only noise
    makes them far too wide. So each drift counts by its evidence, and the rest is moved to raise
    the log variance of a long mean by its own variance, as Student's t would."""
    design, point = fit.design, best.point.copy()
    n_surveys = len(design.surveys)
    free = np.append(np.ones(n_surveys, bool), reml.estimable(design))
    information = np.where(np.outer(free, free), best.information, np.diag(~free))
    information += np.diag(1e-6 * np.diag(information) + 1e-9)
    squared_z = point[-2:] ** 2 / np.diag(np.linalg.inv(information))[-2:]
    point[-2:] *= _DRIFT_ALLOWANCE * squared_z / (squared_z + _DRIFT_DOUBTS)

    # The surveys' log sds and the correlation across years.
    moved = [*range(n_surveys), len(point) - 3]
    shares = np.bincount(design.survey[design.series]) / len(design.series)
    slopes = np.append(2 * shares, 2 / (1 - point[-3] ** 2)) * free[moved]
    point[moved] += np.linalg.solve(information[np.ix_(moved, moved)], slopes).clip(-0.3, 0.3)
    point[-3] = np.clip(point[-3], 0, reml.MOST_PERSISTENT)
    return point


def _p_value(statistic: float, n_terms: int) -> float:
    """Each term is held at zero in half of all independent data sets (Self and Liang 1987)."""
    if statistic <= 0 or not n_terms:
        return 1.0
    freed = np.arange(1, n_terms + 1)
    return float(comb(n_terms, freed) @ chdtrc(freed, statistic) / 2**n_terms)
