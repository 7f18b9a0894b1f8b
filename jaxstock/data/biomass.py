"""The data of a model without ages: catch in weight, and indices of biomass."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from jaxstock._base.options import Bounds, NonNegative, Options, Positive
from jaxstock._base.text import spans
from jaxstock.data.blocks import Trend
from jaxstock.data.indices import MAX_INDICES, Timing, refuse_repeated_names
from jaxstock.data.yearly import Column, Yearly
from jaxstock.errors import InputError


class BiomassIndex(Options):
    """An index that is proportional to biomass, or a fleet's catch with its CPUE or effort."""

    name: Annotated[str, Field(min_length=1)]
    """Its name in tables and plots."""
    values: Yearly | None = None
    """The index. Without it, the index is ``catch / effort``."""
    catch: Yearly | None = None
    """This fleet's catch."""
    effort: Yearly | None = None
    """This fleet's effort, in place of ``values``."""
    timing: Timing = "mean"
    """The share of the year gone by, from 0 at its start to 1 at its end; or ``"mean"``."""
    weight: NonNegative = 1.0
    """Relative to the other indices."""
    observation_weights: Yearly | None = None
    """By year; they multiply the index's weight."""
    catchability: Positive | None = None
    """Holds q at this value: 1 for an estimate of absolute biomass."""
    catchability_bounds: Bounds | None = None
    """Lower and upper."""
    catchability_trend: Trend | None = None
    """A known change in catchability."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.values is None) == (self.effort is None):
            raise InputError("give either values, or effort with catch.")
        if self.effort is not None and self.catch is None:
            raise InputError("effort needs this fleet's catch. Add it.", ("catch",))
        if self.catch and self.timing != "mean":
            raise InputError(
                f"{self.name} has a catch of its own, so it is a catch rate over the whole year, "
                f'but its timing or decimal years give {self.timing}. Set timing = "mean".',
                ("timing",),
            )
        if self.effort and self.catch:
            years = self.effort.years
            effort, catch = self.effort.values, self.catch.at(years)
            for row in np.flatnonzero(
                ((effort == 0) & (catch > 0)) | ((effort > 0) & (catch == 0))
            ):
                fault = f"{years[row]} has only one of catch and effort above zero. Correct one."
                raise InputError(self.effort.error(fault, years[row]).reason, ("effort",))
        return self

    def observations(self, years: Sequence[int]) -> NDArray:
        """The index in these years, NaN where there is none."""
        if self.values:
            return self.values.at(years)
        effort = self.fishing_effort(years)
        return self.landings(years) / np.where(effort > 0, effort, np.nan)

    def landings(self, years: Sequence[int]) -> NDArray:
        return self.catch.at(years) if self.catch else np.zeros(len(years))

    def fishing_effort(self, years: Sequence[int]) -> NDArray:
        """As given, or catch over CPUE. Zero where nothing was caught."""
        catch = self.landings(years)
        if self.effort:
            return np.where(catch == 0, 0.0, self.effort.at(years))
        cpue = self.observations(years)
        return np.where(catch == 0, 0.0, catch / np.where(cpue > 0, cpue, np.nan))

    @property
    def observed_years(self) -> list[int]:
        years = (self.values or self.effort or Column([])).years
        return [year for year, x in zip(years, self.observations(years), strict=True) if x > 0]


class BiomassStock(Options):
    """Catch in weight and indices of biomass. Results come out in the unit of the catch."""

    catch: Yearly | None = None
    """All removals, for consecutive years. The default is the sum of the indices' catches."""
    indices: Annotated[tuple[BiomassIndex, ...], Field(max_length=MAX_INDICES)] = ()

    @property
    def catches(self) -> list[Column]:
        """The columns that add up to the removals."""
        return [self.catch] if self.catch else [i.catch for i in self.indices if i.catch]

    @property
    def years(self) -> range:
        """The years with a catch, or with effort that stands in for it."""
        columns = [*self.catches, *(i.effort for i in self.indices if i.effort and not self.catch)]
        first = min(column.years[0] for column in columns)
        last = max(column.years[-1] for column in columns)
        # A table may have a further row for an index of the next 1 January.
        unfished = all(np.isnan(column.at([last])[0]) for column in columns)
        return range(first, last + 1 - unfished)

    @property
    def removals(self) -> NDArray:
        """By year; NaN where a catch is missing."""
        return np.sum([column.at(self.years) for column in self.catches], axis=0)

    def overview(self) -> Mapping[str, Any]:
        """What was read, in a few figures."""
        return {
            "years": [self.years[0], self.years[-1]],
            "ages": None,
            "total_catch": float(np.nansum([column.at(self.years) for column in self.catches])),
            "indices": [
                {
                    "name": index.name,
                    "years": [seen[0], seen[-1]] if (seen := index.observed_years) else None,
                    "ages": None,
                    "timing": index.timing,
                    "observations": len(seen),
                }
                for index in self.indices
            ],
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        refuse_repeated_names([index.name for index in self.indices])
        if not self.catches:
            raise InputError("give the total catch, or a catch for each fleet's index.", ("catch",))
        if len(self.years) < 3 or not any((column.values > 0).any() for column in self.catches):
            fault = "needs at least three years, and a catch above zero."
            raise InputError(self.catches[0].error(fault).reason, ("catch",))
        if self.catch:
            by_fleet = np.nansum(
                [np.zeros(len(self.years))] + [i.landings(self.years) for i in self.indices], axis=0
            )
            if len(over := np.array(self.years)[by_fleet > 1.001 * self.removals]):
                raise InputError(
                    f"is below the sum of the fleets' catches in {spans(over)}. Give all removals.",
                    ("catch",),
                )
        return self
