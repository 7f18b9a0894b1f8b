"""Decide what sets each cohort in the last year: its survivors, its F, or a link. No JAX."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import ages_named
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError
from jaxstock.models.adapt.parameters import Registry, Slot, held, stacked
from jaxstock.models.parameter import LOG_RANGE, Parameter
from jaxstock.models.vpa.layout import Rule, check_ages

if TYPE_CHECKING:
    from jaxstock.models.adapt.options import Adapt

HIGHEST_TERMINAL_F = 5.0
_START_F = 0.3


class Terminal(NamedTuple):
    values: Slot
    """By the survivors' age: their number, or the F or link's ratio of the age below."""
    by_f: Any
    """By the age below. None if no cohort is set by its F."""
    reference: Any
    """By the age below, and then by age: the weights of the mean F that it is linked to."""
    fixed_survivors: Any
    """By the survivors' age: whether they are held at a given number above zero."""


def sources(model: "Adapt", stock: Stock, rule: Rule, youngest_seen: bool) -> dict[int, str]:
    """By the survivors' age: the setting that sets them. Ages left to a rule have none."""
    ages, found = stock.ages, dict[int, str]()
    for key in ("estimate_ages", "fixed_survivors", "estimate_f_ages", "fixed_f", "linked_f"):
        given = getattr(model, key) or ()
        check_ages(given, stock, ("model", key))
        for age in given:
            cohort = age + (key not in ("estimate_ages", "fixed_survivors"))
            if cohort in found or cohort not in ages:
                other = found.get(cohort, "the oldest-age rule")
                raise InputError(
                    f"{other} already sets the cohort of age {age}. Remove one.", ("model", key)
                )
            found[cohort] = key
    needed = ages[1 : -1 if rule.plus_group in ("equal-f", "forward") else None]
    if model.reference_age is not None:
        check_ages(
            [model.reference_age, model.reference_age + 1], stock, ("model", "reference_age")
        )
        found = {model.reference_age + 1: "estimate_f_ages"} | found
        found = dict.fromkeys(needed, "terminal_selectivity") | found
    if model.estimate_ages is None:
        found = dict.fromkeys([*needed, *ages[:youngest_seen]], "estimate_ages") | found
    if uncovered := set(needed) - set(found):
        raise InputError(
            f"nothing sets the survivors at {ages_named(uncovered)} in {stock.years.stop}. Add "
            "each to estimate_ages or to fixed_survivors, or link the F of the age below. A "
            'range of ages is written as "3-8".',
            ("model", "estimate_ages"),
        )
    _check_catches(model, stock, rule, found)
    return found


def terminal(model: "Adapt", stock: Stock, found: dict[int, str], registry: Registry) -> Terminal:
    ages, start = stock.ages, steady_state_numbers(stock)
    slots, reference = [], np.zeros((len(ages) - 1, len(ages) - 1))
    for column, age in enumerate(ages):
        source = found.get(age)
        if source == "estimate_ages":
            slots.append(registry.add(_survivors(stock, age, start[column]), abundance=1))
        elif source == "estimate_f_ages":
            slots.append(registry.add(_f(stock, age - 1), abundance=-1))
        elif source in ("linked_f", "terminal_selectivity"):
            others, ratio = _link(model, stock, age - 1, found)
            reference[column - 1] = np.isin(ages[:-1], others) / len(others)
            slots.append(held(ratio))
        else:
            slots.append(held(model.fixed_survivors.get(age, model.fixed_f.get(age - 1, 1.0))))
    by_f = np.array(
        [found.get(age) not in (None, "estimate_ages", "fixed_survivors") for age in ages[1:]]
    )
    fixed = np.array([model.fixed_survivors.get(age, 0) > 0 for age in ages])
    return Terminal(stacked(slots), by_f if by_f.any() else None, reference, fixed)


def steady_state_numbers(stock: Stock) -> NDArray:
    """The numbers at age that would yield the recent mean catch every year (Pope 1972)."""
    catch = stock.modelled_catch.values
    catch = np.maximum(catch[-5:].mean(axis=0), 1e-4 * catch.mean())
    m = stock.biology("natural_mortality")[-2]
    z = _START_F + m[-1]
    numbers = [catch[-1] * z / _START_F / -np.expm1(-z)]
    for caught, natural in zip(catch[-2::-1], m[-2::-1], strict=True):
        entering = numbers[-1] * (
            -np.expm1(-z) if stock.has_plus_group and len(numbers) == 1 else 1
        )
        numbers.append(entering * np.exp(natural) + caught * np.exp(natural / 2))
    return np.array(numbers[::-1])


