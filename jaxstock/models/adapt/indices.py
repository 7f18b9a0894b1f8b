"""What each of ADAPT's indices sees of the stock, and its catchability."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Bool, Float, Int
from numpy.typing import NDArray

from jaxstock import dynamics
from jaxstock._base.pytree import AnyArray
from jaxstock._base.text import ages_named, spans
from jaxstock.data.stock import Stock
from jaxstock.dynamics.elementwise import elementwise
from jaxstock.errors import InputError, Message
from jaxstock.models.adapt.parameters import Element, Registry, steady_state_numbers
from jaxstock.models.parameter import Parameter
from jaxstock.models.vpa import observations
from jaxstock.models.vpa.observations import Observed, counted, pooled_ages, rows, timing_in

_POWER_BOUNDS = (0.01, 10.0)
_TREND_BOUNDS = (0.5, 2.0)
_PEAK_WIDTH = 0.005


class SingleAges(NamedTuple):
    """The age and timing of each series that sees a single age."""

    column: Int[AnyArray, " series"]
    """The age's column in the numbers at age."""
    timing: Float[AnyArray, " series"]
    """The share of the year that has gone by."""
    year_mean: Bool[AnyArray, " series"] | None
    """Whether the series is a mean over the year. None if none is, which saves computing the mean.
    """


def single_ages(columns: list[Observed], stock: Stock) -> SingleAges | None:
    if not columns:
        return None
    timings = [column.index.timing for column in columns]
    year_mean = np.array([timing == "mean" for timing in timings])
    return SingleAges(
        column=np.array([column.series.age for column in columns]) - stock.ages[0],
        timing=np.array([0.0 if timing == "mean" else timing for timing in timings]),
        year_mean=year_mean if year_mean.any() else None,
    )


class Pooled(NamedTuple):
    """What each index over a range of ages sees of the stock."""

    factor: Float[AnyArray, "year index age"]
    """What a fish counts for: its weight and maturity, if the units need them, times any given
    selectivity. It is zero outside the index's ages."""
    summed_share: Float[AnyArray, "year index age"] | None
    """The fleet's share of F, if its selectivity is its partial F summed over the years. None if no
    index has such a selectivity."""
    yearly_share: Float[AnyArray, "year index age"] | None
    """The fleet's share of F, if its selectivity is its partial F in each year."""
    partial: Bool[AnyArray, " index"]
    """Whether the index's share is that of a partial catch."""
    instants: Float[AnyArray, " instant"]
    """The distinct timings of the indices, as shares of the year."""
    with_mean: float | None
    """None unless some index is a mean over the year."""
    before_spawning: Float[AnyArray, "year 2 age"] | None
    """The shares of F and of M that come before spawning. None unless some index is at spawning."""
    view: Int[AnyArray, " index"]
    """Each index's place in the list of the instants, any mean over the year, and any spawning."""


def pooled_arrays(
    columns: Sequence[Observed], stock: Stock, empty: NDArray, warnings: list[Message]
) -> Pooled | None:
    """Lay out the indices over ranges of ages, or return None if there are none."""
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
    column: Observed, stock: Stock, empty: NDArray, warnings: list[Message]
) -> tuple[NDArray, NDArray]:
    """Return, by year and age, what a fish counts for in one index, and its fleet's share of F."""
    index = column.index
    years = rows(stock)
    seen = column.weight > 0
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


def vulnerable_abundance(
    pooled: Pooled,
    numbers: Float[AnyArray, "year age"],
    f: Float[AnyArray, "year age"],
    m: Float[AnyArray, "year age"],
    season: dynamics.Season,
) -> Float[Array, "year index"]:
    """Return what each pooled index sees: ``sum(factor S N survival)`` over ages.

    Survival is from 1 January to the index's timing. The selectivity S is 1 if ``factor`` holds a
    given one. Otherwise it is the fleet's partial F, ``F share``, scaled to peak at 1.
    """
    mortality = f[:, None], m[:, None], season
    alive = [jnp.exp(-dynamics.mortality_until(pooled.instants[:, None], *mortality))]
    alive += [] if pooled.with_mean is None else [_mean_survival(*mortality)]
    if (shares := pooled.before_spawning) is not None:
        alive.append(jnp.exp(-shares[:, 0] * f - shares[:, 1] * m)[:, None])
    fish = numbers[:, None] * jnp.concatenate(alive, axis=1)
    selectivity = jnp.ones(pooled.factor.shape[1:])
    if pooled.summed_share is not None:
        selectivity = _peaking_at_one(jnp.einsum("yia,ya->ia", pooled.summed_share, f))
    if pooled.yearly_share is not None:
        selectivity *= _peaking_at_one(pooled.yearly_share * f[:, None], rounded=True)
        return jnp.sum(pooled.factor * selectivity * fish[:, pooled.view], axis=-1)
    view = jax.nn.one_hot(pooled.view, fish.shape[1])
    return _total(pooled.factor[:, :, None] * view[:, :, None], fish, selectivity)


@jax.custom_jvp
def _total(
    factor: Float[AnyArray, "year index view age"],
    fish: Float[AnyArray, "year view age"],
    selectivity: Float[AnyArray, "index age"],
) -> Float[Array, "year index"]:
    return jnp.einsum("yiva,yva->yi", factor * selectivity[:, None], fish)


