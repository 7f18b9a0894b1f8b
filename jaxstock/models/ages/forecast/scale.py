"""Warnings of a forecast's numbers and biology that are out of scale with the assessed stock."""

from collections.abc import Iterator

import numpy as np

from jaxstock._base.text import about, ages_named, rounded
from jaxstock.data.scale import out_of_scale, without_cohorts
from jaxstock.data.stock import WEIGHTS
from jaxstock.errors import Serious
from jaxstock.models.ages.forecast.assumptions import Assumptions
from jaxstock.models.projection.options import Forecast
from jaxstock.models.solution import Solution

_RECENT_YEARS = 5
_AS_PER_CENT = 10.0  # a ratio this large was likely meant as a percentage
_HIGH_SIGMA = 3.0
_WEIGHT_FACTOR, _M_FACTOR = 2.0, 4.0  # at most ages; a pound is 2.2 times out
_ONE_AGE_FACTOR = 20.0


def scale_doubts(fit: Solution, forecast: Forecast, assumed: Assumptions) -> list[str]:
    return [*_numbers(fit, forecast), *_biology(fit, forecast, assumed), *_ratios(forecast)]


def _numbers(fit: Solution, forecast: Forecast) -> Iterator[str]:
    ages = fit.data.ages
    fixed = [ages.index(age) for age in getattr(fit.model, "fixed_survivors", ())]
    assessed = without_cohorts(fit.state.numbers, fixed)
    recruits = {} if isinstance(forecast.recruits, str) else forecast.recruits or {}
    by_year = recruits if isinstance(recruits, dict) else {None: recruits}
    for year, number in by_year.items():
        setting = f"forecast.recruits in {year}" if year else "forecast.recruits"
        yield from out_of_scale(setting, number, assessed[:, 0], "the assessed recruits")
    for age, number in forecast.starting_numbers.items():
        yield from out_of_scale(
            f"forecast.starting_numbers at age {age}",
            number,
            assessed[:, ages.index(age)],
            "the assessed numbers at that age",
        )


def _biology(fit: Solution, forecast: Forecast, assumed: Assumptions) -> Iterator[str]:
    stock = fit.data
    by_age = assumed.by_age
    factors = dict.fromkeys(WEIGHTS, _WEIGHT_FACTOR) | {"natural_mortality": _M_FACTOR}
    for name, factor in factors.items():
        if getattr(forecast, name) is None:
            continue
        own = stock.biology(name)[-_RECENT_YEARS - 1 : -1]
        with np.errstate(all="ignore"):
            logs = np.log(by_age[name] / (own.sum(axis=0) / np.count_nonzero(own, axis=0)))
        known = np.isfinite(logs)
        typical = [np.median(row[use]) for row, use in zip(logs, known, strict=True) if use.any()]
        worst = max(typical, key=abs, default=0.0)
        odd = (known & (np.abs(logs) > np.log(_ONE_AGE_FACTOR))).any(axis=0)
        if abs(worst) > np.log(factor):
            yield Serious(
                f"forecast.{name} is about {about(np.exp(worst))} times the "
                "stock's in recent years, and so out of scale with it. Use one unit."
            )
        elif odd.any():
            yield Serious(
                f"forecast.{name} at {ages_named(np.array(stock.ages)[odd])} is out of scale with "
                "the stock's in recent years. Check its unit."
            )
    if (peak := np.nan_to_num(by_age["selectivity"]).max()) >= _AS_PER_CENT:
        yield Serious(
            f"forecast.selectivity peaks at {rounded(peak)}, and every F multiplies it. Give "
            "shares from 0 to 1, not percentages."
        )


def _ratios(forecast: Forecast) -> Iterator[str]:
    for year, factor in forecast.scale_recruits.items():
        if factor > _AS_PER_CENT:
            yield Serious(
                f"forecast.scale_recruits multiplies the recruits of {year} by {rounded(factor)}. "
                "Give a factor, such as 0.8, not a percentage or a number of fish."
            )
    for name in ("sigma", "min_sigma"):
        if (sigma := getattr(forecast.recruitment, name, None) or 0) > _HIGH_SIGMA:
            yield Serious(
                f"forecast.recruitment.{name} is {rounded(sigma)}, out of scale with any stock's. "
                "Give the standard deviation of log recruitment, such as 0.6, not a percentage."
            )
