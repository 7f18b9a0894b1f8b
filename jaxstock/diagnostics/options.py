"""The settings of an assessment's diagnostics."""

from typing import Annotated

from pydantic import Field

from jaxstock.data.options import Options, Whole

Peels = Annotated[Whole, Field(ge=0, le=50)]


class Diagnostics(Options):
    """Which checks a run makes. ``jaxstock diagnose`` makes all that the file does not mention."""

    retrospective: Peels = 0
    """How many last years to peel off in turn."""
    hindcast: Peels = 0
    """How many last years of the indices to predict from the years before."""
    leave_one_out: bool = False
    """Refit without each index in turn."""
    jitter: Annotated[Whole, Field(ge=0, le=10_000)] = 0
    """How many random starts about the estimate."""
    profile: Annotated[tuple[str, ...], Field(max_length=20)] | bool = False
    """The parameters or reported quantities to profile; true for the main ones."""
    influence: Annotated[tuple[str, ...], Field(max_length=20)] | bool = False
    """The quantities whose derivatives in the data to give, where ``"quota"`` is the largest at the
    risk table's first reference and lowest level; true for the main ones."""

    def completed(self) -> "Diagnostics":
        everything = dict.fromkeys(("leave_one_out", "profile", "influence"), True)
        usual = everything | {"retrospective": 5, "hindcast": 5, "jitter": 30}
        return self.replace(**{k: x for k, x in usual.items() if k not in self.model_fields_set})
