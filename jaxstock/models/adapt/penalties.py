"""ADAPT's penalties as arrays. No JAX."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.options import within
from jaxstock._base.text import listed
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Serious
from jaxstock.models.adapt.parameters import Registry, Slot, Ties, held, stacked
from jaxstock.models.adapt.terminal import steady_state_numbers
from jaxstock.models.parameter import Parameter
from jaxstock.models.vpa.layout import CurveYears, curve_years

if TYPE_CHECKING:
    from jaxstock.models.adapt.options import Adapt

_TINY_CATCH = 1e-3  # of the mean at its age


class CurvePenalty(NamedTuple):
    parameters: Slot
    """Alpha and beta."""
    years: CurveYears
    parent_rows: Any
    autocorrelation: Any
    sigma: Any


class Penalties(NamedTuple):
    ties: Ties
    selectivity: Any
    """One over the standard deviation by pair of last years and age, zero outside its ages."""
    recruitment: Any
    """The same by pair of last years."""
    curve: CurvePenalty | None
    ridge: Any
    """The factor on the last year's F at each age but the oldest."""


def lay_out_penalties(
    model: "Adapt", stock: Stock, registry: Registry, recruited: NDArray, warnings: list[str]
) -> tuple[Penalties, float]:
    """The penalties, and the sum of the logs of their standard deviations.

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
    ties = registry.ties()
    for inverse in (selectivity, recruitment, 1 / ties.sd):
        constant -= 0.0 if inverse is None else np.log(inverse[inverse > 0]).sum()
    ridge = None
    if model.ridge:
        ridge = np.full(len(stock.ages) - 1, np.sqrt(model.ridge / (1 - model.ridge)))
    return Penalties(ties, selectivity, recruitment, curve, ridge), constant


def _smoothing(model: "Adapt", key: str, stock: Stock) -> Any:
    if (penalty := getattr(model, key)) is None:
        return None
    if penalty.years > len(stock.years):
        raise InputError(f"the catch has only {len(stock.years)}.", ("model", key, "years"))
    ages = within(penalty.ages, stock.ages, ("model", key, "ages")) if penalty.ages else stock.ages
    return np.tile(np.isin(stock.ages, ages) / penalty.sd, (penalty.years - 1, 1))


def _check_catches(stock: Stock, inverse: Any, warnings: list[str]) -> None:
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
                "cohorts. Consider leaving that age out of the penalty."
            )
        )


def _curve(
    model: "Adapt", stock: Stock, registry: Registry, recruited: NDArray
) -> tuple[CurvePenalty | None, float]:
    if (curve := model.stock_recruit) is None:
        return None, 0.0
    years, numbers = (
        curve_years(curve, stock, ("model", "stock_recruit")),
        steady_state_numbers(stock),
    )
    years = years._replace(fitted=years.fitted * recruited, counted=years.counted * recruited)
    spawners = numbers @ (stock.biology("spawning_weight") * stock.biology("maturity"))[-1]

    def slot(name: str, start: float) -> Slot:
        if name in model.fixed:
            return held(model.fixed[name])
        meaning = f"the stock-recruit curve's {name}"
        return registry.add(Parameter(name, start, start * 1e-4, start * 1e4, meaning=meaning))

    alpha = slot("alpha", numbers[0])
    beta = slot("beta", spawners / 4) if curve.curve == "beverton-holt" else held(0)
    parents = np.maximum(np.arange(len(stock.years)) - stock.ages[0], 0)
    rho, sigma = np.float64(curve.autocorrelation), np.float64(curve.sigma)
    constant = (
        years.counted.sum() * np.log(sigma) + (years.fitted.sum() - 1) * np.log1p(-(rho**2)) / 2
    )
    return CurvePenalty(stacked([alpha, beta]), years, parents, rho, sigma), float(constant)
