"""The indices of an age-structured assessment."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    SerializeAsAny,
    field_validator,
    model_validator,
)

from jaxstock._base.options import NonNegative, Options, Positive, Span
from jaxstock._base.text import ages_named
from jaxstock.data.blocks import Blocks, Trend
from jaxstock.data.by_age import ByAge
from jaxstock.data.table import Table, YearByAge
from jaxstock.data.yearly import ByYear, Column, Yearly
from jaxstock.errors import InputError

MAX_INDICES = 200
FISHERY_UNITS = ("exploitable-biomass", "catch", "f")
"""The units of an index that follows the fishing mortality as a state-space model estimates it."""


def refuse_repeated_names(names: list[str]) -> None:
    """Raise `InputError` if two indices share a name."""
    for position, name in enumerate(names):
        if name in names[:position]:
            key = ("indices", position, "name")
            raise InputError(f"two indices are named '{name}'. Rename one.", key)


def _timing(value: object, names: tuple[str, ...]) -> float | str:
    """Check a time of year: a share of the year, or one of these names."""
    if isinstance(value, str) and value in names:
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value <= 1:
        return float(value)
    quoted = " or ".join(f'"{name}"' for name in names)
    raise InputError(
        f"should be the share of the year gone by, from 0 to 1 (0.5 is mid-year), or {quoted}, "
        f"but is {value!r}."
    )


Timing = Annotated[float | Literal["mean"], PlainValidator(lambda x: _timing(x, ("mean",)))]
PooledTiming = Annotated[
    float | Literal["mean", "spawning"], PlainValidator(lambda x: _timing(x, ("mean", "spawning")))
]


class AnyIndex(Options):
    """What every index of a stock with ages may have."""

    name: Annotated[str, Field(min_length=1)]
    """The name of the index in tables and plots."""
    weight: Positive = 1.0
    """The weight of this index, which multiplies its squared residuals or divides its variance."""
    distribution: Literal["lognormal", "normal"] = "lognormal"
    """The distribution of its observation errors."""
    variance_group: str = ""
    """Indices of one group share an estimated variance, whatever the model's ``variance_by``."""
    variance_scale: NonNegative | None = None
    """A value at which to fix the standard deviation, or the factor on it, that the model would
    estimate."""
    catchability: Blocks | None = None
    """Blocks of years that fix the catchability q, or let it change. The default is one q per
    series, in closed form."""
    catchability_trend: Trend | None = None
    """A known trend in catchability, such as one from improving gear."""
    estimate_trend: bool = False
    """Estimate a constant yearly factor on each series' catchability."""
    estimate_power: bool = False
    """Estimate b in ``I = q N**b`` for each series."""
    power: Annotated[Positive, Field(le=10)] | None = None
    """A value at which to fix the exponent b. Below 1, the index changes less than the stock
    does."""

    @model_validator(mode="before")
    @classmethod
    def _weights_of_its_table(cls, settings: Any) -> Any:
        return with_weights_of(settings, "values", "observation_weights")

    @model_validator(mode="after")
    def _one_kind_of_error(self) -> Self:
        if getattr(self, "cv", None) is not None and getattr(self, "sd", None) is not None:
            raise InputError("give either cv or sd.", ("cv",))
        if self.estimate_power and self.power is not None:
            raise InputError("holds what estimate_power estimates. Remove one.", ("power",))
        return self


class Index(AnyIndex):
    """One fleet's index of numbers at age. Each age is a series with its own catchability."""

    values: YearByAge
    """The index by year and age, in any unit. An assessment file calls this ``file``. Empty cells
    and zeros are missing. It may run to the year after the last catch."""
    timing: Timing
    """The time of the survey as a fraction of the year, or ``"mean"`` for the average over the
    year."""
    observation_weights: ByAge | None = None
    """The weight of each observation, at this index's own years and ages. These multiply
    ``weight``."""
    cv: ByAge | None = None
    """The coefficient of variation of each value, on this index's own years and ages."""
    sd: ByAge | None = None
    """The standard deviation of each log value, or of each value if errors are normal. It is given
    in place of ``cv``."""
    sample_size: ByYear | None = None
    """The effective number of fish aged each year, for the catch-at-age model."""

    @field_validator("values")
    @classmethod
    def _not_negative(cls, table: Table) -> Table:
        table.refuse(table.values < 0, "is negative. Leave a missing value empty, or write NA.")
        return table


