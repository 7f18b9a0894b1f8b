"""Turn a method's sampling distribution into draws of the true stock.

It is not enough to draw the parameters about their estimates less their biases. A stock is a sum
of lognormal cohorts, whose median is higher than the sum of their medians. That convexity is
already in the estimate of SSB, and such draws would add it again. So the cohorts are moved down,
and the draws are then made to give the stock's size the distribution that the method states for it.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from jaxstock.inference.fit import Fit
from jaxstock.inference.replicates import Replicates
from jaxstock.inference.robust.structure import symmetric_root
from jaxstock.inference.sampled import median_bias
from jaxstock.models.padding import Padded, blind_to_padding
from jaxstock.models.solution import Draw

_STEP = 1e-3  # of a standard error, for central differences
_TOLERANCE = 0.005  # of the standard error of the log of the stock's size
_LONGEST_STEP, _MOST_STEPS = 1.0, 25
_COLLINEARITY = 0.02  # keeps the weights moderate where two ratios say nearly the same


@blind_to_padding
def _measures(_: Draw, state: Any) -> Array:
    """Return the stock's last size and status, and then its last numbers at any ages."""
    yearly = state.timeseries()
    ratios = [yearly[name][-1] for name in status_names(state)]
    numbers = state.numbers[-1] if hasattr(state, "numbers") else jnp.zeros(0)
    return jnp.append(jnp.stack([yearly[size_name(state)][-1], *ratios]), numbers)


MEASURES = Partial(_measures)
"""The quantities by which draws are centred, as a function of a draw and its state."""


def size_name(state: Any) -> str:
    """Name the measure of the stock's size: SSB if it reaches the last year, and else biomass."""
    yearly = state.timeseries()
    return "ssb" if "ssb" in yearly and len(yearly["ssb"]) == len(yearly["biomass"]) else "biomass"


def status_names(state: Any) -> list[str]:
    """Name the ratios to its own reference points that a model's state has."""
    return [name for name in ("b_over_bmsy", "f_over_fmsy") if name in state.timeseries()]


class Measured(NamedTuple):
    """The logarithms of `MEASURES`, with a leading axis of draws or of directions."""

    size: NDArray
    status: NDArray
    cohorts: NDArray


