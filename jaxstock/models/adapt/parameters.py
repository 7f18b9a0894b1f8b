"""ADAPT's parameters: what sets each cohort in the last year, and the F-ratio."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import NDArray

from jaxstock._base.pytree import AnyArray
from jaxstock._base.text import ages_named, spans, suggestion
from jaxstock.data.blocks import Block
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Key
from jaxstock.models.adapt.settings import AdaptSettings
from jaxstock.models.ages.problem import check_ages
from jaxstock.models.parameter import LOG_RANGE, Parameter, ParameterArray
from jaxstock.models.parameters import Parameters
from jaxstock.models.vpa.model import Rule

_RATIO_BOUNDS = (0.01, 100.0)
HIGHEST_TERMINAL_F = 5.0
_START_F = 0.3


Element = Parameter | float
"""An element of one of ADAPT's arrays is either estimated or held at a number."""


class Registry:
    """Collects ADAPT's parameters, and gives them the bounds, priors and guesses of the settings.

    The solver's vector has them in the order in which they are added.
    """

    def __init__(self, model: AdaptSettings) -> None:
        self.model = model
        self.free: dict[str, Parameter] = {}
        self.ties: list[tuple[Element, Element]] = []
        """Pairs whose log ratio is penalised: a parameter and its prior median, or its forerunner
        in a random walk."""
        self.tie_sd: list[float] = []
        self._abundance: list[int] = []
        self._arrays: dict[str, Sequence[Any]] = {}

    def declare(self, name: str, elements: Sequence[Any]) -> None:
        """Make these nested lists of elements the array ``p[name]``."""
        self._arrays[name] = elements

    def add(
        self,
        parameter: Parameter,
        *,
        abundance: int = 0,
        bounds: tuple[float, float] | None = None,
    ) -> Parameter:
        """Add a parameter and return it, or return the one that has its name already.

        Args:
            abundance: 1 if it rises with the size of the stock, -1 if it falls, and otherwise 0.
                The starts of the search use this.
            bounds: They replace the parameter's own, unless ``model.bounds`` names it.
        """
        name = parameter.name
        if name in self.free:
            return self.free[name]
        if bounds := self.model.bounds.get(name, bounds):
            parameter = replace(
                parameter, lower=bounds[0], upper=bounds[1], bound_meanings=("", "")
            )
        self.free[name] = parameter
        self._abundance.append(abundance)
        if prior := self.model.priors.get(name):
            self._tie(parameter, prior.median or 1.0, prior.sd or 1.0)
        return parameter

    def _tie(self, first: Parameter, second: Element, sd: float) -> None:
        self.ties.append((first, second))
        self.tie_sd.append(sd)

    def by_year(
        self,
        blocks: Sequence[Block],
        years: range,
        like: Parameter,
        key: Key,
        abundance: int = 0,
    ) -> list[Element]:
        """Return the parameter or held value that the blocks give each year.

        Args:
            like: Each new parameter is a copy of this, with its block's first year in its name.
            key: The setting that has the blocks, for errors.
        """
        elements: list[Element] = []
        ends = [*(block.first_year or 0 for block in blocks[1:]), years.stop]
        if (blocks[0].first_year or 0) > years[0]:
            raise InputError(f"must start by {years[0]}. Remove it.", (*key, 0, "first_year"))
        for block, end in zip(blocks, ends, strict=True):
            span = range(years[0] + len(elements), min(end, years.stop))
            if not block.estimate or not span:
                elements += [block.value or 1.0] * len(span)
                continue
            parts = [range(year, year + 1) for year in span] if block.yearly else [span]
            for part in parts:
                name = block.name or like.name
                if block.yearly or (len(blocks) > 1 and not block.name):
                    name += f"_{part[0]}"
                is_new = name not in self.free
                meaning = f"{like.meaning} in {spans(part)}"
                start = block.value or like.start
                parameter = replace(like, name=name, meaning=meaning, start=start, prior=None)
                parameter = self.add(parameter, bounds=block.bounds, abundance=abundance)
                if block.prior_sd and is_new:
                    self._tie(parameter, block.value or 1.0, block.prior_sd)
                if block.step_sd and elements:
                    self._tie(parameter, elements[-1], block.step_sd)
                elements += [parameter] * len(part)
        return elements

    def check_names(self, variances: Sequence[str]) -> None:
        """Refuse a prior, guess or bound whose name is that of no parameter."""
        known = list(self.free)
        settings: Mapping[str, Any] = {
            "priors": known,
            "guesses": known,
            "bounds": [*known, *variances],
        }
        for key, names in settings.items():
            for name in set(getattr(self.model, key)) - set(names):
                raise InputError(
                    f"no such parameter. {suggestion(name, names)}", ("model", key, name)
                )

    def parameters(self) -> Parameters:
        """Return all that has been declared, with the starts of the search."""
        started = {
            name: replace(parameter, start=starts)
            for (name, parameter), starts in zip(self.free.items(), self._starts().T, strict=True)
        }

        def with_starts(element: Element) -> Element:
            return started[element.name] if isinstance(element, Parameter) else element

        arrays = self._arrays | ({"tied": self.ties} if self.ties else {})
        declared = [ParameterArray(x, jax.tree.map(with_starts, arrays[x])) for x in arrays]
        return Parameters.of(declared, order=list(self.free))

    def _starts(self) -> NDArray:
        """Return a row for any guesses, five stocks from small to vast, and then random stocks."""
        model = self.model
        rng = np.random.default_rng(self.model.start_seed)
        sizes = np.resize(np.log([1, 0.3, 3, 10, 30]), model.starts)
        shifts = sizes[:, None] + rng.normal(size=(model.starts, len(self.free)))
        shifts[:5] = sizes[:5, None]
        table = [one.start for one in self.free.values()] * np.exp(shifts * self._abundance)
        if not model.guesses:
            return table
        guessed = [model.guesses.get(name, one.start) for name, one in self.free.items()]
        return np.vstack([np.array(guessed), table])


