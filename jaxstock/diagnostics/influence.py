"""Influence analysis: the derivatives of a result with respect to every datum, through the fit."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled, explained_tracing
from jaxstock._base.text import suggestion
from jaxstock.advice.forecast import make_plan, project
from jaxstock.advice.options import Risk
from jaxstock.advice.risk import RiskCurves
from jaxstock.diagnostics.quantities import Quantity, as_function
from jaxstock.errors import InputError
from jaxstock.inference.delta import quiet_delta
from jaxstock.inference.fit import Fit
from jaxstock.inference.objective import deviance_at, profile_of, smooth_terms
from jaxstock.inference.solver import estimator_of
from jaxstock.models.problem import Problem, SolvedProblem
from jaxstock.models.projection.options import Forecast
from jaxstock.models.projection.schedule import by_quota
from jaxstock.models.solution import Draw

_STEP = 1e-3  # in standard errors
_INDICES = "index"

Changes = dict[str, Any]
"""Changes in the logarithms of the observations, and of each input that is taken as exact."""


def influence(fit: Fit, quantity: Quantity) -> pd.DataFrame:
    """Return the sensitivity of a result to each observation and each input, such as catch and M.

    ``derivative`` is the derivative with respect to the datum's logarithm. ``elasticity`` is that
    divided by the result, and so is the percentage change in the result for a 1% change in the
    datum. ``pull`` is the elasticity times an observation's log residual, which is roughly the
    share of the result that is due to that observation's misfit.

    Args:
        quantity: The name of a parameter or reported quantity, or a function of the state.
    """
    function = Partial(_of_state, as_function(fit, quantity))
    with explained_tracing():
        value, (slopes, _) = _differentiate(function, fit.problem, *_at(fit), 0.0)
    return _table(fit, float(value), jax.device_get(slopes))


def quota_influence(
    fit: Fit,
    forecast: Forecast | None,
    risk: Risk,
    quantity: str | None = None,
    level: float | None = None,
) -> pd.DataFrame:
    """Return the `influence` of the data on the largest quota at a given delta-method risk.

    The quota is that of the analytical risk, ``Risk(delta="exact")``, because a count of draws has
    no derivatives. The derivatives pass through the estimate, its standard error and its bias. The
    part of the standard error that is due to uncertain inputs or the future is assumed to change in
    proportion. A state-space fit has no bias, and the covariance of its parameters and states is
    held fixed.

    Args:
        quantity: A reference of ``risk``. The default is the first that has such a quota.
        level: The risk. The default is the lowest of ``risk.levels`` that has such a quota.
    """
    if quantity is not None and quantity not in risk.references:
        raise InputError(
            f"risk has no reference '{quantity}'. {suggestion(quantity, risk.references)}"
        )
    start, risk = _at(fit), risk.replace(delta="exact")
    table = RiskCurves(quiet_delta(fit), forecast, risk)
    found = table.largest_quota(level).sort_values("level", kind="stable")
    found = found[(found["note"] == "") & (found["quantity"] == quantity if quantity else True)]
    if found.empty:
        raise InputError("the delta method gives no largest quota within the grid at that risk.")
    quantity, level, quota = found.iloc[0][["quantity", "level", "quota"]]
    limit = table.limits[quantity]
    forecast = forecast or Forecast()
    targets = ["fmsy"] if quantity in risk.on_estimated_msy(forecast.reference_points) else []
    plan = make_plan(fit, forecast, targets).plan
    n_future = fit.problem.shocks.n_future
    own_error = np.arange(len(fit.vector)) < len(fit.vector) - n_future

    event = Partial(limit.quantity), limit.reference, limit.origin
    held_root = None
    if fit.estimator.has_states:
        # To first order, a standard error needs only the axis along which its quantity varies.
        held_root = np.zeros((len(fit.vector), 1))
        function = Partial(_margin, *event, plan, own_error, held_root, np.float64(0))
        gradient = _partials(function, fit.problem, *start, np.float64(quota))[1][0]
        along = np.asarray(gradient) @ fit.curvature.root
        held_root[:, 0] = fit.curvature.root @ along / np.linalg.norm(along)

    def margin_at(z: float, quota: float) -> Any:
        function = Partial(_margin, *event, plan, own_error, held_root, np.float64(z))
        return jax.device_get(_differentiate(function, fit.problem, *start, quota))

    # The margin is linear in z. Take the z at which it gives the risk table's quota.
    at_zero, at_one = margin_at(0, quota)[0], margin_at(1, quota)[0]
    slopes, by_quota = margin_at(at_zero / (at_zero - at_one), quota)[1]
    result = _table(fit, quota, jax.tree.map(lambda x: -x / by_quota, slopes))
    result.attrs["name"] = f"quota at a {level:.0%} risk ({limit.event})"
    return result


def _at(fit: Fit) -> tuple[NDArray, NDArray | None, Changes]:
    """Return the estimate, the axes along which it is free, and no change in the data."""
    if not (fit.converged and fit.observations.errors.is_smooth):
        raise InputError("influence needs a fit that converged, with a smooth objective.")
    exact = {one.name: np.zeros(np.shape(one.sd)) for one in fit.problem.inputs() if not one.drawn}
    axes = fit.curvature.free_axes if fit.estimator.has_objective else None
    return fit.vector, axes, {_INDICES: np.zeros(fit.observations.weight.shape)} | exact


def _inputs(changes: Changes) -> Changes:
    return {name: change for name, change in changes.items() if name != _INDICES}


def _changed(problem: Problem, changes: Changes) -> Problem:
    observations = problem.observations.scaled_by(changes[_INDICES])
    return problem.replace(observations=observations).with_inputs(_inputs(changes))


def _differentiate(
    function: Partial,
    problem: Problem,
    vector: NDArray,
    axes: NDArray | None,
    still: Changes,
    extra: float,
) -> Any:
    """Return the function's value, and its total derivatives in the data and in ``extra``."""
    value, (by_vector, *direct) = _partials(
        function, problem, vector, axes, still, np.float64(extra)
    )
    if axes is None:
        return value, direct
    return value, (
        jax.tree.map(np.add, direct[0], _through_fit(problem, vector, axes, still, by_vector)),
        direct[1],
    )


