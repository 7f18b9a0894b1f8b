"""The data of a model without ages: catch in weight, and indices of biomass."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from jaxstock._base.options import Bounds, NonNegative, Options, Positive, Whole
from jaxstock._base.text import spans
from jaxstock.data.blocks import Trend
from jaxstock.data.indices import MAX_INDICES, Timing, refuse_repeated_names
from jaxstock.data.table import MAX_YEARS
from jaxstock.data.yearly import Column, Yearly
from jaxstock.errors import InputError


class BiomassIndex(Options):
    """An index that is proportional to biomass, or a fleet's catch with its CPUE or effort."""

    name: Annotated[str, Field(min_length=1)]
    """The name of the index in tables and plots."""
    values: Yearly | None = None
    """The index by year. Without it, the index is ``catch / effort``."""
    catch: Yearly | None = None
    """This fleet's catch in weight, by year."""
    effort: Yearly | None = None
    """This fleet's effort by year, which is given in place of ``values``."""
    timing: Timing = "mean"
    """The time of the index, as a fraction of the year from 0 to 1, or ``"mean"`` for the average
    over the year."""
    weight: NonNegative = 1.0
    """The weight of this index in the objective, relative to the others."""
    observation_weights: Yearly | None = None
    """The weight of each year's observation, which multiplies the index's weight."""
    catchability: Positive | None = None
    """A value at which to fix the catchability q. Give 1 for an estimate of absolute biomass."""
    catchability_bounds: Bounds | None = None
    """The lower and upper bounds on the catchability."""
    catchability_trend: Trend | None = None
    """A known trend in catchability, such as one from improving gear."""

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
            effort = self.effort.values
            catch = self.catch.at(years)
            for row in np.flatnonzero(
                ((effort == 0) & (catch > 0)) | ((effort > 0) & (catch == 0))
            ):
                fault = f"{years[row]} has only one of catch and effort above zero. Correct one."
                raise InputError(self.effort.error(fault, years[row]).reason, ("effort",))
        return self

    def observations(self, years: Sequence[int]) -> NDArray:
        """Return the index in these years, NaN where there is none."""
        if self.values:
            return self.values.at(years)
        effort = self.fishing_effort(years)
        return self.landings(years) / np.where(effort > 0, effort, np.nan)

    def landings(self, years: Sequence[int]) -> NDArray:
        return self.catch.at(years) if self.catch else np.zeros(len(years))

    def fishing_effort(self, years: Sequence[int]) -> NDArray:
        """Return the effort as given or as catch over CPUE, and zero where nothing was caught."""
        catch = self.landings(years)
        if self.effort:
            return np.where(catch == 0, 0.0, self.effort.at(years))
        cpue = self.observations(years)
        return np.where(catch == 0, 0.0, catch / np.where(cpue > 0, cpue, np.nan))

    @property
    def observed_years(self) -> list[int]:
        years = (self.values or self.effort or Column([])).years
        return [year for year, x in zip(years, self.observations(years), strict=True) if x > 0]

    @property
    def weighted_years(self) -> list[int]:
        """The observed years, without those that a weight of zero leaves out."""
        years, own = self.observed_years, self.observation_weights
        weights = self.weight * (own.at(years) if own else np.ones(len(years)))
        return [year for year, x in zip(years, weights, strict=True) if self.weight and x != 0]


class BiomassStock(Options):
    """Catch in weight and indices of biomass. Results come out in the unit of the catch."""

    catch: Yearly | None = None
    """The total removals in weight, by year. The default is the sum of the indices' catches."""
    first_year: Whole | None = None
    """The first year to model. Earlier years are left out."""
    last_year: Whole | None = None
    """The last year to model. Later years are left out. An index of the next 1 January still
    counts."""
    indices: Annotated[tuple[BiomassIndex, ...], Field(max_length=MAX_INDICES)] = ()

    @property
    def catches(self) -> list[Column]:
        """The columns that add up to the removals."""
        return [self.catch] if self.catch else [i.catch for i in self.indices if i.catch]

    @property
    def fished_years(self) -> list[int]:
        """The years with a stated catch, or with effort that stands in for it, in order."""
        columns = [*self.catches, *(i.effort for i in self.indices if i.effort and not self.catch)]
        years = {year for column in columns for year in column.known_years}
        return sorted(filter(self.includes, years))

    @property
    def years(self) -> range:
        """The modelled years, which by default run from the first catch to the last."""
        fished = self.fished_years
        return self._between(fished[0], fished[-1])

    @property
    def years_of_all_series(self) -> range:
        """The `years`, widened to hold every observation of an index.

        The end of one year is the start of the next, so an observation made then adds no year.
        """
        first, last = self.years[0], self.years[-1]
        for index in self.indices:
            if seen := index.weighted_years:
                first = min(first, seen[0] + (index.timing == 1))
                last = max(last, seen[-1] - (index.timing == 0))
        return self._between(first, last)

    @property
    def tabulated_years(self) -> range:
        """The years from the first row of any series to the last, blank or not."""
        columns = [*self.catches, *(x for i in self.indices for x in (i.values, i.effort) if x)]
        return range(min(x.years[0] for x in columns), max(x.years[-1] for x in columns) + 1)

    def includes(self, year: int) -> bool:
        """Return whether ``first_year`` and ``last_year`` leave this year in."""
        return year in self._between(year, year)

    def lag(self, index: BiomassIndex, years: range) -> int:
        """Return 1 if a model of these years takes the index as of the next 1 January, or else 0.

        That is how it fits an observation from the very end of the year before its first.
        """
        before = years.start - 1
        return int(index.timing == 1 and before in index.weighted_years and self.includes(before))

    def _between(self, first: int, last: int) -> range:
        first = first if self.first_year is None else self.first_year
        return range(first, (last if self.last_year is None else self.last_year) + 1)

    @property
    def removals(self) -> NDArray:
        """The total catch by year, which is NaN where a catch is missing."""
        return np.sum([column.at(self.years) for column in self.catches], axis=0)

    def overview(self) -> Mapping[str, Any]:
        """Summarise what was read in a few figures."""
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
        self._check_years()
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

    def _check_years(self) -> None:
        rows = self.tabulated_years
        if len(rows) > MAX_YEARS:
            fault = f"its series span {spans(rows)}, over {MAX_YEARS} years. Correct the years."
            raise InputError(fault, ("catch",))
        ends = [key for key in ("first_year", "last_year") if getattr(self, key) is not None]
        for key in ends:
            if (year := getattr(self, key)) not in rows:
                raise InputError(f"{year} is outside the data's {spans(rows)}. Use one.", (key,))
        if len(ends) == 2 and not self._between(0, 0):
            raise InputError("is after last_year. Give an earlier year.", ("first_year",))
        years = self.years if self.fished_years else ()
        if len(years) < 3 or not any((column.at(years) > 0).any() for column in self.catches):
            fault = "at least three years, and a catch above zero."
            if ends:
                raise InputError(f"leaves too little. A stock needs {fault}", (ends[0],))
            raise InputError(self.catches[0].error(f"needs {fault}").reason, ("catch",))
