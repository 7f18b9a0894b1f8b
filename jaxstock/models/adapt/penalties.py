"""ADAPT's penalties: their settings as arrays, and their equations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy.typing import NDArray

from jaxstock._base.options import within
from jaxstock._base.pytree import AnyArray
from jaxstock._base.text import listed
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Message, Serious
from jaxstock.models.adapt.parameters import (
    Element,
    Registry,
    steady_state_numbers,
)
from jaxstock.models.adapt.settings import AdaptSettings
from jaxstock.models.parameter import Parameter
from jaxstock.models.recruit_curve import CurveYears, curve_years

_TINY_CATCH = 1e-3  # of the mean at its age
CORNER_STAGES = (1e-2, 1e-3, 1e-4)
"""A search rounds the selectivity penalty's corner over each of these widths in log F in turn."""


class CurvePenalty(NamedTuple):
    """The settings of the penalty on recruits' deviations from a stock-recruit curve."""

    years: CurveYears
    parent_rows: Int[AnyArray, " year"]
    """The row of the SSB that spawned each year's recruits."""
    autocorrelation: Float[AnyArray, ""]
    sigma: Float[AnyArray, ""]


class Penalties(NamedTuple):
    """The weights of the five penalties. `AdaptProblem.penalty_terms` has their equations."""

    tie_sd: Float[AnyArray, " tie"]
    """The standard deviation of the log ratio of each pair in the array ``tied``."""
    selectivity: Float[AnyArray, "pair age"] | None
    """One over the standard deviation, by pair of last years and age. It is zero at other ages."""
    recruitment: Float[AnyArray, " pair"] | None
    """One over the standard deviation, by pair of last years."""
    curve: CurvePenalty | None
    ridge: Float[AnyArray, " age-1"] | None
    """The factor on the last year's F at each age but the oldest."""


def lay_out_penalties(
    model: AdaptSettings,
    stock: Stock,
    registry: Registry,
    recruited: NDArray,
    warnings: list[Message],
) -> tuple[Penalties, float]:
    """Return the penalties, and the sum of the logs of their standard deviations.

    That sum is the penalties' constant in the negative log-likelihood.

    Args:
        recruited: By year, whether the VPA has recruits. Other years have no part in a penalty.
    """
    selectivity = _smoothing(model, "selectivity_penalty", stock)
    recruitment = _smoothing(model, "recruitment_penalty", stock)
    if selectivity is not None:
        _check_catches(stock, selectivity, warnings)
    if recruitment is not None:
        recruitment = recruitment[:, 0] * (recruited[1:] & recruited[:-1])[-len(recruitment) :]
    curve, constant = _curve(model, stock, registry, recruited)
    tie_sd = np.array(registry.tie_sd, float)
    for inverse in (selectivity, recruitment, 1 / tie_sd):
        constant -= 0.0 if inverse is None else np.log(inverse[inverse > 0]).sum()
    ridge = None
    if model.ridge:
        ridge = np.full(len(stock.ages) - 1, np.sqrt(model.ridge / (1 - model.ridge)))
    return Penalties(tie_sd, selectivity, recruitment, curve, ridge), constant


def _smoothing(model: AdaptSettings, key: str, stock: Stock) -> NDArray | None:
    """Return one over a smoothing penalty's standard deviation, by pair of years and age."""
    if (penalty := getattr(model, key)) is None:
        return None
    if penalty.years > len(stock.years):
        raise InputError(f"the catch has only {len(stock.years)}.", ("model", key, "years"))
    ages = within(penalty.ages, stock.ages, ("model", key, "ages")) if penalty.ages else stock.ages
    return np.tile(np.isin(stock.ages, ages) / penalty.sd, (penalty.years - 1, 1))


def _check_catches(stock: Stock, inverse: NDArray, warnings: list[Message]) -> None:
    """Refuse a zero catch under the selectivity penalty, and warn of a tiny one."""
    catch = stock.modelled_catch
    penalised = np.zeros(catch.values.shape, bool)
    penalised[-len(inverse) - 1 :] = inverse[0] > 0
    if zeros := catch.cells(penalised & (catch.values == 0)):
        raise InputError(
            f"the catch is zero in {listed(zeros)}, so F has no logarithm. Narrow its ages or "
            "years.",
            ("model", "selectivity_penalty"),
        )
    if tiny := catch.cells(
        penalised & (catch.values < _TINY_CATCH * np.mean(catch.values, axis=0))
    ):
        warnings.append(
            Serious(
                f"The catch in {listed(tiny)} is under a thousandth of that age's mean. Its "
                "minute F dominates the selectivity penalty, and so the estimates of the last "
                "cohorts. Consider leaving that age out of the penalty.",
                "tiny-catch-in-penalty",
            )
        )


def _curve(
    model: AdaptSettings, stock: Stock, registry: Registry, recruited: NDArray
) -> tuple[CurvePenalty | None, float]:
    """Declare any ``stock_recruit`` parameters, and return the penalty and its constant."""
    if (curve := model.stock_recruit) is None:
        return None, 0.0
    years = curve_years(curve, stock, ("model", "stock_recruit"))
    numbers = steady_state_numbers(stock)
    years = years._replace(fitted=years.fitted * recruited, counted=years.counted * recruited)
    spawners = numbers @ (stock.biology("spawning_weight") * stock.biology("maturity"))[-1]

    def element(name: str, start: float) -> Element:
        if name in model.fixed:
            return model.fixed[name]
        meaning = f"the stock-recruit curve's {name}"
        return registry.add(Parameter(name, start, start * 1e-4, start * 1e4, meaning=meaning))

    alpha = element("alpha", numbers[0])
    beta = element("beta", spawners / 4) if curve.curve == "beverton-holt" else 0.0
    registry.declare("stock_recruit", [alpha, beta])
    parents = np.maximum(np.arange(len(stock.years)) - stock.ages[0], 0)
    rho, sigma = np.float64(curve.autocorrelation), np.float64(curve.sigma)
    constant = (
        years.counted.sum() * np.log(sigma) + (years.fitted.sum() - 1) * np.log1p(-(rho**2)) / 2
    )
    return CurvePenalty(years, parents, rho, sigma), float(constant)


def selectivity_changes(
    log_f: Array, peak_candidates: Array, weights: Array, centres: Array, width: Array
) -> tuple[Array, Array]:
    """Return the weighted yearly changes in log selectivity, ``ln F - max(ln F)``.

    The maximum has a corner where two ages tie, and the optimum often lies on it. So it is smoothed
    to ``width logsumexp(ln F / width)``. Gauss-Newton sees only first derivatives and would miss
    the curvature there. The second result supplies it, as terms whose values are zero and whose
    derivatives are not.

    Args:
        peak_candidates: The log F of the ages over which the maximum is taken.
        centres: A bootstrap replicate measures each weighted change from its own centre.
    """
    fixed = lax.stop_gradient(peak_candidates)
    shares = jax.nn.softmax(fixed / width, axis=1)
    moves = peak_candidates - fixed
    rise = jnp.sum(shares * moves, axis=1, keepdims=True)
    peak = width * jax.nn.logsumexp(fixed / width, axis=1, keepdims=True) + rise
    changes = jnp.diff(log_f - peak, axis=0) * weights - centres
    # How hard the penalty presses each year's peak down, which is what makes the corner a valley.
    pressure = jnp.diff(jnp.pad(lax.stop_gradient(changes * weights).sum(axis=1), 1))[:, None]
    curvature_terms = lax.stop_gradient(jnp.sqrt(jnp.maximum(pressure, 0) * shares / width)) * (
        moves - rise
    )
    return changes.ravel(), curvature_terms.ravel()