@compiled
def _partials(
    function: Partial,
    problem: Problem,
    vector: Array,
    axes: Array | None,
    still: Changes,
    extra: Array,
) -> Any:
    def result(vector: Array, change: Changes, extra: Array) -> Array:
        changed = _changed(problem, change)
        if isinstance(changed, SolvedProblem):  # with implicit derivatives of its own
            changed, searched = changed.solved(vector[: len(problem.parameters)])
            vector = changed.joined(profile_of(changed, searched)[1].p)
        return function(changed, vector, axes, change, extra)

    return jax.value_and_grad(result, (0, 1, 2))(vector, still, extra)


@compiled
def _through_fit(
    problem: Problem, vector: Array, axes: Array, still: Changes, by_vector: Array
) -> Any:
    """Return the part of the derivatives in the data that passes through the estimate."""
    change, unravel = ravel_pytree(still)
    response = estimator_of(problem).sensitivity(
        lambda change: _changed(problem, unravel(change)), change, vector, axes
    )
    return unravel(response.vector @ by_vector)


def _of_state(function: Partial, problem: Problem, vector: Array, *_: Any) -> Array:
    return function(vector, problem.state_at(vector))


def _margin(
    quantity: Any,
    reference: Array,
    origin: Array,
    plan: Any,
    own_error: Array,
    held_root: Array | None,
    z: Array,
    problem: Problem,
    vector: Array,
    axes: Array | None,
    change: Changes,
    quota: Array,
) -> Array:
    """Return ``g - bias + z se - ln(reference - origin)``, which is zero at the quota of this risk.

    Args:
        origin: The offset in ``g = ln(quantity - origin)``.
        own_error: A mask of the vector that is false for future shocks, which add no bias.
        held_root: A fixed square root of the covariance, for an estimate that has no bias.
    """
    plan = plan.with_inputs(_inputs(change))

    def outputs(at: Array) -> tuple[Array, Array]:
        parameters, noise = jnp.split(at, [len(vector)])
        outcome = project(
            plan, Draw(parameters, noise), problem.state_at(parameters), by_quota(quota)
        )
        terms = smooth_terms(problem, parameters) if held_root is None else jnp.zeros(0)
        return jnp.log(quantity(outcome) - origin), terms

    if held_root is not None:
        root = held_root
    elif isinstance(problem, SolvedProblem):
        root = jnp.diag(problem.sampling.sd)
    else:
        root = _covariance_root(problem, vector, jnp.asarray(axes))
    directions = jax.scipy.linalg.block_diag(root.T, jnp.eye(plan.n_noise))
    point = jnp.pad(vector, (0, plan.n_noise))
    (value, _), (slopes, jacobian), (bends, bent) = _differences(outputs, point, directions)
    if held_root is not None:
        se = jnp.sqrt(slopes @ slopes + 1e-30)
        return value + z * se - jnp.log(reference - origin)
    of_the_future = jnp.abs(directions) @ jnp.append(~own_error, jnp.ones(plan.n_noise)) > 0
    bias = jnp.where(of_the_future, 0.0, bends).sum() / 2
    if axes is not None:  # Box's bias, along the same directions
        variance = (
            1.0
            if problem.observations.errors.is_likelihood
            else jnp.mean(jnp.sum(jacobian[: root.shape[1]] ** 2, axis=1))
        )
        bias -= slopes @ jacobian @ bent.sum(axis=0) / (2 * variance)
    return value - bias + z * jnp.linalg.norm(slopes) - jnp.log(reference - origin)


