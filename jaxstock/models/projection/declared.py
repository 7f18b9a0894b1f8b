"""Reference points that are declared, and not estimated from the fit."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, PlainValidator, TypeAdapter, model_validator

from jaxstock._base.options import NonNegative, Options, Positive
from jaxstock._base.status import DECLARED, DECLARED_BIOMASS
from jaxstock._base.text import listed
from jaxstock.errors import InputError, Key

_ORDER = (
    ("blim", "bpa"),
    ("blim", "btrigger"),
    ("fmsy_lower", "fmsy"),
    ("fmsy", "fmsy_upper"),
    ("fmsy_lower", "fmsy_upper"),
    ("fmsy", "flim"),
    ("fpa", "flim"),
)
"""Pairs of points, of which the first cannot be above the second."""

_Rate = Annotated[Positive, Field(le=20)]


def _or_a_point(number: Any) -> PlainValidator:
    """Accept such a number, or the name of a declared biomass."""
    adapter = TypeAdapter(number, config=ConfigDict(allow_inf_nan=False))

    def validate(value: Any) -> float | str:
        if not (isinstance(value, str) and value[:1].isalpha()):
            return adapter.validate_python(value)
        if value.lower() not in DECLARED_BIOMASS:
            names = listed([f'"{name}"' for name in DECLARED_BIOMASS], conjunction="or")
            raise InputError(f"{value!r:.60} is no biomass. Give a number, {names}.")
        return value.lower()

    return PlainValidator(validate)


_Level = float | Literal["blim", "bpa", "btrigger"]
Level = Annotated[_Level, _or_a_point(NonNegative)]
"""A biomass, as a number or as the name of a declared point."""
PositiveLevel = Annotated[_Level, _or_a_point(Positive)]


class DeclaredPoints(Options):
    """Reference points that were agreed beforehand, as ICES's are, and are taken as exact.

    Each biomass is SSB at spawning, or biomass in a model with no SSB. Each F is the mean over the
    ages that the assessment reports.
    """

    blim: Positive | None = None
    """The SSB below which recruitment is impaired."""
    bpa: Positive | None = None
    """The estimate of SSB above which the stock is very likely to be above Blim."""
    btrigger: Positive | None = None
    """MSY Btrigger: the SSB below which ICES's advice rule reduces F."""
    fmsy: _Rate | None = None
    """The mean F that gives the maximum sustainable yield. Rules, risks and status then use it in
    place of any that the model estimates."""
    fmsy_lower: _Rate | None = None
    """The lower end of the range of mean F that gives at least 95% of that yield."""
    fmsy_upper: _Rate | None = None
    """The upper end of that range."""
    fpa: _Rate | None = None
    """The highest mean F that is precautionary, which ICES takes to be Fp05."""
    flim: _Rate | None = None
    """The mean F that takes SSB to Blim in the long term."""

    @property
    def declared(self) -> dict[str, float]:
        """The value of each point that is given."""
        return {name: x for name in DECLARED if (x := getattr(self, name)) is not None}

    @property
    def has_advice_rule(self) -> bool:
        """Whether the points that ICES's MSY advice rule needs are given."""
        return bool(self.fmsy and self.btrigger)

    def value(self, level: float | str, key: Key = ()) -> float:
        """Return the point with this name, or a number as it is.

        Args:
            key: The setting that names the point, for the error if it is not declared.
        """
        if not isinstance(level, str):
            return level
        if level not in self.declared:
            raise InputError(f"needs {DECLARED[level]}. Declare reference_points.{level}.", key)
        return self.declared[level]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        given = self.declared
        for low, high in _ORDER:
            if low in given and high in given and given[low] > given[high]:
                raise InputError(
                    f"is {given[low]:g}, which is above {high} ({given[high]:g}). Correct one, and "
                    "check that they have the same unit.",
                    (low,),
                )
        return self
