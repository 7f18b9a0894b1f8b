"""What a fish counts for in an index over ages. No JAX."""

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed
from jaxstock.data.by_age import ByAge, expand
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.errors import InputError
from jaxstock.models.vpa.observations import Observed, pooled_ages, rows


def counted(
    column: Observed, stock: Stock, empty: NDArray, warnings: list[str]
) -> tuple[NDArray, NDArray]:
    """By year and age: selectivity times any weight and maturity, and where that is needed."""
    index, years, seen = column.index, rows(stock), column.weight > 0
    first, last = pooled_ages(index, stock)
    covered = np.isin(stock.ages, range(first, last + 1))
    needed = np.outer(seen, covered)

    def given(name: str) -> NDArray:
        value, key = getattr(index, name), (*column.key, name)
        if not isinstance(value, Table) or value.ages[-1] > stock.ages[-1]:
            value = stock.averaged(_weighed(value, stock) if name == "fish_weight" else value, key)
        if not isinstance(value, Table):
            return expand(value, years, stock.ages, key)
        values = value.on_grid(years, stock.ages)
        for row, age in np.argwhere(needed & ~empty & np.isnan(values)):
            fault = f"has no value for {years[row]}, age {stock.ages[age]}. Give it."
            raise InputError(value.error(fault, years[row]).reason, key)
        return values

    factor = np.ones(needed.shape) if index.selectivity is None else given("selectivity")
    if index.units != "numbers":
        own = stock.biology("spawning_weight" if index.units == "ssb" else "weight")
        weight = own if index.fish_weight is None else given("fish_weight")
        if index.units == "ssb":
            factor = factor * stock.biology("maturity")
        warnings += _weightless(index.name, weight, needed & ~empty & (factor > 0), stock)
        factor = factor * _weighed_next_year(weight)
    # The year after the last catch is predicted even if it is not observed, for hindcasts.
    factor[-1] = np.where(np.isnan(factor[-1]), factor[-2], factor[-1])
    needed[-1] = covered
    return np.where(needed, np.nan_to_num(factor), 0.0), needed


def _weighed(weight: ByAge, stock: Stock) -> ByAge:
    """Among ages that are to be pooled, a zero where nothing was caught is no weight."""
    if not isinstance(weight, Table):
        return weight
    uncaught = ~(stock.catch.on_grid(weight.years, weight.ages) > 0)
    pooled = np.array(weight.ages) >= stock.ages[-1]
    blank = (weight.values == 0) & uncaught & pooled
    blank &= (weight.values[:, pooled] > 0).any(axis=1, keepdims=True)
    values = np.where(blank, np.nan, weight.values)
    return Table(values, years=weight.years, ages=weight.ages, source=weight.source)


def _weighed_next_year(weight: NDArray) -> NDArray:
    """Where the year after the last catch has no weight, it takes that age's latest real one."""
    latest = [age[age > 0][-1] if (age > 0).any() else 0.0 for age in weight.T]
    return np.vstack([weight[:-1], np.where(np.isnan(weight[-1]), latest, weight[-1])])


def _weightless(name: str, weight: NDArray, counted: NDArray, stock: Stock) -> list[str]:
    """An age with no weight in any year is left out on purpose. A zero among weights is a gap."""
    gaps = counted & (weight == 0) & (weight > 0).any(axis=0)
    cells = [f"{rows(stock)[y]} age {stock.ages[a]}" for y, a in np.argwhere(gaps)]
    if not cells:
        return []
    return [
        f"{name}: fish weigh nothing in {listed(cells)}, though the model has some there, so they "
        "are missing from its prediction. Give their weight."
    ]
