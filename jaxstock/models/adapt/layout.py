"""Check ADAPT's settings against a stock, and turn both into arrays. No JAX."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import ages_named, spans
from jaxstock.data.by_age import RECRUITMENT_YEARS
from jaxstock.data.indices import Effort, Index, PooledIndex
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Note
from jaxstock.models.adapt.parameters import Registry, Slot, held, stacked
from jaxstock.models.adapt.penalties import Penalties, lay_out_penalties
from jaxstock.models.adapt.pooled import Pooled, pooled_arrays
from jaxstock.models.adapt.terminal import (
    Terminal,
    sources,
    steady_state_numbers,
    terminal,
)
from jaxstock.models.adapt.variances import refuse_under_least_squares, variances
from jaxstock.models.parameter import Parameter
from jaxstock.models.series import Variances
from jaxstock.models.vpa import observations
from jaxstock.models.vpa.layout import (
    Rule,
    empty_cells,
    recruit_weights,
    require_ages,
    unused_catch_weights,
    without_empty_cells,
)
from jaxstock.models.vpa.observations import Observed

if TYPE_CHECKING:
    from jaxstock.models.adapt.options import Adapt

_RATIO_BOUNDS, _POWER_BOUNDS, _TREND_BOUNDS = (0.01, 100.0), (0.01, 10.0), (0.5, 2.0)


class Catchability(NamedTuple):
    """``I = q known trend**(year - middle) N**power``. A part that no series has is None."""

    q: Slot | None
    """By year and series; 1 where it has a closed form."""
    log_known: Any
    power: Slot | None
    trend: Slot | None
    years_from_middle: Any


@dataclass(frozen=True, eq=False)
class Layout:
    rule: Rule
    registry: Registry
    terminal: Terminal
    mean_recruits: bool
    """The youngest survivors are the geometric mean."""
    recruit_weights: NDArray
    plus_group_known: bool
    ratio: Slot | None
    ratio_noise: NDArray
    columns: list[Observed]
    """Series of one age, then pooled ones."""
    pooled: Pooled | None
    catchability: Catchability
    penalties: Penalties
    penalty_constant: float
    """The sum of the logs of the penalties' standard deviations."""
    variances: Variances | None
    """None for least squares."""
    sd_names: list[str]
    warnings: list[str]


def lay_out(model: "Adapt", stock: Stock) -> Layout:
    require_ages("ADAPT", stock)
    ages, registry = stock.ages, Registry(model)
    warnings = unused_catch_weights("ADAPT", stock)
    rule = model.rule_for(stock)
    found = sources(model, stock, rule, _youngest_seen(stock))
    plus_known = stock.has_plus_group and ages[-1] in found
    survive = np.array([model.fixed_survivors.get(age) != 0 for age in ages])
    empty = empty_cells(model, stock, rule, survive, plus_known, warnings)
    rule = without_empty_cells(model, stock, rule, empty)
    columns = _columns(model, stock, empty, warnings)
    weights, period = recruit_weights(model, stock, stock.years[-RECRUITMENT_YEARS:])
    if ages[0] not in found:
        warnings.append(
            Note(
                f"Age {ages[0]} in {stock.years.stop} is neither estimated nor fixed: it is the "
                f"geometric mean of recruitment in {spans(period)}."
            )
        )
    last_year = terminal(model, stock, found, registry)
    ratio, ratio_noise = _ratio(model, stock, registry)
    over_ages = [column for column in columns if column.series.age is None]
    pooled = pooled_arrays(over_ages, stock, empty, warnings)
    catchability = _catchability(columns, stock, pooled, registry)
    penalties, constant = lay_out_penalties(model, stock, registry, ~empty[:-1, 0], warnings)
    if not registry.parameters:
        raise InputError(
            "every age is fixed, which leaves nothing to fit. Estimate at least one.",
            ("model", "fixed_survivors"),
        )
    if model.variance is None:
        refuse_under_least_squares(model, columns, tied=len(penalties.ties.sd) > 0)
    arrays, names = variances(model, columns) if model.variance else (None, [])
    registry.check_names(names)
    return Layout(
        rule=rule,
        registry=registry,
        terminal=last_year,
        mean_recruits=ages[0] not in found,
        recruit_weights=weights,
        plus_group_known=plus_known,
        ratio=ratio,
        ratio_noise=ratio_noise,
        columns=columns,
        pooled=pooled,
        catchability=catchability,
        penalties=penalties,
        penalty_constant=constant,
        variances=arrays,
        sd_names=names,
        warnings=warnings,
    )


