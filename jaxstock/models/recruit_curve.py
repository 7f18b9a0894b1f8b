"""The settings of a stock-recruit curve, in a fit or a forecast."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from jaxstock._base.options import Number, Options, Positive, Span
from jaxstock.errors import InputError


class RecruitCurve(Options):
    """Recruitment against the SSB that spawned it, with autocorrelated lognormal deviations."""

    curve: Literal["mean", "beverton-holt", "two-line"]
    """Constant; ``alpha B / (beta + B)``; or ``alpha``, falling to zero below a critical SSB."""
    years: Span | None = None
    """The first and last year of recruitment that it is fitted to. The default is all with an
    SSB."""
    autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    """Of the deviations."""
    sigma: Positive | None = None
    """Their standard deviation. A forecast estimates it if it is not given."""
    first_deviation: Literal["keep", "drop"] = "keep"
    """Dropped, the first year's deviation only predicts the second's."""
    critical_years: Span | None = None
    """For two lines: the critical SSB is the mean over these years."""
    max_alpha_years: Span | None = None
    """In a forecast: ``alpha`` may not exceed the mean recruitment of these years."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.curve == "two-line") != (self.critical_years is not None):
            raise InputError(
                'goes with curve = "two-line". Give both or neither.', ("critical_years",)
            )
        return self
