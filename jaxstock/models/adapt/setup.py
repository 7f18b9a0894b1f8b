"""Check ADAPT's settings against a stock, and bind the two as a problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import ages_named, listed, spans
from jaxstock.data.by_age import RECRUITMENT_YEARS
from jaxstock.data.by_age_indices import unfitted_samples
from jaxstock.data.indices import Effort, Index, PooledIndex
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Message, Note
from jaxstock.models.adapt.indices import (
    Catchability,
    Pooled,
    catchability,
    pooled_arrays,
    single_ages,
)
from jaxstock.models.adapt.parameters import (
    Registry,
    Terminal,
    f_ratio,
    sources,
    terminal,
)
from jaxstock.models.adapt.penalties import CORNER_STAGES, Penalties, lay_out_penalties
from jaxstock.models.adapt.problem import AdaptProblem
from jaxstock.models.adapt.settings import AdaptSettings
from jaxstock.models.errors import ErrorModel, LeastSquares, NormalErrors
from jaxstock.models.observations import Observations
from jaxstock.models.series import SD_BOUNDS, Variances
from jaxstock.models.vpa import observations
from jaxstock.models.vpa.model import Rule, recruit_weights, require_ages, unused_catch_weights
from jaxstock.models.vpa.observations import Observed, rows
from jaxstock.models.vpa.problem import bind, empty_cells, without_empty_cells
from jaxstock.models.vpa.review import age_labels, headline

_NEEDS_LIKELIHOOD = 'needs maximum likelihood. Set model.variance, such as "equal".'


@dataclass(frozen=True, eq=False)
class Layout:
    """ADAPT's settings as arrays that suit one stock, with the warnings that arose on the way."""

    rule: Rule
    registry: Registry
    terminal: Terminal
    mean_recruits: bool
    """Whether the youngest survivors are the geometric mean of recruitment."""
    recruit_weights: NDArray
    plus_group_known: bool
    """Whether a setting, and not the oldest-age rule, gives the plus group's survivors."""
    ratio_noise: NDArray
    columns: list[Observed]
    """The series of one age come first, and then the pooled indices."""
    pooled: Pooled | None
    catchability: Catchability
    penalties: Penalties
    penalty_constant: float
    """The sum of the logs of the penalties' standard deviations."""
    variances: Variances | None
    """It is None for least squares."""
    sd_names: list[str]
    warnings: list[Message]


def lay_out(model: AdaptSettings, stock: Stock) -> Layout:
    """Check the settings against the stock, and turn both into arrays. This compiles nothing."""
    require_ages("ADAPT", stock)
    ages = stock.ages
    registry = Registry(model)
    warnings = [*unused_catch_weights("ADAPT", stock), *unfitted_samples(stock)]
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
                f"geometric mean of recruitment in {spans(period)}.",
                "mean-recruits-assumed",
            )
        )
    last_year = terminal(model, stock, found, registry)
    ratio_noise = f_ratio(model, stock, registry)
    over_ages = [column for column in columns if column.series.age is None]
    pooled = pooled_arrays(over_ages, stock, empty, warnings)
    q = catchability(columns, stock, pooled, registry)
    penalties, constant = lay_out_penalties(model, stock, registry, ~empty[:-1, 0], warnings)
    if not registry.free:
        raise InputError(
            "every age is fixed, which leaves nothing to fit. Estimate at least one.",
            ("model", "fixed_survivors"),
        )
    if model.variance is None:
        refuse_under_least_squares(model, columns, tied=bool(registry.ties))
    arrays, names = variances(model, columns) if model.variance else (None, [])
    registry.check_names(names)
    return Layout(
        rule=rule,
        registry=registry,
        terminal=last_year,
        mean_recruits=ages[0] not in found,
        recruit_weights=weights,
        plus_group_known=plus_known,
        ratio_noise=ratio_noise,
        columns=columns,
        pooled=pooled,
        catchability=q,
        penalties=penalties,
        penalty_constant=constant,
        variances=arrays,
        sd_names=names,
        warnings=warnings,
    )


def _youngest_seen(stock: Stock) -> bool:
    """Say whether an index shows the first age, alone, in the year after the last catch."""
    year = stock.years.stop
    age = stock.ages[0]
    return any(
        index.values.on_grid([year], [age]).item() > 0
        if isinstance(index, Index)
        else isinstance(index, PooledIndex)
        and index.ages == (age, age)
        and index.values.at([year])[0] > 0
        for index in stock.indices
    )


def _columns(
    model: AdaptSettings, stock: Stock, empty: NDArray, warnings: list[Message]
) -> list[Observed]:
    """Return every series that is to be fitted. Effort becomes a catch rate."""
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


def set_up(model: AdaptSettings, stock: Stock) -> AdaptProblem:
    """Return the problem that fits these settings to this stock."""
    layout = lay_out(model, stock)
    observations = _observations(model, stock, layout)
    single = [column for column in layout.columns if column.series.age is not None]
    sweep = bind(
        model, stock, layout.rule, layout.recruit_weights, plus_group_known=layout.plus_group_known
    )
    rule_noise = 0.0 if isinstance(model.oldest_f_noise, str) else model.oldest_f_noise
    noise = np.stack([layout.ratio_noise, np.full(len(stock.years), rule_noise)])
    return AdaptProblem(
        parameters=layout.registry.parameters(),
        observations=observations,
        ages=stock.ages,
        labels=age_labels(stock, observations),
        headline=headline(stock, sweep.ssb_needs_f),
        warnings=layout.warnings,
        sweep=sweep,
        terminal=layout.terminal,
        noise=noise if model.oldest_f_noise or noise.any() else None,
        single=single_ages(single, stock),
        pooled=layout.pooled,
        catchability=layout.catchability,
        penalty_settings=layout.penalties,
        corner=np.float64(CORNER_STAGES[-1]),
        mean_recruits=layout.mean_recruits,
    )


