"""The settings of an assessment's diagnostics."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from jaxstock._base.options import Options, Whole
from jaxstock.errors import InputError

MOST_PEELS = 50
Peels = Annotated[Whole, Field(ge=0, le=MOST_PEELS)]


class Diagnostics(Options):
    """The diagnostics that a run computes.

    ``jaxstock diagnose`` also computes each check that the assessment file does not mention.
    """

    retrospective: Peels = 0
    """The number of retrospective peels, each of which removes one more final year."""
    track_record: Peels = 0
    """The largest number of years to remove, from four up, to test whether past intervals contain
    the current estimate."""
    rho_adjustment: bool = False
    """Whether to also give status and advice with the last stock size and F divided by 1 + Mohn's
    rho. This implies five peels, unless ``retrospective`` is given.
    """
    hindcast: Peels = 0
    """The number of final years of the indices to predict from the years before."""
    leave_one_out: bool = False
    """Whether to refit without each index in turn."""
    jitter: Annotated[Whole, Field(ge=0, le=10_000)] = 0
    """The number of refits from random starting values about the estimate."""
    profile: Annotated[tuple[str, ...], Field(max_length=20)] | bool = False
    """The parameters or reported quantities to profile. True selects the main ones."""
    influence: Annotated[tuple[str, ...], Field(max_length=20)] | bool = False
    """The quantities to differentiate with respect to the data. True selects the main ones.

    ``"quota"`` is the largest quota at the risk table's first reference and lowest level.
    """

    other_family: bool = False
    """Whether to fit the data by the other family of model too, and warn if the two disagree. A
    state-space model is set against one that takes the catch as exact, and the reverse."""

    @model_validator(mode="before")
    @classmethod
    def _with_peels(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("rho_adjustment") is True:
            return {"retrospective": 5} | given
        return given

    @model_validator(mode="after")
    def _has_peels(self) -> Self:
        if self.rho_adjustment and not self.retrospective:
            raise InputError("needs peels. Set retrospective above 0.", ("rho_adjustment",))
        return self

    def completed(self) -> "Diagnostics":
        """Return these settings with the usual checks on, except where a value was given."""
        everything = dict.fromkeys(("leave_one_out", "profile", "influence", "other_family"), True)
        usual = everything | {"retrospective": 5, "track_record": 9, "hindcast": 5, "jitter": 30}
        return self.replace(**{k: x for k, x in usual.items() if k not in self.model_fields_set})
