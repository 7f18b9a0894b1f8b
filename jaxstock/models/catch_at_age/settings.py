"""The settings of the statistical catch-at-age model."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxstock._base.options import NonNegative, Number, Options, Positive, Whole
from jaxstock.data.ages import Ages
from jaxstock.data.period import Period
from jaxstock.errors import InputError
from jaxstock.models.age_model import AgeModel

Composition = Literal["multinomial", "dirichlet-multinomial", "logistic-normal"]
Form = Literal["by-age", "logistic", "double-logistic"]


class Penalised(Options):
    """Whether something is estimated, and any lognormal penalty on it."""

    fixed: bool = False
    """It is not estimated, and has no penalty."""
    cv: Positive | None = None
    """The coefficient of variation of the penalty. Without it there is none."""
    emphasis: NonNegative = 1.0
    """A factor on the penalty, which ASAP calls lambda. Zero removes it."""

    @property
    def has_penalty(self) -> bool:
        return not self.fixed and self.cv is not None and self.emphasis > 0


class Estimated(Penalised):
    """One parameter. A plain number holds it at that value, and a ``cv`` gives it a prior."""

    start: NonNegative | None = None
    """Where the search begins, and the median of any prior. The default follows from the data."""

    @model_validator(mode="after")
    def _has_its_value(self) -> Self:
        if (self.fixed and self.start is None) or (self.has_penalty and not self.start):
            fault = "is the value that is held, or the median of the prior, which is above zero."
            raise InputError(f"{fault} Give it.", ("start",))
        return self


def _held_if_a_number(given: Any) -> Any:
    is_number = isinstance(given, int | float) and not isinstance(given, bool)
    return {"start": given, "fixed": True} if is_number else given


Value = Annotated[Estimated, BeforeValidator(_held_if_a_number)]


class Selectivity(Options):
    """The selectivity of an index, or of a fleet in one block of years."""

    form: Form = "by-age"
    """A value for each age, a rising curve, or a rising curve times a falling one. The curves are
    scaled to peak at 1."""
    years: Ages | tuple[()] | None = None
    """The years of a fleet's block: ``"1990-2005"``. The default is those of no other block."""
    name: str = ""
    """Blocks with the same name, in any fleet, share their parameters. The first gives them."""
    parameters: tuple[Value, ...] | None = None
    """By age, a value from 0 to 1 for each of the stock's ages, of which one should be held. For a
    curve, the age of 50% selection and the width of the rise in years, then any two for the fall.
    By default each age has its own, relative to that of the oldest or of the best-sampled age."""
    flat_from: Whole | None = None
    """This and all older ages share one value by age. If there are no ``parameters``, the default
    for a fleet is the oldest age that an index counts, or else the oldest but one."""
    dome: bool | None = None
    """Whether the oldest ages may be less selected than others, if there are no ``parameters``.
    By default they may, but for the fleet that lands the oldest fish. If every selectivity has a
    dome, the model can hide any number of old fish."""

    @property
    def leaves_the_dome_open(self) -> bool:
        """Whether the default decides if it may have a dome."""
        return self.form == "by-age" and self.parameters is None and self.dome is None


class FleetModel(Options):
    """How a fleet fishes, and how its catch is fitted."""

    selectivity: tuple[Selectivity, ...] = ()
    """Its blocks of years. By default each has 12 to 23 years, and a selectivity by age."""
    first_f: Value = Estimated()
    """Its fully selected F in the first year."""
    f_steps: Penalised = Penalised()
    """The changes in its log F from year to year. If they are fixed, F is constant."""
    emphasis: NonNegative = 1.0
    """A factor on the negative log-likelihood of its landings in weight."""
    discards_emphasis: NonNegative = 1.0
    """The same for its discards in weight."""
    composition: Composition | None = None
    """The distribution of its age compositions. The default is the model's."""
    directed: bool = True
    """False keeps its F as it last was, in forecasts and reference points."""


