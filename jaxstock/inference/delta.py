"""The delta method, with the second-order bias of Box (1971)."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.compiling import compiled
from jaxstock.errors import Message, Serious, warn
from jaxstock.inference.centring import MEASURES, Centring, Measured, size_name, status_names
from jaxstock.inference.draws import PROBE, Draws, no_future, stratified_normals
from jaxstock.inference.fit import Fit
from jaxstock.inference.input_errors import InputErrors, along_axes, slopes_of
from jaxstock.inference.laplace.examination import LatentCurvature
from jaxstock.inference.normal import FUTURE, INDICES, NO_DEPENDENCE, MedianAdjusted, Normal
from jaxstock.inference.objective import compiled_by_size, whole_terms
from jaxstock.inference.remarks import remark_warnings
from jaxstock.inference.sampled import Centred, Predicted, Sampled
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.names import parameter_positions
from jaxstock.models.parameter import SD_FLOOR
from jaxstock.models.problem import Problem
from jaxstock.models.solution import Draw, Solution

N_DRAWS = 2000
_FAR_FROM_NORMAL = 1.0  # the standard error of a log standard deviation


class Delta(Uncertainty):
    """The result of `delta`: standard errors and biases from a second-order Taylor expansion.

    The state is expanded once along the principal axes L of the covariance. A quantity g then
    needs only its own derivatives: its variance is ``sum_k (g' dS_k)**2``, and its bias
    ``g' bias(S) + sum_k g''[dS_k, dS_k] / 2``.
    """

    name = "delta"
    _summary: type[Sampled] = Centred

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        curvature, size = fit.curvature, fit.curvature.root.shape[1]
        self._usable = fit.converged and curvature.degrees_of_freedom > 0
        self._doubts: tuple[Message, ...] = ()
        if not fit.observations.errors.is_smooth:
            self._usable = False
            self._doubts = (
                Serious(
                    f"The {self.name} method needs a smooth objective, and gives nothing for least "
                    "absolute values. Use the bootstrap.",
                    "objective-not-smooth",
                ),
            )
        self._axes = self._root().T if self._usable else np.zeros_like(curvature.root.T)
        # What is yet to happen has no part in the bias.
        self._axes[size - fit.problem.shocks.n_future :] = 0
        self._inputs = InputErrors(fit, usable=self._usable)
        # The axes leave a row of zeros for each undetermined direction, which probes it instead.
        self._probes = np.arange(size) >= size - len(curvature.undetermined)
        self._directions = self._axes.copy()
        self._directions[self._probes] = curvature.undetermined
        self._slopes, bent, bent_terms = self._expanded(self._directions)
        along = self._absorbed(bent_terms.sum(axis=0, where=~self._probes[:, None])) / 2
        self._bias = jax.tree.map(
            lambda first, second: np.tensordot(along, first, 1) + second[~self._probes].sum(0) / 2,
            self._slopes,
            bent,
        )

    @cached_property
    def warnings(self) -> tuple[Message, ...]:  # type: ignore[override]
        """The method's warnings. They are computed on first use, as a calibration ignores them."""
        found = [*self._doubts, *remark_warnings(self._headline(), self.name)]
        if self._usable and not self.has_draws:
            found.append(
                Serious(
                    f"The {self.name} method gives no forecast intervals or risks, as the model "
                    "is too curved for it to describe the stock's last size or status. Use the "
                    "bootstrap or a Bayesian fit.",
                    "no-draws",
                )
            )
        return tuple(found)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of the parameters, with positive ones on the log scale."""
        positions = parameter_positions(self.fit.problem)
        rows = list(positions.values())
        known = np.where(np.isnan(self._reported.se[rows]), np.nan, 1.0)
        axes = self._every_axis[:, rows] * known
        return pd.DataFrame(axes.T @ axes, list(positions), list(positions))

    def evaluate(self, function: Partial, positive: ArrayLike = False) -> Normal:
        return self._inputs.added_to(self._normal(function, positive), function)

    def linearised_forecast(self, function: Partial, n_noise: int, positive: ArrayLike) -> Normal:
        normal = self.evaluate(function, positive)
        if not n_noise:
            return normal
        of_future = self.draws_from([FUTURE]).evaluate(function, n_noise, with_bias=False).se ** 2
        variances = normal.variances | {FUTURE: of_future}
        se = np.sqrt(sum(variances.values()))
        del variances[INDICES]
        return replace(normal, se=se, input_variances=variances)

    @cached_property
    def draws(self) -> Draws:
        return self.draws_from(self.sources)

    @property
    def sources(self) -> list[str]:
        """The names of the sources of error: the indices, each uncertain input, and the future."""
        return list(dict.fromkeys([INDICES, *self._inputs.sources.tolist(), FUTURE]))

    def draws_from(self, sources: Collection[str]) -> Draws:
        """Return draws of the stock that differ only by the errors of these `sources`.

        They are normal in the whole vector, and are then centred. So the stock's size has in them
        the very distribution that `summarize` gives it.
        """
        fit, stock, centring = self.fit, self._padded, Centring(self.fit, self._padded)
        points = fit.vector + PROBE * np.vstack([0 * fit.vector, *self._undetermined])
        future = _futures if FUTURE in sources else no_future
        if not self.has_draws:
            return Draws(stock, points, points[:0], future)
        own = self._drawn_axes
        axes, names = np.vstack([own, self._inputs.axes]), [INDICES] * len(own)
        names += self._inputs.sources.tolist()
        is_past = np.not_equal(names, FUTURE)
        slopes = centring.slopes(axes[is_past])
        of_fit = Measured(*(x[: len(own)] for x in slopes))
        normals = _stratified_along(slopes.size, len(axes)) * np.isin(names, list(sources))
        bias, bias_of_size = self._biases
        centre = fit.vector - bias + centring.cohort_shift(own, of_fit)
        log_size = np.log(fit.state.timeseries()[size_name(fit.state)][-1]) - bias_of_size
        errors = normals[:, is_past]
        vectors = centring.within_bounds(centre + errors @ axes[is_past])
        vectors = centring.with_sizes(vectors, log_size + errors @ slopes.size, own, of_fit)
        quiet = None if is_past.all() else vectors
        shocks = normals[:, ~is_past] @ axes[~is_past]
        return Draws(stock, points, vectors + shocks, future, self._summary, None, quiet)

    @property
    def has_draws(self) -> bool:
        """Whether there are draws. The approximation must hold for stock size and status."""
        medians = self._size.value_at_risk(0.5)[: 1 + len(status_names(self.fit.state))]
        return self._usable and bool(np.isfinite(medians).all())

    @cached_property
    def _size(self) -> Normal:
        """The distribution of the last stock size, and then of the other `MEASURES`."""
        return self._normal(MEASURES, positive=True)

    @property
    def _biases(self) -> tuple[NDArray, float]:
        """The bias of the whole vector, and of the log of the stock's size."""
        return self._bias[0], self._size.scaled_errors[1][0]

    @property
    def _undetermined(self) -> NDArray:
        return self.fit.curvature.undetermined

    @cached_property
    def _drawn_axes(self) -> NDArray:
        """A symmetric square root of the covariance.

        The principal axes will not do, as rounding error can rotate them and so change the draws.
        """
        axes = self._axes[:, moves := self._axes.any(axis=0)]
        scale = np.linalg.norm(axes, axis=0)
        _, spreads, directions = np.linalg.svd(axes / scale, full_matrices=False)
        return (directions.T * spreads @ directions * scale) @ np.eye(self._axes.shape[1])[moves]

    @property
    def _every_axis(self) -> NDArray:
        return np.vstack([self._axes, self._inputs.axes])

    def _headline(self) -> pd.DataFrame:
        """Return the rows of the summary by which the approximation is judged."""
        return self.summarize().loc[list(self.fit.headline)]

    def _drawable(self, root: NDArray) -> NDArray:
        """Return a root of the covariance without any direction in which stocks are not drawn."""
        return root

    def _value_at(self, function: Partial, stock: Solution) -> NDArray:
        """Return a function at another stock, by the program that `_normal` has compiled."""
        point = stock.vector, self._padded.padding.added(stock.state)
        function = self._padded.suited(function)
        return np.asarray(_propagate(function, point, self._bias, self._slopes)[0])

    def _expanded(self, directions: NDArray) -> tuple[Any, Any, NDArray]:
        """Return `_expand`'s results, with the whole vector's beside the padded state's."""
        padded, vector = self._padded, self.fit.vector
        # Without the shocks, one run of the model can give both the predictions and the state.
        n_moved = len(vector) - padded.problem.shocks.size
        if directions[:, n_moved:].any() or vector[n_moved:].any():
            n_moved = len(vector)
        given = padded.problem, vector[:n_moved], directions[:, :n_moved]
        slopes, bent, terms = jax.device_get(_expand(*given))
        terms = terms[:, padded.extra * self.fit.precision.shape[1] :]
        return (directions, slopes), (np.zeros_like(directions), bent), terms

    def _normal(self, function: Partial, positive: ArrayLike) -> Normal:
        """Return the distribution of a function, given exact inputs and no future shocks."""
        probes, point = self._probes, (self.fit.vector, self._padded.state)
        propagate = partial(_propagate, self._padded.suited(function), point)
        value, shift, slopes, bends = jax.device_get(propagate(self._bias, self._slopes))
        with np.errstate(invalid="ignore", over="ignore"):
            se = np.linalg.norm(slopes[~probes], axis=0)
            bias = shift + bends[~probes].sum(axis=0) / 2
            threshold = NO_DEPENDENCE * np.maximum(np.abs(value), se)
        undetermined = (np.abs(slopes[probes]) > threshold).any(axis=0)
        stated = self._usable & ~undetermined & np.isfinite(value)
        se, bias = np.where(stated, [se, bias], np.nan)
        return Normal(value, se, bias, positive)

    def _root(self) -> NDArray:
        """Return a matrix L such that ``L L'`` is the covariance of the whole vector."""
        return self.fit.curvature.root * np.sqrt(self.fit.curvature.variance)

    def _absorbed(self, terms: NDArray) -> NDArray:
        """Return the least-squares moves along the axes that offset these changes in the terms."""
        root, jacobian = self.fit.curvature.root, self.fit.curvature.jacobian[: terms.shape[-1]]
        shift = -root @ (root.T @ (jacobian.T @ terms.T))
        return np.linalg.lstsq(self._directions.T, shift)[0].T * ~self._probes

    def _describe(self) -> str:
        return "Delta method"


class LatentDelta(Delta):
    """The delta method for a state-space model.

    The states are predictions, each the median of its distribution given the data. So there is no
    bias to remove, and confidence intervals are centred on the estimate, as in SAM and SPiCT.

    The reported quantities take time linear in the years if each needs the states of only one.
    Any other function is differentiated along every axis of the covariance.
    """

    _summary: type[Sampled] = Predicted

    def __init__(self, fit: Fit) -> None:
        self.fit, self._doubts = fit, ()
        self._usable = fit.converged and fit.curvature.degrees_of_freedom > 0
        self._inputs = InputErrors(fit, usable=self._usable)
        self._curvature = cast(LatentCurvature, fit.curvature)

    @property
    def covariance(self) -> pd.DataFrame:
        names = list(parameter_positions(self.fit.problem))
        root = np.hstack([self._parameter_axes, self._inputs.axes.T])[: len(names)]
        return pd.DataFrame(root @ root.T if self._usable else np.nan, names, names)

    @property
    def has_draws(self) -> bool:
        return self._usable

    @property
    def _biases(self) -> tuple[NDArray, float]:
        return np.zeros(len(self.fit.vector)), 0.0

    @property
    def _parameter_axes(self) -> NDArray:
        """The columns of the covariance's root that move a parameter."""
        return self._curvature.axes

    @cached_property
    def _axes(self) -> NDArray:  # type: ignore[override]
        return self._root().T

    @cached_property
    def _drawn_axes(self) -> NDArray:
        return self._drawable(self._axes.T).T

    def _drawable(self, root: NDArray) -> NDArray:
        """Hold any standard deviation that the data can hardly tell from zero.

        Its likelihood is flat below the estimate and steep above, so normal draws of its logarithm
        would reach values that the data rule out.
        """
        parameters = self.fit.problem.parameters
        by_parameter = root[: len(parameters)]
        is_sd = np.isclose(parameters.lower, np.log(SD_FLOOR))
        held = by_parameter[is_sd & (np.linalg.norm(by_parameter, axis=1) > _FAR_FROM_NORMAL)]
        directions = np.linalg.qr(held.T)[0]
        return root - root @ directions @ directions.T

    @cached_property
    def _slopes(self) -> Any:
        return jax.device_get(along_axes(self.fit.problem, self.fit.vector, self._axes))

    def _value_at(self, function: Partial, stock: Solution) -> NDArray:
        return np.asarray(slopes_of(function, (stock.vector, stock.state), self._slopes)[0])

    def _normal(self, function: Partial, positive: Any) -> Normal:
        value, slopes = self._along(function, self._slopes)
        return self._centred(value, slopes, 0.0, positive)

    def _evaluate_reported(self, function: Partial, positive: NDArray) -> Any:
        curvature, rng = self._curvature, np.random.default_rng(0)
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
        directions = np.zeros((len(moves), len(self.fit.vector)))
        directions[:, curvature.state_rows] = moves
        directions[: len(root), : len(root)] = root.T
        expanded = along_axes(self.fit.problem, self.fit.vector, directions)
        value, slopes = self._along(function, expanded)
        by_parameter, by_state, (dated, checked) = np.split(slopes, [len(root), -2])
        with np.errstate(all="ignore"):
            year = np.nan_to_num(dated / (mix @ by_state)).clip(0, n_years - 1).round().astype(int)
            is_local = np.isclose(np.sum(check[year].T * by_state, axis=0), checked, 1e-7, 0)
        if self._usable and not (is_local | ~np.isfinite(value)).all():
            return self.evaluate(function, positive=positive)
        within = curvature.found.at.covariances[year, :size, :size]
        variance = np.einsum("iq,qij,jq->q", by_state, within, by_state)
        normal = self._centred(value, by_parameter, variance, positive)
        return self._inputs.added_to(normal, function)

    def _along(self, function: Partial, slopes: Any) -> tuple[NDArray, NDArray]:
        point = self.fit.vector, self.fit.state
        return jax.device_get(slopes_of(function, point, slopes))

    def _centred(self, value: NDArray, slopes: NDArray, variance: Any, positive: Any) -> Normal:
        stated = self._usable & np.isfinite(value)
        with np.errstate(invalid="ignore", over="ignore"):
            se = np.where(stated, np.sqrt(np.sum(slopes**2, axis=0) + variance), np.nan)
        return MedianAdjusted(value, se, 0 * se, positive, scaled_bias=0 * se)


def quiet_delta(fit: Fit) -> Delta:
    """Return `delta`, with no warnings issued."""
    return LatentDelta(fit) if fit.estimator.has_states else Delta(fit)


def delta(fit: Fit) -> Delta:
    """Return standard errors and biases by the delta method, from exact derivatives.

    With J and H the first and second derivatives of the predictions, the parameters have
    covariance ``V = s**2 inverse(J'J)`` and bias ``b = -inverse(J'J) J' d / 2``, where
    ``d[i] = trace(V H[i])`` (Box 1971). A quantity g has variance ``g' V g`` and bias
    ``g' b + trace(g'' V) / 2`` (Rivard and Gavaris 2000). The interval of a positive quantity is
    formed on the log scale. Forecasts and risks are counted over draws from this distribution.
    """
    result = quiet_delta(fit)
    warn(result.warnings)
    return result


def _stratified_along(slopes: NDArray, count: int) -> NDArray:
    """Return standard normal deviates by draw, stratified in the direction of ``slopes``."""
    normals, mirror = stratified_normals(N_DRAWS, count, seed=0), np.zeros(count)
    if not (length := np.linalg.norm(slopes)):
        return normals
    # Householder's reflection takes the first column to that direction.
    mirror[: len(slopes)] = slopes / length
    mirror[0] += np.copysign(1, np.round(mirror[0], 6) + 1e-9)
    return normals - 2 * np.outer(normals @ mirror, mirror) / (mirror @ mirror)


def _futures(rows: NDArray, count: int) -> NDArray:
    return _all_futures(count)[rows]


@lru_cache(4)
def _all_futures(count: int) -> NDArray:
    return stratified_normals(N_DRAWS, count, seed=1)


def _along(function: Callable[[Any], Any], point: Any, direction: Any) -> tuple[Any, Any]:
    """The first and second derivatives of ``function`` in one direction."""
    return jax.jvp(lambda at: jax.jvp(function, (at,), (direction,))[1], (point,), (direction,))


@compiled_by_size
def _expand(problem: Problem, parameters: Array, directions: Array) -> tuple[Any, ...]:
    """Return the state's first and second derivatives, and the terms' second, by direction."""

    def outputs(at: Array) -> Any:
        prediction, state = problem.prediction_and_state(at)
        return whole_terms(problem, problem.split(at)[0], prediction, smooth=True), state

    along = partial(_along, outputs, parameters)
    (_, slopes), (bent_terms, bent) = jax.vmap(along)(directions)
    return slopes, bent, bent_terms


@compiled
def _propagate(function: Partial, point: Any, bias: Any, slopes: Any) -> tuple[Array, ...]:
    def quantities(at: Any) -> Array:
        return function(Draw(at[0], None), at[1])

    def differentiate(direction: Any) -> tuple[Any, Any]:
        return jax.jvp(lambda at: jax.jvp(quantities, (at,), (direction,)), (point,), (direction,))

    directions = jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), bias, slopes)
    (value, first), (_, second) = jax.vmap(differentiate)(directions)
    return value[0], first[0], first[1:], second[1:]
