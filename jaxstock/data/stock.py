"""The data of an age-structured assessment."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from jaxstock._base.options import Options, Whole
from jaxstock._base.text import ages_named, listed, spans
from jaxstock.data import discards, fleet_totals
from jaxstock.data.by_age import RECENT_YEARS, ByAge, expand
from jaxstock.data.fleets import Fleets
from jaxstock.data.indices import (
    AnyIndex,
    Effort,
    Index,
    Indices,
    refuse_repeated_names,
    with_weights_of,
)
from jaxstock.data.period import Period, years_of
from jaxstock.data.placeholders import filled, known_mean, placeholder_zeros
from jaxstock.data.table import Table, YearByAge
from jaxstock.data.yearly import Column, Yearly
from jaxstock.errors import InputError, Key

WEIGHTS = ("weight", "catch_weight", "spawning_weight")
BIOLOGY = ("natural_mortality", *WEIGHTS, "maturity", "f_before_spawning", "m_before_spawning")
_IF_UNKNOWN = "The state-space model can take it as unknown: set stock.missing_catch = true."
_SHARES = (1.0, "Give shares from 0 to 1, not percentages.")
_UPPER_LIMITS = {"natural_mortality": (5.0, "Give an instantaneous rate per year, such as 0.2.")}
_UPPER_LIMITS |= dict.fromkeys((*BIOLOGY[-3:], "landed_share"), _SHARES)


def check_biology(name: str, values: NDArray, years: range, ages: range, key: Key) -> None:
    """Refuse values by year and age that are above what ``name`` can be."""
    limit, remedy = _UPPER_LIMITS.get(name, (np.inf, ""))
    for row, column in np.argwhere(values > limit):
        raise InputError(
            f"{values[row, column]:g} at age {ages[column]} in {years[0] + row} is above "
            f"{limit:g}. {remedy}",
            key,
        )


def implied(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings of a stock that follow from its fleets, or its landings and discards."""
    return fleet_totals.implied(settings) if settings.get("fleets") else discards.implied(settings)


def early_plus_groups(catch: Table) -> dict[int, int]:
    """Return the last age with a value in each year of a run that has none at the older ages."""
    ends = {
        year: catch.ages[np.flatnonzero(given)[-1]]
        for year, given in zip(catch.years, ~np.isnan(catch.values), strict=True)
        if given.any() and not given[-1]
    }
    return {
        year: age for year, age in ends.items() if age in (ends.get(year - 1), ends.get(year + 1))
    }


def _pooled(values: NDArray, catch: NDArray, is_weight: bool) -> NDArray:
    """Return each year's mean over ages, weighted by its catch.

    Later years take the last catch's shares.

    A year with no catch at the ages that have a value takes the shares of all years' catch.
    """
    known = values > 0 if is_weight else ~np.isnan(values)
    shares = np.pad(catch, ((0, len(values) - len(catch)), (0, 0)), mode="edge") * known
    shares = np.where(
        shares.any(axis=1, keepdims=True), shares, (catch.sum(axis=0) + 1e-200) * known
    )
    total = shares.sum(axis=1)
    mean = (np.nan_to_num(values) * shares).sum(axis=1) / np.where(total > 0, total, 1.0)
    return np.where(np.isnan(values).all(axis=1), np.nan, mean)


