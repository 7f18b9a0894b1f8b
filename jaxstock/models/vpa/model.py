"""What ADAPT and the tuned VPA share: the settings of the back-calculation, and their defaults."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from jaxstock._base.options import (
    Count,
    NonNegative,
    Number,
    Options,
    Positive,
    Share,
    Whole,
)
from jaxstock._base.pytree import AnyArray
from jaxstock._base.text import ages_named, spans
from jaxstock.data.ages import Ages, written
from jaxstock.data.period import Period, years_of
from jaxstock.data.stock import Stock
from jaxstock.errors import Caution, InputError, Key, Message, Note, Serious
from jaxstock.models.age_model import AgeModel
from jaxstock.models.ages.problem import check_ages
from jaxstock.models.model import Settled
from jaxstock.models.vpa.review import MATERIAL_GAP, plus_group_gap

TerminalF = Annotated[Positive, Field(le=10)]
_USUAL_COUNT = 3
_OFTEN_FLOORED = 0.01


@dataclass(frozen=True, eq=False)
class Rule:
    """The oldest-age rule and plus-group method, with their defaults filled in.

    The rule gives F at the oldest age as the mean of ``factors F`` over some younger ages.
    """

    plus_group: Literal["equal-f", "conserved", "forward"] | None
    ages: list[int]
    """The ages of its last block, even in a peel that ends before it, so that mean F is comparable.
    """
    weights: NDArray
    """By year and age: 1 where that F is in the mean."""
    factors: NDArray
    """By age: the factor that ``oldest_f_slope`` puts on its F."""
    ruled_age: int
    """The youngest age whose F the rule gives."""


class OldestBlock(Options):
    """The ages of the oldest-age rule from one year until the next block."""

    first_year: Whole
    """The first year in which these ages apply."""
    ages: Ages
    """F at the oldest age is the mean of F over these."""


class VpaModel(AgeModel):
    """The settings of the back-calculation, which ADAPT and the tuned VPA share."""

    oldest_f_ages: Ages | None = None
    """F at the oldest age is the mean of F over these."""
    oldest_f_count: Count | None = None
    """The number of ages just below the oldest that are in the mean, if ``oldest_f_ages`` is not
    given. The default is 3, or 1 if the plus group is conserved."""
    oldest_f_blocks: tuple[OldestBlock, ...] = ()
    """Other ages for the mean, from given years on: ``[{ first_year = 1980, ages = "5-7" }]``."""
    last_oldest_f_ages: Ages | None = None
    """The ages of the mean in the last catch year, if they differ."""
    oldest_f_mean: Literal["arithmetic", "geometric", "heincke"] = "arithmetic"
    """The kind of mean. Heincke's is the F of those ages' fish taken together; with it, the mean
    over ``last_oldest_f_ages`` is arithmetic."""
    oldest_f_slope: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    """An F j ages younger is multiplied by ``1 + j slope``, or if geometric by ``exp(j slope)``."""
    oldest_f_noise: NonNegative | Literal["from-logs", "from-differences"] = 0.0
    """The standard deviation of the bootstrap's yearly noise on the log of that mean; or take it
    from the fit's scatter about the mean, in logs or, as Punt (1994) did, in F itself."""
    oldest_f_distribution: Literal["lognormal", "normal"] = "lognormal"
    """The distribution of that noise. Normal noise is added to F, and its standard deviation is in
    units of F (Punt 1994, equation II.12b)."""
    oldest_f_floor: Annotated[Positive, Field(le=1)] = 0.01
    """Normal noise takes no F below this."""
    plus_group_method: Literal["equal-f", "conserved", "forward"] | None = None
    """How the plus group is calculated. ``"equal-f"`` is the Lowestoft method, and ``"conserved"``
    is ICCAT's. The default is equal F, unless there is an F-ratio, the mean includes the last true
    age, or equal F loses or gains over 5% of the stock a year."""
    zero_catch: Literal["carry", "empty"] = "carry"
    """What becomes of a cohort with no catch at the oldest age: it is carried forwards from its
    last catch, or it is empty."""
    fixed_f: dict[Whole, TerminalF] = Field(default_factory=dict)
    """Values at which F in the last catch year is held, by age."""
    mean_f_ages: Ages | None = None
    """The reported F is the mean over these. The default is the ages of the oldest-age rule, or
    of its last block."""
    season: tuple[Share, Share] = (0.0, 1.0)
    """The start and end of fishing, as shares of the year gone by."""
    catch_equation: Literal["baranov", "pope"] = "baranov"
    """Pope's approximation takes the catch at an instant in mid-season."""
    recruitment_years: Period | None = None
    """The years of mean recruitment: a span, a number of last years, or ``"all"``. The default is
    the last ten in ADAPT, and all that are not shrunk in the tuned VPA."""

    holds_its_choices: ClassVar[bool] = True

    @model_validator(mode="after")
    def _consistent_rule(self) -> Self:
        if self.oldest_f_ages and self.oldest_f_count:
            raise InputError("give either this or oldest_f_ages.", ("oldest_f_count",))
        for position, (before, block) in enumerate(pairwise(self.oldest_f_blocks), 1):
            if block.first_year <= before.first_year:
                key = ("oldest_f_blocks", position, "first_year")
                raise InputError("give a year after that of the block before.", key)
        if self.oldest_f_distribution == "normal" and self.oldest_f_noise == "from-logs":
            raise InputError(
                'normal noise is in units of F. Set oldest_f_noise = "from-differences", or to a '
                "number.",
                ("oldest_f_distribution",),
            )
        if self.season[0] >= self.season[1]:
            raise InputError("the start must come before the end, as in [0.25, 0.5].", ("season",))
        return self

    def rule_for(self, stock: Stock) -> Rule:
        """Return the oldest-age rule and plus-group method, with their defaults filled in."""
        return oldest_rule(self, stock)

    def conserving(self, stock: Stock) -> Self:
        """Return these equal-F settings with a conserved plus group, and the same mean F."""
        reported = self.mean_f_ages or written(self.rule_for(stock).ages)
        return self.replace(
            plus_group_method="conserved", oldest_f_count=None, mean_f_ages=reported
        )

    def settle(self, data: Stock, fit: Callable[[Self], Any]) -> Settled:
        return with_plus_group_method(self, data, fit)


