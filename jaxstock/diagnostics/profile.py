"""Likelihood profiles of a parameter or a derived quantity."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike, NDArray
from scipy.special import fdtri, ndtri

from jaxstock.compiling import compiled
from jaxstock.diagnostics.quantities import Quantity, as_function
from jaxstock.diagnostics.slopes import log_slopes
from jaxstock.errors import InputError
from jaxstock.inference import residuals
from jaxstock.inference.description import describe
from jaxstock.inference.fit import Fit, bounds
from jaxstock.inference.functions import explained_tracing
from jaxstock.inference.names import parameter_positions
from jaxstock.inference.optimizer import minimize
from jaxstock.inference.solution import state_at
from jaxstock.inference.uncertainty import DEFAULT_LEVEL

_POINTS_PER_SIDE, _REACH = 7, 3.0  # the default grid, in standard errors
_STIFFNESS = 30.0  # the pin's pull, over that of the data
_MET, _MAX_ROUNDS = 1e-7, 12


@dataclass(frozen=True, eq=False)
class Profile:
    table: pd.DataFrame
    """By ``value``: the ``objective``, whether the fit ``converged``, and each source's part."""
    estimate: float
    lower: float
    """NaN where the profile does not rise enough within its values."""
    upper: float
    threshold: float
    """The objective at the limits."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Pinned:
    """A problem with one more penalty, which pulls a quantity's logarithm to ``target``."""

    problem: Any
    function: Partial
    target: Any
    stiffness: Any

    def __getattr__(self, name: str) -> Any:
        if name in ("observed", "weight", "scaled", "errors"):
            return getattr(self.problem, name)
        raise AttributeError(name)

    def predict(self, searched: Array) -> tuple[Array, Array]:
        predicted, penalties = self.problem.predict(searched)
        pull = self.stiffness * (self.log_value(searched, predicted) - self.target)
        return predicted, jnp.append(pull, penalties)

    def log_value(self, searched: Array, predicted: Array) -> Array:
        problem = self.problem
        found = residuals.profile_of(problem, problem.observed, predicted, jnp.zeros(0))[1]
        vector = jnp.concatenate([searched, found.log_q, found.log_sd, jnp.zeros(problem.n_shocks)])
        return jnp.log(self.function(vector, state_at(problem, vector)))


def profile(
    fit: Fit, quantity: Quantity, values: ArrayLike | None = None, *, level: float = DEFAULT_LEVEL
) -> Profile:
    """The best fit with a positive quantity held at each of these values.

    The limits are where the likelihood ratio, or for least squares the F statistic, passes its
    quantile at ``level``.

    Args:
        quantity: The name of a parameter or reported quantity, or a function of the state.
        values: The default is 15, to three standard errors either side.
    """
    if fit.setup.sampling is not None or not fit.converged:
        raise InputError("a profile needs a fit that converged, of a model with an objective.")
    if quantity in fit.setup.variances or not 0 < level < 1:
        raise InputError(
            "a profile needs a level between 0 and 1, and a quantity that is no variance."
        )
    function = as_function(fit, quantity)
    with explained_tracing():
        estimate, se = _scale(fit, function, quantity)
        steps = np.linspace(-_REACH, _REACH, 2 * _POINTS_PER_SIDE + 1)
        grid = (
            estimate * np.exp(min(se, 1.0) * steps) if values is None else np.unique(values) * 1.0
        )
        if not (np.isfinite(grid) & (grid > 0)).all():
            raise InputError("a profile's values must be above zero.")
        stiffness = _STIFFNESS * np.sqrt(fit.curvature.variance) / se
        pinned = _Pinned(fit.setup.problem, function, 0.0, np.float64(stiffness))
        rows = {}
        for side in (grid[grid >= estimate], grid[grid < estimate][::-1]):
            searched = fit.vector[: len(fit.setup.parameters)]
            for value in side:
                found, converged = _held_at(fit, pinned, value, searched)
                searched = found if converged else searched
                rows[value] = _row(fit, found, converged)
    table = pd.DataFrame.from_dict(rows, orient="index").sort_index().rename_axis("value")
    threshold = _threshold(fit, level)
    lower, upper = (_limit(table, fit.objective, estimate, threshold, side) for side in (-1, 1))
    return Profile(table, estimate, lower, upper, threshold)


