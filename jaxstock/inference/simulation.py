"""Simulate new data from a fit.

New observations are drawn about the fitted ones, from the fit's own error model. They are then
written back into the stock's data, which undoes what the model did to read them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock._base.text import counted
from jaxstock.data.biomass import BiomassIndex, BiomassStock
from jaxstock.data.fleet_totals import covered_ages, raised
from jaxstock.data.fleets import FleetCatch
from jaxstock.data.indices import AnyIndex, Effort, Index, PooledIndex
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, InputError, warn
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.models.errors import Cells
from jaxstock.models.latent import LatentProblem
from jaxstock.models.observations import Observations
from jaxstock.models.parameters import Values
from jaxstock.models.series import CATCH


def simulate(fit: Fit, seed: int = 1) -> Stock | BiomassStock:
    """Return data like the fit's, in which every fitted observation has a new random error.

    The fitted stock is taken as the truth, and so are the fitted states of a state-space model.
    The indices change, and so does the catch if the model observes it with error. Whatever was
    missing stays missing. ``js.fit(fit.model, js.simulate(fit))`` is then a self-test of the model.

    Args:
        seed: The same seed gives the same data.
    """
    rng = np.random.default_rng([UncertaintyOptions(seed=seed).seed, 4])
    values = simulated_values(fit, rng.normal(size=fit.predicted.shape))
    if n_negative := np.sum(fit.problem.informative & ~fit.observations.is_log & (values < -1e-12)):
        text = (
            f"Normal errors made {counted(n_negative, 'simulated value')} negative. An index "
            "cannot be, so each is set to zero."
        )
        warn([Caution(text, "simulated-negative")])
    return with_observed(fit, values)


def simulated_values(fit: Fit, normals: NDArray, fitted: NDArray | None = None) -> NDArray:
    """Return the fit's observations with new errors, from a standard normal number for each.

    Args:
        fitted: The expected values, if they are not the fit's own.
    """
    problem, p, used = fit.problem, fit.p, fit.problem.informative
    if not fit.estimator.has_objective:
        # It states a variance for each series, in place of the scale of one sum of squares.
        weight = used * fit.precision.max(axis=0)
        problem = problem.replace(observations=problem.observations.replace(weight=weight))
        p = p.replace(sigma=np.float64(1))
    if fit.estimator.has_states:
        drawn = _about_states(problem, p, normals)
    else:
        fitted = fit.predicted if fitted is None else fitted
        drawn = _about_fitted(problem.observations, fitted, p, normals)
    return np.where(used, drawn, fit.observations.values)


@compiled
def _about_fitted(observations: Observations, fitted: Cells, p: Values, normals: Cells) -> Array:
    return observations.simulated(fitted, p, normals)


@compiled
def _about_states(problem: LatentProblem, p: Values, normals: Cells) -> Array:
    return problem.simulated(p, normals)


class _Redrawn(NamedTuple):
    """One series, on the natural scale and by row. It is NaN where nothing was fitted."""

    age: int | None
    old: NDArray
    new: NDArray
    is_proportion: bool

    def applied_to(self, given: NDArray) -> NDArray:
        """Change data in proportion, as a model may have rescaled them to make this series."""
        changed = np.where(self.old > 0, given / np.where(self.old > 0, self.old, 1.0), 1.0)
        return np.where(np.isnan(self.new), given, changed * self.new)


def with_observed(fit: Fit, values: NDArray) -> Stock | BiomassStock:
    """Return the data from which the fit's model would read these observations."""
    observations, data = fit.observations, fit.data
    is_log, used = np.asarray(observations.is_log), fit.problem.informative
    old, new = (
        np.where(used, np.where(is_log, np.exp(is_log * x), np.maximum(x, 0)), np.nan)
        for x in (observations.values, values)
    )
    fleets: dict[str, list[_Redrawn]] = {}
    for i in np.flatnonzero(used.any(axis=0)).tolist():
        fleet, age = observations.series[i]
        redrawn = _Redrawn(age, old[:, i], new[:, i], observations.is_composition[i])
        fleets.setdefault(fleet, []).append(redrawn)
    names = [index.name for index in getattr(data, "indices", ())]
    if _fits_fleets(fleets):
        names += [name for fleet in getattr(data, "fleets", ()) for name in fleet.parts.values()]
    catch = [] if CATCH in names else fleets.pop(CATCH, [])
    if not isinstance(data, Stock | BiomassStock) or fleets.keys() - set(names):
        raise InputError(
            "simulated observations are written back to the index or fleet that each series names, "
            f"or to the '{CATCH}', and the data have none of {sorted(fleets.keys() - set(names))}. "
            "Give each Series the name of its index."
        )
    if isinstance(data, Stock):
        return _stock_with(data, fit.years, catch, fleets)
    return _biomass_stock_with(data, fit.years, catch, fleets, observations.effort_is_known)