def _youngest_seen(stock: Stock) -> bool:
    """Whether an index shows the first age, alone, in the year after the last catch."""
    year, age = stock.years.stop, stock.ages[0]
    return any(
        index.values.on_grid([year], [age]).item() > 0
        if isinstance(index, Index)
        else isinstance(index, PooledIndex)
        and index.ages == (age, age)
        and index.values.at([year])[0] > 0
        for index in stock.indices
    )


def _columns(model: "Adapt", stock: Stock, empty: NDArray, warnings: list[str]) -> list[Observed]:
    columns: list[Observed] = []
    index: Any
    for position, index in enumerate(stock.indices):
        key = ("indices", position)
        if isinstance(index, Index):
            columns += observations.by_age(index, key, stock, empty, warnings)
        else:
            if isinstance(index, Effort):
                index = observations.catch_rate(index, stock, model.season)
            columns.append(observations.pooled(index, key, stock, empty, warnings))
    if not any(column.weight.any() for column in columns):
        raise InputError(
            f"no index has a positive value within the catch's years ({spans(stock.years)}) and "
            f"{ages_named(stock.ages)}. Check the years and ages of each index.",
            ("indices",),
        )
    return sorted(columns, key=lambda column: column.series.age is None)


def _ratio(model: "Adapt", stock: Stock, registry: Registry) -> tuple[Slot | None, NDArray]:
    noise = np.zeros(len(stock.years))
    if model.f_ratio is None:
        return None, noise
    for block in model.f_ratio:
        noise[np.array(stock.years) >= (block.first_year or 0)] = block.noise_sd
    like = Parameter("f_ratio", 1.0, *_RATIO_BOUNDS, meaning="the F-ratio")
    return stacked(registry.by_year(model.f_ratio, stock.years, like, ("model", "f_ratio"))), noise


def _catchability(
    columns: list[Observed], stock: Stock, pooled: Pooled | None, registry: Registry
) -> Catchability:
    years, numbers = observations.rows(stock), steady_state_numbers(stock)
    sizes = [numbers[stock.ages.index(c.series.age)] for c in columns if c.series.age is not None]
    sizes += [] if pooled is None else list((pooled.factor @ numbers).max(axis=0))
    q = [_changing_q(c, size, years, registry) for c, size in zip(columns, sizes, strict=True)]
    trends = [column.index.catchability_trend for column in columns]

    def each(key: str, name: str, meaning: str, bounds: tuple[float, float]) -> Slot | None:
        slots = [
            registry.add(
                Parameter(
                    f"{name}_{c.series.suffix}", 1.0, *bounds, meaning=f"{meaning} {c.series.label}"
                )
            )
            if getattr(c.index, key) and c.weight.any()
            else held(getattr(c.index, name, None) or 1)
            for c in columns
        ]
        return stacked(slots) if any(slot != held(1) for slot in slots) else None

    middles = [np.average(years, weights=(column.weight > 0) + 1e-300) for column in columns]
    return Catchability(
        q=Slot(*(x.T for x in stacked(q))) if any(c.index.catchability for c in columns) else None,
        log_known=np.column_stack(
            [np.log(t.factor(years)) if t else np.zeros(len(years)) for t in trends]
        )
        if any(trends)
        else None,
        power=each("estimate_power", "power", "the power of", _POWER_BOUNDS),
        trend=each("estimate_trend", "q_trend", "the trend in the catchability of", _TREND_BOUNDS),
        years_from_middle=np.subtract.outer(years, middles),
    )


def _changing_q(column: Observed, size: float, years: range, registry: Registry) -> Slot:
    """By year. Blocks count from the series' first observation to its last."""
    blocks, seen = column.index.catchability, np.flatnonzero(column.weight)
    if blocks is None or not len(seen):
        return stacked([held(1)] * len(years))
    if any(block.noise_sd for block in blocks):
        raise InputError("noise_sd applies to F-ratios. Remove it.", (*column.key, "catchability"))
    start, series = column.values[seen].mean() / size, column.series
    meaning = f"the catchability of {series.label}"
    like = Parameter(f"q_{series.suffix}", start, start * 1e-12, start * 1e12, meaning=meaning)
    if series.age is not None:
        blocks = [
            block.replace(name=block.name and f"{block.name}_age_{series.age}") for block in blocks
        ]
    span, key = years[seen[0] : seen[-1] + 1], (*column.key, "catchability")
    slots = registry.by_year(blocks, span, like, key, abundance=-1)
    return stacked(slots[:1] * seen[0] + slots + slots[-1:] * (len(years) - seen[-1] - 1))
