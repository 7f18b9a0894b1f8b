"""The settings of a back-calculation, and of a stock-recruit curve."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from jaxstock.data.options import Count, NonNegative, Number, Options, Positive, Share, Span, Whole
from jaxstock.errors import InputError

_PLUS_GROUP_ALIASES = {"lowestoft": "equal-f", "iccat": "conserved"}


def _distinct(ages: tuple[int, ...]) -> tuple[int, ...]:
    if len(set(ages)) < len(ages):
        raise InputError("an age appears twice. List each age once.")
    return tuple(sorted(ages))


Ages = Annotated[tuple[Whole, ...], Field(min_length=1), AfterValidator(_distinct)]
TerminalF = Annotated[Positive, Field(le=10)]


class VpaOptions(Options):
    oldest_f_ages: Ages | None = None
    """F at the oldest age is the mean of F over these."""
    oldest_f_count: Count | None = None
    """In place of those: this many ages below it. The default is 3, or 1 if numbers are
    conserved."""
    last_oldest_f_ages: Ages | None = None
    """The ages of the mean in the last catch year, if they differ."""
    oldest_f_mean: Literal["arithmetic", "geometric"] = "arithmetic"
    """The kind of mean."""
    oldest_f_slope: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    """An F j ages younger is multiplied by ``1 + j slope``, or if geometric by ``exp(j slope)``."""
    oldest_f_noise: NonNegative | Literal["from-logs", "from-differences"] = 0.0
    """The standard deviation of the bootstrap's yearly noise on the log of that mean; or take it
    from the fit's scatter about the mean, in logs or, as Punt (1994) did, in F itself."""
    plus_group_method: Literal["equal-f", "conserved", "forward"] | None = None
    """Also called ``"lowestoft"`` (equal F) and ``"iccat"`` (conserved). The default is equal F,
    unless there is an F-ratio or the mean includes the last true age."""
    zero_catch: Literal["carry", "empty"] = "carry"
    """What becomes of a cohort with no catch at the oldest age."""
    fixed_f: dict[Whole, TerminalF] = Field(default_factory=dict)
    """F in the last catch year that is held, by age."""
    mean_f_ages: Ages | None = None
    """The reported F is the mean over these. The default is the ages of the oldest-age rule."""
    season: tuple[Share, Share] = (0.0, 1.0)
    """The start and end of fishing, as shares of the year gone by."""
    catch_equation: Literal["baranov", "pope"] = "baranov"
    """Pope's approximation takes the catch at an instant in mid-season."""
    recruitment_years: Span | None = None
    """The first and last year of mean recruitment. The default is ADAPT's last ten, and all of the
    tuned VPA's that are not shrunk."""

    @field_validator("plus_group_method", mode="before")
    @classmethod
    def _alias(cls, method: Any) -> Any:
        return _PLUS_GROUP_ALIASES.get(str(method).lower(), method)

    @model_validator(mode="after")
    def _consistent_rule(self) -> Self:
        if self.oldest_f_ages and self.oldest_f_count:
            raise InputError("give either this or oldest_f_ages.", ("oldest_f_count",))
        if self.season[0] >= self.season[1]:
            raise InputError("the start must come before the end, as in [0.25, 0.5].", ("season",))
        return self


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
