"""A stock's landings, discards and indices, each as yearly totals and samples of their ages."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.options import within
from jaxstock._base.text import listed, spans
from jaxstock.data.by_age import ByAge, expand
from jaxstock.data.fleet_totals import covered_ages
from jaxstock.data.fleets import FleetCatch
from jaxstock.data.indices import Effort, Index, PooledIndex
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.data.yearly import in_years
from jaxstock.errors import Caution, InputError, Key, Message, Note
from jaxstock.models.series import CATCH
from jaxstock.models.vpa import observations
from jaxstock.models.vpa.observations import rows

_DEFAULT_CV = {"landings": 0.1, "discards": 0.3}
_NOT_APPLIED = (
    *("distribution", "variance_group", "variance_scale", "catchability", "catchability_trend"),
    *("estimate_trend", "estimate_power", "power"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """What is observed of one source. Its arrays have a row for each catch year and the next."""

    name: str
    key: Key
    total: NDArray
    """It is NaN where there is none."""
    weight: NDArray
    """The weight of each total, which divides its variance."""
    variance: NDArray | None
    """The variance of each log total, or None if it is to be estimated."""
    counted: NDArray
    """By year and age, what a fish adds to the total."""
    numbers: NDArray
    """By year and age, any multiple of the proportions. It is NaN at ages that were not sampled."""
    cell_weight: NDArray
    """By year and age, what a fish counts for in those proportions."""
    sample_size: NDArray | None

    @property
    def has_ages(self) -> NDArray:
        """Which years have a composition."""
        has_fish = np.nansum(self.numbers, axis=1) > 0
        return has_fish & (self.sample_size is None or np.nan_to_num(self.sample_size) > 0)

    @property
    def proportions(self) -> NDArray:
        """The observed proportions at age, which are zero in a year that has none."""
        numbers = np.nan_to_num(self.numbers) * self.has_ages[:, None]
        return numbers / np.where(self.has_ages, numbers.sum(axis=1), 1.0)[:, None]

    @property
    def raised(self) -> NDArray:
        """The numbers at age that have these proportions and this total, or else NaN."""
        shares = self.proportions / np.where(self.cell_weight > 0, self.cell_weight, np.inf)
        mean = np.sum(shares * self.counted, axis=1)
        return shares * (self.total / np.where(mean > 0, mean, np.nan))[:, None]


@dataclass(frozen=True, eq=False, kw_only=True)
class FleetData:
    """One fleet's observations, and what becomes of the fish that it catches."""

    name: str
    landings: Sample
    discards: Sample
    fish_weight: NDArray
    """By year, landings or discards, and age."""
    released: NDArray
    release_mortality: float

    @property
    def fates(self) -> NDArray:
        """By year, the shares at age that are landed, and that are released and die."""
        return np.stack([1 - self.released, self.released * self.release_mortality], axis=1)

    @property
    def is_closed(self) -> NDArray:
        """Which catch years have no landings and no discards."""
        return ((self.landings.total == 0) & ~(self.discards.total > 0))[:-1]


@dataclass(frozen=True, eq=False, kw_only=True)
class IndexData:
    """One index's observations, and when it sees the stock."""

    sample: Sample
    timing: float | str
    follows_fishery: bool = False


def fleets_of(stock: Stock, warnings: list[Message]) -> list[FleetData]:
    """Return the stock's fleets or, if it has none, its whole catch as one."""
    if stock.fleets:
        return [_fleet(x, stock, ("fleets", i), warnings) for i, x in enumerate(stock.fleets)]
    if stock.catch_observation_weights is not None:
        text = "The catch-at-age model ignores stock.catch_observation_weights."
        warnings.append(Caution(text, "ignored-setting"))
    weight = Table(stock.biology("catch_weight"), years=rows(stock), ages=stock.ages)
    whole = FleetCatch(name=CATCH, landings_at_age=stock.observed_catch, landings_weight=weight)
    return [_fleet(whole, stock, ("catch",), warnings)]