def require_ages(model: str, stock: Stock) -> None:
    """Refuse a stock that lacks a complete catch at age, or an index."""
    if not isinstance(stock, Stock):
        raise InputError(f"{model} needs a Stock with catch at age, not {type(stock).__name__}.")
    if not stock.indices:
        raise InputError(f"{model} needs at least one index of abundance. Add one.", ("indices",))
    if stock.missing_catch and np.isnan(stock.observed_catch.values).any():
        years = np.array(stock.years)[np.isnan(stock.observed_catch.values).any(axis=1)]
        raise InputError(
            f"{model} needs every catch, and some of {spans(years)} are missing. Give them, or set "
            'model.kind = "state-space".',
            ("missing_catch",),
        )


def unused_catch_weights(model: str, stock: Stock) -> list[Message]:
    """Return a warning if the catch has observation weights, which a VPA ignores."""
    if (stock.weights_of_catches == (stock.modelled_catch.values > 0)).all():
        return []
    return [
        Serious(
            f"The catch's observation weights are not used, as {model} takes every catch as exact. "
            'To use them, set model.kind = "state-space".',
            "catch-weights-unused",
        )
    ]


def _rule_settings(model: VpaModel) -> dict[Key, tuple[int, ...]]:
    """Return the ages that are given for the oldest-age rule, by the setting that gives them."""
    found: dict[Key, tuple[int, ...]] = {
        ("model", key): getattr(model, key) or () for key in ("oldest_f_ages", "last_oldest_f_ages")
    }
    for position, block in enumerate(model.oldest_f_blocks):
        found["model", "oldest_f_blocks", position, "ages"] = block.ages
    return found


