"""Exact derivatives of a result in every datum, through the fit."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray
from scipy.special import ndtri

from jaxstock.advice.forecast import make_plan
from jaxstock.advice.limits import standard_limit
from jaxstock.advice.options import Forecast, Risk
from jaxstock.advice.risk import RiskTable
from jaxstock.advice.schedule import by_quota
from jaxstock.compiling import compiled
from jaxstock.diagnostics.quantities import Quantity, as_function
from jaxstock.errors import InputError
from jaxstock.inference import residuals
from jaxstock.inference.delta import Delta
from jaxstock.inference.fit import Fit
from jaxstock.inference.functions import explained_tracing
from jaxstock.inference.solution import state_at
from jaxstock.models.protocol import Perturbation
from jaxstock.text import suggestion

_STEP = 1e-3  # in standard errors


def influence(fit: Fit, quantity: Quantity) -> pd.DataFrame:
    """How a result of the fit would change with each observation, each catch, and M at each age.

    ``derivative`` is in the datum's logarithm, and ``elasticity`` that over the result: the per
    cent change for 1% in the datum. ``pull`` is the elasticity times an observation's log residual:
    roughly the share of the result that is due to its misfit.

    Args:
        quantity: The name of a parameter or reported quantity, or a function of the state.
    """
    function = Partial(_of_state, as_function(fit, quantity))
    with explained_tracing():
        value, (slopes, _) = _differentiate(function, fit.setup.problem, *_at(fit), 0.0)
    return _table(fit, float(value), jax.device_get(slopes))


def quota_influence(
    fit: Fit,
    forecast: Forecast | None,
    risk: Risk,
    quantity: str | None = None,
    level: float | None = None,
) -> pd.DataFrame:
    """`influence` on the largest quota at a given risk, by the exact delta method.

    The derivatives pass through the estimate, its standard error and its bias.

    Args:
        quantity: A reference of ``risk``. The default is its first that has such a quota.
        level: The risk. The default is the lowest of its ``levels`` that has.
    """
    if quantity is not None and quantity not in risk.references:
        raise InputError(
            f"risk has no reference '{quantity}'. {suggestion(quantity, risk.references)}"
        )
    start, risk = _at(fit), risk.replace(delta="exact")
    table = RiskTable(Delta(fit), forecast, risk)
    found = table.largest_quota(level).sort_values("level", kind="stable")
    found = found[(found["note"] == "") & (found["quantity"] == quantity if quantity else True)]
    if found.empty:
        raise InputError("the delta method gives no largest quota within the grid at that risk.")
    quantity, level, quota = found.iloc[0][["quantity", "level", "quota"]]
    limit = standard_limit(quantity, risk.references[quantity], table.year)
    plan = make_plan(fit, forecast or Forecast(), ["fmsy"] * ("msy" in quantity))[0]
    function = Partial(
        _margin, Partial(limit.quantity), plan, limit.reference, limit.sign * ndtri(level)
    )
    for _ in range(2):  # a Newton step takes the quota from its bisection's bracket to the root
        margin, (slopes, by_quota) = jax.device_get(
            _differentiate(function, fit.setup.problem, *start, quota)
        )
        quota = float(quota - margin / by_quota)
    result = _table(fit, quota, jax.tree.map(lambda x: -x / by_quota, slopes))
    result.attrs["name"] = f"quota at a {level:.0%} risk of {limit.event}"
    return result


def _at(fit: Fit) -> tuple[NDArray, NDArray | None, Perturbation]:
    """The estimate, the axes along which it is free, and no change in the data."""
    problem = fit.setup.problem
    if not fit.converged or problem.errors.smoothing is not None:
        raise InputError("influence needs a fit that converged, with a smooth objective.")
    root, n_ages = fit.curvature.root, len(fit.setup.ages or ())
    catch = np.zeros((len(fit.years) - 1, n_ages)[: 1 + bool(n_ages)])
    axes = root[:, root.any(axis=0)] if fit.setup.sampling is None else None
    return fit.vector, axes, Perturbation(np.zeros(problem.weight.shape), catch, np.zeros(n_ages))


def _differentiate(
    function: Partial,
    problem: Any,
    vector: NDArray,
    axes: NDArray | None,
    still: Perturbation,
    extra: float,
) -> Any:
    """The function's value, and its whole derivatives in the data and in ``extra``."""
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
    problem: Any,
    vector: Array,
    axes: Array | None,
    still: Perturbation,
    extra: Array,
) -> Any:
    def result(vector: Array, change: Perturbation, extra: Array) -> Array:
        changed = problem.perturbed(change)
        if axes is None:  # the model solves itself, with implicit derivatives of its own
            changed, searched, _ = changed.solve()
            log_q = residuals.profile_of(changed, changed.observed, *changed.predict(searched))[
                1
            ].log_q
            vector = jnp.concatenate([searched, log_q, jnp.zeros(problem.n_shocks)])
        return function(changed, vector, axes, change, extra)

    return jax.value_and_grad(result, (0, 1, 2))(vector, still, extra)


@compiled
def _through_fit(
    problem: Any, vector: Array, axes: Array, still: Perturbation, by_vector: Array
) -> Any:
    """By the implicit function theorem, as the objective's gradient stays zero."""

    def objective(move: Array, change: Perturbation) -> Array:
        return residuals.whole_objective(problem.perturbed(change), vector + axes @ move)

    origin = jnp.zeros(axes.shape[1])

    def slopes(move: Array) -> Any:
        return jax.grad(objective, (0, 1))(move, still)

    hessian, mixed = jax.jacfwd(slopes)(origin)
    weights = -jnp.linalg.solve(hessian, by_vector @ axes)
    return jax.tree.map(lambda x: x @ weights, mixed)


