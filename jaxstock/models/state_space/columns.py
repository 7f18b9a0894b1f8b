"""The catch and the indices as columns of observations, and what each column sees. No JAX."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed, spans, suggestion
from jaxstock.data.checks import closure
from jaxstock.data.indices import Effort, Index
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Key, Note, Serious
from jaxstock.models.series import Series
from jaxstock.models.state_space.options import CATCH, FleetErrors, IndexSettings, StateSpace
from jaxstock.models.vpa import observations
from jaxstock.models.vpa.counted import counted
from jaxstock.models.vpa.observations import Observed, pooled_ages, rows, timing_in

_NOT_APPLIED = (
    *("distribution", "variance_group", "variance_scale", "catchability", "catchability_trend"),
    *("estimate_trend", "estimate_power", "power", "selectivity_from", "partial_catch"),
)
_VARIANCES = ("cv", "sd", "weight", "observation_weights")


class Column(NamedTuple):
    series: Series
    age: int
    """The youngest that it sees."""
    values: NDArray
    weight: NDArray
    timing: float | str | None
    """None for the catch."""
    summed: NDArray | None = None
    """By year and age: what a fish counts for, if the column is a sum over ages."""


@dataclass(frozen=True, eq=False)
class Fleet:
    name: str
    settings: FleetErrors
    key: Key
    columns: list[Column]

    @property
    def ages(self) -> list[int]:
        return [column.age for column in self.columns]


def fleets(model: StateSpace, stock: Stock, warnings: list[str]) -> list[Fleet]:
    """The catch, and then each index that has an age of the stock."""
    names = [index.name for index in stock.indices]
    for name in model.indices:
        if name not in names:
            raise InputError(
                f"there is no such index. {suggestion(name, names)}", ("model", "indices", name)
            )
    if CATCH in names:
        key = ("indices", names.index(CATCH), "name")
        raise InputError(f"'{CATCH}' is this model's name for the catch. Rename the index.", key)
    found = [Fleet(CATCH, model.catch, ("model", "catch"), _catch(model, stock, warnings))]
    for position, index in enumerate(stock.indices):
        settings = model.indices.get(index.name, IndexSettings())
        columns = _index(index, ("indices", position), settings, stock, warnings)
        found.append(Fleet(index.name, settings, ("model", "indices", index.name), columns))
    if not any(column.weight.any() for fleet in found[1:] for column in fleet.columns):
        raise InputError(
            "the state-space model needs an index with values in the stock's years and ages. "
            "Add one as [[index]].",
            ("indices",),
        )
    return [fleet for fleet in found if fleet.columns]


def _catch(model: StateSpace, stock: Stock, warnings: list[str]) -> list[Column]:
    catch, years = stock.observed_catch.on_grid(rows(stock), stock.ages), np.array(rows(stock))
    fished = ~np.isin(stock.ages, model.unfished_ages or ())
    weights = np.pad(stock.weights_of_catches, ((0, 1), (0, 0))) * fished
    if not model.catch.estimate_sd and stock.catch_observation_weights is None:
        raise InputError(
            "needs the variances. Give their inverses as stock.catch_observation_weights.",
            ("model", "catch", "estimate_sd"),
        )
    is_open = np.append(stock.is_fished, False)
    if len(zeros := np.argwhere((catch == 0) & fished & is_open[:, None])):
        cells = [f"{years[y]} age {stock.ages[a]}" for y, a in zeros]
        warnings.append(Note(f"The catch: zero is treated as missing in {listed(cells)}."))
    if len(unseen := years[is_open & ~weights.any(axis=1)]):
        warnings.append(
            f"No catch is observed in {spans(unseen)}, so F there follows from its random walk and "
            "the indices. If the fishery was closed, give a catch of 0 at every age."
        )
    if len(closed := years[:-1][~stock.is_fished]):
        warnings.append(closure(closed))
    if dropped := np.array(stock.ages)[(catch > 0).any(axis=0) & ~fished].tolist():
        warnings.append(Note(f"The catch at age {spans(dropped)} is not used: it has no F."))
    return [
        Column(Series(CATCH, age), age, np.where(weight > 0, x, 1.0), weight, None)
        for age, x, weight, has_f in zip(stock.ages, catch.T, weights.T, fished, strict=True)
        if has_f
    ]


def _index(
    index: Any, key: Key, settings: IndexSettings, stock: Stock, warnings: list[str]
) -> list[Column]:
    fields = type(index).model_fields
    if unused := [x for x in _NOT_APPLIED if x in fields and _is_set(index, x)]:
        text = f"{index.name}: {listed(unused)} does not apply to the state-space model."
        warnings.append(Serious(f"{text} It is fitted without."))
    if isinstance(index, Effort):
        index = observations.catch_rate(index, stock, (0.0, 1.0))
        warnings.append(
            Serious(f"{index.name}: catch over effort is taken as biomass of all ages.")
        )
    if not (settings.estimate_sd or any(_is_set(index, name) for name in _VARIANCES)):
        raise InputError(
            "needs the variances. Give the index a cv, an sd or observation_weights.",
            ("model", "indices", index.name, "estimate_sd"),
        )
    index = index.model_copy(update={"distribution": "lognormal"})
    shape = len(rows(stock)), len(stock.ages)
    given = index, key, stock, np.zeros(shape, bool), warnings
    timing = timing_in(stock, index)
    if not isinstance(index, Index):
        one, (first, _) = observations.pooled(*given, holds_f=False), pooled_ages(index, stock)
        summed = counted(one, *given[2:])[0]
        return [Column(one.series, first, one.values, _weight(one, settings), timing, summed)]
    columns = [
        Column(one.series, one.series.age or 0, one.values, _weight(one, settings), timing)
        for one in observations.by_age(*given, holds_f=False)
    ]
    is_open = index.values.plus_group if settings.plus_group is None else settings.plus_group
    if columns and is_open and columns[-1].age < stock.ages[-1]:
        older = np.ones(shape) * (np.array(stock.ages) >= columns[-1].age)
        columns[-1] = columns[-1]._replace(summed=older)
    return columns


def _is_set(index: Any, name: str) -> bool:
    value, default = getattr(index, name), type(index).model_fields[name].default
    return value is not None if default is None else value != default


def _weight(observed: Observed, settings: FleetErrors) -> NDArray:
    """Stated variances count only relative to one another, if their level is estimated."""
    seen = observed.weight > 0
    if observed.variance is None or not seen.any():
        return observed.weight
    variance = np.where(seen, observed.variance, 1.0)
    if not (variance > 0).all():
        raise InputError(
            f"{observed.series.label} has a cv or sd of zero. Give one above zero.", observed.key
        )
    return observed.weight * (variance[seen].mean() if settings.estimate_sd else 1.0) / variance
