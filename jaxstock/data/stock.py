"""The data of an age-structured assessment."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from jaxstock.data.by_age import RECENT_YEARS, ByAge, expand, extend
from jaxstock.data.indices import AnyIndex, Effort, Index, Indices, refuse_repeated_names
from jaxstock.data.options import Count, Options, Whole
from jaxstock.data.table import Table, YearByAge
from jaxstock.data.yearly import Yearly
from jaxstock.errors import InputError, Key
from jaxstock.text import ages_named, spans

WEIGHTS = ("weight", "catch_weight", "spawning_weight")
BIOLOGY = ("natural_mortality", *WEIGHTS, "maturity", "f_before_spawning", "m_before_spawning")
_SHARES = (1.0, "Give shares from 0 to 1, not percentages.")
_UPPER_LIMITS = {"natural_mortality": (5.0, "Give an instantaneous rate per year, such as 0.2.")}
_UPPER_LIMITS |= dict.fromkeys(BIOLOGY[-3:], _SHARES)


def check_biology(name: str, values: NDArray, years: range, ages: range, key: Key) -> None:
    """Refuse values by year and age that are above what ``name`` can be."""
    limit, remedy = _UPPER_LIMITS.get(name, (np.inf, ""))
    for row, column in np.argwhere(values > limit):
        raise InputError(
            f"{values[row, column]:g} at age {ages[column]} in {years[0] + row} is above "
            f"{limit:g}. {remedy}",
            key,
        )


def early_plus_groups(catch: Table) -> dict[int, int]:
    """By year, the last age with a value, where a run of years has none at the older ages."""
    ends = {
        year: catch.ages[np.flatnonzero(given)[-1]]
        for year, given in zip(catch.years, ~np.isnan(catch.values), strict=True)
        if given.any() and not given[-1]
    }
    return {
        year: age for year, age in ends.items() if age in (ends.get(year - 1), ends.get(year + 1))
    }


def index_overview(
    name: str, values: Any, ages: Sequence[int] | None, timing: Any
) -> dict[str, Any]:
    seen = np.array(values.years)[(values.values > 0).reshape(len(values.years), -1).any(axis=1)]
    return {
        "name": name,
        "years": [int(seen[0]), int(seen[-1])] if len(seen) else None,
        "ages": [ages[0], ages[-1]] if ages else None,
        "timing": timing,
        "observations": int((values.values > 0).sum()),
    }


class Stock(Options):
    """Catch at age, biology and indices.

    Numbers at age come out in the unit of the catch, and biomass in that unit times ``weight``:
    thousands of fish and kilograms give tonnes.
    """

    catch: YearByAge
    """Numbers caught, for consecutive years and ages, with no gaps."""
    natural_mortality: ByAge
    """M per year, by age."""
    weight: ByAge
    """Mean weight of a fish in the stock on 1 January, by age."""
    catch_weight: ByAge | None = None
    """In the catch. The default is ``weight``."""
    spawning_weight: ByAge | None = None
    """At spawning. The default is ``weight``."""
    maturity: ByAge | None = None
    """The share that is mature, by age. Without it there is no SSB."""
    f_before_spawning: ByAge = 0.0
    """The share of the year's F that comes before spawning."""
    m_before_spawning: ByAge = 0.0
    """The same for M."""
    spawning_all_year: bool = False
    """SSB is the average over the year instead."""
    plus_group: bool | None = None
    """Whether the last age holds all older fish. The default follows the header: ``10+``."""
    plus_age: Whole | None = None
    """Pool this and all older ages. Their biology is averaged with each year's catch as weights."""
    plus_weight_years: Count | None = None
    """Give the pooled ages one weight in all years: their mean over this many last years."""
    first_age: Whole | None = None
    """Leave out younger ages."""
    first_year: Whole | None = None
    """Leave out earlier years."""
    last_year: Whole | None = None
    """Leave out later years' catches."""
    landings: Yearly | None = None
    """The catch in weight by year, in a file of its own. It is only compared with catch times
    weight."""
    indices: Indices = ()

    @property
    def years(self) -> range:
        """The modelled years with a catch."""
        first, last = self.first_year or self.catch.years[0], self.last_year or self.catch.years[-1]
        return range(first, last + 1)

    @property
    def ages(self) -> range:
        """The modelled ages."""
        first = self.catch.ages[0] if self.first_age is None else self.first_age
        return range(first, (self.catch.ages[-1] if self.plus_age is None else self.plus_age) + 1)

    @property
    def has_plus_group(self) -> bool:
        stated = self.catch.plus_group if self.plus_group is None else self.plus_group
        return stated or self.plus_age is not None

    @property
    def modelled_catch(self) -> Table:
        return self.summed(self._without_pooled_gaps(self.catch), self.years)

    @property
    def pooled_earlier(self) -> dict[int, int]:
        """By modelled year, an age from `plus_age` up that already holds all older fish."""
        ends = {} if self.plus_age is None else early_plus_groups(self.catch)
        return {y: age for y, age in ends.items() if y in self.years and age >= self.ages[-1]}

    def _without_pooled_gaps(self, table: Table) -> Table:
        """Zero at the ages that `pooled_earlier` leaves with no fish of their own."""
        if not (ends := self.pooled_earlier):
            return table
        last = np.array([ends.get(year, np.inf) for year in table.years])
        gaps = (np.array(table.ages) > last[:, None]) & np.isnan(table.values)
        values = np.where(gaps, 0.0, table.values)
        return Table(values, years=table.years, ages=table.ages, source=table.source)

    def summed(self, table: Table, years: Sequence[int]) -> Table:
        """Numbers at the modelled ages. NaN where the table has none, or lacks a pooled age."""
        pooled = [age for age in table.ages if age > self.ages[-1] and self.plus_age is not None]
        values = table.on_grid(years, self.ages)
        values[:, -1] += table.on_grid(years, pooled).sum(axis=1)
        return Table(values, years=years, ages=self.ages, source=table.source)

    def averaged(self, value: ByAge, key: Key, *, is_weight: bool = False) -> ByAge:
        """A value given at the catch's ages, at the modelled ones."""
        given = range(self.catch.ages[0], self.catch.ages[-1] + 1)
        pooled = range(self.ages[-1], given.stop)
        if isinstance(value, float) or (isinstance(value, tuple) and len(value) == len(self.ages)):
            return value
        if isinstance(value, tuple):
            value = tuple(expand(value, [0], given, key)[0, self.ages[0] - given[0] :].tolist())
        if len(pooled) == 1 or (isinstance(value, Table) and value.ages[-1] == self.ages[-1]):
            return value
        later = [y for y in getattr(value, "years", ()) if y > self.years[-1]]
        later = [
            y
            for y in later
            if isinstance(value, Table) and np.isfinite(value.on_grid([y], pooled)).all()
        ]
        years = [*self.years, *later]
        value = self._without_pooled_gaps(value) if isinstance(value, Table) else value
        values = expand(value, years, range(self.ages[0], given.stop), key)
        catch = self._without_pooled_gaps(self.catch).on_grid(self.years, pooled)
        shares = np.where(catch.any(axis=1, keepdims=True), catch, catch.sum(axis=0) + 1e-300)
        shares = np.pad(shares, ((0, len(later)), (0, 0)), mode="edge")
        group = np.average(values[:, -len(pooled) :], axis=1, weights=shares)
        if is_weight and self.plus_weight_years:
            group[:] = group[: len(self.years)][-self.plus_weight_years :].mean()
        return Table(
            np.column_stack([values[:, : -len(pooled)], group]), years=years, ages=self.ages
        )

    def biology(self, name: str) -> NDArray:
        """One of `BIOLOGY` by year and age, with a row for the year after the last catch."""
        past = expand(self._given(name), self.years, self.ages, (name,))
        return np.vstack([past, self.biology_ahead(name, 1)[0]])

    def biology_ahead(
        self, name: str, n_years: int, recent: int = RECENT_YEARS
    ) -> tuple[NDArray, str]:
        """The same for the years after the last catch, and in words where it came from."""
        future = range(self.years.stop, self.years.stop + n_years)
        return extend(self._given(name), self.years, future, self.ages, (name,), recent)

    def overview(self) -> Mapping[str, Any]:
        """What was read, in a few figures, and the part of it that is modelled."""
        return {
            "years": [self.catch.years[0], self.catch.years[-1]],
            "ages": [self.catch.ages[0], self.catch.ages[-1]],
            "plus_group": self.catch.plus_group if self.plus_group is None else self.plus_group,
            "total_catch": float(self.catch.values[self.catch.values > 0].sum()),
            "modelled_years": [self.years[0], self.years[-1]],
            "modelled_ages": [self.ages[0], self.ages[-1]],
            "indices": [self._index_overview(index) for index in self.indices],
        }

    def _index_overview(self, index: Any) -> dict[str, Any]:
        values: Any = index.effort if isinstance(index, Effort) else index.values
        ages = values.ages if isinstance(index, Index) else getattr(index, "ages", self.ages)
        return index_overview(index.name, values, ages, getattr(index, "timing", "effort"))

    def _given(self, name: str) -> ByAge:
        value = getattr(self, name)
        if value is None:
            return self._given("weight") if name in WEIGHTS else 0.0
        return self.averaged(value, (name,), is_weight=name in WEIGHTS)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_window()
        try:
            self._check_catch()
        except InputError as error:
            raise InputError(error.reason, ("catch",)) from None
        for name in BIOLOGY:
            check_biology(name, self.biology(name), self.years, self.ages, (name,))
        refuse_repeated_names([index.name for index in self.indices])
        for position, index in enumerate(self.indices):
            self._check_pooled_column(index, ("indices", position, "values"))
        return self

    def _check_window(self) -> None:
        years, ages = self.catch.years, self.catch.ages
        ranges = {"first_year": years, "last_year": years, "first_age": ages, "plus_age": ages}
        for key, known in ranges.items():
            if (value := getattr(self, key)) is not None and not known[0] <= value <= known[-1]:
                raise InputError(f"{value} is outside the catch's {spans(known)}. Use one.", (key,))
        if self.plus_age is not None and self.plus_group is False:
            raise InputError(
                "makes a plus group, but plus_group is false. Remove one.", ("plus_age",)
            )

    def _check_catch(self) -> None:
        given, ages = self.catch, range(self.ages.start, self.catch.ages[-1] + 1)
        if len(self.years) < 2 or len(self.ages) < 2 + self.has_plus_group:
            raise given.error("a VPA needs at least two years, and two ages besides a plus group.")
        if absent := set(ages) - set(given.ages):
            raise given.error(f"has no column for {ages_named(absent)}. Add it.")
        blank = np.isnan(given.on_grid(self.years, ages)).all(axis=1)
        if len(absent_years := np.array(self.years)[blank]):
            raise given.error(
                f"has no catch for {spans(absent_years)}. A VPA needs every year's: add it, or "
                + (
                    f"set stock.last_year = {absent_years[0] - 1}."
                    if blank[np.argmax(blank) :].all()
                    else f"set stock.first_year = {absent_years[-1] + 1}."
                )
            )
        used = np.outer(np.isin(given.years, self.years), np.isin(given.ages, ages))
        if ends := {y: age for y, age in early_plus_groups(given).items() if y in self.years}:
            age = min(ends.values())
            if age < self.ages[-1] or self.plus_age is None:
                years = [year for year, end in ends.items() if end == age]
                raise given.error(
                    f"the catch of {spans(years)} is missing above age {age}. If that was the plus "
                    f"group then, set stock.plus_age = {age}; otherwise give the catch, or 0 if "
                    "there was none.",
                    years[0],
                )
        given, remedy = self._without_pooled_gaps(given), "Give the catch, or 0 if there was none."
        given.refuse(used & np.isnan(given.values), f"is missing. {remedy}")
        given.refuse(used & (given.values < 0), f"is negative. {remedy}")
        if not given.values[used].any():
            raise given.error("every catch is zero. A VPA takes its scale from the catch.")

    def _check_pooled_column(self, index: AnyIndex, key: Key) -> None:
        if not (isinstance(index, Index) and index.values.plus_group):
            return
        oldest = index.values.ages[-1]
        if oldest in self.ages and not (self.has_plus_group and oldest == self.ages[-1]):
            fault = index.values.error(
                f"column {oldest}+ pools ages, but age {oldest} in the catch is a single age. "
                f"Remove the column, or set stock.plus_age = {oldest}."
            )
            raise InputError(fault.reason, key)