def _of_state(function: Partial, problem: Any, vector: Array, *_: Any) -> Array:
    return function(vector, state_at(problem, vector))


def _margin(
    quantity: Any,
    plan: Any,
    reference: Array,
    z: Array,
    problem: Any,
    vector: Array,
    axes: Array | None,
    change: Perturbation,
    quota: Array,
) -> Array:
    """Zero where the delta method gives the quota this risk: ``g - bias + z se - reference``."""
    if hasattr(plan, "grounds"):
        biology = plan.grounds.biology
        m = biology.natural_mortality * jnp.exp(change.natural_mortality)
        plan = replace(
            plan,
            grounds=replace(
                plan.grounds, sweep=problem.sweep, biology=biology._replace(natural_mortality=m)
            ),
        )

    def outputs(at: Array) -> tuple[Array, Array]:
        parameters, noise = jnp.split(at, [len(vector)])
        outcome = plan.project(state_at(problem, parameters), by_quota(quota), noise)
        return quantity(outcome), residuals.unprofiled(problem, parameters)

    if axes is None:
        spread = problem.spread
        root = jnp.diag(
            jnp.concatenate([spread.terminal, 0 * spread.series, jnp.ones(problem.n_shocks)])
        )
    else:
        root = _covariance_root(problem, vector, axes)
    directions = jax.scipy.linalg.block_diag(root.T, jnp.eye(plan.n_noise))
    point = jnp.pad(vector, (0, plan.n_noise))
    (value, _), (slopes, jacobian), (bends, bent) = _differences(outputs, point, directions)
    bias = bends.sum() / 2
    if axes is not None:  # Box's bias, along the same directions
        variance = (
            1.0
            if problem.errors.variances
            else jnp.mean(jnp.sum(jacobian[: root.shape[1]] ** 2, axis=1))
        )
        bias -= slopes @ jacobian @ bent.sum(axis=0) / (2 * variance)
    return value - bias + z * jnp.linalg.norm(slopes) - reference


def _covariance_root(problem: Any, vector: Array, axes: Array) -> Array:
    """As `Delta` has it."""
    size = axes.shape[1]
    if problem.errors.variances is None:
        terms, jacobian, _ = _differences(
            lambda at: residuals.unprofiled(problem, at), vector, axes.T
        )
        variance = terms @ terms / (jnp.count_nonzero(problem.weight) - size)
        information = jacobian @ jacobian.T / variance
    else:
        rows, columns = np.triu_indices(size)
        objective = partial(residuals.whole_objective, problem, kind=residuals.squared_terms)
        bends = _differences(objective, vector, (axes[:, rows] + axes[:, columns]).T)[2] / 2
        along_sums = (
            jnp.zeros((size, size)).at[rows, columns].set(bends).at[columns, rows].set(bends)
        )
        own = jnp.diag(along_sums) / 4
        information = (along_sums - own - own[:, None]) / 2
    return axes @ jnp.linalg.cholesky(jnp.linalg.inv(information))


def _differences(function: Any, point: Array, directions: Array) -> tuple[Any, Any, Any]:
    """The value, and first and second derivatives along each direction, by central differences.

    They are good to six figures. Exact ones, differentiated once more, take minutes to compile.
    """
    count, moves = len(directions), _STEP * directions
    values = jax.vmap(function)(point + jnp.vstack([0 * point, moves, -moves]))
    return (
        jax.tree.map(lambda x: x[0], values),
        jax.tree.map(lambda x: (x[1:-count] - x[-count:]) / (2 * _STEP), values),
        jax.tree.map(lambda x: (x[1:-count] + x[-count:] - 2 * x[0]) / _STEP**2, values),
    )


def _table(fit: Fit, value: float, slopes: Perturbation) -> pd.DataFrame:
    problem: Any = fit.setup.problem
    ages = fit.setup.ages
    columns, rows = np.nonzero(((problem.weight > 0) | (slopes.observed != 0)).T)
    gap = problem.observed - fit.predicted
    if problem.errors.normal is not None:
        gap = np.where(
            problem.errors.normal, gap / np.where(fit.predicted, fit.predicted, np.inf), gap
        )
    series = [fit.setup.series[column] for column in columns.tolist()]
    observations = {
        "index": [one.fleet for one in series],
        "age": [one.age for one in series],
        "year": fit.years[0] + rows,
        "derivative": slopes.observed[rows, columns],
        "residual": gap[rows, columns],
    }
    cells = pd.MultiIndex.from_product([fit.years[:-1], ages or [None]], names=["year", "age"])
    parts = {
        "index": pd.DataFrame(observations),
        "catch": cells.to_frame(index=False).assign(derivative=slopes.catch.ravel()),
    }
    if ages:
        parts["natural_mortality"] = pd.DataFrame(
            {"age": ages, "derivative": slopes.natural_mortality}
        )
    parts = {
        name: part.astype({key: "Int64" for key in ("age", "year") if key in part})
        for name, part in parts.items()
    }
    table = pd.concat(parts, names=["source"]).reset_index(level=0).reset_index(drop=True)
    table["elasticity"] = table["derivative"] / (value or np.nan)
    table["pull"] = table["elasticity"] * table.pop("residual")
    table.attrs["estimate"] = value
    return table
