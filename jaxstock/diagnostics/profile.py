"""Likelihood profiles of a parameter or a derived quantity."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike
from scipy.special import fdtri, ndtri

from jaxstock._base.compiling import compiled, explained_tracing
from jaxstock.diagnostics.quantities import Quantity, as_function, log_slopes
from jaxstock.errors import Caution, InputError, warn
from jaxstock.inference.estimators.base import Constrained, Constraint
from jaxstock.inference.fit import Fit
from jaxstock.inference.uncertainty import DEFAULT_LEVEL
from jaxstock.models.names import parameter_positions

_POINTS_PER_SIDE, _REACH = 7, 3.0  # the default grid, in standard errors
_STIFFNESS = 30.0  # the constraint's pull, over that of the data
_MET, _MAX_ROUNDS = 1e-7, 12


@dataclass(frozen=True, eq=False)
class Profile:
    """A likelihood profile, and the confidence interval that it gives."""

    table: pd.DataFrame
    """A row for each ``value``, with the ``objective``, whether the fit ``converged``, each data
    source's part of the objective, and a ``note`` if a parameter is on a bound.
    """
    estimate: float
    lower: float
    """The interval's lower end. An end is NaN if the profile does not reach the threshold."""
    upper: float
    threshold: float
    """The objective at the ends of the interval."""
    note: str = ""
    """A remark if either end of the interval depends on a parameter's bound."""


def profile(
    fit: Fit, quantity: Quantity, values: ArrayLike | None = None, *, level: float = DEFAULT_LEVEL
) -> Profile:
    """Return a likelihood profile: the best fit with a quantity held at each of these values.

    The confidence interval ends where the likelihood ratio, or for least squares the F statistic,
    passes its quantile at ``level``. In a state-space model the states move with the parameters
    to meet each value, so that the interval includes their uncertainty.

    Args:
        quantity: The name of a parameter or reported quantity, or a function of the state.
        values: The default is 15, to three standard errors either side.
    """
    fit.require_objective("a profile", "Use the bootstrap's intervals, or ADAPT.")
    if not fit.converged:
        raise InputError("a profile needs a fit that converged.")
    if quantity in fit.observations.errors.sd_names or not 0 < level < 1:
        raise InputError(
            "a profile needs a level between 0 and 1, and a quantity that is no variance."
        )
    function = as_function(fit, quantity)
    with explained_tracing():
        estimate, se, logs = _scale(fit, function, quantity)
        steps = np.linspace(-_REACH, _REACH, 2 * _POINTS_PER_SIDE + 1)
        usual = estimate * np.exp(min(se, 1.0) * steps) if logs else estimate + se * steps
        grid = usual if values is None else np.unique(values) * 1.0
        if not np.isfinite(grid).all() or (logs and grid.min() <= 0):
            raise InputError("a profile's values must be finite, and above zero like its estimate.")
        constraint = Constraint(
            function=function,
            on_log_scale=logs,
            target=0.0,
            stiffness=np.float64(_STIFFNESS * np.sqrt(fit.curvature.variance) / se),
        )
        rows = {}
        for side in (grid[grid >= estimate], grid[grid < estimate][::-1]):
            start = None
            for value in side:
                target, unit = (np.log(value), 1.0) if logs else (value, se)
                found = _held_at(fit, constraint, target, start, unit)
                start = found.restart if found.converged else start
                rows[value] = _row(fit, found)
    table = pd.DataFrame.from_dict(rows, orient="index").sort_index().rename_axis("value")
    threshold = _threshold(fit, level)
    lower, upper = (
        _limit(table, fit.objective, estimate, threshold, side, logs) for side in (-1, 1)
    )
    note = _doubts(table, estimate, lower, upper)
    if note:
        warn([Caution(f"The profile is in doubt: {note}", "profile-on-bound")])
    return Profile(table, estimate, lower, upper, threshold, note)