def oldest_rule(model: VpaModel, stock: Stock, *, has_ratio: bool = False) -> Rule:
    """Check the settings of the oldest-age rule against the stock, and fill in their defaults.

    Args:
        has_ratio: Whether the model has an F-ratio, which changes the defaults.
    """
    settings = _rule_settings(model)
    for key, given in settings.items():
        check_ages(given, stock, key)
    for name in ("mean_f_ages", "fixed_f"):
        check_ages(getattr(model, name), stock, ("model", name))
    method = model.plus_group_method
    if method and not stock.has_plus_group:
        raise InputError(
            "the stock has no plus group. Set stock.plus_group = true, or remove this.",
            ("model", "plus_group_method"),
        )
    if stock.has_plus_group and not method:
        in_mean = [model.oldest_f_ages or (), *(block.ages for block in model.oldest_f_blocks)]
        conserved = has_ratio or any(stock.ages[-2] in ages for ages in in_mean)
        method = "conserved" if conserved else "equal-f"
    if method == "conserved" and model.oldest_f_mean == "heincke":
        raise InputError(
            "Heincke's method does not apply to a conserved plus group. Set "
            'model.plus_group_method = "equal-f".',
            ("model", "oldest_f_mean"),
        )
    ruled = stock.ages[-2 if method in ("equal-f", "forward") else -1]
    count = model.oldest_f_count or (1 if method == "conserved" or has_ratio else _USUAL_COUNT)
    if model.oldest_f_count and ruled - count < stock.ages[0]:
        raise InputError(
            f"only {ages_named(range(stock.ages[0], ruled))} lie below age {ruled}. Use fewer.",
            ("model", "oldest_f_count"),
        )
    ages = list(model.oldest_f_ages or range(max(ruled - count, stock.ages[0]), ruled))
    weights = np.tile(np.isin(stock.ages, ages).astype(float), (len(stock.years), 1))
    for position, block in enumerate(model.oldest_f_blocks):
        # Against the whole table, as a peel may end before a block begins.
        if not stock.catch.years[0] <= block.first_year <= stock.catch.years[-1]:
            raise InputError(
                f"{block.first_year} is outside the catch's {spans(stock.catch.years)}. Use one.",
                ("model", "oldest_f_blocks", position, "first_year"),
            )
        ages = list(block.ages)
        weights[np.array(stock.years) >= block.first_year] = np.isin(stock.ages, ages)
    if model.last_oldest_f_ages:
        weights[-1] = np.isin(stock.ages, model.last_oldest_f_ages)
    for key, given in settings.items():
        if circular := [age for age in given if age >= ruled]:
            raise InputError(
                f"F at {ages_named(circular)} comes from this rule, so it cannot be in it. "
                f"Use ages below {ruled}.",
                key,
            )
    step = model.oldest_f_slope * (ruled - np.array(stock.ages)) * weights.any(axis=0)
    factors = np.exp(step) if model.oldest_f_mean == "geometric" else 1 + step
    if factors.min() <= 0:
        raise InputError("makes an F negative. Use a gentler slope.", ("model", "oldest_f_slope"))
    return Rule(method, ages, weights, factors, ruled)


def floored_noise(model: VpaModel, rule: Rule, f: AnyArray, sd: float) -> list[Message]:
    """Return a warning if normal noise of this size often takes F down to its floor."""
    if model.oldest_f_distribution != "normal" or not sd > 0:
        return []
    totals = (np.asarray(f) * rule.factors * rule.weights).sum(axis=1)
    means = totals / np.maximum(rule.weights.sum(axis=1), 1)
    room = np.maximum(means - model.oldest_f_floor, 0)
    share = np.mean([math.erfc(x / sd / math.sqrt(2)) / 2 for x in room])
    if not share > _OFTEN_FLOORED:
        return []
    return [
        Caution(
            f"Normal noise takes the oldest age's F down to its floor of {model.oldest_f_floor:g} "
            f"in about {share:.0%} of draws, so the upper ends of the intervals of past biomass "
            'depend on that floor. Consider model.oldest_f_distribution = "lognormal".',
            "oldest-f-at-floor",
        )
    ]


def recruit_weights(model: VpaModel, stock: Stock, default: range) -> tuple[NDArray, list[int]]:
    """Return 1 for each catch year that is in mean recruitment, and the list of those years."""
    period = model.recruitment_years
    key = ("model", "recruitment_years")
    years = years_of(period, stock.years, key) if period else list(default)
    return np.isin(stock.years, years).astype(float), years


def with_plus_group_method(model: VpaModel, stock: Stock, fit: Callable[[Any], Any]) -> Settled:
    """Take equal F, unless it loses or gains many fish and a fit that conserves them converges."""
    if model.plus_group_method or model.rule_for(stock).plus_group != "equal-f":
        return Settled(model)
    equal_f = model.replace(plus_group_method="equal-f")
    gap = plus_group_gap(stock, fit(equal_f).state)
    if not abs(gap) > MATERIAL_GAP:
        return Settled(equal_f)
    for ages in _rules_to_try(model, stock):
        with suppress(InputError):
            conserved = model.conserving(stock).replace(oldest_f_ages=written(ages))
            if fit(conserved).converged:
                text = (
                    f"The plus group is conserved, with the mean F of {ages_named(ages)}. With "
                    f"equal F it would {'lose' if gap > 0 else 'gain'} {abs(gap):.0%} of the stock "
                    "a year."
                )
                return Settled(conserved, [Note(text, "plus-group-conserved")])
    return Settled(equal_f)


def _rules_to_try(model: VpaModel, stock: Stock) -> tuple[list[int], list[int]]:
    """Return the rule's usual ages, and then the same with the last true age.

    Where the plus group's catch falls sharply, no F at the last true age conserves it, unless that
    F also raises the group's own by being part of the mean.
    """
    ages = model.replace(oldest_f_blocks=()).rule_for(stock).ages
    return ages, [*ages, stock.ages[-2]]
