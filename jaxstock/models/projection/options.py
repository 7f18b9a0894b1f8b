"""The settings of a forecast."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    field_validator,
    model_validator,
)

from jaxstock._base.options import NonNegative, Number, Options, Positive, Whole
from jaxstock.data.by_age import RECENT_YEARS, ByAge
from jaxstock.data.period import Period
from jaxstock.errors import InputError
from jaxstock.models.recruit_curve import RecruitCurve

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
    """Fishing mortality. In a stock with ages it multiplies the selectivity, and so is not the
    mean F that the assessment reports."""
    f_multiplier: NonNegative | None = None
    """A multiple of the last assessed year's mean F, with the forecast's selectivity."""
    rule: Rule | None = None
    """``"status-quo"``, the assessed F at each age; ``"previous"``, that of the year before; or a
    reference point such as ``"f0.1"``, ``"f40%"`` of unfished SSB per recruit, ``"fmax"`` or
    ``"fmsy"``."""
    mean_f: NonNegative | None = None
    """The mean F over the ages that the assessment reports, with the forecast's selectivity."""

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
            raise InputError(
                "give exactly one of quota, f, mean_f, f_multiplier and rule for each year."
            )
        return self


class Recruitment(RecruitCurve):
    """Future recruitment from a curve, which is fitted to the assessment and to each replicate."""

    stochastic: bool = True
    """Each replicate draws its own deviations. The point forecast has none."""
    min_sigma: NonNegative = 0.0
    """A floor on an estimated ``sigma``."""
    replace_recent: Annotated[Whole, Field(ge=0)] = 0
    """The recruits of this many last catch years, and of the next, also come from the curve."""

    @field_validator("years", mode="before")
    @classmethod
    def _all_is_the_default(cls, years: Any) -> Any:
        return None if isinstance(years, str) and years == "all" else years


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
    process_sd: Annotated[NonNegative, Field(le=2)] = 0.0
    """For a model without ages: the standard deviation of each future year's noise on the log of
    biomass. The point forecast has none."""
    f_as_median: bool = False
    """In a state-space stock, a given F holds only in the median of its random walk, as in SAM."""
    recruits: Annotated[float | dict[int, float], PlainValidator(_recruits)] | None = None
    """From the second forecast year on: a number, or a number by year. The default is the
    model's mean recruitment, or ``recruitment``."""
    recruitment: Recruitment | None = None
    """A stock-recruit curve."""
    scale_recruits: dict[Whole, Positive] = Field(default_factory=dict)
    """By recent year: a factor on its recruits, which then run forwards through their catches."""
    status_quo_years: Period = 1
    """The status quo is the mean F at age over this many last years, over ``"all"``, or over a
    span of years."""
    status_biomass: Literal["ssb", "exploitable"] | None = None
    """The B of B/Bmsy. The default is SSB, if the stock has a maturity."""
    growth: Growth | None = None
    """Of the plus group."""
    starting_numbers: dict[Whole, NonNegative] = Field(default_factory=dict)
    """By age, in place of the fit's survivors, in the forecast alone."""
    selectivity: ByAge | None = None
    """By age. The default is the recent mean of F, scaled to peak at 1."""
    selectivity_years: Period = RECENT_YEARS
    """The years of that mean: this many last years with a catch, ``"all"``, or a span."""
    selectivity_lag: Annotated[Whole, Field(ge=0)] = 0
    """How many last years it leaves out."""
    selectivity_mean: Literal["relative", "geometric"] = "relative"
    """Of F over each year's highest; or the geometric mean of F."""
    hold_selectivity: bool = False
    """Every replicate takes the estimate's, and not its own."""
    biology_years: Period = RECENT_YEARS
    """Where the stock's tables end, biology is the mean over this many last catch years, over
    ``"all"``, or over a span of years."""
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