def index_overview(
    name: str, values: Table | Column, ages: Sequence[int] | None, timing: float | str
) -> dict[str, Any]:
    """Summarise an index by its years, ages, timing and number of observations."""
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

    In a table of biology, a cell with no catch may be missing, or zero as a placeholder. It takes
    the mean of the nearest years at its age, and stays out of every other mean.
    """

    catch: YearByAge
    """The numbers caught, for consecutive years and ages with no gaps. It may be left out if it is
    the sum of ``landings_at_age`` and ``discards_at_age``, or of the fleets."""
    natural_mortality: ByAge
    """The instantaneous rate of natural mortality M, per year and by age."""
    weight: ByAge
    """The mean weight of a fish in the stock on 1 January, by age."""
    catch_weight: ByAge | None = None
    """The mean weight at age in the catch. The default is the mean of ``landings_weight`` and
    ``discards_weight`` by number, or else ``weight``."""
    spawning_weight: ByAge | None = None
    """The mean weight at age at spawning. The default is ``weight``."""
    maturity: ByAge | None = None
    """The proportion that is mature, by age. Without it there is no SSB."""
    f_before_spawning: ByAge = 0.0
    """The proportion of the year's fishing mortality that comes before spawning."""
    m_before_spawning: ByAge = 0.0
    """The proportion of the year's natural mortality that comes before spawning."""
    spawning_all_year: bool = False
    """Take SSB as the average over the year, and not at one time of spawning."""
    plus_group: bool | None = None
    """Whether the last age holds all older fish. The default follows the header: ``10+``."""
    plus_age: Whole | None = None
    """Pool this and all older ages. Their biology is averaged with each year's catch as weights."""
    plus_weight_years: Period | None = None
    """Give the pooled ages one weight in all years: their mean over this many last years, over
    ``"all"``, or over a span of years."""
    first_age: Whole | None = None
    """The youngest age to model. Younger ages are left out."""
    first_year: Whole | None = None
    """The first year to model. Earlier years are left out."""
    last_year: Whole | None = None
    """The last year whose catch is modelled. Later catches are left out."""
    missing_catch: bool = False
    """Blank or negative catches are unknown, which only the state-space model allows."""
    zero_placeholders: bool = True
    """A zero in a table of biology is a placeholder where nothing was caught. If this is false,
    every zero is a value, as in ASAP."""
    catch_observation_weights: ByAge | None = None
    """The weights of the catches in the state-space model. Each divides the variance of the log
    catch at its year and age, and zero leaves that catch out. The default is those that SAM saved
    in the catch's table."""
    landings: Yearly | None = None
    """The catch in weight by year, in a file of its own. It is only compared with catch times
    weight."""
    landings_at_age: YearByAge | None = None
    """The numbers of the catch that were landed."""
    discards_at_age: YearByAge | None = None
    """The numbers of the catch that were discarded, all of which are taken to die."""
    landings_weight: ByAge | None = None
    """The mean weight of a fish in the landings, by age."""
    discards_weight: ByAge | None = None
    """The mean weight of a fish in the discards, by age."""
    fleets: Fleets = ()
    indices: Indices = ()

    _guessed: tuple[str, ...] = ()
    _unaged: tuple[int, ...] = ()

    @property
    def guessed(self) -> tuple[str, ...]:
        """The settings that hold a reader's guess. There is no advice until each is replaced."""
        return self._guessed

    def with_guessed(self, names: Iterable[str]) -> Self:
        """Return a copy in which these settings are marked as guesses."""
        marked = self.model_copy()
        marked._guessed = tuple(sorted(set(names)))
        return marked

    @property
    def implied_keys(self) -> set[str]:
        """The keys, such as ``catch``, that follow from the fleets or the landings and discards."""
        return {key for key, value in implied(dict(self)).items() if value == getattr(self, key)}

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some settings changed. A catch that is a sum follows its parts."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        parts = ["fleets", *discards.NUMBERS, *discards.MEAN_WEIGHTS]
        parts += ["weight", "catch_weight"] if self.fleets else []
        if not changes.keys().isdisjoint(parts):
            stale = self.implied_keys
            if not (given | changes).get("fleets"):
                stale &= implied(given | changes).keys()
            given = {key: x for key, x in given.items() if key not in stale}
        stated = {*changes, *(["plus_group"] if "plus_age" in changes else [])}
        changed = type(self)(**given | changes)
        changed._guessed = tuple(name for name in self._guessed if name not in stated)
        return changed

    @property
    def years(self) -> range:
        """The modelled years with a catch."""
        first = self.first_year or self.catch.years[0]
        last = self.last_year or self.catch.years[-1]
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
    def unaged_years(self) -> list[int]:
        """The modelled years whose catch at age is a guess, as the fleets give no ages."""
        return [year for year in self._unaged if year in self.years]

    @property
    def observed_catch(self) -> Table:
        """The catch at the modelled years and ages, with NaN where it is unknown."""
        return self._observed_catch

    @cached_property
    def _observed_catch(self) -> Table:  # a public name would be listed among the settings
        given = self._without_pooled_gaps(self.catch)
        if self.missing_catch:
            is_unaged = np.isin(given.years, self.unaged_years)[:, None]
            values = np.where((given.values < 0) | is_unaged, np.nan, given.values)
            given = Table(values, years=given.years, ages=given.ages, source=given.source)
        return self.summed(given, self.years)

    @property
    def modelled_catch(self) -> Table:
        """The same, with zero for what is missing."""
        catch = self.observed_catch
        if not self.missing_catch:
            return catch
        values = np.nan_to_num(catch.values)
        return Table(
            values,
            years=catch.years,
            ages=catch.ages,
            source=catch.source,
        )

    @property
    def is_fished(self) -> NDArray:
        """Whether each modelled year is fished.

        A catch of zero at every age is a closed fishery; a blank is not.
        """
        return (self.observed_catch.values != 0).any(axis=1)

    @property
    def weights_of_catches(self) -> NDArray:
        """The observation weight of each modelled catch, and zero where there is no catch.

        Pooled ages take that of their youngest.
        """
        given = self.catch_observation_weights
        seen = self.modelled_catch.values > 0
        key = ("catch_observation_weights",)
        if given is None:
            return seen.astype(float)
        if isinstance(given, tuple) and len(given) != len(self.ages):
            rows = expand(given, self.years, self.catch.ages, key)
            given = Table(rows, years=self.years, ages=self.catch.ages)
        if not isinstance(given, Table):
            return seen * expand(given, self.years, self.ages, key)
        weights = given.on_grid(self.years, self.ages)
        if cells := self.modelled_catch.cells(seen & np.isnan(weights)):
            fault = f"has none for the catch of {listed(cells)}. Give it: 1 is the usual weight."
            raise InputError(given.error(fault).reason, key)
        return np.where(seen, weights, 0.0)

    @property
    def pooled_earlier(self) -> dict[int, int]:
        """By year, any age from `plus_age` up that already holds all older fish."""
        ends = {} if self.plus_age is None else early_plus_groups(self.catch)
        return {y: age for y, age in ends.items() if y in self.years and age >= self.ages[-1]}

    def _without_pooled_gaps(self, table: Table) -> Table:
        """Put zero at the ages that `pooled_earlier` leaves with no fish of their own."""
        if not (ends := self.pooled_earlier):
            return table
        last = np.array([ends.get(year, np.inf) for year in table.years])
        gaps = (np.array(table.ages) > last[:, None]) & np.isnan(table.values)
        values = np.where(gaps, 0.0, table.values)
        return Table(values, years=table.years, ages=table.ages, source=table.source)

    def summed(self, table: Table, years: Sequence[int]) -> Table:
        """Return numbers at the modelled ages, with NaN where any part of one is missing."""
        pooled = [age for age in table.ages if age > self.ages[-1] and self.plus_age is not None]
        values = table.on_grid(years, self.ages)
        values[:, -1] += table.on_grid(years, pooled).sum(axis=1)
        return Table(values, years=years, ages=self.ages, source=table.source)

    def averaged(self, value: ByAge, key: Key, *, is_weight: bool = False) -> ByAge:
        """Restate a value at the modelled ages, averaging over those in the plus group."""
        given = range(self.catch.ages[0], self.catch.ages[-1] + 1)
        pooled = range(self.ages[-1], given.stop)
        if isinstance(value, float) or (isinstance(value, tuple) and len(value) == len(self.ages)):
            return value
        if isinstance(value, tuple):
            value = tuple(expand(value, [0], given, key)[0, self.ages[0] - given[0] :].tolist())
        if len(pooled) == 1 or (isinstance(value, Table) and value.ages[-1] == self.ages[-1]):
            return value
        years = [*self.years, *(y for y in getattr(value, "years", ()) if y > self.years[-1])]
        ages = range(self.ages[0], given.stop)
        caught = np.nan_to_num(self.catch.on_grid(years, ages))
        caught[len(self.years) :] = 0
        values = expand(value, years, ages, key, needed=caught > 0)
        group = _pooled(
            values[:, -len(pooled) :], caught[: len(self.years), -len(pooled) :], is_weight
        )
        if is_weight and self.plus_weight_years:
            period = years_of(self.plus_weight_years, self.years, ("plus_weight_years",))
            group[:] = known_mean(
                np.where(group > 0, group, np.nan)[:, None], np.isin(years, period)
            )
        return Table(
            np.column_stack([values[:, : -len(pooled)], group]), years=years, ages=self.ages
        )

    def measured(self, name: str) -> NDArray:
        """Return one of `BIOLOGY` by catch year and age, with NaN for each placeholder."""
        return self._measured(name, self._given(name))

    def biology(self, name: str) -> NDArray:
        """Return one of `BIOLOGY` by year and age, with a row for the year after the last catch."""
        past = self.measured(name)
        if (gaps := np.isnan(past)).any():
            # A zero weight of fish that were caught is a fault in the data, and is warned of.
            past = np.where(gaps & (self.modelled_catch.values > 0), 0.0, filled(past))
        return np.vstack([past, self.biology_ahead(name, 1)[0]])

    def biology_ahead(
        self, name: str, n_years: int, recent: Period = RECENT_YEARS
    ) -> tuple[NDArray, str]:
        """Return one of `BIOLOGY` for the years after the last catch, and where it came from.

        A table's own values are used where it has them, and its mean over ``recent`` elsewhere.
        """
        value = self._given(name)
        future = range(self.years.stop, self.years.stop + n_years)
        period = years_of(recent, self.years, ("forecast", "biology_years"))
        if not isinstance(value, Table):
            return expand(value, future, self.ages, (name,)), "as in the stock"
        past = self._measured(name, value)
        rows = np.isin(self.years, period)
        own = value.on_grid(future, self.ages)
        if name in WEIGHTS and self.zero_placeholders:
            own[(own == 0) & (past > 0).any(axis=0) & ~(past == 0).any(axis=0)] = np.nan
        known = ~np.isnan(own)
        origins = []
        if known.any():
            origins.append(f"the stock's table for {spans(np.array(future)[known.any(axis=1)])}")
        if not known.all():
            origins.append(f"the mean of {spans(period)}{self._left_out(past, rows)}")
        return np.where(known, own, known_mean(past, rows)), ", otherwise ".join(origins)

    def _left_out(self, past: NDArray, rows: NDArray) -> str:
        gaps = np.isnan(past[rows]) & ~np.isnan(past).all(axis=0)
        ages = np.array(self.ages)
        if not gaps.any():
            return ""
        words = f", without the zeros and blanks at {ages_named(ages[gaps.any(axis=0)])}"
        if gaps.all(axis=0).any():
            words += f" (the nearest years with a value at {ages_named(ages[gaps.all(axis=0)])})"
        return words

    def _measured(self, name: str, value: ByAge) -> NDArray:
        caught = isinstance(value, Table) and self.modelled_catch.values > 0
        values = expand(value, self.years, self.ages, (name,), needed=caught)
        if name in WEIGHTS and self.zero_placeholders:
            measured = np.where(values > 0, values, np.nan)
            # Fish that are caught at age 0 may be yet to hatch when the stock is weighed.
            of_stock = name != "catch_weight" or self.catch_weight is None
            if of_stock and self.ages[0] == 0 and (caught & (values == 0))[:, 0].any():
                measured[:, 0] = values[:, 0]
            return measured
        if (blank := np.isnan(values).all(axis=0)).any():
            ages = ages_named(np.array(self.ages)[blank])
            raise InputError(f"has no value at {ages} in any year. Give one.", (name,))
        return values

    def overview(self) -> Mapping[str, Any]:
        """Summarise what was read, and the part of it that is modelled."""
        return {
            "years": [self.catch.years[0], self.catch.years[-1]],
            "ages": [self.catch.ages[0], self.catch.ages[-1]],
            "plus_group": self.catch.plus_group if self.plus_group is None else self.plus_group,
            "total_catch": float(self.catch.values[self.catch.values > 0].sum()),
            **{
                f"total_{key.partition('_')[0]}": float(np.nansum(part.values))
                for key in discards.NUMBERS
                if (part := getattr(self, key)) is not None
            },
            "modelled_years": [self.years[0], self.years[-1]],
            "modelled_ages": [self.ages[0], self.ages[-1]],
            **({"fleets": fleet_totals.overview(dict(self), self.years)} if self.fleets else {}),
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
        if isinstance(value, Table) and name not in WEIGHTS and self.zero_placeholders:
            value = self._without_placeholder_zeros(name, value)
        return self.averaged(value, (name,), is_weight=name in WEIGHTS)

    def _without_placeholder_zeros(self, name: str, table: Table) -> Table:
        zeros = placeholder_zeros(name, table.values)
        if not zeros.any():
            return table
        catch = self.catch if table.ages[-1] > self.ages[-1] else self.modelled_catch
        zeros &= ~(catch.on_grid(table.years, table.ages) > 0)
        values = np.where(zeros, np.nan, table.values)
        return Table(values, years=table.years, ages=table.ages, source=table.source)

    @model_validator(mode="before")
    @classmethod
    def _catch_from_its_parts(cls, settings: Any) -> Any:
        if not isinstance(settings, Mapping):
            return settings
        lacking = {key: x for key, x in implied(settings).items() if settings.get(key) is None}
        if settings.get("fleets") and not {**settings, **lacking}.get("catch"):
            # The fleets or the weights are at fault, and that is what must be reported.
            lacking["catch"] = Table([[0]], years=[0], ages=[0])
        whole = {**settings, **lacking}
        return with_weights_of(whole, "catch", "catch_observation_weights")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_window()
        if self.fleets:
            fleet_totals.check(dict(self), self.years, self.ages)
            self._unaged = fleet_totals.unaged_years(dict(self))
        try:
            self._check_catch()
        except InputError as error:
            raise InputError(error.reason, ("catch",)) from None
        for name in BIOLOGY:
            check_biology(name, self.biology(name), self.years, self.ages, (name,))
        if not self.weights_of_catches.any():
            fault = "leaves no catch, and the stock takes its scale from it. Give some a weight."
            raise InputError(fault, ("catch_observation_weights",))
        refuse_repeated_names([index.name for index in self.indices])
        for position, index in enumerate(self.indices):
            self._check_pooled_column(index, ("indices", position))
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
        """Refuse a catch that is too small to model, or has gaps or negative cells."""
        given = self.catch
        ages = range(self.ages.start, self.catch.ages[-1] + 1)
        if len(self.years) < 2 or len(self.ages) < 2 + self.has_plus_group:
            raise given.error("needs at least two years, and two ages besides a plus group.")
        if absent := set(ages) - set(given.ages):
            raise given.error(f"has no column for {ages_named(absent)}. Add it.")
        if self.missing_catch:
            if not self.modelled_catch.values.any():
                raise given.error("no catch is above zero. The stock takes its scale from it.")
            return
        blank = np.isnan(given.on_grid(self.years, ages)).all(axis=1)
        if len(absent_years := np.array(self.years)[blank]):
            raise given.error(
                f"has no catch for {spans(absent_years)}. Add it, or "
                + (
                    f"set stock.last_year = {absent_years[0] - 1}."
                    if blank[np.argmax(blank) :].all()
                    else f"set stock.first_year = {absent_years[-1] + 1}."
                )
                + f" {_IF_UNKNOWN}"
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
        given = self._without_pooled_gaps(given)
        remedy = f"Give the catch, or 0 if there was none. {_IF_UNKNOWN}"
        given.refuse(used & np.isnan(given.values), f"is missing. {remedy}")
        given.refuse(used & (given.values < 0), f"is negative. {remedy}")
        if not given.values[used].any():
            raise given.error("every catch is zero. The stock takes its scale from the catch.")

    def _check_pooled_column(self, index: AnyIndex, key: Key) -> None:
        name = "values" if isinstance(index, Index) else "composition"
        table, key = getattr(index, name, None), (*key, name)
        if not (table and table.plus_group):
            return
        oldest = table.ages[-1]
        if oldest in self.ages and not (self.has_plus_group and oldest == self.ages[-1]):
            fault = table.error(
                f"column {oldest}+ pools ages, but age {oldest} in the catch is a single age. "
                f"Remove the column, or set stock.plus_age = {oldest}."
            )
            raise InputError(fault.reason, key)