class Centring:
    """The steps that centre the draws of one fit.

    An argument named ``axes`` is a square root of the covariance, with one direction in each row.
    """

    def __init__(self, fit: Fit, stock: Padded) -> None:
        self._fit, self._stock = fit, stock
        self._n_ratios = len(status_names(fit.state))

    @property
    def has_cohorts(self) -> bool:
        """Whether the size is a sum of estimated cohorts. Latent states are predicted instead."""
        return self._fit.ages is not None and not self._fit.estimator.has_states

    def measured(self, vectors: NDArray) -> Measured:
        """Return the logarithms of `MEASURES` at each of these whole vectors."""
        values = Replicates(self._stock, vectors).evaluate(MEASURES)
        logs = np.log(np.maximum(values, 1e-300))
        return Measured(logs[:, 0], *np.split(logs[:, 1:], [self._n_ratios], axis=1))

    def slopes(self, axes: NDArray) -> Measured:
        """Return the derivatives of the log measures along each axis, by central differences."""
        both = self.measured(self._fit.vector + _STEP * np.vstack([axes, -axes]))
        return Measured(*(np.subtract(*np.split(x, 2)) / (2 * _STEP) for x in both))

    def within_bounds(self, vectors: NDArray) -> NDArray:
        """Return these whole vectors with the searched parameters clipped to their bounds."""
        bounds, count = self._fit.problem.parameters, len(self._fit.searched)
        searched = vectors[:, :count].clip(bounds.lower, bounds.upper)
        return np.hstack([searched, vectors[:, count:]])

    def cohort_shift(self, axes: NDArray, slopes: Measured) -> NDArray:
        """Return the least move of the vector that takes the convexity out of sums of cohorts.

        To second order, a cohort's log numbers must fall by their variance less their covariance
        with the log of the sum. That order overstates a large fall x, so ``x / (1 + x)`` is taken.
        """
        if not self.has_cohorts:
            return np.zeros(axes.shape[1])
        excess = np.sum(slopes.cohorts**2, axis=0) - slopes.size @ slopes.cohorts
        falls = excess / (1 + np.abs(excess))
        return -np.linalg.lstsq(slopes.cohorts.T, falls, rcond=0.01)[0] @ axes

    def with_sizes(
        self, vectors: NDArray, log_sizes: NDArray, axes: NDArray, slopes: Measured
    ) -> NDArray:
        """Move each vector along the gradient of the stock's size, until it has its own log size.

        In a production model this takes a draw back to the curved ridge of stocks that could have
        given the catches. A draw that no move within the bounds can match ends at its nearest.
        """
        scale, sd = np.linalg.norm(axes, axis=0), np.linalg.norm(slopes.size)
        if sd < 1e-6:
            return vectors
        gradient = np.linalg.lstsq(axes / np.where(scale > 0, scale, 1.0), slopes.size, 1e-8)[0]
        direction = scale * gradient / (gradient @ gradient)  # a unit of it adds 1 to the log size

        def moved(rows: NDArray, distance: NDArray) -> NDArray:
            return self.within_bounds(vectors[rows] + np.outer(distance, direction))

        count = len(vectors)
        rows, distance, slope = np.arange(count), np.zeros(count), np.ones(count)
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        gap = self.measured(vectors).size - log_sizes
        best, least = np.zeros(count), np.abs(gap)
        # The secant method, which halves a draw's bracket whenever it would step outside it.
        for _ in range(_MOST_STEPS):
            if not len(rows := rows[np.abs(gap[rows]) > _TOLERANCE * sd]):
                break
            low, high = np.where(gap < 0, distance, low), np.where(gap > 0, distance, high)
            trial = (distance - np.clip(gap / slope, -_LONGEST_STEP, _LONGEST_STEP))[rows]
            outside = rows[is_outside := (trial <= low[rows]) | (trial >= high[rows])]
            trial[is_outside] = (low[outside] + high[outside]) / 2
            found = self.measured(moved(rows, trial)).size - log_sizes[rows]
            with np.errstate(all="ignore"):
                secant = (found - gap[rows]) / (trial - distance[rows])
            slope[rows] = np.where(secant > 0, secant, slope[rows])
            distance[rows], gap[rows] = trial, found
            best, least = np.where(np.abs(gap) < least, distance, best), np.fmin(np.abs(gap), least)
        return moved(np.arange(count), best)

    def bias_corrected(self, replicates: NDArray) -> tuple[NDArray, NDArray | None]:
        """Return a bootstrap's replicates as draws of the true stock, with any weights.

        The stock's size gets its bias-corrected distribution (Efron 1982). A model without cohorts
        keeps its replicates, as a move would leave its ridge, and they are weighted so that its
        status is corrected too.
        """
        found = self.measured(np.vstack([self._fit.vector, replicates]))
        estimate, values = np.split(np.column_stack([found.size, found.status]), [1])
        z0 = median_bias(values, estimate[0])
        if not self.has_cohorts:
            varies = np.ptp(values, axis=0) > 1e-9
            return replicates, _tilted(values[:, varies], 2 * z0[varies])
        centre = np.median(replicates, axis=0)
        axes = symmetric_root(np.cov(replicates.T))
        slopes = self.slopes(axes)
        shift = 2 * (self._fit.vector - centre) + self.cohort_shift(axes, slopes)
        shifted = self.within_bounds(replicates + shift)
        shares = ndtr(2 * z0[0] + _normal_scores(self.measured(shifted).size))
        return self.with_sizes(shifted, np.quantile(values[:, 0], shares), axes, slopes), None


def _normal_scores(values: NDArray) -> NDArray:
    ranks = values.argsort(axis=0, kind="stable").argsort(axis=0)
    return ndtri((ranks + 0.5) / len(values))


def _tilted(values: NDArray, moves: NDArray) -> NDArray:
    """Return weights that shift the mean of each column's normal scores by ``moves``."""
    scores = _normal_scores(values)
    correlation = scores.T @ scores / len(values)
    ridged = (correlation + _COLLINEARITY * np.eye(len(moves))) / (1 + _COLLINEARITY)
    weights = np.exp(scores @ np.linalg.solve(ridged, moves))
    return weights / weights.sum()