def _fits_fleets(redrawn: dict[str, list[_Redrawn]]) -> bool:
    """Return False if numbers at age are fitted as the catch, which are then the whole stock's."""
    return all(x.age is None or x.is_proportion for x in redrawn.get(CATCH, ()))


# A stock without ages.


def _biomass_stock_with(
    stock: BiomassStock,
    years: range,
    catch: list[_Redrawn],
    fleets: dict[str, list[_Redrawn]],
    effort_is_known: bool,
) -> BiomassStock:
    catch_factor = catch[0].applied_to(np.ones(len(years))) if catch else np.ones(len(years))
    indices = []
    for index in stock.indices:
        own_years, factor = years, np.ones(len(years))
        for series in fleets.get(index.name, ()):
            own_years, factor = _own_years(index, series, years), series.applied_to(factor)
        own_catch = factor if effort_is_known else catch_factor
        changed = {
            "values": index.values and _scaled(index.values, own_years, factor),
            "catch": index.catch and _scaled(index.catch, years, own_catch),
            "effort": index.effort and _scaled(index.effort, years, own_catch / factor),
        }
        indices.append(index.replace(**changed))
    if effort_is_known:  # every removal is then in some fleet's catch
        return stock.replace(catch=None, indices=indices)
    total = stock.catch and _scaled(stock.catch, years, catch_factor)
    return stock.replace(catch=total, indices=indices)


def _own_years(index: BiomassIndex, series: _Redrawn, years: range) -> range:
    """Return the index's year for each row. A model may take a year's end as the next's start."""
    earlier, seen = range(years.start - 1, years.stop - 1), ~np.isnan(series.old)

    def is_read_from(rows: range) -> bool:
        return np.allclose(index.observations(rows)[seen], series.old[seen], rtol=1e-9, atol=0)

    return earlier if is_read_from(earlier) and not is_read_from(years) else years


def _scaled(column: Column, years: range, factors: NDArray) -> Column:
    return _column_with(column, years, column.at(years) * factors)


def _column_with(column: Column, years: range, values: NDArray) -> Column:
    changed = dict(zip(years, values, strict=True))
    given = zip(column.years, column.values, strict=True)
    return Column([(year, changed.get(year, value)) for year, value in given])


# A stock with ages.


def _stock_with(
    stock: Stock, years: range, catch: list[_Redrawn], fleets: dict[str, list[_Redrawn]]
) -> Stock:
    changed = stock
    if catch:
        table = _table_with(stock.catch, stock, years, catch, stock.biology("catch_weight"))
        parts = dict(_parts_of(table, stock))
        if stock.missing_catch:  # what was unknown must stay so when the fleets are gone
            is_unaged = np.isin(table.years, stock.unaged_years)[:, None]
            table = _like(table, np.where(is_unaged, np.nan, table.values))
        # The landings in weight, and any fleets, describe only the real catch.
        changed = stock.replace(catch=table, landings=None, fleets=(), **parts)
    elif any(name in fleets for fleet in stock.fleets for name in fleet.parts.values()):
        redrawn = [_fleet_with(i, stock, years, fleets) for i in range(len(stock.fleets))]
        changed = stock.replace(fleets=redrawn, landings=None)
    catch_factor = _catch_in_weight(changed) / _catch_in_weight(stock)
    indices = [
        _index_with(index, stock, years, fleets[index.name], catch_factor)
        if index.name in fleets
        else index
        for index in stock.indices
    ]
    return changed.replace(indices=indices)


def _fleet_with(
    position: int, stock: Stock, years: range, redrawn: dict[str, list[_Redrawn]]
) -> FleetCatch:
    fleet, changes = stock.fleets[position], dict[str, Any]()
    grid, parts = raised(dict(stock))
    for part in (x for x in parts if x.key[1] == position and x.name in redrawn):
        key, series = str(part.key[-1]), redrawn[part.name]
        total, at_age = getattr(fleet, key), getattr(fleet, f"{key}_at_age")
        if total is not None:
            changes[key] = _total_with(total, years, series)
            changes[f"{key}_at_age"] = _composition_with(at_age, stock, years, series)
            continue
        # The total is the sum of numbers times weights, over the ages that the fleet counts.
        numbers, weight = (
            stock.summed(_like(grid, np.nan_to_num(x)), years).values
            for x in (part.numbers, part.numbers * part.weight)
        )
        own = _like(grid, part.weight * covered_ages(fleet, grid)).on_grid(years, stock.ages)
        mean_weight = np.where(numbers > 0, _ratio(weight, numbers), np.nan_to_num(own))
        changes[f"{key}_at_age"] = _table_with(at_age, stock, years, series, mean_weight)
    return fleet.replace(**changes)


