"""The settings of a calibration."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from jaxstock._base.options import Number, Options, Probability, Whole
from jaxstock._base.text import suggestion
from jaxstock.errors import InputError
from jaxstock.inference.robust.scenarios import SCENARIOS

FOUND = "found"


class Simulation(Options):
    """The data sets that are simulated, and the statements that are tested on them."""

    sets: Annotated[Whole, Field(ge=2, le=1_000_000)] = 200
    """How many."""
    bayes_sets: Annotated[Whole, Field(ge=2)] | None = None
    """How many of them get Bayesian fits. The default is all."""
    errors: str | None = None
    """``"found"``, the structure of the fit's own residuals, or the name or number of a standard
    kind. The default is ``"found"``, unless either of the next two is given."""
    within_year: Annotated[Number, Field(ge=0, lt=1)] | None = None
    """The true correlation between any two errors of one year."""
    across_years: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    """The true correlation of an error with that of the year before."""
    levels: Annotated[tuple[Probability, ...], Field(min_length=1)] = (0.5, 0.8, 0.9, 0.95)
    """Of the intervals."""
    risks: Annotated[tuple[Probability, ...], Field(min_length=1)] = (0.05, 0.1, 0.25, 0.5)
    """The stated risks."""

    @property
    def has_own_correlations(self) -> bool:
        return self.within_year is not None or self.across_years is not None

    @field_validator("errors", mode="before")
    @classmethod
    def _named(cls, given: object) -> str | None:
        numbered = {str(number): name for number, name in enumerate(SCENARIOS, 1)}
        name = numbered.get(str(given), str(given))
        if given is not None and name not in (FOUND, *SCENARIOS):
            raise InputError(f"unknown kind '{name}'. {suggestion(name, [FOUND, *SCENARIOS])}")
        return None if given is None else name

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.errors and self.has_own_correlations:
            reason = "cannot be combined with within_year or across_years. Give one or the other."
            raise InputError(reason, ("errors",))
        return self