class Terminal(NamedTuple):
    """How the parameters ``survivors`` and ``terminal_f`` set each cohort in the last year."""

    by_f: Bool[AnyArray, " age-1"] | None
    """By age in the last catch year: whether that cohort is set by its F. None if no cohort is."""
    reference: Float[AnyArray, "age-1 age-1"]
    """A row for each linked age, with the weights of the mean F that it follows. Its element of
    ``terminal_f`` is then the ratio to that mean."""
    fixed_survivors: Bool[AnyArray, " age"]
    """By the survivors' age: whether they are held at a given number above zero."""
    survivor_error: Float[AnyArray, " age"]
    """A factor on those numbers. It is 1 unless they are given an error."""


def sources(model: AdaptSettings, stock: Stock, rule: Rule, youngest_seen: bool) -> dict[int, str]:
    """Return the name of the setting that sets each cohort, by the age of its survivors.

    A cohort that is left to the oldest-age rule or to mean recruitment has no entry.

    Args:
        youngest_seen: Whether an index shows the first age in the year after the last catch.
    """
    ages = stock.ages
    found = dict[int, str]()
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


def terminal(
    model: AdaptSettings, stock: Stock, found: dict[int, str], registry: Registry
) -> Terminal:
    """Declare ``survivors`` and ``terminal_f``, given the `sources` of the cohorts."""
    ages = stock.ages
    start = steady_state_numbers(stock)
    reference = np.zeros((len(ages) - 1, len(ages) - 1))
    # Both lists go by the survivors' age. The equations replace each 1 that is left in them.
    survivors: list[Element] = [model.fixed_survivors.get(age, 1.0) for age in ages]
    f: list[Element] = [model.fixed_f.get(age - 1, 1.0) for age in ages]
    for column, age in enumerate(ages):
        source = found.get(age)
        if source == "estimate_ages":
            survivors[column] = registry.add(_survivors(stock, age, start[column]), abundance=1)
        elif source == "estimate_f_ages":
            f[column] = registry.add(_f(stock, age - 1), abundance=-1)
        elif source in ("linked_f", "terminal_selectivity"):
            others, f[column] = _link(model, stock, age - 1, found)
            reference[column - 1] = np.isin(ages[:-1], others) / len(others)
    by_f = np.array(
        [found.get(age) not in (None, "estimate_ages", "fixed_survivors") for age in ages[1:]]
    )
    fixed = np.array([model.fixed_survivors.get(age, 0) > 0 for age in ages])
    registry.declare("survivors", survivors)
    registry.declare("terminal_f", f[1:])
    return Terminal(by_f if by_f.any() else None, reference, fixed, np.ones(len(ages)))