def can_be_reference(age: int, stock: Stock, found: dict[int, str]) -> bool:
    """Whether this age has an F of its own in the last catch year, for a link to follow."""
    usable = ["estimate_f_ages", "fixed_f"]
    if not (stock.has_plus_group and age == stock.ages[-2]):
        usable += ["estimate_ages", "fixed_survivors"]
    is_set = age in stock.ages and found.get(age + 1) in usable
    return is_set and bool(stock.modelled_catch.values[-1, stock.ages.index(age)])


def _link(
    model: "Adapt", stock: Stock, age: int, found: dict[int, str]
) -> tuple[tuple[int, ...], float]:
    """The ages whose mean F this age follows, and its ratio to that mean."""
    key, ages = found[age + 1], stock.ages
    if key == "linked_f":
        others, ratio = model.linked_f[age].ages, model.linked_f[age].ratio
    else:
        selectivity, others = model.terminal_selectivity or (), (model.reference_age or 0,)
        if len(selectivity) != len(ages):
            raise InputError(f"needs a value for each of {ages_named(ages)}.", ("model", key))
        ratio = selectivity[ages.index(age)] / selectivity[ages.index(others[0])]
    for other in others:
        if not can_be_reference(other, stock, found):
            raise InputError(
                f"age {age} is linked to age {other}, which must have a catch in "
                f"{stock.years[-1]} and an F of its own. Link it to an age in estimate_f_ages.",
                ("model", key),
            )
    return others, ratio


def _check_catches(model: "Adapt", stock: Stock, rule: Rule, found: dict[int, str]) -> None:
    caught, year = (
        dict(zip(stock.ages, stock.modelled_catch.values[-1] > 0, strict=True)),
        stock.years[-1],
    )
    for age, key in found.items():
        if model.fixed_survivors.get(age) == 0 and caught.get(age - 1):
            raise InputError(
                f"no survivors at age {age} needs an infinite F, as that cohort was caught in "
                f"{year}. Give a positive number.",
                ("model", key),
            )
        if key not in ("estimate_ages", "fixed_survivors") and not caught[age - 1]:
            raise InputError(
                f"age {age - 1} has no catch in {year}, so its F cannot size it. Estimate or fix "
                f"the survivors at age {age} instead.",
                ("model", key),
            )
    oldest = stock.ages[-1]
    if stock.has_plus_group and oldest in found and not (caught[oldest] and caught[oldest - 1]):
        raise InputError(
            f"the plus group's survivors can be set only if {ages_named(stock.ages[-2:])} were "
            f"both caught in {year}. "
            + (
                'Set a younger stock.plus_age, or model.plus_group_method = "equal-f".'
                if rule.plus_group == "conserved"
                else f"Leave age {oldest} to the oldest-age rule."
            ),
            ("model", found[oldest]),
        )


def _f(stock: Stock, age: int) -> Parameter:
    meaning = f"F at age {age} in {stock.years[-1]}"
    return Parameter(f"f_age_{age}", _START_F, upper=HIGHEST_TERMINAL_F, meaning=meaning)


def _survivors(stock: Stock, age: int, start: float) -> Parameter:
    column = age - stock.ages[0]
    feeding = slice(max(column - 1, 0), column + (stock.has_plus_group and age == stock.ages[-1]))
    caught = stock.modelled_catch.values[-1, feeding].sum()
    meaning = f"the survivors at age {age} in {stock.years.stop}"
    lower, lower_means = start * np.exp(-LOG_RANGE), "a number as good as zero"
    if caught > 0:
        lower = caught * np.exp(-HIGHEST_TERMINAL_F)
        lower_means = f"the bound where F in {stock.years[-1]} is about {HIGHEST_TERMINAL_F:g}"
    name = f"survivors_age_{age}"
    return Parameter(name, start, lower, meaning=meaning, bound_meanings=(lower_means, None))
