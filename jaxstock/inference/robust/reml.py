"""Estimate an error structure from a fit's residuals, by restricted maximum likelihood (REML).

With weighted residuals r, their Jacobian X and the errors' covariance S, the deviance is

    log det S + log det X' inverse(S) X + r' P r

where P is ``inverse(S)`` with the columns of X projected out (Patterson and Thompson 1971). It
allows for the part of the errors that the fit absorbs, which for a slow drift is most of it. The
search uses the average information (Gilmour, Thompson and Cullis 1995).
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, cholesky, lapack

from jaxstock.inference.robust.structure import Design, ErrorStructure

# The search runs over each survey's log sd, then three shares of the variance within a year, the
# correlation across years, and the two drifts' variances.
MOST_PERSISTENT = 0.95
_UPPER = np.array([0.95, 0.95, 0.98, MOST_PERSISTENT, np.inf, np.inf])
_SD_SPREAD = 0.7
"""The prior sd of a survey's log sd about their mean. It steadies a survey with few points."""
_DRIFT_SCALES = np.array([0.7, 0.15])
"""Of the half-normal priors of the yearly steps: each survey's own, and the shared one."""
_FIRST_DRIFTS = np.array([0.07, 0.03])
_TOLERANCE = 0.5  # the search ends with the step that promises less than this in deviance
_MAX_STEPS, _MAX_HALVINGS = 50, 10
_LONGEST_STEP = 0.6  # in a log sd or a correlation


class Linearised(NamedTuple):
    """A fit near its estimate. Rows are the observations, then any priors and penalties."""

    design: Design
    residuals: NDArray
    """Weighted; of the observations only."""
    basis: NDArray
    """Orthonormal columns that span the Jacobian's."""
    variance: float = 1.0
    """Of a row, as the fit has it. Priors and penalties keep it, and are independent."""


class Optimum(NamedTuple):
    point: NDArray
    deviance: float
    information: NDArray
    """One over the covariance of ``point``, were it not for the bounds."""


def structure_at(point: NDArray) -> ErrorStructure:
    """Return the structure at a point of the search."""
    surveys, ages, near, years, drift, shared = point[-len(_UPPER) :].tolist()
    ages = surveys + (1 - surveys) * ages
    sd = np.exp(point[: -len(_UPPER)])
    return ErrorStructure(sd, surveys, ages, near, years, drift**0.5, shared**0.5)


def estimable(design: Design) -> NDArray:
    """Say which of the correlations and drifts these observations can tell from the others."""
    several_surveys = len(design.surveys) > 1
    most_ages = np.bincount(design.survey).max()
    years = len(design.lags) > 2
    shared = years and len(design.survey) > 1
    return np.array([several_surveys, most_ages > 1, most_ages > 2, years, years, shared])


def independent(fit: Linearised) -> Optimum:
    """Return the best structure that has only an sd for each survey."""
    log_sd = np.full(len(fit.design.surveys), np.log(np.mean(fit.residuals**2)) / 2)
    start = np.append(log_sd, np.zeros(len(_UPPER)))
    return _search(_Diagonal(fit, start), np.zeros(len(_UPPER)))


def correlated(fit: Linearised, simple: Optimum) -> Optimum:
    """Return the best structure of all, starting from the residuals of the ``simple`` one."""
    design, upper = fit.design, np.where(estimable(fit.design), _UPPER, 0.0)
    log_sd = simple.point[: -len(_UPPER)]
    grid = np.zeros((len(design.lags), len(design.survey)))
    grid[design.year, design.series] = fit.residuals / np.exp(log_sd)[design.survey[design.series]]
    seen, own = (grid != 0).astype(float), np.eye(len(design.survey))

    def mean_product(pairs: NDArray) -> float:
        return np.vdot(grid.T @ grid, pairs) / max(np.vdot(seen.T @ seen, pairs), 1)

    years = np.vdot(grid[1:], grid[:-1]) / max(np.vdot(seen[1:], seen[:-1]), 1)
    guess = [mean_product(1 - design.same_survey), mean_product(design.same_survey - own), 0, years]
    typical_sd = np.min(np.exp(log_sd) / np.sqrt(design.typical_weight))
    drifts = np.minimum(_FIRST_DRIFTS, typical_sd / 2)
    start = np.append(log_sd, np.minimum([*np.clip(guess, 0, 0.7), *drifts**2], upper))
    return _search(_Dense(fit, start), upper)


