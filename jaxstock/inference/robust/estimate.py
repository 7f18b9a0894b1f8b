"""The error structure that a fit's residuals show: its estimate, covariance, table and words."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.special import chdtrc, comb, expit

from jaxstock._base.text import listed
from jaxstock.inference.robust import reml
from jaxstock.inference.robust.reml import Linearised, Optimum, estimable
from jaxstock.inference.robust.structure import AGE_DECAY, Design, ErrorStructure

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
_NOTABLE_CORRELATION, _NOTABLE_DRIFT = 0.1, 0.02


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
    """Estimate the structure by REML, with allowance for the error of that estimate."""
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
    """Return ``X' S X``, the least-squares estimate's covariance along the orthonormal basis X."""
    observed, penalties = np.split(fit.basis, [len(fit.residuals)])
    of_observations = observed.T @ structure.covariance(fit.design) @ observed
    return of_observations + fit.variance * penalties.T @ penalties


def generalised(fit: Linearised, structure: ErrorStructure) -> tuple[NDArray, NDArray]:
    """Return the least-squares estimate's expected error given its residuals, and its covariance.

    Both are along the basis. That error is the distance from the generalised least-squares estimate
    (Aitken 1936), and the covariance is that estimate's.
    """
    observed, penalties = np.split(fit.basis, [len(fit.residuals)])
    weighted = cho_solve(cho_factor(structure.covariance(fit.design)), observed)
    covariance = np.linalg.inv(observed.T @ weighted + penalties.T @ penalties / fit.variance)
    # At the estimate the penalties' residuals balance the observations'.
    return covariance @ (weighted - observed / fit.variance).T @ fit.residuals, covariance


def _with_allowance(fit: Linearised, best: Optimum) -> NDArray:
    """Allow for the error in the estimate of the structure.

    Intervals from a structure taken as known cover too little, and a drift that is only noise
    makes them far too wide. So each drift counts by its evidence, and the rest is moved to raise
    the log variance of a long mean by its own variance, as Student's t would.
    """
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


def structure_table(evidence: Evidence, design: Design) -> pd.DataFrame:
    """Tabulate each ``term`` that these observations can show, with its value and meaning.

    Only the standard deviations have an ``index``.
    """
    structure = evidence.structure
    sds = structure.sd / np.sqrt(design.typical_weight)
    rows = [
        ("sd", name, sd, "standard deviation of a typical log observation, without drift")
        for name, sd in zip(design.surveys, sds, strict=True)
    ]
    rows += [(term, "", value, meaning) for term, value, meaning in _terms(structure, design)]
    rows += [
        ("deviance_fall", "", evidence.statistic, "in -2 log L, from independent errors"),
        ("p_value", "", evidence.p_value, "chance of such a fall if the errors are independent"),
    ]
    return pd.DataFrame(rows, columns=["term", "index", "value", "meaning"])


def in_words(structure: ErrorStructure, design: Design) -> str:
    """List, for a sentence, the correlations and drifts that are large enough to matter."""
    found, last = [], 0.0
    for term, value, meaning in _terms(structure, design):
        # Each correlation within a year includes the one before, and is named only if it adds.
        added = value - last if term in ("across_ages", "adjacent_ages") else value
        if added >= (_NOTABLE_DRIFT if "drift" in term else _NOTABLE_CORRELATION):
            kind, where = meaning.split(" ", 1)
            found.append(f"a {kind} of {value:.2f} {where}")
            last = value
    return listed(found, len(found)) if found else "little correlation or drift"


def _terms(structure: ErrorStructure, design: Design) -> list[tuple[str, float, str]]:
    ages = structure.across_ages
    adjacent = ages + (1 - ages) * structure.near_ages * AGE_DECAY
    terms = [
        ("across_surveys", structure.across_surveys, "correlation across surveys"),
        ("across_ages", ages, "correlation across all ages of a survey"),
        ("adjacent_ages", adjacent, "correlation between adjacent ages of a survey"),
        ("across_years", structure.across_years, "correlation from year to year"),
        ("drift", structure.drift, "drift a year in each survey's log catchability"),
        ("shared_drift", structure.shared_drift, "drift a year that all surveys share"),
    ]
    return [term for term, shown in zip(terms, estimable(design), strict=True) if shown]
