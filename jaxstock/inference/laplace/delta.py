"""The delta method for a model with latent states."""

from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock.inference.delta import Delta
from jaxstock.inference.input_errors import InputErrors
from jaxstock.inference.laplace.fit import LatentFit
from jaxstock.inference.normal import MedianAdjusted, Normal
from jaxstock.inference.sampled import Predicted
from jaxstock.models.names import parameter_positions
from jaxstock.models.parameter import SD_FLOOR
from jaxstock.models.problem import Problem
from jaxstock.models.solution import Draw

_FAR_FROM_NORMAL = 1.0  # the standard error of a log standard deviation


class LatentDelta(Delta):
    """The states are predictions, each the median of its distribution given the data. So there is
    no bias to remove, and limits are centred on the estimate, as in SAM and SPiCT.

    The reported quantities take time linear in the years if each needs the states of only one.
    Any other function is differentiated along every axis of the covariance.
    """

    fit: LatentFit
    _summary = Predicted

    def __init__(self, fit: LatentFit) -> None:
        self.fit, self._doubts = fit, ()
        self._usable = fit.converged and fit.curvature.degrees_of_freedom > 0
        self._inputs = InputErrors(fit, usable=False)

    @property
    def covariance(self) -> pd.DataFrame:
        names, root = list(parameter_positions(self.fit.problem)), self.fit.curvature.parameter_root
        return pd.DataFrame(root @ root.T if self._usable else np.nan, names, names)

    @property
    def has_draws(self) -> bool:
        return self._usable

    @property
    def _biases(self) -> tuple[NDArray, float]:
        return np.zeros(len(self.fit.vector)), 0.0

    @cached_property
    def _drawn_axes(self) -> NDArray:
        """Return the axes along which stocks are drawn, given any standard deviation that the data
        hardly tell from zero. Its likelihood is flat below the estimate and steep above, so normal
        draws of its logarithm would reach values that the data rule out."""
        root, parameters = self.fit.curvature.root, self.fit.problem.parameters
        by_parameter = root[: len(parameters)]
        is_sd = np.isclose(parameters.lower, np.log(SD_FLOOR))
        held = by_parameter[is_sd & (np.linalg.norm(by_parameter, axis=1) > _FAR_FROM_NORMAL)]
        directions = np.linalg.qr(held.T)[0]
        return (root - root @ directions @ directions.T).T

    @cached_property
    def _slopes(self) -> Any:
        return jax.device_get(_expand(self.fit.problem, self.fit.vector, self.fit.curvature.root.T))

    def _normal(self, function: Partial, positive: Any) -> Normal:
        value, slopes = self._along(function, self._slopes)
        return self._centred(value, slopes, 0.0, positive)

    def _evaluate_reported(self, function: Partial, positive: NDArray) -> Any:
        curvature, rng = self.fit.curvature, np.random.default_rng(0)
        (n_years, size), root = curvature.states.shape, curvature.parameter_root
        # A state moved in every year at once gives each quantity's slope in its own year. The next
        # direction shows which year that is, and the last that it has no other.
        mix, check = rng.normal(size=size), rng.normal(size=(n_years, size))
        probes = [
            *np.tile(np.eye(size)[:, None], (1, n_years, 1)),
            np.outer(range(n_years), mix),
            check,
        ]
        moves = np.reshape([*np.moveaxis(curvature.moves @ root, -1, 0), *probes], (-1, check.size))
        directions = np.pad(moves, ((0, 0), (len(self.fit.vector) - check.size, 0)))
        directions[: len(root), : len(root)] = root.T
        expanded = _expand(self.fit.problem, self.fit.vector, directions)
        value, slopes = self._along(function, expanded)
        by_parameter, by_state, (dated, checked) = np.split(slopes, [len(root), -2])
        with np.errstate(all="ignore"):
            year = np.nan_to_num(dated / (mix @ by_state)).clip(0, n_years - 1).round().astype(int)
            is_local = np.isclose(np.sum(check[year].T * by_state, axis=0), checked, 1e-7, 0)
        if self._usable and not (is_local | ~np.isfinite(value)).all():
            return self.evaluate(function, positive=positive)
        within = curvature.found.at.covariances[year, :size, :size]
        variance = np.einsum("iq,qij,jq->q", by_state, within, by_state)
        return self._centred(value, by_parameter, variance, positive)

    def _along(self, function: Partial, slopes: Any) -> tuple[NDArray, NDArray]:
        point = self.fit.vector, self.fit.state
        return jax.device_get(_propagate(function, point, slopes))

    def _centred(self, value: NDArray, slopes: NDArray, variance: Any, positive: Any) -> Normal:
        stated = self._usable & np.isfinite(value)
        with np.errstate(invalid="ignore", over="ignore"):
            se = np.where(stated, np.sqrt(np.sum(slopes**2, axis=0) + variance), np.nan)
        return MedianAdjusted(value, se, 0 * se, positive, scaled_bias=0 * se)


@compiled
def _expand(problem: Problem, vector: Array, directions: Array) -> Any:
    def along(direction: Array) -> Any:
        return jax.jvp(lambda at: (at, problem.state_at(at)), (vector,), (direction,))[1]

    return jax.vmap(along)(directions)


@compiled
def _propagate(function: Partial, point: Any, slopes: Any) -> tuple[Array, Array]:
    def along(direction: Any) -> tuple[Array, Array]:
        return jax.jvp(lambda at: function(Draw(at[0], None), at[1]), (point,), (direction,))

    return jax.vmap(along, out_axes=(None, 0))(slopes)
