"""What each index over a range of ages sees of the stock. No JAX."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import ages_named, spans
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError
from jaxstock.models.vpa.counted import counted
from jaxstock.models.vpa.observations import Observed, pooled_ages, rows, timing_in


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
    before_spawning: Any
    """By year, the shares of F and of M by age. None unless spawning is the last view."""
    view: Any
    """By index: its place among those."""


def pooled_arrays(
    columns: Sequence[Observed], stock: Stock, empty: NDArray, warnings: list[str]
) -> Pooled | None:
    if not columns:
        return None
    factors, shares = zip(
        *(_arrays(column, stock, empty, warnings) for column in columns), strict=True
    )

    def share(*kinds: str) -> NDArray | None:
        chosen = np.array([column.index.selectivity_from in kinds for column in columns])
        return np.stack(shares, axis=1) * chosen[:, None] if chosen.any() else None

    timings = [timing_in(stock, column.index) for column in columns]
    instants = sorted({timing for timing in timings if not isinstance(timing, str)})
    views: list[float | str] = [*instants]
    views += [name for name in ("mean", "spawning") if name in timings]
    before = [stock.biology(name) for name in ("f_before_spawning", "m_before_spawning")]
    return Pooled(
        factor=np.stack(factors, axis=1),
        summed_share=share("partial-catch"),
        yearly_share=share("yearly-partial-catch", "fishery"),
        partial=np.array([column.index.partial_catch is not None for column in columns]),
        instants=np.array(instants, float),
        with_mean=1.0 if "mean" in timings else None,
        before_spawning=np.stack(before, axis=1) if "spawning" in timings else None,
        view=np.array([views.index(timing) for timing in timings]),
    )


def _arrays(
    column: Observed, stock: Stock, empty: NDArray, warnings: list[str]
) -> tuple[NDArray, NDArray]:
    index, years, seen = column.index, rows(stock), column.weight > 0
    first, last = pooled_ages(index, stock)
    factor, needed = counted(column, stock, empty, warnings)
    share = needed.astype(float)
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