def _scale(fit: Fit, function: Partial, quantity: Quantity) -> tuple[float, float]:
    """The estimate, and the standard error of its logarithm."""
    estimate = float(_value(function, fit.vector, fit.state))
    if not 0 < estimate < np.inf:
        raise InputError(f"a profile needs a positive quantity, and this one is {estimate:g}.")
    slopes = log_slopes(fit, lambda state: _value(function, fit.vector, state))[0]
    if isinstance(quantity, str) and f"log_{quantity}" in fit.parameters:
        slopes = np.eye(len(slopes))[parameter_positions(fit.setup)[f"log_{quantity}"]]
    if np.abs(slopes).max() < 1e-7:
        raise InputError("the parameters do not change this quantity, so it has no profile.")
    se = np.linalg.norm(slopes @ fit.curvature.root) * np.sqrt(fit.curvature.variance)
    return estimate, float(se) if se > 1e-6 else 0.3


def _held_at(fit: Fit, pinned: Any, value: float, start: NDArray) -> tuple[NDArray, bool]:
    """The method of multipliers: the pin's target moves until the quantity is at ``value``."""
    target = np.log(value)
    for _ in range(_MAX_ROUNDS):
        pins = [
            replace(pinned, problem=one, target=target) for one in pinned.problem.stages(whole=True)
        ]
        (start,), _, (converged,) = minimize(pins, start[None], *bounds(fit.setup))
        miss = np.log(value) - float(_log_value(pins[-1], start))
        if not abs(miss) > _MET:
            break
        target += miss
    return start, bool(converged and abs(miss) < 100 * _MET)


def _row(fit: Fit, searched: NDArray, converged: bool) -> dict[str, Any]:
    problem = fit.setup.problem
    found = describe(problem, searched, expand=True)
    gap = problem.observed - found.predicted
    cells = found.precision * (gap**2 if problem.errors.smoothing is None else np.abs(gap))
    if problem.errors.variances is not None:
        cells = (cells - np.log(np.where(problem.weight > 0, found.precision, 1.0))) / 2
    parts = pd.Series(cells.sum(axis=0), [series.fleet for series in fit.setup.series])
    sources = {f"from {name}": x for name, x in parts.groupby(level=0, sort=False).sum().items()}
    figures = {
        "objective": float(found.objective),
        **sources,
        "penalties": found.objective - cells.sum(),
    }
    return {"converged": converged} | {
        name: x if converged else np.nan for name, x in figures.items()
    }


def _threshold(fit: Fit, level: float) -> float:
    errors, freedom = fit.setup.problem.errors, fit.curvature.degrees_of_freedom
    if errors.variances is not None:
        return float(fit.objective + ndtri((1 + level) / 2) ** 2 / 2)
    if errors.smoothing is not None:  # the likelihood ratio for Laplace errors
        return float(fit.objective * np.exp(ndtri((1 + level) / 2) ** 2 / (2 * fit.n_observations)))
    return float(fit.objective * (1 + fdtri(1, freedom, level) / freedom))


def _limit(table: pd.DataFrame, best: float, estimate: float, threshold: float, side: int) -> float:
    """The root of the rise is close to linear in the logarithm, so it is what is interpolated."""
    rows = table["objective"].dropna()[::side]
    rows = rows[side * (rows.index - estimate) > 0]
    logs, roots = np.log([estimate, *rows.index]), np.sqrt(np.maximum([0, *(rows - best)], 0))
    for i in np.flatnonzero(roots > np.sqrt(threshold - best)):
        return float(
            np.exp(np.interp(np.sqrt(threshold - best), roots[i - 1 : i + 1], logs[i - 1 : i + 1]))
        )
    return np.nan


@compiled
def _value(function: Partial, vector: Array, state: Any) -> Array:
    return function(vector, state)


@compiled
def _log_value(pinned: _Pinned, searched: Array) -> Array:
    return pinned.log_value(searched, pinned.problem.predict(searched)[0])