def _fleet(fleet: FleetCatch, stock: Stock, key: Key, warnings: list[Message]) -> FleetData:
    landed_weight = stock.biology("catch_weight")
    if fleet.landings_weight is not None:
        landed_weight = _by_age(fleet.landings_weight, stock, (*key, "landings_weight"))
    discarded_weight = landed_weight
    if fleet.discards_weight is not None:
        discarded_weight = _by_age(fleet.discards_weight, stock, (*key, "discards_weight"))
    covered = covered_ages(fleet, stock.observed_catch)
    landings = _removals(fleet, "landings", stock, key, landed_weight, covered)
    discards = _removals(fleet, "discards", stock, key, discarded_weight, covered)
    if fleet.released is not None:
        released = _by_age(fleet.released, stock, (*key, "released"))
    else:
        released = _released(landings, discards, fleet.release_mortality, warnings)
    return FleetData(
        name=fleet.name,
        landings=landings,
        discards=discards,
        fish_weight=np.stack([landed_weight, discarded_weight], axis=1),
        released=released,
        release_mortality=fleet.release_mortality,
    )


def _by_age(value: ByAge, stock: Stock, key: Key) -> NDArray:
    """Return a fleet's weights or shares by year and age. The last year's hold for the next."""
    pooled = stock.averaged(value, key, is_weight=str(key[-1]).endswith("weight"))
    needed = stock.modelled_catch.values > 0
    values = np.nan_to_num(expand(pooled, stock.years, stock.ages, key, needed))
    return np.vstack([values, values[-1]])


def _removals(
    fleet: FleetCatch, part: str, stock: Stock, key: Key, fish_weight: NDArray, covered: NDArray
) -> Sample:
    """Return a fleet's ``"landings"`` or its ``"discards"``."""
    years, is_catch_year = rows(stock), np.array(rows(stock)) <= stock.years[-1]
    given, at_age, cv, size = (
        getattr(fleet, part + suffix) for suffix in ("", "_at_age", "_cv", "_sample_size")
    )
    numbers = np.full(fish_weight.shape, np.nan)
    if at_age is not None:
        numbers = np.where(
            np.outer(is_catch_year, covered), stock.summed(at_age, years).values, np.nan
        )
    counted = fish_weight * covered
    if given is None:
        is_known = ~np.isnan(numbers)
        total = np.where(is_known.any(axis=1), np.nansum(numbers * counted, axis=1), np.nan)
        counted = counted * (is_known | np.isnan(total)[:, None])
    else:
        total = np.where(is_catch_year, given.at(years), np.nan)
    variance = np.log1p(in_years(_DEFAULT_CV[part] if cv is None else cv, years) ** 2)
    if len(lacking := np.array(years)[~np.isnan(total) & ~(variance > 0)]):
        raise InputError(f"has none above zero in {spans(lacking)}. Give it.", (*key, f"{part}_cv"))
    return Sample(
        name=fleet.name if part == "landings" else f"{fleet.name} discards",
        key=key,
        total=total,
        weight=np.ones(len(years)),
        variance=variance,
        counted=counted,
        numbers=np.where((total == 0)[:, None], 0 * numbers, numbers),
        cell_weight=np.ones(counted.shape),
        sample_size=None if size is None else in_years(size, years) * is_catch_year,
    )


def _released(
    landings: Sample, discards: Sample, mortality: float, warnings: list[Message]
) -> NDArray:
    """Return the shares released that the numbers landed and discarded imply.

    A year in which either has no ages takes the shares of all years together.
    """
    if not (discards.total > 0).any():
        return np.zeros(landings.numbers.shape)
    landed, released = landings.raised, discards.raised / max(mortality, 1e-10)
    released[discards.total == 0] = 0
    if not (is_aged := np.isfinite(landed + released).all(axis=1) & (discards.total > 0)).any():
        raise InputError(
            "is needed, as no year has the ages of both the landings and the discards. Give the "
            "share of the fish caught that is released, by age.",
            (*landings.key, "released"),
        )
    caught = landed + released
    usual = released[is_aged].sum(axis=0) / np.maximum(caught[is_aged].sum(axis=0), 1e-300)
    text = "the share released at each age is that of each year's own landings and discards."
    warnings.append(Note(text, "released-from-data", landings.name))
    return np.where(caught > 0, released / np.where(caught > 0, caught, 1.0), usual)


