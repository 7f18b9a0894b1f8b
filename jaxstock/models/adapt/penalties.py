"""ADAPT's penalties as arrays. No JAX."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxstock.data.options import within
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError
from jaxstock.models.adapt.parameters import Registry, Slot, Ties, bounded, held, stacked
from jaxstock.models.adapt.terminal import steady_state_numbers
from jaxstock.models.vpa.layout import CurveYears, curve_years
from jaxstock.text import listed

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


def lay_out_penalties(
    model: "Adapt", stock: Stock, registry: Registry, warnings: list[str]
) -> tuple[Penalties, float]:
    """The penalties, and the sum of the logs of their standard deviations."""
    selectivity = _smoothing(model, "selectivity_penalty", stock)
    recruitment = _smoothing(model, "recruitment_penalty", stock)
    if selectivity is not None:
        _check_catches(stock, selectivity, warnings)
    if recruitment is not None:
        recruitment = recruitment[:, 0]
    curve, constant = _curve(model, stock, registry)
    ties = registry.ties()
    for inverse in (selectivity, recruitment, 1 / ties.sd):
        constant -= 0.0 if inverse is None else np.log(inverse[inverse > 0]).sum()
    return Penalties(ties, selectivity, recruitment, curve), constant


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
            f"The catch in {listed(tiny)} is under a thousandth of that age's mean. Its minute F "
            "dominates the selectivity penalty, and so the estimates of the last cohorts. Consider "
            "leaving that age out of the penalty."
        )


def _curve(model: "Adapt", stock: Stock, registry: Registry) -> tuple[CurvePenalty | None, float]:
    if (curve := model.stock_recruit) is None:
        return None, 0.0
    years, numbers = (
        curve_years(curve, stock, ("model", "stock_recruit")),
        steady_state_numbers(stock),
    )
    spawners = numbers @ (stock.biology("spawning_weight") * stock.biology("maturity"))[-1]

    def slot(name: str, start: float) -> Slot:
        if name in model.fixed:
            return held(model.fixed[name])
        like = bounded(name, f"the stock-recruit curve's {name}", start * 1e-4, start * 1e4)
        return registry.add(like, np.log(start))

    alpha = slot("alpha", numbers[0])
    beta = slot("beta", spawners / 4) if curve.curve == "beverton-holt" else held(0)
    parents = np.maximum(np.arange(len(stock.years)) - stock.ages[0], 0)
    rho, sigma = np.float64(curve.autocorrelation), np.float64(curve.sigma)
    constant = (
        years.counted.sum() * np.log(sigma) + (years.fitted.sum() - 1) * np.log1p(-(rho**2)) / 2
    )
    return CurvePenalty(stacked([alpha, beta]), years, parents, rho, sigma), float(constant)