def _search(best: "_Deviance", upper: NDArray) -> Optimum:
    n_surveys = len(best.point) - len(upper)
    lower = np.append(np.full(n_surveys, -np.inf), np.zeros(len(upper)))
    upper = np.append(np.full(n_surveys, np.inf), upper)
    for _ in range(_MAX_STEPS):
        gradient, curvature = best.derivatives()
        step = _bounded_step(gradient, curvature, lower - best.point, upper - best.point)
        promised = -gradient @ step
        step /= max(1.0, np.abs(step[:-2]).max() / _LONGEST_STEP)
        last = best
        for halvings in range(_MAX_HALVINGS if promised > _TOLERANCE else 1):
            # Drift with next to no other error can be singular, which is a step too far.
            with suppress(np.linalg.LinAlgError):
                trial = type(best)(best.fit, np.clip(best.point + step / 2**halvings, lower, upper))
                if trial.value < best.value:
                    best = trial
                    break
        if best is last or promised < _TOLERANCE:
            break
    return Optimum(best.point, best.value, curvature / 2)


class _Deviance(ABC):
    """Minus twice the log of the restricted likelihood times the priors, less a constant."""

    def __init__(self, fit: Linearised, point: NDArray) -> None:
        self.fit, self.point, self.structure = fit, point, structure_at(point)
        n_surveys, n = len(fit.design.surveys), len(fit.residuals)
        log_determinant = self._factorize()
        basis, penalties = fit.basis[:n], fit.basis[n:]
        whitened, residuals = self._whiten(basis), self._whiten(fit.residuals[:, None])[:, 0]
        information, pull = whitened.T @ whitened, whitened.T @ residuals
        if len(penalties):
            # At the estimate their residuals balance the observations', so need not be given.
            information += penalties.T @ penalties / fit.variance
            pull -= basis.T @ fit.residuals / fit.variance
        root = np.linalg.cholesky(information)
        self._axes = whitened @ np.linalg.inv(root).T
        shift = np.linalg.solve(root, pull)
        self._residuals = residuals - self._axes @ shift
        spread = (np.eye(n_surveys) - 1 / n_surveys) / _SD_SPREAD**2
        self._prior_curvature = np.pad(2 * spread, (0, len(_UPPER)))
        self._prior_slope = np.pad(_DRIFT_SCALES**-2, (len(point) - 2, 0))
        prior = point @ (self._prior_curvature @ point / 2 + self._prior_slope)
        squares = residuals @ residuals - shift @ shift
        self.value = float(log_determinant + 2 * np.log(np.diag(root)).sum() + squares + prior)

    def derivatives(self) -> tuple[NDArray, NDArray]:
        """The gradient, and the average information in place of the second derivatives."""
        gradient, changes = self._slopes()
        absorbed = self._axes.T @ changes
        information = changes.T @ changes - absorbed.T @ absorbed
        gradient += self._prior_curvature @ self.point + self._prior_slope
        return gradient, information + self._prior_curvature

    @abstractmethod
    def _factorize(self) -> float:
        """Find the L with ``L L' = S``, and return ``log det S``."""

    @abstractmethod
    def _whiten(self, columns: NDArray) -> NDArray:
        """``inverse(L) columns``."""

    @abstractmethod
    def _slopes(self) -> tuple[NDArray, NDArray]:
        """By parameter, with dS the derivative in it: the gradient, and ``dS P r`` whitened."""


class _Diagonal(_Deviance):
    """With no correlation or drift, which needs no matrix over the observations."""

    def _factorize(self) -> float:
        self._survey = self.fit.design.survey[self.fit.design.series]
        self._sd = self.structure.sd[self._survey]
        return 2 * np.log(self._sd).sum()

    def _whiten(self, columns: NDArray) -> NDArray:
        return columns / self._sd[:, None]

    def _slopes(self) -> tuple[NDArray, NDArray]:
        members = 2 * np.eye(len(self.point))[self._survey]
        leverage = np.sum(self._axes**2, axis=1)
        return (1 - leverage - self._residuals**2) @ members, self._residuals[:, None] * members