def indices_of(stock: Stock, warnings: list[Message]) -> list[IndexData]:
    """Return the stock's indices, in order."""
    found = []
    for position, index in enumerate(stock.indices):
        by_age = ("cv", "sd") if isinstance(index, Index) else ()
        if ignored := sorted(
            index.model_dump(exclude_defaults=True).keys() & {*_NOT_APPLIED, *by_age}
        ):
            text = f"the catch-at-age model ignores {listed(ignored)}."
            warnings.append(Caution(text, "ignored-setting", index.name))
        one: Any = (
            observations.catch_rate(index, stock, (0, 1)) if isinstance(index, Effort) else index
        )
        read = _by_age_index if isinstance(one, Index) else _pooled_index
        sample = read(one, ("indices", position), stock, warnings)
        is_linked = getattr(one, "selectivity_from", None) == "fishery"
        timing = observations.timing_in(stock, one)
        found.append(IndexData(sample=sample, timing=timing, follows_fishery=is_linked))
    return found


def _by_age_index(index: Index, key: Key, stock: Stock, warnings: list[Message]) -> Sample:
    """Sum each year over the ages that have a value. A zero is a value, unless all of them are."""
    years, shape = rows(stock), (len(rows(stock)), len(stock.ages))
    with_zeros = index.model_copy(update={"distribution": "normal", "cv": None, "sd": None})
    numbers, weights = np.full(shape, np.nan), np.zeros(shape)
    for column in observations.by_age(with_zeros, key, stock, np.zeros(shape, bool), warnings):
        if (column.values * column.weight).any():
            place = stock.ages.index(column.series.age or 0)
            numbers[:, place] = np.where(column.weight > 0, column.values, np.nan)
            weights[:, place] = column.weight
    total, is_known = np.nansum(numbers, axis=1), weights > 0
    if len(empty := np.array(years)[(total == 0) & is_known.any(axis=1)]):
        text = f"zero at every age is treated as missing in {spans(empty)}."
        warnings.append(Note(text, "zero-index-values", index.name))
    return Sample(
        name=index.name,
        key=key,
        total=np.where(total > 0, total, np.nan),
        weight=weights.sum(axis=1) / np.maximum(is_known.sum(axis=1), 1),
        variance=None,
        counted=1.0 * np.where((total > 0)[:, None], is_known, is_known.any(axis=0)),
        numbers=numbers,
        cell_weight=np.ones(shape),
        sample_size=None if index.sample_size is None else in_years(index.sample_size, years),
    )


def _pooled_index(index: PooledIndex, key: Key, stock: Stock, warnings: list[Message]) -> Sample:
    """A fleet's own catch at age serves as the composition of its catch rate."""
    years, empty = rows(stock), np.zeros((len(rows(stock)), len(stock.ages)), bool)
    index = index.model_copy(update={"distribution": "lognormal"})
    column = observations.pooled(index, key, stock, empty, warnings)
    is_seen = column.weight > 0
    if column.variance is not None and not (column.variance[is_seen] > 0).all():
        raise InputError(f"{index.name} has a cv or sd of zero. Give one above zero.", key)
    numbers = np.full(empty.shape, np.nan)
    if (table := index.composition or index.partial_catch) is not None:
        ages = within(observations.pooled_ages(index, stock), stock.ages, (*key, "ages"))
        is_used = np.outer(is_seen, np.isin(stock.ages, ages))
        numbers = np.where(is_used, stock.summed(table, years).values, np.nan)
    in_own_units = replace(
        column, index=index.model_copy(update={"units": index.composition_units})
    )
    return Sample(
        name=index.name,
        key=key,
        total=np.where(is_seen, column.values, np.nan),
        weight=column.weight,
        variance=column.variance,
        counted=observations.counted(column, stock, empty, warnings)[0],
        numbers=numbers,
        cell_weight=observations.counted(in_own_units, stock, empty, [])[0],
        sample_size=None if index.sample_size is None else in_years(index.sample_size, years),
    )
