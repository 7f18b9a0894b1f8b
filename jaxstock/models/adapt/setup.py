"""Bind ADAPT to a stock."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxstock.data.stock import Stock
from jaxstock.models.adapt.corners import CORNER_STAGES
from jaxstock.models.adapt.layout import Layout, lay_out
from jaxstock.models.adapt.problem import AdaptProblem, SingleAges, values
from jaxstock.models.errors import ErrorModel, LeastSquares
from jaxstock.models.normal_errors import NormalErrors
from jaxstock.models.observations import Observations
from jaxstock.models.parameters import Parameters
from jaxstock.models.vpa.observations import Observed, rows
from jaxstock.models.vpa.review import age_labels, headline
from jaxstock.models.vpa.sweep import bind, rule_scatter

if TYPE_CHECKING:
    from jaxstock.models.adapt.options import Adapt


def with_rule_noise(model: "Adapt", stock: Stock, fit: Callable[[Any], Any]) -> "Adapt":
    """Noise on the oldest-age rule may depend on the fit."""
    if not isinstance(model.oldest_f_noise, str):
        return model
    fitted = fit(model)
    problem, ruled = fitted.problem, stock.ages.index(lay_out(model, stock).rule.ruled_age)
    sweep = problem.sweep
    if problem.ratio is not None:
        sweep = sweep.with_rule(ratio=values(problem.ratio, fitted.vector))
    logs = model.oldest_f_noise == "from-logs"
    sd = rule_scatter(sweep, fitted.state.fishing_mortality, ruled, logs=logs)
    return model.replace(oldest_f_noise=float(np.nan_to_num(sd)))


def set_up(model: "Adapt", stock: Stock) -> AdaptProblem:
    layout = lay_out(model, stock)
    observations, single = (
        _observations(model, stock, layout),
        [c for c in layout.columns if c.series.age is not None],
    )
    sweep = bind(
        model, stock, layout.rule, layout.recruit_weights, plus_group_known=layout.plus_group_known
    )
    rule_noise = 0.0 if isinstance(model.oldest_f_noise, str) else model.oldest_f_noise
    noise = np.stack([layout.ratio_noise, np.full(len(stock.years), rule_noise)])
    return AdaptProblem(
        parameters=Parameters.of(layout.registry.with_starts(), by_name=False),
        observations=observations,
        ages=stock.ages,
        labels=age_labels(stock, observations),
        headline=headline(stock, sweep.ssb_needs_f),
        warnings=layout.warnings,
        sweep=sweep,
        terminal=layout.terminal,
        ratio=layout.ratio,
        noise=noise if model.oldest_f_noise or noise.any() else None,
        single=_single_ages(single, stock),
        pooled=layout.pooled,
        catchability=layout.catchability,
        penalty_settings=layout.penalties,
        corner=np.float64(CORNER_STAGES[-1]),
        mean_recruits=layout.mean_recruits,
    )


def _observations(model: "Adapt", stock: Stock, layout: Layout) -> Observations:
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


def _single_ages(columns: list[Observed], stock: Stock) -> SingleAges | None:
    if not columns:
        return None
    timings = [column.index.timing for column in columns]
    year_mean = np.array([timing == "mean" for timing in timings])
    return SingleAges(
        column=np.array([column.series.age for column in columns]) - stock.ages[0],
        timing=np.array([0.0 if timing == "mean" else timing for timing in timings]),
        year_mean=year_mean if year_mean.any() else None,
    )
