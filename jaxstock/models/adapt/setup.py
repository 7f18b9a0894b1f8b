"""Bind ADAPT to a stock: arrays, names, bounds and starting values."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.stock import Stock
from jaxstock.dynamics import Season
from jaxstock.models.adapt.layout import lay_out
from jaxstock.models.adapt.problem import AdaptProblem
from jaxstock.models.age_state import AgeState
from jaxstock.models.protocol import Parameter, Setup
from jaxstock.text import listed

if TYPE_CHECKING:
    from jaxstock.models.adapt.options import Adapt

HIGHEST_TERMINAL_F = 5.0
_IMPLAUSIBLE_F = 3.0
_START_F = 0.3
_START_FACTORS = (1.0, 0.3, 3.0, 10.0)
_LOG_RANGE = 12.0  # survivors this far from the start are as good as zero or infinite


def set_up(model: "Adapt", stock: Stock) -> Setup:
    layout = lay_out(model, stock)
    ages, catch = stock.ages, stock.catch.values
    year_mean = np.array([timing == "mean" for timing in layout.timing])
    mean_f_ages = model.mean_f_ages or model.oldest_f_ages
    problem = AdaptProblem(
        catch=catch,
        natural_mortality=stock.biology("natural_mortality"),
        stock_weight=stock.biology("weight"),
        maturity=stock.biology("maturity"),
        season=Season(*map(np.float64, model.season)),
        fixed_survivors=np.array([model.fixed_survivors.get(age, 1.0) for age in ages]),
        estimated=np.array(layout.estimate_ages) - ages[0],
        oldest_f_weights=np.isin(ages, model.oldest_f_ages).astype(float),
        mean_f_weights=np.isin(ages, mean_f_ages) / len(mean_f_ages),
        observed=layout.observed,
        weight=layout.weight,
        scaled=layout.weight.any(axis=0),
        series_age=np.array([series.age for series in layout.series]) - ages[0],
        timing=np.array([0.0 if timing == "mean" else timing for timing in layout.timing]),
        year_mean=year_mean if year_mean.any() else None,
        mean_recruits=layout.mean_recruits,
        plus_group=stock.has_plus_group,
        plus_group_known=layout.plus_group_known,
        zero_catch_tails=not catch[:, -2 if stock.has_plus_group else -1 :].all(),
    )
    start = np.log(steady_state_numbers(stock))
    parameters = [_survivors(stock, age, start[age - ages[0]]) for age in layout.estimate_ages]
    by_age = [f"age_{age}" for age in ages]
    last = stock.years[-1]
    return Setup(
        problem=problem,
        parameters=parameters,
        starts=start[problem.estimated] + np.log(_START_FACTORS)[:, None],
        series=layout.series,
        years=range(stock.years.start, stock.years.stop + 1),
        ages=ages,
        labels={
            "survivors": by_age,
            "terminal_f": by_age,
            "q": [
                series.suffix if seen else None
                for series, seen in zip(layout.series, problem.scaled, strict=True)
            ],
        },
        headline=[f"ssb_{last + 1}", f"biomass_{last + 1}", f"f_{last}"],
        warnings=layout.warnings,
    )


def steady_state_numbers(stock: Stock) -> NDArray:
    """The numbers at age that would yield the recent mean catch every year (Pope 1972)."""
    catch = stock.catch.values[-5:].mean(axis=0)
    catch = np.maximum(catch, 1e-4 * stock.catch.values.mean())
    m = stock.biology("natural_mortality")[-2]
    z = _START_F + m[-1]
    numbers = [catch[-1] * z / _START_F / -np.expm1(-z)]
    for caught, natural in zip(catch[-2::-1], m[-2::-1], strict=True):
        numbers.append(numbers[-1] * np.exp(natural) + caught * np.exp(natural / 2))
    return np.array(numbers[::-1])


def _survivors(stock: Stock, age: int, start: float) -> Parameter:
    column = age - stock.ages[0]
    feeding = slice(max(column - 1, 0), column + (stock.has_plus_group and age == stock.ages[-1]))
    caught = stock.catch.values[-1, feeding].sum()
    meaning = f"the survivors at age {age} in {stock.years.stop}"
    lower, lower_means = start - _LOG_RANGE, "a number as good as zero"
    if caught > 0:
        lower = np.log(caught) - HIGHEST_TERMINAL_F
        lower_means = f"the bound where F in {stock.years[-1]} is about {HIGHEST_TERMINAL_F:g}"
    return Parameter(f"survivors_age_{age}", meaning, lower, start + _LOG_RANGE, lower_means, None)


def review(stock: Stock, state: AgeState) -> list[str]:
    cells = stock.catch.cells(np.asarray(state.fishing_mortality) > _IMPLAUSIBLE_F)
    if not cells:
        return []
    return [
        f"F is above {_IMPLAUSIBLE_F:g} in {listed(cells)}: almost every fish would have been "
        "caught. Check those catches, and that fixed survivors are in the unit of the catch."
    ]