def _total_with(total: Column, years: range, redrawn: list[_Redrawn]) -> Column:
    series = next((x for x in redrawn if x.age is None), None)
    return _column_with(total, years, series.applied_to(total.at(years))) if series else total


def _composition_with(
    table: Table | None, stock: Stock, years: range, redrawn: list[_Redrawn]
) -> Table | None:
    """Write the proportions alone. A negative one, which ASAP fits, is redrawn as the others."""
    proportions = [x for x in redrawn if x.is_proportion]
    if table is None or not proportions:
        return table
    return _table_with(_like(table, table.values.clip(0)), stock, years, proportions)


def _index_with(
    index: AnyIndex, stock: Stock, years: range, fleet: list[_Redrawn], catch_factor: NDArray
) -> AnyIndex:
    if isinstance(index, Index):
        return index.replace(values=_table_with(index.values, stock, years, fleet))
    if isinstance(index, PooledIndex):
        key = "partial_catch" if index.composition is None else "composition"
        table = _composition_with(getattr(index, key), stock, years, fleet)
        return index.replace(values=_total_with(index.values, years, fleet), **{key: table})
    assert isinstance(index, Effort)
    if fleet[0].age is None:  # the index is the catch in weight over the effort
        factor = fleet[0].applied_to(np.ones(len(years)))[:-1]
        return index.replace(effort=_scaled(index.effort, stock.years, catch_factor / factor))
    # One effort cannot give each age's catch rate an error of its own, so the rates are given.
    rates = np.column_stack([series.new for series in fleet])[:-1]
    table = Table(rates, years=stock.years, ages=[series.age for series in fleet])
    return Index(**{key: x for key, x in index if key != "effort"}, values=table, timing=0)


def _table_with(
    table: Table,
    stock: Stock,
    years: range,
    fleet: list[_Redrawn],
    fish_weight: NDArray | float = 1.0,
) -> Table:
    """Write a fleet's series into its table of numbers at age.

    A composition changes the proportions and keeps the total. A total scales every age.

    Args:
        fish_weight: By row and modelled age, what one fish adds to the total.
    """
    oldest = stock.ages[-1] if stock.has_plus_group else np.inf
    pooling = np.minimum(table.ages, oldest)[:, None] == np.array(stock.ages)
    cells = table.on_grid(years, table.ages)
    known = np.where(cells >= 0, cells, 0.0)
    old = known @ pooling

    new, total = old.copy(), np.sum(old * fish_weight, axis=1)
    for series in (x for x in fleet if x.is_proportion):
        new[~np.isnan(series.new)] = 0  # as old numbers must not mix with new proportions
    for series in fleet:
        if series.age is None:
            total = series.applied_to(total)
        elif series.is_proportion:
            column = stock.ages.index(series.age)
            new[:, column] = np.where(np.isnan(series.new), new[:, column], series.new)
        else:
            column = stock.ages.index(series.age)
            new[:, column] = series.applied_to(old[:, column])
    if any(series.age is None or series.is_proportion for series in fleet):
        new *= _ratio(total, np.sum(new * fish_weight, axis=1))[:, None]

    # The ages of a plus group keep their shares of it. If it was empty, its youngest takes all.
    is_youngest = np.isin(table.ages, stock.ages)
    shares = np.where(old @ pooling.T > 0, _ratio(known, old @ pooling.T), is_youngest)
    cells = np.where(pooling.any(axis=1) & (cells >= 0), shares * (new @ pooling.T), cells)
    values, is_modelled = table.values.copy(), np.isin(table.years, years)
    values[is_modelled] = cells[np.isin(years, table.years)]
    return _like(table, values)


def _parts_of(catch: Table, stock: Stock) -> Iterator[tuple[str, Table]]:
    """Yield the landings and discards of a new catch. Each keeps its share, or all is landed."""
    for key, default in (("landings_at_age", 1.0), ("discards_at_age", 0.0)):
        if part := getattr(stock, key):
            old, new = (x.on_grid(part.years, part.ages) for x in (stock.catch, catch))
            values = new * np.where(old > 0, _ratio(part.values, old), default)
            yield key, _like(part, np.where(new >= 0, values, part.values))


def _catch_in_weight(stock: Stock) -> NDArray:
    """Return it by year, with 1 for none so that it can be divided by."""
    total = np.sum(stock.modelled_catch.values * stock.biology("catch_weight")[:-1], axis=1)
    return np.where(total > 0, total, 1.0)


def _like(table: Table, values: NDArray) -> Table:
    return Table(values, years=table.years, ages=table.to_dict()["ages"])


def _ratio(top: NDArray, bottom: NDArray) -> NDArray:
    return top / np.where(bottom > 0, bottom, 1.0)