def steady_state_numbers(stock: Stock) -> NDArray:
    """Return the numbers at age that would yield the recent mean catch every year.

    They are worked down from the oldest age by ``N[a] = N[a+1] exp(M) + C[a] exp(M / 2)`` (Pope
    1972), and give the search its scale.
    """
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
    """Say whether this age has an F of its own in the last catch year, for a link to follow."""
    usable = ["estimate_f_ages", "fixed_f"]
    if not (stock.has_plus_group and age == stock.ages[-2]):
        usable += ["estimate_ages", "fixed_survivors"]
    is_set = age in stock.ages and found.get(age + 1) in usable
    return is_set and bool(stock.modelled_catch.values[-1, stock.ages.index(age)])


def _link(
    model: AdaptSettings, stock: Stock, age: int, found: dict[int, str]
) -> tuple[tuple[int, ...], float]:
    """Return the ages whose mean F this age follows, and its ratio to that mean."""
    key = found[age + 1]
    ages = stock.ages
    if key == "linked_f":
        others, ratio = model.linked_f[age].ages, model.linked_f[age].ratio
    else:
        selectivity = model.terminal_selectivity or ()
        others = (model.reference_age or 0,)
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


def _check_catches(model: AdaptSettings, stock: Stock, rule: Rule, found: dict[int, str]) -> None:
    """Refuse a setting for which the last year's catch equation has no solution."""
    caught = dict(zip(stock.ages, stock.modelled_catch.values[-1] > 0, strict=True))
    year = stock.years[-1]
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
    """Declare the survivors at one age. Their lower bound stands for an implausibly high F."""
    column = age - stock.ages[0]
    feeding = slice(max(column - 1, 0), column + (stock.has_plus_group and age == stock.ages[-1]))
    caught = stock.modelled_catch.values[-1, feeding].sum()
    meaning = f"the survivors at age {age} in {stock.years.stop}"
    lower = start * np.exp(-LOG_RANGE)
    lower_means = "a number as good as zero"
    if caught > 0:
        lower = caught * np.exp(-HIGHEST_TERMINAL_F)
        lower_means = f"the bound where F in {stock.years[-1]} is about {HIGHEST_TERMINAL_F:g}"
    name = f"survivors_age_{age}"
    return Parameter(name, start, lower, meaning=meaning, bound_meanings=(lower_means, None))


def f_ratio(model: AdaptSettings, stock: Stock, registry: Registry) -> NDArray:
    """Declare any ``f_ratio`` by year, and return the standard deviation of its log's noise."""
    noise = np.zeros(len(stock.years))
    if model.f_ratio is None:
        return noise
    for block in model.f_ratio:
        noise[np.array(stock.years) >= (block.first_year or 0)] = block.noise_sd
    like = Parameter("f_ratio", 1.0, *_RATIO_BOUNDS, meaning="the F-ratio")
    by_year = registry.by_year(model.f_ratio, stock.years, like, ("model", "f_ratio"))
    registry.declare("f_ratio", by_year)
    return noise