class _Dense(_Deviance):
    def _factorize(self) -> float:
        covariance = self.structure.covariance(self.fit.design)
        self._root = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        return 2 * np.log(np.diag(self._root)).sum()

    def _whiten(self, columns: NDArray) -> NDArray:
        return lapack.dtrtrs(self._root, columns, lower=True)[0]

    def _slopes(self) -> tuple[NDArray, NDArray]:
        design = self.fit.design
        columns = np.column_stack([self._axes, self._residuals])
        columns = lapack.dtrtrs(self._root, columns, lower=True, trans=True)[0]
        scores, inverse = columns[:, -1], lapack.dpotri(self._root, lower=True)[0]
        # One triangle of P - P r r' P, the deviance's derivative in each element of S.
        slopes = blas.dsyrk(-1.0, columns, 1.0, inverse, lower=True, overwrite_c=True).T
        slopes[np.diag_indices_from(slopes)] /= 2
        years = np.eye(len(design.lags))[design.year]
        series = np.eye(len(design.survey))[design.series]
        by_year, year_slope, by_series, series_slopes = self._noise()
        gradient, changes = [], []
        for over_years, over_series, scale in (
            (by_year, series_slopes, np.ones(len(scores))),
            (year_slope, [by_series], np.ones(len(scores))),
            (design.walk, [design.same_survey, design.near_in_age], np.sqrt(design.weight)),
        ):
            scaled, products = series * scale[:, None], over_years[:, design.year][design.year]
            products *= slopes
            sums, spread = scaled.T @ products @ scaled, over_years @ (years.T * scores) @ scaled
            gradient += [2 * np.vdot(sums, x) for x in over_series]
            changes += [scale * (spread @ x)[design.year, design.series] for x in over_series]
        return np.array(gradient), self._whiten(np.transpose(changes))

    def _noise(self) -> tuple[NDArray, NDArray, NDArray, list[NDArray]]:
        """The covariance without drift over years, its derivative, and the same over series."""
        design, structure = self.fit.design, self.structure
        surveys, ages, near, years = self.point[-len(_UPPER) : -2]
        lags, same, own = design.lags, design.same_survey, np.eye(len(design.survey))
        smooth = same * design.near_in_age
        rest = near * smooth + (1 - near) * own
        scale = np.outer(*[structure.sd[design.survey]] * 2)
        by_series = scale * structure.correlation(design)
        members = np.eye(len(design.surveys))[design.survey].T
        slopes = [by_series * (member[:, None] + member) for member in members]
        slopes += [
            scale * (1 - ages * same - (1 - ages) * rest),
            scale * (1 - surveys) * (same - rest),
            scale * (1 - surveys) * (1 - ages) * (smooth - own),
        ]
        return years**lags, lags * years ** np.maximum(lags - 1, 0), by_series, slopes


def _bounded_step(gradient: NDArray, curvature: NDArray, least: NDArray, most: NDArray) -> NDArray:
    """Return Newton's step, with each element that would pass a bound held at it."""
    curvature = curvature + np.diag(1e-6 * np.diag(curvature) + 1e-9)
    step = np.zeros(len(gradient))
    free = ~(((least >= 0) & (gradient >= 0)) | ((most <= 0) & (gradient <= 0)))
    while free.any():
        pull = gradient[free] + curvature[free][:, ~free] @ step[~free]
        wanted = step.copy()
        wanted[free] = -np.linalg.solve(curvature[free][:, free], pull)
        allowed = np.clip(wanted, least, most)
        blocked = np.flatnonzero(allowed != wanted)
        if not len(blocked):
            return wanted
        # Go as far as the first limit, so that every pass goes downhill.
        shares = (allowed - step)[blocked] / (wanted - step)[blocked]
        step = np.clip(step + shares.min() * (wanted - step), least, most)
        free[blocked[shares.argmin()]] = False
    return step
