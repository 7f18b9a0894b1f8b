"""The settings of ADAPT."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from jaxstock._base.options import Bounds, Count, NonNegative, Options, Positive, Span, Whole
from jaxstock._base.text import ages_named
from jaxstock.data.ages import AgeOrAges, Cohorts, unambiguous
from jaxstock.data.blocks import Blocks
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError
from jaxstock.models.priors import Prior
from jaxstock.models.recruit_curve import RecruitCurve
from jaxstock.models.vpa.model import Rule, VpaModel, oldest_rule


class Link(Options):
    """A link makes an age's F in the last catch year a multiple of that at other ages."""

    age: AgeOrAges
    """The reference age, or several whose F is averaged: ``"4-5"``."""
    ratio: Positive = 1.0
    """The linked age's F over that of the reference age."""

    @property
    def ages(self) -> tuple[int, ...]:
        return self.age if isinstance(self.age, tuple) else (self.age,)


class Smoothing(Options):
    """A lognormal penalty on changes from year to year at the end of the assessment."""

    years: Annotated[Whole, Field(ge=2)]
    """The number of last catch years that the penalty ties together."""
    sd: Positive
    """The standard deviation of each yearly change, on the log scale."""
    ages: Span | None = None
    """The first and last age of a selectivity penalty. The default is all ages."""


class AdaptSettings(VpaModel):
    """The settings of `Adapt`, and the checks that need no data."""

    estimate_ages: Cohorts | None = None
    """Ages whose survivors, on 1 January after the last catch year, are estimated. The default is
    all that nothing else sets, but for an unsurveyed first age and an equal-F plus group."""
    fixed_survivors: dict[Whole, NonNegative] = Field(default_factory=dict)
    """Survivors that are held at a given number, by age."""
    estimate_f_ages: Cohorts | None = None
    """Ages whose F in the last catch year is estimated, in place of their survivors."""
    linked_f: dict[Whole, Link] = Field(default_factory=dict)
    """Links that set the last catch year's F, by age: ``{ 1 = { age = 2, ratio = 0.3 } }``."""
    terminal_selectivity: tuple[Positive, ...] | None = None
    """The selectivity at each age in the last catch year. It links the F of every age that nothing
    else sets to that of ``reference_age``."""
    reference_age: Whole | None = None
    """The age whose F in the last catch year sets the level of ``terminal_selectivity``."""
    f_ratio: Blocks | None = None
    """F at the oldest age or plus group, over the F that the rule gives it."""
    variance: Literal["given", "added", "scaled", "equal"] | None = None
    """Fit by maximum likelihood, where an observation's variance is that of its ``cv`` or ``sd``;
    that plus an estimate; that times an estimate; or an estimate. The default is least squares."""
    variance_by: Literal["all", "index", "series"] = "all"
    """Which observations share that estimate."""
    weighted_q: bool = True
    """False makes log q the plain mean of its log ratios, whatever their weights."""
    selectivity_penalty: Smoothing | None = None
    """A penalty on yearly changes in selectivity, which is F over the year's highest F below any
    plus group."""
    recruitment_penalty: Smoothing | None = None
    """A penalty on yearly changes in the numbers at the first age."""
    stock_recruit: RecruitCurve | None = None
    """A penalty on recruitment's deviations from a curve, whose parameters are estimated."""
    ridge: Annotated[NonNegative, Field(lt=1)] = 0.0
    """The weight w of a penalty on the last year's F (Okamura and others 2017): the objective
    gains ``w / (1 - w)`` times the sum of its squares, over all ages but the oldest."""
    priors: dict[str, Prior] = Field(default_factory=dict)
    """Lognormal priors, as penalties on the fit, by the parameter's name in ``summary.json``."""
    bounds: dict[str, Bounds] = Field(default_factory=dict)
    """The lower and upper bound of a parameter, by the same names."""
    guesses: dict[str, Positive] = Field(default_factory=dict)
    """One more start for the search, which needs none."""
    fixed: dict[str, Positive] = Field(default_factory=dict)
    """Holds ``alpha`` or ``beta`` of the stock-recruit curve."""
    starts: Annotated[Count, Field(le=1000)] = 8
    """The number of starting points that the search derives from the data."""
    start_seed: Annotated[Whole, Field(ge=0)] = 0
    """The seed of the random starting points, which follow the first five."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, prior in self.priors.items():
            if prior.model_dump(exclude_defaults=True).keys() != {"median", "sd"}:
                raise InputError("a penalty takes only median and sd.", ("priors", name))
        if both := set(self.estimate_ages or ()) & set(self.fixed_survivors):
            raise InputError(
                f"lists {ages_named(both)}, as does fixed_survivors. Take it out of one.",
                ("estimate_ages",),
            )
        if (self.terminal_selectivity is None) != (self.reference_age is None):
            raise InputError("goes with terminal_selectivity. Give both.", ("reference_age",))
        if self.stock_recruit and (
            not self.stock_recruit.sigma or self.stock_recruit.max_alpha_years
        ):
            raise InputError(
                "a penalty needs sigma, and takes a limit on alpha from bounds, not "
                "max_alpha_years.",
                ("stock_recruit",),
            )
        if self.recruitment_penalty and self.recruitment_penalty.ages:
            raise InputError("applies to selectivity. Remove it.", ("recruitment_penalty", "ages"))
        if self.variance and self.ridge:
            raise InputError("weighs a sum of squares. Remove it, or model.variance.", ("ridge",))
        if self.variance and not self.weighted_q:
            raise InputError("applies to least squares. Remove it.", ("weighted_q",))
        for name in set(self.fixed) - set({"alpha", "beta"} if self.stock_recruit else ()):
            raise InputError(
                "only a stock_recruit curve's alpha and beta are held here. Use fixed_survivors or "
                "fixed_f.",
                ("fixed", name),
            )
        return self

    @model_validator(mode="after")
    def _no_pair_like_a_range(self) -> Self:
        """Two ages cannot be meant as a range if another setting names a cohort between them."""
        by_f = [*(self.estimate_f_ages or ()), *self.fixed_f, *self.linked_f]
        named = [*(self.estimate_ages or ()), *self.fixed_survivors, *(age + 1 for age in by_f)]
        for key, lag in (("estimate_ages", 0), ("estimate_f_ages", 1)):
            ages = getattr(self, key)
            if ages and not any(ages[0] < age - lag < ages[-1] for age in named):
                unambiguous(ages, (key,))
        return self

    def rule_for(self, stock: Stock) -> Rule:
        return oldest_rule(self, stock, has_ratio=self.f_ratio is not None)
