"""The settings of forecasts and of risk tables."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    field_validator,
    model_validator,
)

from jaxstock.data.by_age import RECENT_YEARS, ByAge
from jaxstock.data.options import Count, NonNegative, Number, Options, Positive, Probability, Whole
from jaxstock.errors import InputError
from jaxstock.models.vpa.options import RecruitCurve

MAX_QUOTAS = 10_000
MAX_FORECAST_YEARS = 500

_BY_YEAR = TypeAdapter(dict[Whole, Annotated[NonNegative, Field(allow_inf_nan=False)]])
_ONE = TypeAdapter(Annotated[NonNegative, Field(allow_inf_nan=False)])


def _recruits(value: Any) -> float | dict[int, float]:
    if isinstance(value, list | tuple):
        raise InputError(
            "give one number, or a number per year as in { 2031 = 25000, 2032 = 9000 }."
        )
    return (_BY_YEAR if isinstance(value, dict) else _ONE).validate_python(value)


_RULE = re.compile(r"status-quo|previous|fmax|fmsy|f0\.\d*[1-9]|f[1-9]\d?(\.\d+)?%")


def _rule(name: str) -> str:
    if not _RULE.fullmatch(name := name.lower()):
        raise InputError(
            f"'{name}' is not a rule. Use status-quo, previous, f0.1, f40%, fmax or fmsy."
        )
    return name


Rule = Annotated[str, AfterValidator(_rule)]
Rules = Annotated[
    tuple[Rule, ...], Field(max_length=20), AfterValidator(lambda x: (*dict.fromkeys(x),))
]


class Harvest(Options):
    """One year's fishing. Give exactly one of these."""

    quota: NonNegative | None = None
    """Catch in weight."""
    f: NonNegative | None = None
    """Fishing mortality. In a stock with ages it multiplies the selectivity."""
    f_multiplier: NonNegative | None = None
    """A multiple of the last assessed year's F, with the forecast's selectivity."""
    rule: Rule | None = None
    """``"status-quo"``, the assessed F at each age; ``"previous"``, that of the year before; or a
    reference point such as ``"f0.1"``, ``"f40%"`` of unfished SSB per recruit, ``"fmax"`` or
    ``"fmsy"``."""

    @property
    def label(self) -> str:
        key, value = next((key, value) for key, value in self if value is not None)
        return value if key == "rule" else f"{key}_{value:g}"

    @model_validator(mode="before")
    @classmethod
    def _explicit(cls, value: Any) -> Any:
        if not isinstance(value, dict | cls):
            raise InputError(
                f"say whether {value!r} is a quota or an F: {{ quota = ... }} or {{ f = ... }}."
            )
        return value

    @model_validator(mode="after")
    def _one(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise InputError("give exactly one of quota, f, f_multiplier and rule for each year.")
        return self


class Recruitment(RecruitCurve):
    """Future recruitment from a curve, which is fitted to the assessment and to each replicate."""

    stochastic: bool = True
    """Each replicate draws its own deviations. The point forecast has none."""
    min_sigma: NonNegative = 0.0
    """A floor on an estimated ``sigma``."""
    replace_recent: Annotated[Whole, Field(ge=0)] = 0
    """The recruits of this many last catch years, and of the next, also come from the curve."""


class Growth(Options):
    """A plus group's weight from its mean age t: ``a (l_inf (1 - exp(-k (t - t0))))**b``."""

    l_inf: Positive
    """The asymptotic length."""
    k: Positive
    """Per year."""
    t0: Number
    """With age counted from 1 January."""
    a: Positive
    """In the stock's unit of weight."""
    b: Positive
    """The exponent."""
    equilibrium_age: Literal["discrete", "continuous"] = "discrete"
    """The group's mean age on 1 January is its first plus ``1 / (exp(Z) - 1)``, which a long
    forecast reaches; or plus ``1 / Z``, about half a year more."""
    unfished_from_curve: bool = False
    """Unfished biomass takes every age's weight from the curve."""


class Forecast(Options):
    """What happens after the last catch year. Results state every default that they used."""

    years: Annotated[tuple[Harvest, ...], Field(max_length=MAX_FORECAST_YEARS)] = ()
    """The fishing in each year, from the one after the last catch."""
    max_f: Annotated[Positive, Field(le=20)] = 5.0
    """A quota that needs a higher F is cut to the catch at this one, and flagged. It also caps
    reference points."""
    recruits: Annotated[float | dict[int, float], PlainValidator(_recruits)] | None = None
    """From the second forecast year on: a number, or a number by year. The default is the
    model's mean recruitment, or ``recruitment``."""
    recruitment: Recruitment | None = None
    """A stock-recruit curve."""
    scale_recruits: dict[Whole, Positive] = Field(default_factory=dict)
    """By recent year: a factor on its recruits, which then run forwards through their catches."""
    status_quo_years: Count = 1
    """The status quo is the mean F at age over this many last years."""
    status_biomass: Literal["ssb", "exploitable"] | None = None
    """The B of B/Bmsy. The default is SSB, if the stock has a maturity."""
    growth: Growth | None = None
    """Of the plus group."""
    starting_numbers: dict[Whole, NonNegative] = Field(default_factory=dict)
    """By age, in place of the fit's survivors, in the forecast alone."""
    selectivity: ByAge | None = None
    """By age. The default is the recent mean of F, scaled to peak at 1."""
    selectivity_years: Count = RECENT_YEARS
    """How many years are in that mean."""
    selectivity_lag: Annotated[Whole, Field(ge=0)] = 0
    """How many last years it leaves out."""
    selectivity_mean: Literal["relative", "geometric"] = "relative"
    """Of F over each year's highest; or the geometric mean of F."""
    hold_selectivity: bool = False
    """Every replicate takes the estimate's, and not its own."""
    biology_years: Count = RECENT_YEARS
    """Where the stock's tables end, biology is the mean over this many last catch years."""
    natural_mortality: ByAge | None = None
    """By age, in place of the stock's."""
    weight: ByAge | None = None
    """By age, in place of the stock's."""
    catch_weight: ByAge | None = None
    """By age, in place of the stock's."""
    spawning_weight: ByAge | None = None
    """By age, in place of the stock's."""
    maturity: ByAge | None = None
    """By age, in place of the stock's."""


class ReferencePoints(Options):
    """Equilibria under the forecast's first-year assumptions. MSY and Fmax are always given."""

    rules: Rules = ("f0.1",)
    """Further ones, such as ``"f0.2"`` or ``"f40%"``."""

    @field_validator("rules")
    @classmethod
    def _equilibria(cls, rules: tuple[str, ...]) -> tuple[str, ...]:
        for rule in {"status-quo", "previous"} & set(rules):
            raise InputError(f"'{rule}' is not a reference point. Remove it.")
        return rules


class CatchLimits(Options):
    """The catch under each rule in the two years after the last catch."""

    rules: Annotated[Rules, Field(min_length=1)] = ("f0.1", "status-quo")
    """As in a forecast's year."""
    interim: Annotated[tuple[Harvest, ...], Field(min_length=1, max_length=50)] = (
        Harvest(rule="status-quo"),
    )
    """Each is an alternative for the first year, when the limit is for the second."""


class QuotaGrid(Options):
    """Evenly spaced quotas, ``stop`` included."""

    start: NonNegative = 0.0
    stop: NonNegative
    step: Positive

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.stop < self.start:
            raise InputError("stop is below start. Swap them.")
        if (self.stop - self.start) / self.step >= MAX_QUOTAS:
            raise InputError(f"this gives over {MAX_QUOTAS:,} quotas. Use a larger step.")
        return self

    def values(self) -> list[float]:
        steps = np.arange(int((self.stop - self.start) / self.step + 1e-9) + 1)
        return [float(f"{quota:.12g}") for quota in self.start + self.step * steps]


Quotas = Annotated[
    tuple[NonNegative, ...],
    Field(min_length=1, max_length=MAX_QUOTAS),
    BeforeValidator(
        lambda given: QuotaGrid(**given).values() if isinstance(given, dict) else given
    ),
    AfterValidator(lambda quotas: tuple(sorted(set(quotas)))),
]


class Kobe(Options):
    """Quotas that are each held for some years, after the forecast's years."""

    quotas: Quotas
    """A list, or ``start``, ``stop`` and ``step``."""
    years: Annotated[Whole, Field(ge=1, le=100)] = 10
    """For how many years each is held."""


class Risk(Options):
    """Quotas for the year after the forecast's years, and the references to hold them against.

    Each risk is the probability of being below its reference, or for ``f_over_fmsy`` above it.
    """

    quotas: Quotas
    """A list, or ``start``, ``stop`` and ``step``."""
    inverse_exploitation: Positive | None = None
    """One over the share of the fully selected age that is caught in the quota year."""
    ssb_change: Number | None = None
    """Per cent, from the start of the quota year to the start of the next."""
    ssb: NonNegative | None = None
    """At the start of the year after the quota year."""
    biomass_change: Number | None = None
    """Per cent, from the start of the quota year to the start of the next."""
    biomass: NonNegative | None = None
    """At the start of the year after the quota year."""
    b_over_bmsy: Positive | None = None
    """At the start of the year after the quota year."""
    b_over_msst: Positive | None = None
    """At the start of the year after the quota year."""
    f_over_fmsy: Positive | None = None
    """In the quota year."""
    delta: Literal["exact", "fixed-catch"] = "exact"
    """``"fixed-catch"`` holds the catch at age while differentiating, as ADAPT 2.1 does."""
    levels: Annotated[tuple[Probability, ...], Field(min_length=1, max_length=20)] = (
        0.1,
        0.25,
        0.5,
    )
    """The risks for which a run reports the largest quota."""

    @property
    def references(self) -> dict[str, float]:
        """The reference of each quantity that has one."""
        settings = {"quotas", "delta", "levels"}
        return {key: value for key, value in self if key not in settings and value is not None}
