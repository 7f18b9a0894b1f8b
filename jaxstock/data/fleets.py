"""The catch of one fleet, as totals in weight and samples of their ages."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from jaxstock._base.options import Options, Share, Span
from jaxstock.data.by_age import ByAge
from jaxstock.data.table import Table, YearByAge
from jaxstock.data.yearly import ByYear, Yearly
from jaxstock.errors import InputError

MAX_FLEETS = 50
PARTS = ("landings", "discards")
"""The parts of a fleet's catch. The names of a part's settings start with its own."""


class FleetCatch(Options):
    """One fleet's landings and dead discards."""

    name: Annotated[str, Field(min_length=1)]
    """The name of the fleet in tables and plots."""
    landings: Yearly | None = None
    """The landings in weight by year. The default is the sum of ``landings_at_age`` times
    ``landings_weight``."""
    landings_at_age: YearByAge | None = None
    """The numbers landed. If ``landings`` is given, only each year's proportions count."""
    landings_weight: ByAge | None = None
    """The mean weight of a landed fish. The default is the stock's ``catch_weight``."""
    landings_cv: ByYear | None = None
    """The coefficient of variation of the landings in weight."""
    landings_sample_size: ByYear | None = None
    """The effective number of fish aged in the landings. Zero leaves out that year's ages."""
    discards: Yearly | None = None
    """The weight of the discards that die, by year. The default is the sum of ``discards_at_age``
    times ``discards_weight``."""
    discards_at_age: YearByAge | None = None
    """The numbers of discards that die. If ``discards`` is given, only the proportions count."""
    discards_weight: ByAge | None = None
    """The mean weight of a discarded fish. The default is that of the landings."""
    discards_cv: ByYear | None = None
    """The coefficient of variation of the discards in weight."""
    discards_sample_size: ByYear | None = None
    """The effective number of fish aged in the discards."""
    released: ByAge | None = None
    """The share of the fish caught that is released, by age. The default follows from the
    landings and discards at age."""
    release_mortality: Share = 1.0
    """The share of the released fish that die."""
    ages: Span | None = None
    """The first and last age that its totals and compositions cover. The default is all."""

    @property
    def parts(self) -> dict[str, str]:
        """The name of the series of its landings, and of any discards, by part."""
        names = {"landings": self.name, "discards": f"{self.name} discards"}
        return {
            part: name
            for part, name in names.items()
            if getattr(self, part) or getattr(self, f"{part}_at_age")
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if "landings" not in self.parts:
            raise InputError("is needed, or else landings_at_age. Give one.", ("landings",))
        for key in ("discards_weight", "discards_cv", "discards_sample_size"):
            if getattr(self, key) is not None and "discards" not in self.parts:
                raise InputError("needs discards or discards_at_age. Give one.", (key,))
        for part in self.parts:
            self._check_part(part)
        shares = self.released.values if isinstance(self.released, Table) else self.released
        if shares is not None and (np.asarray(shares) > 1).any():
            fault = f"has {np.nanmax(shares):g}. Give shares from 0 to 1, not percentages."
            raise InputError(fault, ("released",))
        return self

    def _check_part(self, part: str) -> None:
        key = f"{part}_at_age"
        at_age = getattr(self, key)
        if at_age is None and getattr(self, f"{part}_sample_size") is not None:
            raise InputError(f"needs {key}. Give it.", (f"{part}_sample_size",))
        cv = getattr(self, f"{part}_cv")
        if cv is not None and np.any(getattr(cv, "values", cv) == 0):
            raise InputError("is zero. Give a small one, such as 0.01.", (f"{part}_cv",))
        if getattr(self, part) is None:
            try:
                at_age.refuse(at_age.values < 0, "is negative. Give the number, or 0.")
            except InputError as error:
                raise InputError(error.reason, (key,)) from None


Fleets = Annotated[tuple[FleetCatch, ...], Field(max_length=MAX_FLEETS)]
