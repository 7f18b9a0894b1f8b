"""The data of an age-structured assessment."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, field_validator, model_validator

from jaxstock.data.by_age import ByAge, expand, extend
from jaxstock.data.options import Options, Positive
from jaxstock.data.table import Table, YearByAge
from jaxstock.errors import InputError, Key
from jaxstock.text import ages_named, spans

BIOLOGY = ("natural_mortality", "weight", "catch_weight", "maturity")
_UPPER_LIMITS = {
    "natural_mortality": (5.0, "Give an instantaneous rate per year, such as 0.2."),
    "maturity": (1.0, "Give shares from 0 to 1, not percentages."),
}


def check_biology(name: str, values: NDArray, years: range, ages: range, key: Key) -> None:
    """Refuse values by year and age that are above what ``name`` can be."""
    limit, remedy = _UPPER_LIMITS.get(name, (np.inf, ""))
    for row, column in np.argwhere(values > limit):
        raise InputError(
            f"{values[row, column]:g} at age {ages[column]} in {years[0] + row} is above "
            f"{limit:g}. {remedy}",
            key,
        )


def refuse_repeated_names(names: list[str]) -> None:
    for position, name in enumerate(names):
        if name in names[:position]:
            key = ("indices", position, "name")
            raise InputError(f"two indices are named '{name}'. Rename one.", key)


def _timing(value: Any) -> float | str:
    if value == "mean":
        return "mean"
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value <= 1:
        return float(value)
    raise InputError(
        f'should be the share of the year gone by, from 0 to 1 (0.5 is mid-year), or "mean", '
        f"but is {value!r}."
    )


Timing = Annotated[float | Literal["mean"], PlainValidator(_timing)]


class Index(Options):
    """One fleet's index of numbers at age. Each age has its own catchability."""

    name: Annotated[str, Field(min_length=1)]
    """Its name in tables and plots."""
    values: YearByAge
    """Years by ages, in any unit. Empty cells and zeros are missing."""
    timing: Timing
    """The share of the year gone by, or ``"mean"`` for the average over the year."""
    weight: Positive = 1.0
    """Multiplies the fleet's squared residuals."""

    @field_validator("values")
    @classmethod
    def _not_negative(cls, table: Table) -> Table:
        table.refuse(table.values < 0, "is negative. Leave a missing value empty, or write NA.")
        return table


class Stock(Options):
    """Catch at age, biology and indices.

    Numbers at age come out in the unit of the catch, and biomass in that unit times ``weight``:
    thousands of fish and kilograms give tonnes.
    """

    catch: YearByAge
    """Numbers caught, for consecutive years and ages, with no gaps."""
    natural_mortality: ByAge
    """M, per year."""
    weight: ByAge
    """Mean weight of a fish in the stock on 1 January."""
    catch_weight: ByAge | None = None
    """Mean weight of a fish in the catch. The default is ``weight``."""
    maturity: ByAge
    """The share that is mature."""
    plus_group: bool | None = None
    """Whether the last age holds all older fish. The default follows the header: ``10+``."""
    indices: tuple[Index, ...] = ()

    @property
    def years(self) -> range:
        """The years with a catch."""
        return range(self.catch.years[0], self.catch.years[-1] + 1)

    @property
    def ages(self) -> range:
        return range(self.catch.ages[0], self.catch.ages[-1] + 1)

    @property
    def has_plus_group(self) -> bool:
        return self.catch.plus_group if self.plus_group is None else self.plus_group

    def biology(self, name: str) -> NDArray:
        """M, a weight or maturity by year and age, with a row for the year after the last catch."""
        past = expand(self._given(name), self.years, self.ages, (name,))
        return np.vstack([past, self.biology_ahead(name, 1)[0]])

    def biology_ahead(self, name: str, n_years: int) -> tuple[NDArray, str]:
        """The same for the years after the last catch, and in words where it came from."""
        future = range(self.years.stop, self.years.stop + n_years)
        return extend(self._given(name), self.years, future, self.ages, (name,))

    def overview(self) -> Mapping[str, Any]:
        """What was read, in a few figures."""
        return {
            "years": [self.years[0], self.years[-1]],
            "ages": [self.ages[0], self.ages[-1]],
            "plus_group": self.has_plus_group,
            "total_catch": float(self.catch.values.sum()),
            "indices": [
                {
                    "name": index.name,
                    "years": [index.values.years[0], index.values.years[-1]],
                    "ages": [index.values.ages[0], index.values.ages[-1]],
                    "timing": index.timing,
                    "observations": int((index.values.values > 0).sum()),
                }
                for index in self.indices
            ],
        }

    def _given(self, name: str) -> ByAge:
        value = getattr(self, name)
        return self.weight if value is None else value

    @field_validator("catch")
    @classmethod
    def _complete(cls, catch: Table) -> Table:
        if absent := set(range(catch.years[0], catch.years[-1])) - set(catch.years):
            raise catch.error(
                f"has no row for {spans(absent)}. A VPA needs every year's catch: add it, or "
                "start the table after the gap."
            )
        if absent := set(range(catch.ages[0], catch.ages[-1])) - set(catch.ages):
            raise catch.error(f"has no column for {ages_named(absent)}. Add it.")
        if len(catch.years) < 2 or len(catch.ages) < 2:
            raise catch.error("a VPA needs at least two years and two ages.")
        catch.refuse(np.isnan(catch.values), "is missing. Give the catch, or 0 if there was none.")
        catch.refuse(catch.values < 0, "is negative. Give the catch, or 0 if there was none.")
        if not catch.values.any():
            raise catch.error("every catch is zero. A VPA takes its scale from the catch.")
        return catch

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in BIOLOGY:
            check_biology(name, self.biology(name), self.years, self.ages, (name,))
        refuse_repeated_names([index.name for index in self.indices])
        for position, index in enumerate(self.indices):
            oldest = index.values.ages[-1]
            same_group = self.has_plus_group and oldest == self.ages[-1]
            if index.values.plus_group and oldest in self.ages and not same_group:
                fault = index.values.error(
                    f"column {oldest}+ pools ages, but age {oldest} in the catch is a single age. "
                    "Remove the column."
                )
                raise InputError(fault.reason, ("indices", position, "values"))
        return self
