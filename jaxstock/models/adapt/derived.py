"""ADAPT's settings as a stock's data suggest them: its years and ages, and its last year."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import spans
from jaxstock.data.indices import Index
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.errors import Caution, Message

FEWEST_AGES = 4
"""Ages are not pooled to fewer than this."""
_FEWEST_YEARS = 10
_SHORTEST_SERIES = 3
_TYPICAL_YEARS, _UNSETTLED_YEARS = 10, 3
_WEAKEST_LINK = 0.1  # a smaller F is too erratic to size a cohort by
_MAIN_AGES = 5


def complete_years(catch: Table, last: object = None) -> Iterator[tuple[str, int, Message]]:
    """Return the last run of years with a catch, if it is long enough to stand for the whole."""
    years = range(catch.years[0], catch.years[-1] + 1)
    blank = np.isnan(catch.on_grid(years, catch.ages)).all(axis=1)
    known = [y for y in np.array(years)[~blank].tolist() if not isinstance(last, int) or y <= last]
    if not known:
        return
    gaps = [year for year in np.array(years)[blank].tolist() if year < known[-1]]
    if gaps and known[-1] - gaps[-1] >= _FEWEST_YEARS:
        text = (
            f"The VPA starts in {gaps[-1] + 1}, as it needs every year's catch. Give that of "
            f"{spans(gaps)} to use the earlier years."
        )
        yield "first_year", gaps[-1] + 1, Caution(text, "early-years-left-out")
    if known[-1] < years[-1]:
        text = f"The last year with a catch is {known[-1]}."
        yield "last_year", known[-1], Caution(text, "late-years-left-out")


def plus_age(stock: Stock) -> int | None:
    """Return the oldest plus group with a catch every year, both in it and at the age below."""
    catch = stock.modelled_catch.values
    if (catch[:, -1 - stock.has_plus_group :] > 0).all() or stock.plus_group is False:
        return None
    for column in range(len(stock.ages) - 1, FEWEST_AGES - 2, -1):
        if (catch[:, column - 1] > 0).all() and catch[:, column:].any(axis=1).all():
            return stock.ages[column]
    return None


def recruitment_cv(stock: Stock) -> float:
    """Return the CV of past recruitment, which is that of survivors fixed at a typical year's."""
    recruits = rough_vpa(stock)[0][:, 0]
    sd = np.log(recruits[:-_UNSETTLED_YEARS] if len(recruits) > 5 else recruits).std(ddof=1)
    return to_digits(math.sqrt(math.expm1(sd**2)), 2)


def _peak_age(stock: Stock) -> int:
    """Return the most caught true age, from which fish are taken to be fully selected."""
    catch = stock.modelled_catch.values[
        -2 * _TYPICAL_YEARS :, : -1 if stock.has_plus_group else None
    ]
    return stock.ages[int(np.median(catch, axis=0).argmax())]


def fished_ages(stock: Stock) -> list[int]:
    """Return the main fished ages.

    They start at the most caught age, unless that is of young fish that are many but lightly
    fished.
    """
    below = stock.ages[: -1 - stock.has_plus_group]
    f = np.median(rough_vpa(stock)[1], axis=0)[: len(below)]
    first = max(_peak_age(stock), below[int(np.argmax(f >= f.max() / 2))])
    return [age for age in below if age >= first][:_MAIN_AGES] or [below[-1]]


def last_year(stock: Stock) -> tuple[list[int], dict[int, Any], dict[int, float]]:
    """Return the survivors to estimate, the F to link, and the survivors to fix."""
    ages = stock.ages
    peak = _peak_age(stock)
    needed = ages[1 : -1 if stock.has_plus_group else None]
    caught = dict(zip(ages, stock.modelled_catch.values[-1] > 0, strict=True))
    estimated = _informed(stock, [ages[0], *needed])
    if not set(estimated) & set(needed):
        estimated.append(_nearest(needed, peak + 1))
    numbers, f = (np.median(_settled(values), axis=0) for values in rough_vpa(stock))
    references = [age - 1 for age in estimated if caught.get(age - 1)]
    linked, fixed = {}, {}
    for age in sorted(set(needed) - set(estimated)):
        other = _nearest(references or [age - 1], age - 1)
        own, others = (f[min(one, peak + 1, needed[-1] - 1) - ages[0]] for one in (age - 1, other))
        if references and caught[age - 1] and _WEAKEST_LINK < own / others < 1 / _WEAKEST_LINK:
            linked[age - 1] = {"age": other, "ratio": to_digits(own / others, 2)}
        else:
            fixed[age] = to_digits(numbers[age - ages[0]], 3)
    return estimated, linked, fixed


def _informed(stock: Stock, ages: list[int]) -> list[int]:
    """Return the survivors whose cohort an index saw lately.

    An older sighting says little of them.
    """
    years = range(stock.years.start, stock.years.stop + 1)
    seen = np.zeros((len(years), len(stock.ages)), dtype=bool)
    for index in stock.indices:
        if isinstance(index, Index):
            positive = index.values.on_grid(years, stock.ages) > 0
            seen |= positive & (positive.sum(axis=0) >= _SHORTEST_SERIES)
    years_since: dict[int, int] = {}
    for row, column in np.argwhere(seen).tolist():  # the latest sighting comes last
        years_since[stock.ages[column] + years[-1] - years[row]] = years[-1] - years[row]
    lags = {age: years_since[age] for age in ages if age in years_since}
    latest = max(1, min(lags.values(), default=1))
    oldest = max((age for age, lag in lags.items() if lag <= latest), default=-1)
    return [age for age in lags if age <= oldest]


def _settled(by_year: NDArray) -> NDArray:
    """Return the recent years, but for the last few, which a rough VPA knows least."""
    return (by_year[:-_UNSETTLED_YEARS] if len(by_year) > 5 else by_year)[-_TYPICAL_YEARS:]


def _nearest(ages: Sequence[int], age: int) -> int:
    return min(ages, key=lambda other: abs(other - age))


def to_digits(value: float, digits: int) -> float:
    """Round to this many significant digits."""
    return float(f"{value:.{digits}g}") if math.isfinite(value) else value


# Cohort analysis with no index: enough to choose first settings by, and for nothing else.


_F = 0.4


def rough_vpa(stock: Stock) -> tuple[NDArray, NDArray]:
    """Return numbers and F by year and true age, by Pope's (1972) cohort analysis.

    It steps back by ``N[y, a] = N[y + 1, a + 1] exp(M) + C[y, a] exp(M / 2)``, from one F at the
    last year and age.

    That F matters less and less going back along a cohort.
    """
    true_ages = slice(len(stock.ages) - stock.has_plus_group)
    catch = stock.modelled_catch.values[:, true_ages]
    m = stock.biology("natural_mortality")[:-1, true_ages]
    scale = catch.max(initial=1e-300)
    shares = np.maximum(catch / scale, 1e-9)  # so that no cohort is empty
    numbers = shares * (_F + m) / _F / -np.expm1(-_F - m)
    f = np.full_like(numbers, _F)
    for row in reversed(range(len(numbers) - 1)):
        survivors = numbers[row + 1, 1:]
        growth = np.exp(m[row, :-1] / 2)
        numbers[row, :-1] = (survivors * growth + shares[row, :-1]) * growth
        f[row, :-1] = np.log1p(shares[row, :-1] / (survivors * growth))
    return numbers * scale, f