def _scale(fit: Fit, function: Partial, quantity: Quantity) -> tuple[float, float, bool]:
    """Return the estimate, its standard error, and whether that error is on the log scale."""
    estimate = float(_value(function, fit.vector, fit.state))
    if not np.isfinite(estimate):
        raise InputError(f"a profile needs a finite quantity, and this one is {estimate:g}.")
    signed = [one.name for one in fit.problem.parameters if not one.positive]
    logs = estimate > 0 and quantity not in signed
    slopes = log_slopes(fit, lambda state: _value(function, fit.vector, state), logs=logs)[0]
    if quantity in (positions := parameter_positions(fit.problem, natural_names=True)):
        slopes = np.eye(len(slopes))[positions[str(quantity)]]
    if np.abs(slopes).max() < 1e-7:
        raise InputError("the parameters do not change this quantity, so it has no profile.")
    se = fit.curvature.standard_errors(slopes[None])[0]
    return estimate, float(se) if se > 1e-6 else 0.3, logs


def _held_at(
    fit: Fit, constraint: Constraint, value: float, start: Any, unit: float
) -> Constrained[Any]:
    """Use the method of multipliers: move the target until the quantity is at ``value``."""
    target = np.float64(value)
    for _ in range(_MAX_ROUNDS):
        found = fit.estimator.constrained(fit.estimate, constraint.replace(target=target), start)
        miss, start = value - found.value, found.restart
        if not abs(miss) > _MET * unit:
            break
        target += miss
    return found._replace(converged=found.converged and abs(miss) < 100 * _MET * unit)


def _row(fit: Fit, found: Constrained[Any]) -> dict[str, Any]:
    """Return the objective and its parts. The penalties include any density of latent states."""
    searched, converged = found.searched, found.converged
    by_series = found.contributions.sum(axis=0)
    parts = pd.Series(by_series, [series.fleet for series in fit.observations.series])
    sources = {f"from {name}": x for name, x in parts.groupby(level=0, sort=False).sum().items()}
    figures = {
        "objective": float(found.objective),
        **sources,
        "penalties": found.objective - by_series.sum(),
    }
    shown = {name: x if converged else np.nan for name, x in figures.items()}
    note = " ".join(fit.problem.parameters.on_bounds_in_words(searched)) if converged else ""
    return {"converged": converged, **shown, "note": note}


def _doubts(table: pd.DataFrame, estimate: float, lower: float, upper: float) -> str:
    """Say whether an end of the interval depends on a fit with a parameter on a bound.

    An end depends on the fits on either side of it, and a missing end on the furthest fit.
    """
    found = []
    for name, limit, side in (("lower", lower, -1), ("upper", upper, 1)):
        rows = table[table["converged"] & (side * (table.index - estimate) > 0)][::side]
        within = len(rows) if np.isnan(limit) else int(np.sum(side * (rows.index - limit) < 0))
        if notes := list(filter(None, rows["note"].iloc[max(within - 1, 0) : within + 1])):
            found.append(f"The {name} end depends on a bound. {notes[0]}")
    return " ".join(found)


def _threshold(fit: Fit, level: float) -> float:
    """Return the objective at the ends of the confidence interval.

    It is ``minimum + z**2 / 2`` for a negative log-likelihood, and ``RSS (1 + F / df)`` for least
    squares, where z and F are the normal and F(1, df) quantiles for this ``level``.
    """
    errors, freedom = fit.observations.errors, fit.curvature.degrees_of_freedom
    if errors.is_likelihood:
        return float(fit.objective + ndtri((1 + level) / 2) ** 2 / 2)
    if not errors.is_smooth:  # the likelihood ratio for Laplace errors
        return float(fit.objective * np.exp(ndtri((1 + level) / 2) ** 2 / (2 * fit.n_observations)))
    return float(fit.objective * (1 + fdtri(1, freedom, level) / freedom))


def _limit(
    table: pd.DataFrame, best: float, estimate: float, threshold: float, side: int, logs: bool
) -> float:
    """Return the end of the confidence interval on one side, or NaN if it is not reached.

    The square root of the objective's rise is nearly linear in the quantity, and so is
    interpolated.
    """
    rows = table["objective"].dropna()[::side]
    rows = rows[side * (rows.index - estimate) > 0]
    values, roots = np.array([estimate, *rows.index]), np.sqrt(np.maximum([0, *(rows - best)], 0))
    for i in np.flatnonzero(roots > np.sqrt(threshold - best)):
        ends = np.log(values[i - 1 : i + 1]) if logs else values[i - 1 : i + 1]
        found = np.interp(np.sqrt(threshold - best), roots[i - 1 : i + 1], ends)
        return float(np.exp(found) if logs else found)
    return np.nan


@compiled
def _value(function: Partial, vector: Array, state: Any) -> Array:
    return function(vector, state)