class PooledIndex(AnyIndex):
    """An index of numbers or biomass over a range of ages."""

    values: Yearly
    """The index by year, in any unit. Zero is missing, unless errors are normal."""
    ages: Span
    """The first and last age that the index covers."""
    timing: PooledTiming
    """The time of the survey as a fraction of the year, ``"mean"`` for the average over the year,
    or ``"spawning"`` for the time of the stock's own SSB. An index of SSB may leave it out, and is
    then at spawning."""
    units: Literal["numbers", "biomass", "ssb", "exploitable-biomass", "catch", "f"] = "numbers"
    """What the index is proportional to. The last three are for the state-space model: biomass
    with each age weighted by its share of the year's F, the catch in weight, and mean F. The
    catch and F need no timing."""
    fish_weight: ByAge | None = None
    """The mean weight at age, for an index of biomass. The default is the stock's weight, its
    spawning weight for SSB, or its catch weight for exploitable biomass and the catch."""
    selectivity: ByAge | None = None
    """The selectivity at age, which is used as it is given. The default is 1."""
    selectivity_from: Literal["partial-catch", "yearly-partial-catch", "fishery"] | None = None
    """Take it from the fleet's share of F: summed over the years with an index, or year by year.
    ``"fishery"`` is the whole F of each year. Each is scaled to peak at 1."""
    partial_catch: YearByAge | None = None
    """The fleet's catch at age."""
    observation_weights: ByYear | None = None
    """The weight of each year's observation. These multiply ``weight``."""
    cv: ByYear | None = None
    """The coefficient of variation of each value."""
    sd: ByYear | None = None
    """The standard deviation of each log value, or of each value if errors are normal. It is given
    in place of ``cv``."""
    composition: YearByAge | None = None
    """The index by age, for the catch-at-age model. Only each year's proportions count."""
    composition_units: Literal["numbers", "biomass"] = "numbers"
    """What those are proportions of."""
    sample_size: ByYear | None = None
    """The effective number of fish aged each year. Zero leaves out that year's composition."""

    @model_validator(mode="before")
    @classmethod
    def _timing_of_its_units(cls, settings: Any) -> Any:
        if isinstance(settings, dict) and settings.get("units") in ("ssb", "catch", "f"):
            return {"timing": "spawning" if settings["units"] == "ssb" else "mean"} | settings
        return settings

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.selectivity is not None and self.selectivity_from:
            raise InputError("give either this or selectivity_from.", ("selectivity",))
        if ("partial" in (self.selectivity_from or "")) != (self.partial_catch is not None):
            raise InputError(
                'goes with selectivity_from = "partial-catch" or "yearly-partial-catch". Give '
                "both or neither.",
                ("partial_catch",),
            )
        if self.fish_weight is not None and self.units == self.composition_units == "numbers":
            raise InputError('applies to biomass. Set units = "biomass".', ("fish_weight",))
        if self.units == "f" and self.fish_weight is not None:
            raise InputError("does not apply to an index of F. Remove it.", ("fish_weight",))
        if self.composition is None and self.sample_size is not None:
            raise InputError("needs a composition. Give one.", ("sample_size",))
        covered = range(self.ages[0], self.ages[1] + 1)
        if self.composition and (absent := set(covered) - set(self.composition.ages)):
            fault = f"has no column for {ages_named(absent)}. Add it, or narrow the index's ages."
            raise InputError(self.composition.error(fault).reason, ("composition",))
        return self


class Effort(AnyIndex):
    """The effort behind the whole catch.

    ADAPT takes catch in weight over it as an index of exploitable biomass.
    """

    effort: Yearly
    """The fishing effort by year, in any unit."""


def index_class(settings: dict[str, Any]) -> type[AnyIndex]:
    return Effort if "effort" in settings else PooledIndex if "ages" in settings else Index


def _built(given: Any) -> Any:
    return index_class(given)(**given) if isinstance(given, dict) else given


def within_the_limit(indices: Any) -> Any:
    """Return the indices, unless there are more than `MAX_INDICES`."""
    if isinstance(indices, list | tuple) and len(indices) > MAX_INDICES:
        raise InputError(
            f"has {len(indices)} indices, past the limit of {MAX_INDICES}. Leave some out."
        )
    return indices


Indices = Annotated[
    tuple[Annotated[SerializeAsAny[AnyIndex], BeforeValidator(_built)], ...],
    BeforeValidator(within_the_limit),
]


# The observation weights that a table brings from its file, as SAM's can.


def with_weights_of(settings: Any, observations: str, setting: str) -> Any:
    """Return the settings, with those weights as ``setting`` unless it is given.

    As in SAM, NA is 1.
    """
    if not isinstance(settings, Mapping) or setting in settings:
        return settings
    source = getattr(settings.get(observations), "source", None)
    if (weights := getattr(source, "weights", None)) is None:
        return settings
    values = np.nan_to_num(weights.values, nan=1.0)
    if isinstance(weights, Column):
        return {**settings, setting: Column(list(zip(weights.years, values, strict=True)))}
    return {**settings, setting: Table(values, years=weights.years, ages=weights.ages)}
