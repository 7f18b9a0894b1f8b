"""The delta method, with the second-order bias of Box (1971)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock.compiling import compiled
from jaxstock.errors import warn
from jaxstock.inference.estimates import Normal
from jaxstock.inference.fit import Fit
from jaxstock.inference.names import parameter_positions
from jaxstock.inference.residuals import unprofiled
from jaxstock.inference.solution import state_at
from jaxstock.inference.uncertainty import Draw, Uncertainty
from jaxstock.models.protocol import Problem
from jaxstock.text import listed

_NO_DEPENDENCE = 1e-7  # relative change per unit of an undetermined log parameter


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
        if fit.setup.problem.errors.smoothing is not None:
            self._usable = False
            self.warnings = (
                "The delta method needs a smooth objective, and gives nothing for least absolute "
                "values. Use the bootstrap.",
            )
        self._axes = curvature.root.T * np.sqrt(curvature.variance if self._usable else 0.0)
        # The axes leave a row of zeros for each undetermined direction, which probes it instead.
        self._probes = np.arange(size) >= size - len(curvature.undetermined)
        directions = self._axes.copy()
        directions[self._probes] = curvature.undetermined
        (_, self._slopes), (bent_terms, bent) = jax.device_get(
            _expand(fit.setup.problem, fit.vector, directions)
        )
        inverse = curvature.root @ curvature.root.T
        shift = -inverse @ curvature.jacobian.T @ bent_terms[~self._probes].sum(axis=0) / 2
        along = np.linalg.lstsq(directions.T, shift)[0] * ~self._probes
        self._bias = jax.tree.map(
            lambda first, second: np.tensordot(along, first, 1) + second[~self._probes].sum(0) / 2,
            self._slopes,
            bent,
        )
        headline = self.summarize().loc[list(fit.setup.headline)]
        noise = _NO_DEPENDENCE * headline["estimate"].abs()
        if curved := list(headline.index[headline["bias"].abs() > headline["se"] / 2 + noise]):
            self.warnings = (
                f"The delta method's bias is over half the standard error for {listed(curved)}. "
                "The model is too curved for that method's limits and risks: prefer the bootstrap.",
            )

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the parameters: ``RSS / (n - p)`` times the inverse of J'J, or the inverse Hessian."""
        positions = parameter_positions(self.fit.setup)
        rows = list(positions.values())
        known = np.where(np.isnan(self._reported.se[rows]), np.nan, 1.0)
        axes = self._axes[:, rows] * known
        return pd.DataFrame(axes.T @ axes, list(positions), list(positions))

    def evaluate(self, function: Partial, n_noise: int = 0) -> Normal:
        def with_noise(parts: Any, noise: NDArray) -> Any:
            return Draw(parts[0], noise), parts[1]

        # Each number of the noise is one more axis.
        axes = jax.tree.map(
            lambda x: np.pad(x, [(0, n_noise), *[(0, 0)] * (x.ndim - 1)]), self._slopes
        )
        probes, still = np.pad(self._probes, (0, n_noise)), np.zeros(n_noise)
        value, shift, slopes, bends = jax.device_get(
            _propagate(
                function,
                with_noise((self.fit.vector, self.fit.state), still),
                with_noise(self._bias, still),
                with_noise(axes, np.eye(len(probes), n_noise, -len(self._probes))),
            )
        )
        with np.errstate(invalid="ignore"):
            se = np.linalg.norm(slopes[~probes], axis=0)
            bias = shift + bends[~probes].sum(axis=0) / 2
            threshold = _NO_DEPENDENCE * np.maximum(np.abs(value), se)
        undetermined = (np.abs(slopes[probes]) > threshold).any(axis=0)
        stated = self._usable & ~undetermined & np.isfinite(value)
        se, bias = np.where(stated, [se, bias], np.nan)
        return Normal(value, se, bias, np.where(stated, slopes[~probes], 0.0))

    def _describe(self) -> str:
        return "Delta method"


def delta(fit: Fit) -> Delta:
    """Standard errors and biases from exact first and second derivatives.

    With J and H the first and second derivatives of the predictions, the parameters have
    covariance ``V = s**2 inverse(J'J)`` and bias ``b = -inverse(J'J) J' d / 2``, where
    ``d[i] = trace(V H[i])`` (Box 1971). A quantity g has variance ``g' V g`` and bias
    ``g' b + trace(g'' V) / 2`` (Rivard and Gavaris 2000).
    """
    result = Delta(fit)
    warn(result.warnings)
    return result


def _along(function: Callable[[Any], Any], point: Any, direction: Any) -> tuple[Any, Any]:
    """The first and second derivatives of ``function`` in one direction."""
    return jax.jvp(lambda at: jax.jvp(function, (at,), (direction,))[1], (point,), (direction,))


@compiled
def _expand(problem: Problem, parameters: Array, directions: Array) -> tuple[Any, Any]:
    def outputs(at: Array) -> Any:
        return unprofiled(problem, at), (at, state_at(problem, at))

    return jax.vmap(lambda direction: _along(outputs, parameters, direction))(directions)


@compiled
def _propagate(function: Partial, point: Any, bias: Any, slopes: Any) -> tuple[Array, ...]:
    def differentiate(direction: Any) -> tuple[Any, Any]:
        def value_and_slope(at: Any) -> tuple[Array, Array]:
            return jax.jvp(lambda where: function(*where), (at,), (direction,))

        return jax.jvp(value_and_slope, (point,), (direction,))

    directions = jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), bias, slopes)
    (value, first), (_, second) = jax.vmap(differentiate)(directions)
    return value[0], first[0], first[1:], second[1:]