def _observations(model: AdaptSettings, stock: Stock, layout: Layout) -> Observations:
    """Return the series on the scale of their errors, with their error model."""
    columns = layout.columns
    weight = np.column_stack([column.weight for column in columns])
    normal = np.array([column.index.distribution == "normal" for column in columns])
    values = [c.values if x else np.log(c.values) for c, x in zip(columns, normal, strict=True)]
    errors: ErrorModel = LeastSquares()
    if layout.variances is not None:
        errors = NormalErrors(
            variances=layout.variances,
            has_closed_form=model.variance != "added",
            constant=np.float64(layout.penalty_constant),
            names=layout.sd_names,
        )
    return Observations(
        values=np.column_stack(values),
        weight=weight,
        years=rows(stock),
        series=[column.series for column in columns],
        errors=errors,
        has_analytic_q=weight.any(axis=0)
        & np.array([c.index.catchability is None for c in columns]),
        on_natural_scale=normal if normal.any() else None,
        q_weight=None if model.weighted_q else 1.0 * (weight > 0),
    )


def refuse_under_least_squares(
    model: AdaptSettings, columns: Sequence[Observed], tied: bool
) -> None:
    """Refuse penalties and stated errors, which a sum of squares has no scale to weigh."""
    for key in ("selectivity_penalty", "recruitment_penalty", "stock_recruit", "priors"):
        if getattr(model, key):
            raise InputError(_NEEDS_LIKELIHOOD, ("model", key))
    if tied:
        raise InputError(
            f"a block's prior_sd or step_sd {_NEEDS_LIKELIHOOD}", ("model", "variance")
        )
    for column in columns:
        for key in ("distribution", "cv", "sd", "variance_group", "variance_scale"):
            if getattr(column.index, key) not in (None, "", "lognormal"):
                raise InputError(_NEEDS_LIKELIHOOD, (*column.key, key))


def variances(model: AdaptSettings, columns: Sequence[Observed]) -> tuple[Variances, list[str]]:
    """Return the terms of each observation's variance, and the name of each estimated sd.

    An observation's variance is ``known + factor sd**2``, where sd is that of its group.
    """
    parts = [_parts(model, column) for column in columns]
    groups = [
        _group(model, column) if factor.any() else None
        for column, (_, factor) in zip(columns, parts, strict=True)
    ]
    names = list(dict.fromkeys(filter(None, groups)))
    member = np.array([[group == name for name in names] for group in groups], float).reshape(
        len(columns), -1
    )
    bounds = [
        model.bounds.get(
            name, _bounds(model, [c for c, g in zip(columns, groups, strict=True) if g == name])
        )
        for name in names
    ]
    known, factor = (np.column_stack(part) for part in zip(*parts, strict=True))
    lower, upper = np.log(np.array(bounds, float).reshape(-1, 2)).T
    return Variances(known, factor, member, lower, upper), names


def _parts(model: AdaptSettings, column: Observed) -> tuple[np.ndarray, np.ndarray]:
    """Return ``known`` and ``factor`` by year for one series."""
    seen = column.weight > 0
    given = column.variance
    if given is None and model.variance in ("given", "scaled") and seen.any():
        raise InputError(f'needs a cv or sd, as model.variance is "{model.variance}".', column.key)
    given = np.zeros(len(seen)) if given is None else np.where(seen, given, 0.0)
    known = given * (model.variance in ("given", "added"))
    factor = seen * {"given": 0.0, "scaled": given}.get(model.variance or "", 1.0)
    if column.index.variance_scale is not None:
        known, factor = known + factor * column.index.variance_scale**2, 0 * factor
    if (seen & (known + factor == 0)).any():
        raise InputError(f"{column.series.label} has a variance of zero. Give one.", column.key)
    return np.where(seen, known, 1.0), factor


def _group(model: AdaptSettings, column: Observed) -> str:
    """Return the name of the estimated standard deviation that this series shares."""
    suffix = {"all": "", "index": column.series.fleet, "series": column.series.suffix}
    prefix = {"added": "added_sd", "scaled": "sd_factor"}.get(model.variance or "", "sd")
    return f"{prefix}_{column.index.variance_group or suffix[model.variance_by]}".rstrip("_")


def _bounds(model: AdaptSettings, columns: Sequence[Observed]) -> np.ndarray:
    """Return the default bounds of a group's standard deviation, in the unit of its errors."""
    labels = [c.series.label for c in columns]
    counts = [np.count_nonzero(c.weight) for c in columns]
    if model.variance != "added" and sum(counts) <= len(counts) + 1:
        raise InputError(
            f"{listed(labels)} has too few observations for a variance of its own. Share one with "
            "variance_by or variance_group, or hold it with variance_scale.",
            columns[0].key,
        )
    normal = [c for c in columns if c.index.distribution == "normal"]
    if model.variance == "scaled" or not normal:
        return SD_BOUNDS
    if len(normal) < len(columns):
        raise InputError(
            "normal and lognormal errors cannot share a variance. Set a variance_group.",
            normal[0].key,
        )
    return SD_BOUNDS * np.mean([c.values[c.weight > 0].mean() for c in normal])