class IndexModel(Options):
    """How an index sees the stock, and how it is fitted."""

    selectivity: Selectivity | None = None
    """The default is by age if it has ages, and otherwise that which the index itself gives."""
    fleet: str | None = None
    """A fleet whose selectivity it has, in each year."""
    q: Value = Estimated()
    """Its catchability, at its first observation."""
    q_steps: Penalised = Penalised(fixed=True)
    """The changes in its log catchability from one observation to the next."""
    emphasis: NonNegative = 1.0
    """A factor on the negative log-likelihood of its totals."""
    composition: Composition | None = None
    """The distribution of its age compositions. The default is the model's."""
    timing: Number | None = None
    """A time outside the year, in place of the index's own. ASAP's month 0 is -1/12."""


class RecruitDeviations(Penalised):
    """The deviations of log recruits from the curve, which sum to zero."""

    cv: Positive | dict[int, Positive] = 1.0  # type: ignore[assignment]
    """The coefficient of variation of recruits about the curve: one number, or one by year."""


class FirstNumbers(Penalised):
    """The numbers of the first year, at all ages but the first."""

    cv: Positive = 10.0
    """The coefficient of variation of the penalty. The default only keeps the numbers finite."""
    start: tuple[Positive, ...] | None = None
    """The numbers at each of the stock's ages. The default follows from the catch."""
    towards: Literal["equilibrium", "start"] = "equilibrium"
    """What the penalty pulls them to: the equilibrium at that year's mortality, or ``start``."""

    @model_validator(mode="after")
    def _has_its_values(self) -> Self:
        if self.start is None and (self.fixed or self.towards == "start"):
            raise InputError("is needed to hold the numbers, or to pull them. Give it.", ("start",))
        return self


class CatchAtAgeSettings(AgeModel):
    """The settings of `CatchAtAge`."""

    fleets: dict[str, FleetModel] = Field(default_factory=dict)
    """By fleet: ``selectivity``, ``first_f`` and so on. A stock without fleets has one, named
    ``catch``."""
    indices: dict[str, IndexModel] = Field(default_factory=dict)
    """By index: ``selectivity``, ``q`` and so on."""
    composition: Composition = "multinomial"
    """The distribution of the age compositions."""
    reweight: bool | None = None
    """Rescale the sample sizes of multinomial compositions until they suit the errors of the mean
    ages (Francis 2011). By default it is done to those for which the data give no size."""
    sample_size_factors: dict[str, Positive] = Field(default_factory=dict)
    """Factors on the sample sizes of a fleet, its discards or an index, which are then not
    reweighted: ``{ "trawl discards" = 0.5 }``."""
    steepness: Value = Estimated(start=1.0, fixed=True)
    """The share of unfished recruitment that a fifth of the unfished SSB gives, on the curve of
    Beverton and Holt (1957). At 1, recruits vary about a constant."""
    unfished_recruits: Value | None = None
    """The recruits of the unfished stock, which scale the curve. They are estimated by default."""
    unfished_ssb: Value | None = None
    """The SSB of the unfished stock, to scale the curve in their place."""
    recruit_deviations: RecruitDeviations = RecruitDeviations()
    """The penalty on the recruits' deviations from the curve: ``{ cv = 0.6 }``."""
    first_numbers: FirstNumbers = FirstNumbers()
    """The first year's numbers at age: their ``start``, and any penalty."""
    max_f: Positive = 5.0
    """A fleet's F at its most selected age is penalised above this."""
    mean_f_ages: Ages | None = None
    """The reported F is the mean over these. The default is the middle half of the catch."""
    mean_f_weighting: Literal["equal", "numbers", "biomass"] = "equal"
    """The weights of those ages in the reported F. Abundance is that of 1 January."""
    recruitment_years: Period | None = None
    """The years whose recruits a forecast draws from, if steepness is held at 1: a span, a number
    of last years, or ``"all"``. The default is the last ten."""
    conventions: Literal["standard", "asap", "asap-with-constants"] = "standard"
    """ASAP's conventions give its objective, without or with its likelihood constants. They take a
    zero catch and a negative proportion as they stand, and some of their terms move the fit."""

    @property
    def has_curve(self) -> bool:
        """Whether recruitment depends on SSB."""
        return not (self.steepness.fixed and self.steepness.start == 1)

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if self.unfished_recruits and self.unfished_ssb:
            raise InputError("give either this or unfished_recruits.", ("unfished_ssb",))
        if (start := self.steepness.start) is not None and not 0.2 < start <= 1:
            raise InputError(f"is {start:g}. Give more than 0.2, and at most 1.", ("steepness",))
        return self
