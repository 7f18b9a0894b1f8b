"""The delta method, with the second-order bias of Box (1971)."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.compiling import compiled
from jaxstock._base.tracing import pruned
from jaxstock.errors import InputError, Serious, warn
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.fit import Fit
from jaxstock.inference.futures import Futures
from jaxstock.inference.input_errors import InputErrors
from jaxstock.inference.laplace.fit import LatentFit
from jaxstock.inference.normal import NO_DEPENDENCE, Normal, NormalWithFuture
from jaxstock.inference.objective import whole_terms
from jaxstock.inference.remarks import remark_warnings
from jaxstock.inference.uncertainty import Draw, Uncertainty
from jaxstock.models.names import parameter_positions
from jaxstock.models.problem import Problem


class Delta(Uncertainty):
    """See `delta`.

    The state is expanded once along the principal axes L of the covariance. A quantity g then
    needs only its own derivatives: its variance is ``sum_k (g' dS_k)**2``, and its bias
    ``g' bias(S) + sum_k g''[dS_k, dS_k] / 2``.
    """

    name = "delta"

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        curvature, size = fit.curvature, fit.curvature.root.shape[1]
        self._usable = fit.converged and curvature.degrees_of_freedom > 0
        self._doubts: tuple[str, ...] = ()
        if not fit.observations.errors.is_smooth:
            self._usable = False
            self._doubts = (
                Serious(
                    f"The {self.name} method needs a smooth objective, and gives nothing for least "
                    "absolute values. Use the bootstrap."
                ),
            )
        self._axes = self._root().T if self._usable else np.zeros_like(curvature.root.T)
        # What is yet to happen has no part in the bias, and is drawn.
        self._axes[size - fit.problem.n_future_shocks :] = 0
        self._inputs = InputErrors(fit, usable=self._usable)
        self._futures = Futures(fit, self._every_axis)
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
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        """Found when asked for, as a calibration has no use for them."""
        headline = self.summarize().loc[list(self.fit.headline)]
        return (*self._doubts, *remark_warnings(headline, self.name))

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the parameters, the positive ones as logarithms."""
        positions = parameter_positions(self.fit.problem)
        rows = list(positions.values())
        known = np.where(np.isnan(self._reported.se[rows]), np.nan, 1.0)
        axes = self._every_axis[:, rows] * known
        return pd.DataFrame(axes.T @ axes, list(positions), list(positions))

    def evaluate(
        self, function: Partial, n_noise: int = 0, positive: ArrayLike = False
    ) -> Estimates:
        return self._completed(self._normal(function, n_noise, positive), function, n_noise)

    def drawn_vector(self, rng: np.random.Generator) -> NDArray:
        if not self._usable:
            raise InputError(f"the {self.name} method gives no limits for this fit. Use another.")
        axes, problem = self._every_axis, self.fit.problem
        vector, bounds = self.fit.vector + rng.normal(size=len(axes)) @ axes, problem.parameters
        vector[: len(bounds)] = vector[: len(bounds)].clip(bounds.lower, bounds.upper)
        vector[len(vector) - problem.n_future_shocks :] = rng.normal(size=problem.n_future_shocks)
        return vector

    @property
    def _every_axis(self) -> NDArray:
        return np.vstack([self._axes, self._inputs.axes])

    def _expanded(self, directions: NDArray) -> tuple[Any, Any, NDArray]:
        """The states are padded, and the terms are not."""
        padded = self._padded
        slopes, bent, terms = jax.device_get(_expand(padded.problem, self.fit.vector, directions))
        return slopes, bent, terms[:, padded.extra * self.fit.precision.shape[1] :]

    def _propagation(self, function: Partial, n_noise: int) -> Callable[..., Any]:
        point = self.fit.vector, self._padded.state
        return partial(_propagate, self._padded.suited(function), np.zeros(n_noise), point)

    def _normal(self, function: Partial, n_noise: int, positive: ArrayLike) -> Normal:
        """With exact inputs, and no noise in the future."""
        probes, propagate = self._probes, self._propagation(function, n_noise)
        value, shift, slopes, bends = jax.device_get(propagate(self._bias, self._slopes))
        with np.errstate(invalid="ignore", over="ignore"):
            se = np.linalg.norm(slopes[~probes], axis=0)
            bias = shift + bends[~probes].sum(axis=0) / 2
            threshold = NO_DEPENDENCE * np.maximum(np.abs(value), se)
        undetermined = (np.abs(slopes[probes]) > threshold).any(axis=0)
        stated = self._usable & ~undetermined & np.isfinite(value)
        se, bias = np.where(stated, [se, bias], np.nan)
        loadings = np.where(stated, slopes[~probes], 0.0)
        return Normal(value, se, bias, loadings, positive)

    def _completed(self, normal: Normal, function: Partial, n_noise: int) -> Estimates:
        normal = self._inputs.added_to(normal, function, n_noise)
        if self._usable and (n_noise or self.fit.problem.n_future_shocks):
            return NormalWithFuture(normal, *self._futures.evaluate(function, n_noise))
        return normal

    def _root(self) -> NDArray:
        """Columns L with ``L L'`` the covariance of the whole vector."""
        return self.fit.curvature.root * np.sqrt(self.fit.curvature.variance)

    def _absorbed(self, terms: NDArray) -> NDArray:
        """The moves along the axes that offset these changes in the terms, by least squares."""
        root, jacobian = self.fit.curvature.root, self.fit.curvature.jacobian[: terms.shape[-1]]
        shift = -root @ (root.T @ (jacobian.T @ terms.T))
        return np.linalg.lstsq(self._directions.T, shift)[0].T * ~self._probes

    def _own_bends(
        self, normal: Normal, function: Partial, n_noise: int, which: NDArray
    ) -> NDArray:
        """These quantities' second derivatives, each along one standard error of its own gradient.

        The path keeps the predictions as straight as it can, and so follows a curved valley. The
        others are NaN. Directions go in sets as large as the axes, so nothing is compiled.
        """
        size, bends = len(self._axes), np.full(len(normal.se), np.nan)
        propagate = self._propagation(function, n_noise)
        wanted = np.flatnonzero(which & (normal.se > 0))
        for first in range(0, len(wanted), size):
            own = np.resize(wanted[first : first + size], size)
            directions = (normal.loadings[:, own] / normal.se[own]).T @ self._axes[~self._probes]
            slopes, bent, bent_terms = self._expanded(directions)
            both = np.add(propagate(self._bias, slopes)[3], propagate(self._bias, bent)[2])
            absorbed = self._absorbed(bent_terms)[:, ~self._probes] @ normal.loadings
            bends[own] = (both + absorbed)[np.arange(size), own]
        return bends

    def _describe(self) -> str:
        return "Delta method"


def quiet_delta(fit: Fit) -> Delta:
    if isinstance(fit, LatentFit):
        from jaxstock.inference.laplace.delta import LatentDelta

        return LatentDelta(fit)
    return Delta(fit)


def delta(fit: Fit) -> Delta:
    """Standard errors and biases from exact first and second derivatives.

    With J and H the first and second derivatives of the predictions, the parameters have
    covariance ``V = s**2 inverse(J'J)`` and bias ``b = -inverse(J'J) J' d / 2``, where
    ``d[i] = trace(V H[i])`` (Box 1971). A quantity g has variance ``g' V g`` and bias
    ``g' b + trace(g'' V) / 2`` (Rivard and Gavaris 2000). Limits and risks of a positive quantity
    are formed on the log scale. Any noise of the future is simulated, and is never taken for bias.
    """
    result = quiet_delta(fit)
    warn(result.warnings)
    return result


def _along(function: Callable[[Any], Any], point: Any, direction: Any) -> tuple[Any, Any]:
    """The first and second derivatives of ``function`` in one direction."""
    return jax.jvp(lambda at: jax.jvp(function, (at,), (direction,))[1], (point,), (direction,))


@compiled
def _expand(problem: Problem, parameters: Array, directions: Array) -> tuple[Any, ...]:
    """In each direction: the state's first and second derivatives, and the terms' second."""

    def outputs(at: Array) -> Any:
        prediction, state = problem.prediction_and_state(at)
        return whole_terms(problem, problem.split(at)[0], prediction, smooth=True), (at, state)

    along = partial(_along, pruned(outputs, parameters), parameters)
    (_, slopes), (bent_terms, bent) = jax.vmap(along)(directions)
    return slopes, bent, bent_terms


@compiled
def _propagate(
    function: Partial, noise: Array, point: Any, bias: Any, slopes: Any
) -> tuple[Array, ...]:
    quantities = pruned(lambda at: function(Draw(at[0], noise), at[1]), point)

    def differentiate(direction: Any) -> tuple[Any, Any]:
        return jax.jvp(lambda at: jax.jvp(quantities, (at,), (direction,)), (point,), (direction,))

    directions = jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), bias, slopes)
    (value, first), (_, second) = jax.vmap(differentiate)(directions)
    return value[0], first[0], first[1:], second[1:]
