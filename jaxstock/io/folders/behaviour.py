"""Tell from its values whether a table by year and age can be an index of abundance.

Numbers of fish vary from year to year, and fall as a cohort ages. Weights, rates, shares and a
model's results each fail that in a way of their own.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.checks import sum_of_shares
from jaxstock.data.table import Table

_STEADY = 0.04  # a standard deviation of logs below that of any survey
_SMOOTH = 0.1
_LIKE_WEIGHTS = 0.3
_HIGHEST_RATE = 5
_USUAL_M = 0.2


class Verdict(NamedTuple):
    """Why a table's values are not those of an index."""

    reason: str
    role: str | None = None
    """The key of the stock that the values would suit."""


def not_an_index(table: Table, catch: Table, biology: Mapping[str, Any]) -> Verdict | None:
    """Say why the table is not an index, or return None if it may be one.

    ``biology`` is by key of a stock.
    """
    if len(np.unique(table.values[table.values < 0])) > 2:  # one or two are codes for missing
        return Verdict("negative values, as residuals or logarithms have")
    if not (table.values > 0).any():
        return Verdict("no value is above zero")
    if whole := sum_of_shares(table):
        return Verdict(f"each year sums to {whole}, so these are shares")
    weight, maturity = (_on_grid(biology.get(key), catch) for key in ("weight", "maturity"))
    of_catch = _on_grid(biology.get("catch_weight"), catch)
    values = table.on_grid(catch.years, catch.ages)
    # Biomass at age is numbers times one of these.
    for factor in (1.0, weight, weight * maturity, of_catch):
        if verdict := _like_catch_or_numbers(values / np.where(factor > 0, factor, np.nan), catch):
            return verdict
    return _like_fishing_mortality(values, catch) or like_biology(table) or _like_rates(table)


def like_biology(table: Table) -> Verdict | None:
    """Say whether the values behave as maturity, weights or M do."""
    logs = _logs(table.values)
    by_age = _mean_by_age(np.maximum(table.values, 0))
    steps = _known(logs[1:, 1:] - logs[:-1, :-1])
    spread = _spread(logs)
    rises = len(table.ages) > 2 and len(steps) > 3 and np.mean(steps >= 0) > 0.8
    top = np.nanmax(table.values, initial=0)
    if rises and top in (1, 100) and by_age[-1] > 0.9 * top:
        return Verdict("values rise with age to a ceiling, as maturity does", "maturity")
    if rises and spread < _LIKE_WEIGHTS and by_age[-1] > 1.2 * by_age[0]:
        return Verdict("values rise as a cohort ages, as weights do", "weight")
    if spread < _STEADY:
        role = "natural_mortality" if top < _HIGHEST_RATE and by_age[0] >= by_age[-1] else None
        return Verdict("values hardly change between years, unlike abundance", role)
    return None


def is_sum_of(parts: list[Table], catch: Table) -> bool:
    """Return whether these are the catch of each fleet."""
    total = sum(np.nan_to_num(part.on_grid(catch.years, catch.ages)) for part in parts)
    return len(parts) > 1 and np.allclose(total, np.nan_to_num(catch.values), rtol=0.01, atol=1)


def _on_grid(value: Any, catch: Table) -> NDArray:
    if isinstance(value, Table):
        return value.on_grid(catch.years, catch.ages)
    return np.asarray(value if np.size(value) == len(catch.ages) else 1.0)


def _like_catch_or_numbers(values: NDArray, catch: Table) -> Verdict | None:
    if _spread(_logs(values) - _logs(catch.values)) < _STEADY / 4:
        return Verdict("values are proportional to the catch")
    values, caught = _single_ages(values, catch)
    survivors = values - caught * np.exp(_USUAL_M / 2)
    natural = _logs(survivors[:-1, :-1]) - _logs(values[1:, 1:])
    if not (values < caught).any() and _is_steady_rate(natural):
        return Verdict("each cohort falls by its catch, as in the results of a fit")
    return None


def _like_fishing_mortality(values: NDArray, catch: Table) -> Verdict | None:
    """Return whether the numbers that Baranov's equation then gives fall as cohorts do."""
    f, caught = _single_ages(values, catch)
    if (f > _HIGHEST_RATE).any():
        return None
    numbers = _logs(caught * (f + _USUAL_M) / f / -np.expm1(-f - _USUAL_M))
    if _is_steady_rate(numbers[:-1, :-1] - numbers[1:, 1:] - f[:-1, :-1]):
        return Verdict("values fit the catch as fishing mortality does")
    return None


def _single_ages(values: NDArray, catch: Table) -> tuple[NDArray, NDArray]:
    """The last age may be a plus group, which the equations of one cohort do not fit."""
    return np.where(values > 0, values, np.nan)[:, :-1], catch.values[:, :-1]


def _is_steady_rate(natural: NDArray) -> bool:
    """Return whether this implied natural mortality is a possible one."""
    return _spread(natural) < _SMOOTH and bool(-0.05 < np.median(_known(natural)) < 1.5)


def _like_rates(table: Table) -> Verdict | None:
    """Recognise rates: they are small, no lower at the oldest ages, and show no cohorts."""
    by_age = _mean_by_age(table.values)
    if len(table.ages) < 3 or np.nanmax(table.values) > _HIGHEST_RATE:
        return None
    is_standardised = np.allclose(by_age, 1, atol=0.1)
    if is_standardised or np.mean(by_age[-2:]) < 0.6 * by_age.max():
        return None
    logs = _logs(table.values)
    anomalies = logs - _mean_by_age(logs)
    along_cohorts = _known(anomalies[1:, 1:] - anomalies[:-1, :-1])
    within_years = _known(anomalies[:, 1:] - anomalies[:, :-1])
    if len(along_cohorts) and len(within_years) and along_cohorts.std() < 0.8 * within_years.std():
        return None
    return Verdict("values are small and do not fall with age, like rates or shares")


def _logs(values: NDArray) -> NDArray:
    return np.log(np.where(values > 0, values, np.nan))


def _known(values: NDArray) -> NDArray:
    return values[np.isfinite(values)]


def _mean_by_age(values: NDArray) -> NDArray:
    return np.array([known.mean() if len(known) else 0.0 for known in map(_known, values.T)])


def _spread(values: NDArray) -> float:
    """Return the standard deviation between years at a typical age, or infinity for too few."""
    spreads = [known.std() for known in map(_known, values.T) if len(known) > 3]
    return float(np.median(spreads)) if spreads else np.inf
