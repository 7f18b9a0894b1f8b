"""The settings of forecasts and of risk tables."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    model_validator,
)

from jaxstock.data.by_age import ByAge
from jaxstock.data.options import NonNegative, Number, Options, Positive, Probability, Whole
from jaxstock.errors import InputError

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


class Harvest(Options):
    """One year's fishing. Give exactly one of the three."""

    quota: NonNegative | None = None
    """Catch in weight."""
    f: NonNegative | None = None
    """Fishing mortality. In a stock with ages it multiplies the selectivity."""
    f_multiplier: NonNegative | None = None
    """A multiple of the last assessed year's F: 1 is the status quo."""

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
        if sum(value is not None for value in (self.quota, self.f, self.f_multiplier)) != 1:
            raise InputError("give exactly one of quota, f and f_multiplier for each year.")
        return self


class Forecast(Options):
    """What happens after the last catch year. Results state every default that they used."""

    years: Annotated[tuple[Harvest, ...], Field(max_length=MAX_FORECAST_YEARS)] = ()
    """The fishing in each year, from the one after the last catch."""
    max_f: Annotated[Positive, Field(le=20)] = 5.0
    """A quota that needs a higher F is cut to the catch at this one, and flagged."""
    recruits: Annotated[float | dict[int, float], PlainValidator(_recruits)] | None = None
    """From the second forecast year on: a number, or a number by year. The default is the
    geometric mean of the last ten catch years."""
    starting_numbers: dict[Whole, NonNegative] = Field(default_factory=dict)
    """By age, in place of the fit's survivors, in the forecast alone."""
    selectivity: ByAge | None = None
    """By age. The default is the last three years' mean of F over its highest."""
    natural_mortality: ByAge | None = None
    """By age, in place of the stock's."""
    weight: ByAge | None = None
    """By age, in place of the stock's."""
    catch_weight: ByAge | None = None
    """By age, in place of the stock's."""
    maturity: ByAge | None = None
    """By age, in place of the stock's."""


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
