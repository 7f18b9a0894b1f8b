"""Check ADAPT's settings against a stock, and decide which observations count. No JAX."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.by_age import RECRUITMENT_YEARS
from jaxstock.data.stock import Index, Stock, Timing
from jaxstock.errors import InputError
from jaxstock.models.protocol import Series
from jaxstock.text import ages_named, listed, spans

if TYPE_CHECKING:
    from jaxstock.models.adapt.options import Adapt


@dataclass(frozen=True, eq=False)
class Layout:
    """Observations have a row for each catch year and the next, and a column per series."""

    estimate_ages: list[int]
    mean_recruits: bool
    """The youngest survivors are the recent geometric mean."""
    plus_group_known: bool
    series: list[Series]
    timing: list[Timing]
    observed: NDArray
    weight: NDArray
    warnings: list[str]


def lay_out(model: "Adapt", stock: Stock) -> Layout:
    if not isinstance(stock, Stock):
        raise InputError(f"ADAPT needs a Stock with catch at age, not {type(stock).__name__}.")
    if not stock.indices:
        raise InputError("ADAPT needs at least one index of abundance. Add one.", ("indices",))
    _check_ages(model, stock)
    warnings = _zero_catch_warnings(stock)
    if stock.catch.plus_group and not stock.has_plus_group:
        warnings.append(
            f"The catch's last column is headed {stock.ages[-1]}+, but plus_group is false: it "
            "is treated as a single age."
        )
    empty = _empty_cells(model, stock, warnings)
    series, timing, columns, weights = [], [], [], []
    for index in stock.indices:
        ages = [age for age in index.values.ages if age in stock.ages]
        values = _usable(index, stock, empty, warnings)[:, np.isin(stock.ages, ages)]
        series += [Series(index.name, age) for age in ages]
        timing += [index.timing] * len(ages)
        columns.append(values)
        weights.append(index.weight * (values > 0))
    observed, weight = np.hstack(columns), np.hstack(weights)
    if not weight.any():
        raise InputError(
            f"no index has a positive value within the catch's years ({spans(stock.years)}) and "
            f"{ages_named(stock.ages)}. Check the years and ages of each index.",
            ("indices",),
        )
    youngest_seen = any(
        column.age == stock.ages[0] and seen
        for column, seen in zip(series, weight[-1], strict=True)
    )
    estimated = _estimate_ages(model, stock, youngest_seen)
    given = {*estimated, *model.fixed_survivors}
    if stock.ages[0] not in given:
        warnings.append(
            f"Age {stock.ages[0]} in {stock.years.stop} is neither estimated nor fixed: it is the "
            f"geometric mean of recruitment in {spans(stock.years[-RECRUITMENT_YEARS:])}."
        )
    return Layout(
        estimate_ages=estimated,
        mean_recruits=stock.ages[0] not in given,
        plus_group_known=stock.has_plus_group and stock.ages[-1] in given,
        series=series,
        timing=timing,
        observed=np.log(np.where(weight > 0, observed, 1.0)),
        weight=weight,
        warnings=warnings,
    )


def _n_ruled(stock: Stock) -> int:
    """How many of the oldest ages take their F from the rule."""
    return 2 if stock.has_plus_group else 1


def _check_ages(model: "Adapt", stock: Stock) -> None:
    for key in ("estimate_ages", "fixed_survivors", "oldest_f_ages", "mean_f_ages"):
        if outside := set(getattr(model, key) or ()) - set(stock.ages):
            raise InputError(
                f"the catch has {ages_named(stock.ages)}, not {ages_named(outside)}. Use its ages.",
                ("model", key),
            )
    if circular := set(model.oldest_f_ages) & set(stock.ages[-_n_ruled(stock) :]):
        raise InputError(
            f"F at {ages_named(circular)} comes from this rule, so it cannot be in it. "
            f"Use ages below {stock.ages[-_n_ruled(stock)]}.",
            ("model", "oldest_f_ages"),
        )
    last_catch = stock.catch.values[-1]
    for age, survivors in model.fixed_survivors.items():
        if survivors == 0 and age > stock.ages[0] and last_catch[stock.ages.index(age) - 1] > 0:
            raise InputError(
                f"no survivors at age {age} needs an infinite F, as that cohort was caught in "
                f"{stock.years[-1]}. Give a positive number.",
                ("model", "fixed_survivors"),
            )
    given = {*(model.estimate_ages or ()), *model.fixed_survivors}
    if stock.has_plus_group and stock.ages[-1] in given and not last_catch[-2:].all():
        raise InputError(
            f"the plus group's survivors can be set only if {ages_named(stock.ages[-2:])} were "
            f"both caught in {stock.years[-1]}. Leave age {stock.ages[-1]} to the oldest-age rule.",
            ("model", "estimate_ages"),
        )


def _estimate_ages(model: "Adapt", stock: Stock, youngest_seen: bool) -> list[int]:
    needed = set(stock.ages[1 : -1 if stock.has_plus_group else None])
    if model.estimate_ages is None:
        chosen = (needed | ({stock.ages[0]} if youngest_seen else set())) - {*model.fixed_survivors}
    else:
        chosen = set(model.estimate_ages)
    if uncovered := needed - chosen - set(model.fixed_survivors):
        raise InputError(
            f"nothing sets the survivors at {ages_named(uncovered)} in {stock.years.stop}. Add "
            "each to estimate_ages or to fixed_survivors.",
            ("model", "estimate_ages"),
        )
    if not chosen:
        raise InputError(
            "every age is fixed, which leaves nothing to fit. Estimate at least one.",
            ("model", "fixed_survivors"),
        )
    return sorted(chosen)


def _zero_catch_warnings(stock: Stock) -> list[str]:
    zero = stock.catch.values == 0
    zero[:, : -_n_ruled(stock)] = False
    if not zero.any():
        return []
    return [
        f"The catch is zero in {listed(stock.catch.cells(zero))}, where the oldest-age rule needs "
        "one to size the cohort. Each such cohort starts from its last positive catch under the "
        "same rule, and is carried forwards from there."
    ]


def _empty_cells(model: "Adapt", stock: Stock, warnings: list[str]) -> NDArray:
    """Where the back-calculation gives no fish, whatever the parameters."""
    caught = stock.catch.values > 0
    n_years, n_ages = caught.shape
    oldest = np.arange(n_ages) >= n_ages - _n_ruled(stock)
    in_rule = np.isin(stock.ages, model.oldest_f_ages)
    present = np.ones((n_years + 1, n_ages), bool)
    present[-1] = [model.fixed_survivors.get(age) != 0 for age in stock.ages]
    unknown = np.zeros_like(present)
    given = {*(model.estimate_ages or ()), *model.fixed_survivors}
    for row in reversed(range(n_years)):
        ruled = oldest | np.roll(unknown[row + 1], -1)
        unknown[row] = ruled & ~caught[row]
        present[row] = caught[row] | (~ruled & np.roll(present[row + 1], -1))
        by_survivors = row == n_years - 1 and stock.has_plus_group and stock.ages[-1] in given
        if (ruled & caught[row]).any() and not (in_rule & ~ruled & caught[row]).any():
            if by_survivors:
                continue
            year, unexplained = stock.years[row], np.array(stock.ages)[ruled & caught[row]]
            raise stock.catch.error(
                f"in {year}, there is no F at {ages_named(model.oldest_f_ages)}, so the rule "
                f"cannot explain the catch at {ages_named(unexplained)}. Widen oldest_f_ages to an "
                "age that was caught that year.",
                year,
            )
    for row in range(1, n_years + 1):
        arriving = np.append(False, present[row - 1, :-1])
        arriving[-1] |= stock.has_plus_group and present[row - 1, -1]
        present[row] = np.where(unknown[row], arriving, present[row])
    if stock.has_plus_group:
        present[-1, -1] = present[-2, -2:].any()
    if not present[:-1].all():
        warnings.append(
            f"The VPA has no fish in {listed(stock.catch.cells(~present[:-1]))}, as nothing was "
            "ever caught from those cohorts. Biomass in those years is too low by their weight."
        )
    return ~present


def _usable(index: Index, stock: Stock, empty: NDArray, warnings: list[str]) -> NDArray:
    """The index on the stock's years and ages, with zero where there is nothing to fit."""
    table, years = index.values, range(stock.years.start, stock.years.stop + 1)
    positive = table.values > 0
    if zeros := table.cells(table.values == 0):
        warnings.append(f"{index.name}: zero is treated as missing in {listed(zeros)}.")
    if outside := set(np.array(table.years)[positive.any(axis=1)]) - set(years):
        warnings.append(
            f"{index.name}: not used in {spans(outside)}, outside the VPA's {spans(years)}."
        )
    if outside := set(table.ages) - set(stock.ages):
        warnings.append(f"{index.name}: not used at {ages_named(outside)}, which has no catch.")
    values = np.nan_to_num(table.on_grid(years, stock.ages))
    if lost := [f"{years[y]} age {stock.ages[a]}" for y, a in np.argwhere(empty & (values > 0))]:
        warnings.append(f"{index.name}: not used in {listed(lost)}, where the VPA has no fish.")
    values[empty] = 0
    if values[-1].any() and index.timing != 0:
        warnings.append(
            f"{index.name}: {years[-1]} has no catch yet, so mortality up to the survey uses "
            f"the F of {years[-2]}."
        )
    return values