@partial(_total.defjvp, symbolic_zeros=True)
def _total_jvp(given: tuple[Array, ...], changes: tuple[Any, ...]) -> tuple[Array, Array]:
    """Multiply each tangent in last, so that none is held by year, index and age at once."""
    factor, fish, selectivity = given
    terms = (
        lambda change: jnp.einsum("yiva,yva,ia->yi", change, fish, selectivity),
        lambda change: jnp.einsum("yiva,yva->yi", factor * selectivity[:, None], change),
        lambda change: jnp.einsum("yia,ia->yi", (factor * fish[:, None]).sum(axis=2), change),
    )
    parts = [t(x) for t, x in zip(terms, changes, strict=True) if not isinstance(x, SymbolicZero)]
    return _total(*given), sum(parts[1:], parts[0])


_mean_survival = elementwise(dynamics.mean_survival)


def _peaking_at_one(partial_f: Array, *, rounded: bool = False) -> Array:
    """Scale F to peak at 1 over ages. An index with no F, as with a given selectivity, gets 1."""
    peak = rounded_peak(partial_f) if rounded else partial_f.max(axis=-1, keepdims=True)
    return jnp.where(peak > 0, partial_f / jnp.where(peak > 0, peak, 1.0), 1.0)


def rounded_peak(f: Array) -> Array:
    """Return a smooth maximum over the last axis.

    It is exact at a tie and far from one, and within 0.3% in between.
    """
    top = lax.stop_gradient(f.max(axis=-1, keepdims=True))
    shares = jax.nn.softmax(f / jnp.where(top > 0, top, 1.0) / _PEAK_WIDTH, axis=-1)
    return jnp.sum(shares * f, axis=-1, keepdims=True)


class Catchability(NamedTuple):
    """The given parts of ``I = q known q_trend**(year - middle) N**power``.

    The other parts are the arrays ``q``, ``q_trend`` and ``power`` among the parameters, which are
    declared only if some series has them. ``q`` is 1 where catchability has a closed form.
    """

    log_known: Float[AnyArray, "year series"] | None
    """The log of each series' given trend. None if no series has one."""
    years_from_middle: Float[AnyArray, "year series"]
    """The year less the mean year of the series' observations."""


def catchability(
    columns: list[Observed], stock: Stock, pooled: Pooled | None, registry: Registry
) -> Catchability:
    """Declare any searched catchabilities, powers and trends, and return the given parts."""
    years = observations.rows(stock)
    numbers = steady_state_numbers(stock)
    sizes = [numbers[stock.ages.index(c.series.age)] for c in columns if c.series.age is not None]
    sizes += [] if pooled is None else list((pooled.factor @ numbers).max(axis=0))
    q = [_changing_q(c, size, years, registry) for c, size in zip(columns, sizes, strict=True)]
    trends = [column.index.catchability_trend for column in columns]

    def by_series(setting: str, name: str, meaning: str, bounds: tuple[float, float]) -> None:
        elements: list[Element] = []
        for column in columns:
            if getattr(column.index, setting) and column.weight.any():
                suffix = column.series.suffix
                words = f"{meaning} {column.series.label}"
                parameter = Parameter(f"{name}_{suffix}", 1.0, *bounds, meaning=words)
                elements.append(registry.add(parameter))
            else:
                elements.append(getattr(column.index, name, None) or 1.0)
        if any(element != 1 for element in elements):
            registry.declare(name, elements)

    if any(column.index.catchability for column in columns):
        registry.declare("q", list(zip(*q, strict=True)))
    by_series("estimate_power", "power", "the power of", _POWER_BOUNDS)
    by_series("estimate_trend", "q_trend", "the trend in the catchability of", _TREND_BOUNDS)
    log_known = [np.log(t.factor(years)) if t else np.zeros(len(years)) for t in trends]
    middles = [np.average(years, weights=(column.weight > 0) + 1e-300) for column in columns]
    return Catchability(
        log_known=np.column_stack(log_known) if any(trends) else None,
        years_from_middle=np.subtract.outer(years, middles),
    )


def _changing_q(column: Observed, size: float, years: range, registry: Registry) -> list[Element]:
    """Return one series' q by year. Its blocks count from its first observation to its last.

    Args:
        size: A rough value of the abundance that it sees, which gives q its start.
    """
    blocks = column.index.catchability
    seen = np.flatnonzero(column.weight)
    if blocks is None or not len(seen):
        return [1.0] * len(years)
    if any(block.noise_sd for block in blocks):
        raise InputError("noise_sd applies to F-ratios. Remove it.", (*column.key, "catchability"))
    start = column.values[seen].mean() / size
    series = column.series
    meaning = f"the catchability of {series.label}"
    like = Parameter(f"q_{series.suffix}", start, start * 1e-12, start * 1e12, meaning=meaning)
    if series.age is not None:
        blocks = [
            block.replace(name=block.name and f"{block.name}_age_{series.age}") for block in blocks
        ]
    span = years[seen[0] : seen[-1] + 1]
    key = (*column.key, "catchability")
    q = registry.by_year(blocks, span, like, key, abundance=-1)
    return q[:1] * seen[0] + q + q[-1:] * (len(years) - seen[-1] - 1)
