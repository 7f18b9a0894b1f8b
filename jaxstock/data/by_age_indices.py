"""Turn an index's totals and compositions into numbers at age, for a model that fits those."""

from collections.abc import Iterator

import numpy as np

from jaxstock._base.text import spans
from jaxstock.data.discards import weights_on
from jaxstock.data.fleet_totals import sum_doubts
from jaxstock.data.indices import AnyIndex, Index, PooledIndex
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.errors import Caution, Message, Note, Serious

_MOST_YEARS = 0.5  # with ages in fewer of its years, an index says more as a total


def by_age(index: AnyIndex, stock: Stock) -> tuple[AnyIndex, list[Message]]:
    """Return an index with a composition as one by age, and say what that loses.

    The numbers have the composition's proportions and the index's total. Any other index, and one
    that seldom has ages, stays a total.
    """
    if not isinstance(index, PooledIndex) or index.composition is None:
        return index, []
    numbers = numbers_at_age(index, index.composition, stock)
    is_seen = index.values.values > 0
    is_aged = ~np.isnan(numbers.values).all(axis=1)
    timing = index.timing
    if timing == "spawning" or is_aged.sum() < _MOST_YEARS * is_seen.sum():
        dropped = {"composition", "composition_units", "sample_size"}
        dropped |= {"fish_weight"} if index.units == "numbers" else set()
        kept = {key: getattr(index, key) for key in index.model_fields_set - dropped}
        text = "only its total is used, as its composition cannot stand for an index by age."
        return PooledIndex(**kept), [Caution(text, "composition-unused", index.name)]
    text = "its total times its proportions is fitted by age, without its CVs and sample sizes."
    messages: list[Message] = [Note(text, "index-by-age", index.name)]
    if len(lost := np.array(numbers.years)[is_seen & ~is_aged]):
        text = f"not used in {spans(lost)}, where it has no ages."
        messages.append(Caution(text, "index-years-unused", index.name))
    shared = {key: getattr(index, key) for key in index.model_fields_set & {*AnyIndex.model_fields}}
    if (weights := index.observation_weights) is not None:
        by_year = weights if isinstance(weights, float) else weights.at(numbers.years)[:, None]
        cells = by_year * np.ones(numbers.values.shape)
        shared["observation_weights"] = Table(cells, years=numbers.years, ages=numbers.ages)
    return Index(**shared, values=numbers, timing=timing), messages


def numbers_at_age(index: PooledIndex, composition: Table, stock: Stock) -> Table:
    """Return the numbers that have the composition's proportions and the index's total."""
    years = index.values.years
    labels = composition.to_dict()["ages"]
    kept = [i for i, age in enumerate(composition.ages) if index.ages[0] <= age <= index.ages[1]]
    shares = composition.on_grid(years, [composition.ages[i] for i in kept])
    numbers = Table(shares, years=years, ages=[labels[i] for i in kept])
    weight = np.ones(shares.shape)
    if index.units != "numbers" or index.composition_units != "numbers":
        given = stock.weight if index.fish_weight is None else index.fish_weight
        whole = stock.catch.extended(years, stock.catch.ages)
        on_whole = weights_on(whole, given, whole, "fish_weight")
        weight = Table(on_whole, years=years, ages=whole.ages).on_grid(years, numbers.ages)
    shares = np.where(shares < 0, np.nan, shares)
    if index.composition_units == "biomass":
        shares = shares / weight
    counted = weight if index.units != "numbers" else 1.0
    if index.units == "ssb":
        maturity = Table(stock.biology("maturity")[:-1], years=stock.years, ages=stock.ages)
        counted = counted * maturity.on_grid(years, numbers.ages)
    mean = np.nansum(shares * counted, axis=1)
    scale = index.values.values / np.where(mean > 0, mean, np.nan)
    values = shares * np.where(scale > 0, scale, np.nan)[:, None]
    return Table(values, years=years, ages=numbers.to_dict()["ages"], source=composition.source)


def unfitted_samples(stock: Stock) -> Iterator[Message]:
    """Yield what a model must warn of if it fits neither fleets nor compositions."""
    yield from sum_doubts(dict(stock), stock.years)
    for index in stock.indices:
        if getattr(index, "composition", None) is not None:
            yield Serious(
                "this model ignores its composition, and fits only its total. Give it as an index "
                "by age, or use the catch-at-age model.",
                "ignored-setting",
                index.name,
            )
