"""Bind ADAPT to a stock."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxstock.data.stock import Stock
from jaxstock.models.adapt.corners import CORNER_STAGES
from jaxstock.models.adapt.layout import lay_out
from jaxstock.models.adapt.problem import AdaptProblem, SingleAges, values
from jaxstock.models.protocol import Settled, Setup
from jaxstock.models.vpa.observations import Observed, rows
from jaxstock.models.vpa.review import age_labels, headline
from jaxstock.models.vpa.sweep import bind, rule_scatter

if TYPE_CHECKING:
    from jaxstock.models.adapt.options import Adapt


def settle(model: "Adapt", stock: Stock, fit: Callable[[Any], Any]) -> Settled:
    """Noise on the oldest-age rule may depend on the fit."""
    if not isinstance(model.oldest_f_noise, str):
        return Settled(model)
    fitted = fit(model)
    problem, ruled = fitted.setup.problem, stock.ages.index(lay_out(model, stock).rule.ruled_age)
    sweep = problem.sweep
    if problem.ratio is not None:
        sweep = sweep.with_rule(ratio=values(problem.ratio, fitted.vector))
    logs = model.oldest_f_noise == "from-logs"
    sd = rule_scatter(sweep, fitted.state.fishing_mortality, ruled, logs=logs)
    return Settled(model.replace(oldest_f_noise=float(np.nan_to_num(sd))))


def set_up(model: "Adapt", stock: Stock) -> Setup:
    layout = lay_out(model, stock)
    columns, n_years = layout.columns, len(stock.years)
    weight = np.column_stack([column.weight for column in columns])
    observed = [c.values if c.index.distribution == "normal" else np.log(c.values) for c in columns]
    scaled = weight.any(axis=0) & np.array(
        [column.index.catchability is None for column in columns]
    )
    rule_noise = 0.0 if isinstance(model.oldest_f_noise, str) else model.oldest_f_noise
    guides = None
    if penalty := model.selectivity_penalty:
        guides = np.zeros(penalty.years * (len(stock.ages) - stock.has_plus_group))
    problem = AdaptProblem(
        sweep=bind(
            model,
            stock,
            layout.rule,
            layout.recruit_weights,
            plus_group_known=layout.plus_group_known,
        ),
        terminal=layout.terminal,
        ratio=layout.ratio,
        noise=np.stack([layout.ratio_noise, np.full(n_years, rule_noise)]),
        single=_single_ages([column for column in columns if column.series.age is not None], stock),
        pooled=layout.pooled,
        catchability=layout.catchability,
        penalties=layout.penalties,
        observed=np.column_stack(observed),
        weight=weight,
        scaled=scaled,
        errors=layout.errors._replace(guides=guides),
        corner=np.float64(CORNER_STAGES[-1]),
        mean_recruits=layout.mean_recruits,
        n_shocks=2 * n_years * bool(model.oldest_f_noise or layout.ratio_noise.any()),
    )
    q_labels = [
        c.series.suffix if has_q else None for c, has_q in zip(columns, scaled, strict=True)
    ]
    return Setup(
        problem=problem,
        parameters=layout.registry.parameters,
        starts=layout.registry.start_table(),
        series=[column.series for column in columns],
        years=rows(stock),
        ages=stock.ages,
        labels=age_labels(stock) | {"q": q_labels},
        headline=headline(stock, problem.sweep.ssb_needs_f),
        warnings=layout.warnings,
        refit_stages=1,
        variances=layout.variances,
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
