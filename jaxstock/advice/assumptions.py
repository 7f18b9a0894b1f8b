"""Turn an age-structured forecast's settings into arrays, and say what was assumed. No JAX."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxstock.advice.options import Forecast
from jaxstock.data.by_age import RECENT_YEARS, RECRUITMENT_YEARS, ByAge, expand
from jaxstock.data.stock import BIOLOGY, Stock, check_biology
from jaxstock.data.table import Table
from jaxstock.errors import InputError
from jaxstock.text import ages_named, listed, rounded, spans


@dataclass(frozen=True, eq=False)
class Assumptions:
    """Arrays run from the year after the last catch."""

    by_age: dict[str, NDArray]
    """Selectivity and each of the stock's `BIOLOGY`."""
    recruits: NDArray
    """From the second year on."""
    statements: dict[str, str]


def assume(
    forecast: Forecast, stock: Stock, n_years: int, f: NDArray, recruits: NDArray
) -> Assumptions:
    """The assumptions for ``n_years`` of fishing and the start of the next.

    ``f`` and ``recruits`` are the assessment's, for the years with a catch.
    """
    years = range(stock.years.stop, stock.years.stop + n_years + 1)
    defaults = {name: stock.biology_ahead(name, len(years)) for name in BIOLOGY}
    defaults["selectivity"] = _recent_selectivity(stock, f, len(years))
    by_age: dict[str, NDArray] = {}
    statements = {}
    for name, default in defaults.items():
        given = getattr(forecast, name)
        if name == "catch_weight" and stock.catch_weight is None and given is None:
            by_age[name], origin = by_age["weight"], "the same as weight"
        else:
            by_age[name], origin = _by_year(given, default, years, stock.ages, name)
        check_biology(name, by_age[name], years, stock.ages, ("forecast", name))
        varies = (by_age[name] != by_age[name][0]).any()
        first_row = ", ".join(f"{value:.4g}" for value in by_age[name][0])
        statements[name] = f"{origin}: {first_row}" + f" in {years[0]}" * bool(varies)
    peaks = by_age["selectivity"].max(axis=1)
    if not peaks.all():
        raise InputError(
            "is zero at every age, so nothing can be caught. Give a selectivity.",
            ("forecast", "selectivity"),
        )
    if not np.allclose(peaks, 1):
        statements["selectivity"] += f". It peaks at {peaks.max():g}, not 1, and f multiplies it"
    if outside := set(forecast.starting_numbers) - set(stock.ages):
        raise InputError(
            f"the catch has {ages_named(stock.ages)}, not {ages_named(outside)}. Use its ages.",
            ("forecast", "starting_numbers"),
        )
    if forecast.starting_numbers:
        statements["starting_numbers"] = "given, without error: " + listed(
            [f"{rounded(n)} at age {age}" for age, n in sorted(forecast.starting_numbers.items())],
            99,
        )
    future_recruits, statements["recruits"] = _recruits(forecast, stock, years[1:], recruits)
    return Assumptions(by_age, future_recruits, statements)


def check(forecast: Forecast, stock: Stock) -> None:
    """Raise now whatever `assume` would raise after the fit."""
    stand_in = np.ones(stock.catch.values.shape)
    assume(forecast, stock, len(forecast.years) + 1, stand_in, stand_in[:, 0])


def _recent_selectivity(stock: Stock, f: NDArray, n_rows: int) -> tuple[NDArray, str]:
    fished = np.flatnonzero(f.max(axis=1) > 0)[-RECENT_YEARS:]
    pattern = (f[fished] / f[fished].max(axis=1, keepdims=True)).sum(axis=0)
    origin = f"the mean of F over its highest in {spans(stock.years[0] + fished)}"
    return np.tile(pattern / (pattern.max() or 1), (n_rows, 1)), origin


def _by_year(
    given: ByAge | None, default: tuple[NDArray, str], years: range, ages: range, name: str
) -> tuple[NDArray, str]:
    """A table's row holds until its next one. Before its first, the default holds."""
    key = ("forecast", name)
    if given is None:
        return default
    if not isinstance(given, Table):
        return expand(given, years, ages, key), "given"
    values, origins = default[0].copy(), ["given by year"]
    for row, year in enumerate(years):
        if earlier := [known for known in given.years if known <= year]:
            values[row] = expand(given, earlier[-1:], ages, key)[0]
    if before := [year for year in years if year < given.years[0]]:
        origins.append(f"{default[1]} for {spans(before)}")
    if carried := set(years) - set(given.years) - set(before):
        origins.append(f"its latest earlier row for {spans(carried)}")
    return values, "; ".join(origins)


def _recruits(forecast: Forecast, stock: Stock, years: range, past: NDArray) -> tuple[NDArray, str]:
    given = forecast.recruits
    if isinstance(given, float):
        return np.full(len(years), given), f"given: {rounded(given)}"
    given = given or {}
    if early := [year for year in given if year <= stock.years.stop]:
        raise InputError(
            f"applies from {stock.years.stop + 1}, not in {spans(early)}. Set age {stock.ages[0]} "
            f"in {stock.years.stop} with starting_numbers.",
            ("forecast", "recruits"),
        )
    recent = past[-RECRUITMENT_YEARS:]
    mean = float(np.exp(np.log(recent[recent > 0]).mean())) if (recent > 0).any() else 0.0
    origins = [f"{rounded(given[year])} in {year}" for year in years if year in given]
    if len(origins) < len(years) or not origins:
        period = spans(stock.years[-RECRUITMENT_YEARS:])
        origins.append(f"the geometric mean of {period}: {rounded(mean)}")
    return np.array([given.get(year, mean) for year in years], float), "; ".join(origins)
