"""The settings of a back-calculation."""

from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from jaxstock._base.options import Count, NonNegative, Number, Options, Positive, Share, Whole
from jaxstock.data.ages import Ages, written
from jaxstock.data.period import Period
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError
from jaxstock.models.age_model import AgeModel
from jaxstock.models.model import Settled

if TYPE_CHECKING:
    from jaxstock.models.vpa.layout import Rule

_PLUS_GROUP_ALIASES = {"lowestoft": "equal-f", "iccat": "conserved"}

TerminalF = Annotated[Positive, Field(le=10)]


class OldestBlock(Options):
    """The ages of the oldest-age rule from one year until the next block."""

    first_year: Whole
    """The first in which it holds."""
    ages: Ages
    """F at the oldest age is the mean of F over these."""


class VpaOptions(AgeModel):
    """What ADAPT and the tuned VPA share: the back-calculation."""

    oldest_f_ages: Ages | None = None
    """F at the oldest age is the mean of F over these."""
    oldest_f_count: Count | None = None
    """In place of those: this many ages below it. The default is 3, or 1 if numbers are
    conserved."""
    oldest_f_blocks: tuple[OldestBlock, ...] = ()
    """Other ages from given years on: ``[{ first_year = 1980, ages = "5-7" }]``."""
    last_oldest_f_ages: Ages | None = None
    """The ages of the mean in the last catch year, if they differ."""
    oldest_f_mean: Literal["arithmetic", "geometric", "heincke"] = "arithmetic"
    """The kind of mean. Heincke's is the F of those ages' fish taken together; with it, the mean
    over ``last_oldest_f_ages`` is arithmetic."""
    oldest_f_slope: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    """An F j ages younger is multiplied by ``1 + j slope``, or if geometric by ``exp(j slope)``."""
    oldest_f_noise: NonNegative | Literal["from-logs", "from-differences"] = 0.0
    """The standard deviation of the bootstrap's yearly noise on the log of that mean; or take it
    from the fit's scatter about the mean, in logs or, as Punt (1994) did, in F itself."""
    oldest_f_distribution: Literal["lognormal", "normal"] = "lognormal"
    """Of that noise. Normal noise is added to F, and its standard deviation is in units of F
    (Punt 1994, equation II.12b)."""
    oldest_f_floor: Annotated[Positive, Field(le=1)] = 0.01
    """Normal noise takes no F below this."""
    plus_group_method: Literal["equal-f", "conserved", "forward"] | None = None
    """Also called ``"lowestoft"`` (equal F) and ``"iccat"`` (conserved). The default is equal F,
    unless there is an F-ratio, the mean includes the last true age, or equal F loses or gains over
    5% of the stock a year."""
    zero_catch: Literal["carry", "empty"] = "carry"
    """What becomes of a cohort with no catch at the oldest age."""
    fixed_f: dict[Whole, TerminalF] = Field(default_factory=dict)
    """F in the last catch year that is held, by age."""
    mean_f_ages: Ages | None = None
    """The reported F is the mean over these. The default is the ages of the oldest-age rule, or
    of its last block."""
    season: tuple[Share, Share] = (0.0, 1.0)
    """The start and end of fishing, as shares of the year gone by."""
    catch_equation: Literal["baranov", "pope"] = "baranov"
    """Pope's approximation takes the catch at an instant in mid-season."""
    recruitment_years: Period | None = None
    """The years of mean recruitment: a span, a number of last years, or ``"all"``.
    The default is ADAPT's last ten, and all of the
    tuned VPA's that are not shrunk."""

    holds_its_choices: ClassVar[bool] = True

    @field_validator("plus_group_method", mode="before")
    @classmethod
    def _alias(cls, method: Any) -> Any:
        return _PLUS_GROUP_ALIASES.get(str(method).lower(), method)

    @model_validator(mode="after")
    def _consistent_rule(self) -> Self:
        if self.oldest_f_ages and self.oldest_f_count:
            raise InputError("give either this or oldest_f_ages.", ("oldest_f_count",))
        for position, (before, block) in enumerate(pairwise(self.oldest_f_blocks), 1):
            if block.first_year <= before.first_year:
                key = ("oldest_f_blocks", position, "first_year")
                raise InputError("give a year after that of the block before.", key)
        if self.oldest_f_distribution == "normal" and self.oldest_f_noise == "from-logs":
            raise InputError(
                'normal noise is in units of F. Set oldest_f_noise = "from-differences", or to a '
                "number.",
                ("oldest_f_distribution",),
            )
        if self.season[0] >= self.season[1]:
            raise InputError("the start must come before the end, as in [0.25, 0.5].", ("season",))
        return self

    def rule_for(self, stock: Stock) -> "Rule":
        """Return the oldest-age rule and plus-group method, with their defaults filled in."""
        from jaxstock.models.vpa.layout import oldest_rule

        return oldest_rule(self, stock)

    def conserving(self, stock: Stock) -> Self:
        """Return these equal-F settings with a conserved plus group, and the same mean F."""
        reported = self.mean_f_ages or written(self.rule_for(stock).ages)
        return self.replace(
            plus_group_method="conserved", oldest_f_count=None, mean_f_ages=reported
        )

    def settle(self, data: Stock, fit: Callable[[Self], Any]) -> Settled:
        from jaxstock.models.vpa.settle import with_plus_group_method

        return with_plus_group_method(self, data, fit)
