"""What each index over a range of ages sees of the stock. No JAX."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock.data.by_age import expand
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.errors import InputError
from jaxstock.models.vpa.observations import Observed, pooled_ages, rows
from jaxstock.text import ages_named, spans


class Pooled(NamedTuple):
    """Arrays run over years, pooled indices and ages."""

    factor: Any
    """Weight times any given selectivity; zero outside the index's ages."""
    summed_share: Any
    """The fleet's share of F, where that is summed over years; or None if it never is."""
    yearly_share: Any
    partial: Any
    """By index: whether its share is that of a partial catch."""
    instants: Any
    """The distinct timings."""
    with_mean: Any
    """None unless the year's mean follows the instants."""
    view: Any
    """By index: its place among those."""


def pooled_arrays(columns: Sequence[Observed], stock: Stock) -> Pooled | None:
    if not columns:
        return None
    factors, shares = zip(*(_arrays(column, stock) for column in columns), strict=True)

    def share(*kinds: str) -> NDArray | None:
        chosen = np.array([column.index.selectivity_from in kinds for column in columns])
        return np.stack(shares, axis=1) * chosen[:, None] if chosen.any() else None

    timings = [column.index.timing for column in columns]
    instants = sorted({timing for timing in timings if timing != "mean"})
    return Pooled(
        factor=np.stack(factors, axis=1),
        summed_share=share("partial-catch"),
        yearly_share=share("yearly-partial-catch", "fishery"),
        partial=np.array([column.index.partial_catch is not None for column in columns]),
        instants=np.array(instants, float),
        with_mean=1.0 if "mean" in timings else None,
        view=np.array([[*instants, "mean"].index(timing) for timing in timings]),
    )


def _arrays(column: Observed, stock: Stock) -> tuple[NDArray, NDArray]:
    index, years, seen = column.index, rows(stock), column.weight > 0
    first, last = pooled_ages(index, stock)
    covered = np.isin(stock.ages, range(first, last + 1))
    needed = np.outer(seen, covered)

    def given(name: str) -> NDArray:
        value, key = getattr(index, name), (*column.key, name)
        if not isinstance(value, Table) or value.ages[-1] > stock.ages[-1]:
            value = stock.averaged(value, key)
        if not isinstance(value, Table):
            return expand(value, years, stock.ages, key)
        values = value.on_grid(years, stock.ages)
        for row, age in np.argwhere(needed & np.isnan(values)):
            fault = f"has no value for {years[row]}, age {stock.ages[age]}. Give it."
            raise InputError(value.error(fault, years[row]).reason, key)
        return values

    factor = np.ones(needed.shape) if index.selectivity is None else given("selectivity")
    if index.units != "numbers":
        own = stock.biology("spawning_weight" if index.units == "ssb" else "weight")
        factor = factor * (own if index.fish_weight is None else given("fish_weight"))
    if index.units == "ssb":
        factor = factor * stock.biology("maturity")
    # The year after the last catch is predicted even if it is not observed, for hindcasts.
    factor[-1] = np.where(np.isnan(factor[-1]), factor[-2], factor[-1])
    needed[-1] = covered
    factor, share = np.where(needed, np.nan_to_num(factor), 0.0), needed.astype(float)
    catch = stock.modelled_catch.values
    if index.partial_catch is not None:
        partial = np.nan_to_num(stock.summed(index.partial_catch, stock.years).values)
        partial = partial / np.where(catch > 0, catch, np.inf)
        share *= np.vstack([partial, partial[-1] * (index.selectivity_from != "partial-catch")])
    visible = factor * (share.sum(axis=0) if index.selectivity_from == "partial-catch" else share)
    if len(blind := np.array(years)[seen & ~(visible > 0).any(axis=1)]):
        raise InputError(
            f"{index.name} sees no fish of {ages_named(range(first, last + 1))} in {spans(blind)}. "
            "Check its weights, maturity, and selectivity or partial catch in those years.",
            column.key,
        )
    return factor, share
