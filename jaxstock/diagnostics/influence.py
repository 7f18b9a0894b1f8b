"""Exact derivatives of a result in every datum, through the fit."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.tree_util import Partial
from numpy.typing import NDArray
from scipy.special import ndtri

from jaxstock.advice.forecast import make_plan
from jaxstock.advice.limits import standard_limit
from jaxstock.advice.options import Forecast, Risk
from jaxstock.advice.risk import RiskTable
from jaxstock.advice.schedule import by_quota
from jaxstock.diagnostics.quantities import Quantity, as_function
from jaxstock.errors import InputError
from jaxstock.inference import residuals
from jaxstock.inference.delta import Delta
from jaxstock.inference.fit import Fit
from jaxstock.inference.functions import explained_tracing
from jaxstock.inference.solution import state_at
from jaxstock.models.protocol import Perturbation
from jaxstock.text import suggestion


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


@jax.jit
def _differentiate(
    function: Partial,
    problem: Any,
    vector: Array,
    axes: Array | None,
    still: Perturbation,
    extra: Array,
) -> Any:
    def result(change: Perturbation, extra: Array) -> Array:
        changed = problem.perturbed(change)
        if axes is None:
            changed, searched, _ = changed.solve()
            log_q = residuals.profile_of(changed, changed.observed, *changed.predict(searched))[
                1
            ].log_q
            return function(
                changed,
                jnp.concatenate([searched, log_q, jnp.zeros(problem.n_shocks)]),
                None,
                change,
                extra,
            )
        # One Newton step from the optimum has the optimum's own first derivatives.
        origin = jnp.zeros(axes.shape[1])
        slope = jax.grad(_objective)(origin, changed, vector, axes)
        step = jnp.linalg.solve(jax.hessian(_objective)(origin, problem, vector, axes), slope)
        return function(
            changed, vector - axes @ (step - lax.stop_gradient(step)), axes, change, extra
        )

    return jax.value_and_grad(result, (0, 1))(still, jnp.asarray(extra, float))


def _objective(
    move: Array, problem: Any, vector: Array, axes: Array, kind: Any = residuals.terms
) -> Array:
    return residuals.whole_objective(problem, vector + axes @ move, kind)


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

    def forecast(at: Array) -> Array:
        parameters, noise = jnp.split(at, [len(vector)])
        return quantity(plan.project(state_at(problem, parameters), by_quota(quota), noise))

    root, shift = _sampling(problem, vector, axes)
    directions = jax.scipy.linalg.block_diag(root.T, jnp.eye(plan.n_noise))
    directions = jnp.vstack([jnp.pad(shift, (0, plan.n_noise)), directions])
    point = jnp.pad(vector, (0, plan.n_noise))
    (value, slopes), (_, bends) = jax.vmap(lambda d: _twice(forecast, point, d))(directions)
    bias = slopes[0] + bends[1:].sum() / 2
    return value[0] - bias + z * jnp.linalg.norm(slopes[1:]) - reference


def _sampling(problem: Any, vector: Array, axes: Array | None) -> tuple[Array, Array]:
    """The root of the parameters' covariance, and their bias, as `Delta` has them."""
    if axes is None:
        sd = jnp.concatenate(
            [problem.spread.terminal, 0 * problem.spread.series, jnp.ones(problem.n_shocks)]
        )
        return jnp.diag(sd), 0 * vector

    def terms(at: Array) -> Array:
        return residuals.unprofiled(problem, at)

    origin = jnp.zeros(axes.shape[1])
    jacobian = jax.jacfwd(lambda move: terms(vector + axes @ move))(origin)
    information, variance = jacobian.T @ jacobian, jnp.ones(())
    if problem.errors.variances is None:
        used = jnp.count_nonzero(problem.weight) - axes.shape[1]
        variance = jnp.sum(terms(vector) ** 2) / used
    else:
        information = (
            jax.hessian(_objective)(origin, problem, vector, axes, residuals.squared_terms) / 2
        )
    inverse = jnp.linalg.inv(information)
    root = axes @ jnp.linalg.cholesky(variance * inverse)
    bends = jax.vmap(lambda d: _twice(terms, vector, d)[1][1])(root.T).sum(axis=0)
    return root, -axes @ inverse @ jacobian.T @ bends / 2


def _twice(function: Any, point: Array, direction: Array) -> Any:
    """``((value, slope), (slope, second derivative))`` in one direction."""
    return jax.jvp(lambda at: jax.jvp(function, (at,), (direction,)), (point,), (direction,))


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
