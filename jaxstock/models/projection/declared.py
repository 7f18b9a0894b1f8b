"""Reference points that are declared, and not estimated from the fit."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from jaxstock._base.options import Options, Positive
from jaxstock._base.status import DECLARED
from jaxstock.errors import InputError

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
