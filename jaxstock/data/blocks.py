"""A positive quantity that changes over the years: in known steps, estimated ones, or a trend."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from jaxstock._base.options import Bounds, NonNegative, Number, Options, Positive, Whole
from jaxstock.errors import InputError


class Block(Options):
    """A value that holds from one year until the next block. One number stands for one block."""

    first_year: Whole | None = None
    """The year in which the block starts. The first block does not need one."""
    value: Positive | None = None
    """The fixed value or, if it is estimated, its starting value and the median of any prior."""
    estimate: bool = False
    """Estimate the value."""
    yearly: bool = False
    """Estimate a value for each year of the block."""
    bounds: Bounds | None = None
    """The lower and upper bounds on the estimate."""
    prior_sd: Positive | None = None
    """The standard deviation of a lognormal prior about ``value``."""
    step_sd: Positive | None = None
    """The standard deviation of the log change from the year before. With ``yearly`` this gives a
    random walk."""
    noise_sd: NonNegative = 0.0
    """The standard deviation of the yearly lognormal noise that the bootstrap puts on a fixed
    F-ratio."""
    name: str = ""
    """Blocks of the same name share one estimate."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("yearly", "bounds", "prior_sd", "step_sd", "name"):
            if getattr(self, key) and not self.estimate:
                raise InputError("applies to an estimate. Add estimate = true.", (key,))
        if self.value is None and (self.prior_sd or not self.estimate):
            raise InputError("is needed, to be held or as the prior's median.", ("value",))
        if self.noise_sd and self.estimate:
            raise InputError("applies to a value that is held. Remove it.", ("noise_sd",))
        return self


def _listed(given: Any) -> Any:
    if isinstance(given, int | float):
        return [{"value": given}]
    return [given] if isinstance(given, dict | Block) else given


def _in_order(blocks: tuple[Block, ...]) -> tuple[Block, ...]:
    for position, (before, block) in enumerate(pairwise(blocks), 1):
        if block.first_year is None or block.first_year <= (before.first_year or -1):
            raise InputError(
                "give a year after that of the block before.", (position, "first_year")
            )
    return blocks


Blocks = Annotated[
    tuple[Block, ...], Field(min_length=1), BeforeValidator(_listed), AfterValidator(_in_order)
]


class Trend(Options):
    """Catchability is multiplied by ``1 + rate (year - start)``, and is level after ``end``."""

    rate: Number
    """The yearly change as a fraction, so that 0.02 is 2% a year."""
    start: Whole
    """The last year in which the factor is 1."""
    end: Whole
    """The last year in which it changes."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if not 0 <= self.start <= self.end < 10_000 or self.rate * (self.end - self.start) <= -1:
            raise InputError(
                "needs a start year before its end year, and a rate that leaves catchability "
                "above zero. 2% a year is 0.02."
            )
        return self

    def factor(self, years: Sequence[int]) -> NDArray:
        return 1 + self.rate * (np.clip(years, self.start, self.end) - self.start)
