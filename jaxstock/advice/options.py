"""The settings of risk tables, reference points and catch limits."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)

from jaxstock._base.options import NonNegative, Number, Options, Positive, Probability, Whole
from jaxstock._base.status import DECLARED_BIOMASS, DECLARED_F, Status
from jaxstock.errors import InputError
from jaxstock.models.projection.declared import DeclaredPoints, Level, PositiveLevel
from jaxstock.models.projection.options import (
    DECLARED_RULES,
    Forecast,
    Harvest,
    NamedHarvest,
    NamedHarvests,
    Rules,
)

MAX_QUOTAS = 10_000


class ReferencePoints(DeclaredPoints):
    """Reference points that you declare, and those that a model with ages is to estimate.

    A declared biomass is SSB, and a declared F is the assessment's mean F. Estimates are equilibria
    under the forecast's first-year assumptions, and always include Fmax, and MSY or its proxy.
    """

    rules: Rules = ("f0.1",)
    """Further reference points to give, such as ``"f0.2"`` or ``"f40%"``. If you declare any
    point, the default is to estimate none."""

    @property
    def are_estimated(self) -> bool:
        """Whether it asks for the model's own estimates."""
        return bool(self.rules or not self.declared)

    @model_validator(mode="before")
    @classmethod
    def _declared_alone(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and any(given.get(x) for x in DeclaredPoints.model_fields):
            return {"rules": (), **given}
        return given

    @field_validator("rules")
    @classmethod
    def _equilibria(cls, rules: tuple[str, ...]) -> tuple[str, ...]:
        for rule in {"status-quo", "previous"} & set(rules):
            raise InputError(f"'{rule}' is not a reference point. Remove it.")
        for rule in set(DECLARED_RULES) & set(rules):
            raise InputError(f"'{rule}' rests on declared points, and is not estimated. Remove it.")
        return rules


class CatchLimits(Options):
    """The catch under each rule in the two years after the last catch."""

    rules: Annotated[Rules, Field(min_length=1)] = ("f0.1", "status-quo")
    """The harvest rules, named as in a forecast's year, such as ``"f0.1"`` or ``"status-quo"``."""
    interim: Annotated[tuple[Harvest, ...], Field(min_length=1, max_length=50)] = (
        Harvest(rule="status-quo"),
    )
    """Alternatives for the first year's fishing. The second year's limits are given for each."""


class AdviceSheet(Options):
    """Catch options for the year after the forecast's years."""

    option: Annotated[NamedHarvests, Field(min_length=1)] | None = None
    """The catch options. Each has a name, and the keys of a forecast's year. The default is no
    fishing, F as last assessed, and Fmsy or else its proxy; or with declared reference points,
    the options of an ICES advice sheet."""
    limit: PositiveLevel | None = None
    """The risk is that next year's SSB, or without one its biomass, is below this number or below
    ``"blim"``, ``"bpa"`` or ``"btrigger"``. The default is a declared Blim, or else the risk that
    it falls."""
    last_tac: NonNegative | None = None
    """The total allowable catch of the year before the options'. Each shows its change from it."""
    last_advice: NonNegative | None = None
    """The catch that was advised for that year. Each option shows its change from it."""

    def options(self, status: Status, forecast: Forecast, stock: str) -> tuple[NamedHarvest, ...]:
        """Return those that are given, or else the default ones.

        Args:
            status: The model's own reference F, which serves if no point is declared.
            stock: What the declared biomasses are called, such as ``"SSB"``.
        """
        if self.option:
            return self.option
        unchanged = NamedHarvest(name="F as last assessed", f_multiplier=1)
        options = [NamedHarvest(name="No fishing", f=0), unchanged]
        if forecast.reference_points.declared:
            options += _at_declared_points(forecast, stock)
        else:
            options.append(NamedHarvest(name=status.f, rule=status.rule))
        if self.last_tac:
            options.append(NamedHarvest(name="Last TAC", quota=self.last_tac))
        return tuple(options)


def _at_declared_points(forecast: Forecast, stock: str) -> Iterator[NamedHarvest]:
    """Yield the other options of an ICES advice sheet."""
    has_new_f = any(x.f_multiplier != 1 and x.rule != "status-quo" for x in forecast.years[-1:])
    if has_new_f and not forecast.fleet:  # fleets with shares of the catch cannot repeat an F
        yield NamedHarvest(name="F as in the year before", rule="previous")
    declared = forecast.reference_points.declared
    for name, title in DECLARED_F.items():
        if name in declared:
            yield NamedHarvest(name=title, rule=name)
    for name, title in DECLARED_BIOMASS.items():
        if name in declared:
            yield NamedHarvest(name=f"{stock} = {title}", ssb_target=name)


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
    """The catches in weight, as a list or as ``start``, ``stop`` and ``step``."""
    years: Annotated[Whole, Field(ge=1, le=100)] = 10
    """The number of years for which each quota is held."""


class Risk(Options):
    """Quotas for the year after the forecast's years, and the references to hold them against.

    Each risk is the probability of being below its reference, or for ``f_over_fmsy`` above it.
    """

    quotas: Quotas
    """The catches in weight, as a list or as ``start``, ``stop`` and ``step``."""
    inverse_exploitation: Positive | None = None
    """One over the share of the fully selected age that is caught in the quota year: 5 gives the
    risk that more than 20% is caught."""
    ssb_change: Number | None = None
    """The per cent change in SSB from the quota year to the next: 0 gives the risk of any fall."""
    ssb: Level | None = None
    """The reference for SSB at spawning in the year after the quota year. That is on 1 January,
    unless spawning is later. Any F before spawning in that year is the quota year's. It may be the
    declared ``"blim"``, ``"bpa"`` or ``"btrigger"``."""
    biomass_change: Number | None = None
    """The per cent change in biomass from the start of the quota year to the start of the next."""
    biomass: Level | None = None
    """The reference for biomass at the start of the year after the quota year. In a model with no
    SSB it may be the declared ``"blim"``, ``"bpa"`` or ``"btrigger"``."""
    b_over_bmsy: Positive | None = None
    """The reference for B/Bmsy in the year after the quota year. B and Bmsy are both SSB at
    spawning, both exploitable biomass in mid-season, or in a model without ages both biomass at the
    start of the year. With no Bmsy, it is that of ``forecast.msy_proxy``."""
    b_over_msst: Positive | None = None
    """The reference for biomass over the minimum stock size threshold, on 1 January after the quota
    year."""
    f_over_fmsy: Positive | None = None
    """The reference for F over Fmsy in the quota year. The risk is of being above this. Fmsy is
    the declared one, or else the model's or its proxy."""
    delta: Literal["draws", "exact", "fixed-catch"] = "draws"
    """The delta method counts draws of the stock, as every method does. The other two give ADAPT's
    analytical risk, to compare: with exact derivatives, or with the catch at age held while
    differentiating, as in ADAPT 2.1."""
    levels: Annotated[tuple[Probability, ...], Field(min_length=1, max_length=20)] = (
        0.1,
        0.25,
        0.5,
    )
    """The risks for which a run reports the largest quota."""

    @property
    def references(self) -> dict[str, float | str]:
        """The reference of each quantity that has one."""
        settings = {"quotas", "delta", "levels"}
        return {key: value for key, value in self if key not in settings and value is not None}

    def on_estimated_msy(self, points: DeclaredPoints) -> list[str]:
        """Name the references that rest on the model's own MSY, or on its proxy."""
        estimated = ("b_over_bmsy",) if points.fmsy else ("b_over_bmsy", "f_over_fmsy")
        return [name for name in estimated if name in self.references]
