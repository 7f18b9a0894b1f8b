"""Check the tuned VPA's settings against a stock, and decide which years tune it. No JAX."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import ages_named, listed, spans
from jaxstock.data.indices import AnyIndex, Effort, Index
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.errors import InputError, Key, Note
from jaxstock.models.vpa.layout import (
    Rule,
    empty_cells,
    oldest_rule,
    recruit_weights,
    require_ages,
    unused_catch_weights,
    without_empty_cells,
)
from jaxstock.models.vpa.observations import Observed, by_age

if TYPE_CHECKING:
    from jaxstock.models.tuned.options import TunedVpa

_FEWEST_YEARS = 3
_MANY_ZEROS = 0.1
_USED = {"name", "weight", "values", "effort", "timing", "catchability_trend"}


@dataclass(frozen=True, eq=False)
class Layout:
    rule: Rule
    tuned_ages: list[int]
    columns: list[Observed]
    weight: NDArray
    """By year and series: 1 where a year before the last tunes it."""
    last_weight: NDArray
    """By series: its fleet's weight, if it gives an estimate of the last year's F."""
    recruit_weights: NDArray
    warnings: list[str]


def lay_out(model: "TunedVpa", stock: Stock) -> Layout:
    require_ages("the tuned VPA", stock)
    rule, warnings, catch = oldest_rule(model, stock), list[str](), stock.modelled_catch
    warnings += unused_catch_weights("the tuned VPA", stock)
    ages = range(stock.ages[0], rule.ruled_age)
    if ruled := set(model.fixed_f) - set(ages):
        raise InputError(f"the oldest-age rule sets {ages_named(ruled)}.", ("model", "fixed_f"))
    for age in np.array(ages)[catch.values[-1, : len(ages)] == 0]:
        raise catch.error(
            f"age {age} has no catch in {stock.years[-1]}, so its F cannot size it. Leave it out "
            "with stock.first_age or stock.plus_age, or use ADAPT.",
            stock.years[-1],
        )
    empty = empty_cells(model, stock, rule, np.ones(len(stock.ages), bool), False, warnings)
    rule, columns = without_empty_cells(model, stock, rule, empty), []
    for position, index in enumerate(stock.indices):
        key = ("indices", position)
        rates = _catch_rates(index, key, stock)
        columns += by_age(rates, key, stock, np.zeros_like(empty), warnings)
    columns = [column for column in columns if column.series.age != stock.ages[-1]]
    weight, last_weight = _weights(columns, stock, empty, warnings)
    tuned = [age for age in ages if age not in model.fixed_f]
    informed = {c.series.age for c, w in zip(columns, last_weight, strict=True) if w}
    if untuned := set(tuned) - informed:
        raise InputError(
            f"no fleet tunes {ages_named(untuned)}: that takes effort, or an index at that age, in "
            f"{stock.years[-1]} and {_FEWEST_YEARS} earlier years. Add it, or hold its F here.",
            ("model", "fixed_f"),
        )
    if not tuned:
        raise InputError("every age is held, which leaves nothing to tune.", ("model", "fixed_f"))
    return Layout(
        rule, tuned, columns, weight, last_weight, _recruit_weights(model, stock), warnings
    )


def _catch_rates(index: AnyIndex, key: Key, stock: Stock) -> Index:
    if not isinstance(index, Index | Effort):
        raise InputError("the tuned VPA needs effort, or an index by age. Use ADAPT for this.", key)
    for name, field in type(index).model_fields.items():
        if name not in _USED and getattr(index, name) != field.default:
            raise InputError("does not apply to the tuned VPA. Remove it.", (*key, name))
    if isinstance(index, Index):
        return index.replace(timing=0)  # F is related to effort over the whole year
    effort = index.effort.at(stock.years)[:, None]
    catch = stock.modelled_catch.values[:, :-1]
    rates = np.where(catch > 0, catch, np.nan) / np.where(effort > 0, effort, np.nan)
    table = Table(rates, years=stock.years, ages=stock.ages[:-1])
    return Index(**{k: v for k, v in index if k != "effort"}, values=table, timing=0)


def _weights(
    columns: list[Observed], stock: Stock, empty: NDArray, warnings: list[str]
) -> tuple[NDArray, NDArray]:
    catch = stock.modelled_catch
    places = [stock.ages.index(column.series.age or 0) for column in columns]
    seen = np.array([column.weight > 0 for column in columns]).reshape(len(columns), -1).T
    if late := dict.fromkeys(c.series.fleet for c in columns if c.weight[-1]):
        warnings.append(
            Note(f"{listed(list(late))}: not used in {stock.years.stop}, which has no catch.")
        )
    seen[-1] = False
    tuning = np.zeros(catch.values.shape, bool)
    tuning[:, places] = seen[:-1].any(axis=1, keepdims=True)
    for row, column in np.argwhere(tuning & empty[:-1] & (catch.values > 0))[::-1]:
        later = row + len(stock.ages) - 1 - stock.has_plus_group - column
        raise InputError(
            f"the zero catch in {stock.years[later]} at age {stock.ages[column + later - row]} "
            "empties a cohort in the tuning years, so the VPA has no solution. Set a younger "
            "stock.plus_age.",
            ("model", "zero_catch"),
        )
    if unfished := catch.cells(tuning & (catch.values == 0)):
        text = f"Tuning leaves out {listed(unfished)}, where the catch is zero."
        warnings.append(text if len(unfished) > _MANY_ZEROS * tuning.sum() else Note(text))
    seen[:-1] &= catch.values[:, places] > 0
    last, seen[-2] = seen[-2].copy(), False
    enough = seen.sum(axis=0) >= _FEWEST_YEARS
    if idle := [c.series.label for c, ok in zip(columns, enough & last, strict=True) if not ok]:
        warnings.append(
            f"{listed(idle)}: no part in tuning, which takes a value in {stock.years[-1]} and in "
            f"{_FEWEST_YEARS} earlier years."
        )
    return 1.0 * seen * enough, enough * last * np.array([c.index.weight for c in columns])


def _recruit_weights(model: "TunedVpa", stock: Stock) -> NDArray:
    shrunk = model.shrinkage.years if model.shrinkage else 0
    earlier = stock.years[: len(stock.years) - shrunk]
    if shrunk and (len(earlier) < _FEWEST_YEARS or shrunk > len(stock.ages) - 2):
        raise InputError(
            f"must leave {_FEWEST_YEARS} earlier years, and not reach the two oldest ages. Use "
            "fewer.",
            ("model", "shrinkage", "years"),
        )
    weights, years = recruit_weights(model, stock, earlier)
    if years[-1] > earlier[-1] or len(years) < 2:
        raise InputError(f"needs two or more of {spans(earlier)}.", ("model", "recruitment_years"))
    return weights