def _covariance_root(problem: Problem, vector: Array, axes: Array) -> Array:
    """Return a square root of the covariance that `Delta` uses, differentiably in the data."""
    size = axes.shape[1]
    if not problem.observations.errors.is_likelihood:
        terms, jacobian, _ = _differences(lambda at: smooth_terms(problem, at), vector, axes.T)
        variance = terms @ terms / (jnp.count_nonzero(problem.observations.weight) - size)
        information = jacobian @ jacobian.T / variance
    else:
        rows, columns = np.triu_indices(size)
        objective = partial(deviance_at, problem, smooth=True)
        bends = _differences(objective, vector, (axes[:, rows] + axes[:, columns]).T)[2] / 2
        along_sums = (
            jnp.zeros((size, size)).at[rows, columns].set(bends).at[columns, rows].set(bends)
        )
        own = jnp.diag(along_sums) / 4
        information = (along_sums - own - own[:, None]) / 2
    return axes @ jnp.linalg.cholesky(jnp.linalg.inv(information))


def _differences(function: Any, point: Array, directions: Array) -> tuple[Any, Any, Any]:
    """Return the value, and the first and second central differences along each direction.

    They are good to six figures. Exact ones, differentiated once more, take minutes to compile.
    """
    count, moves = len(directions), _STEP * directions
    values = jax.vmap(function)(point + jnp.vstack([0 * point, moves, -moves]))
    return (
        jax.tree.map(lambda x: x[0], values),
        jax.tree.map(lambda x: (x[1:-count] - x[-count:]) / (2 * _STEP), values),
        jax.tree.map(lambda x: (x[1:-count] + x[-count:] - 2 * x[0]) / _STEP**2, values),
    )


def _table(fit: Fit, value: float, slopes: Changes) -> pd.DataFrame:
    observed, by_index = fit.observations, slopes[_INDICES]
    columns, rows = np.nonzero(((observed.weight > 0) | (by_index != 0)).T)
    gap = np.asarray(observed.values - fit.predicted)
    if observed.on_natural_scale is not None:
        relative = gap / np.where(fit.predicted, fit.predicted, np.inf)
        gap = np.where(observed.on_natural_scale, relative, gap)
    series = [fit.observations.series[column] for column in columns.tolist()]
    observations = {
        "index": [one.fleet for one in series],
        "age": [one.age for one in series],
        "year": fit.years[0] + rows,
        "derivative": by_index[rows, columns],
        "residual": gap[rows, columns],
    }
    parts = {_INDICES: pd.DataFrame(observations)}
    for one in fit.problem.inputs():
        if one.name in slopes:
            parts[one.name] = _labelled(fit, one.axes, slopes[one.name])
    parts = {
        name: part.astype({key: "Int64" for key in ("age", "year") if key in part})
        for name, part in parts.items()
    }
    table = pd.concat(parts, names=["source"]).reset_index(level=0).reset_index(drop=True)
    table["elasticity"] = table["derivative"] / (value or np.nan)
    table["pull"] = table["elasticity"] * table.pop("residual")
    table.attrs["estimate"] = value
    return table


def _labelled(fit: Fit, axes: tuple[str, ...], derivatives: NDArray) -> pd.DataFrame:
    known = {"year": fit.years, "age": fit.ages or ()}
    places = np.indices(derivatives.shape).reshape(derivatives.ndim, derivatives.size)
    labels = {axis: np.array(known[axis])[at] for axis, at in zip(axes, places, strict=False)}
    return pd.DataFrame(labels | {"derivative": derivatives.ravel()})
