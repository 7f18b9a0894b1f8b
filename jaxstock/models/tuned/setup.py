"""Bind the tuned VPA to a stock, and tune it."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxstock._base.compiling import compiled
from jaxstock.data.indices import Effort
from jaxstock.data.stock import Stock
from jaxstock.errors import Serious
from jaxstock.models.observations import Observations
from jaxstock.models.parameter import Parameter
from jaxstock.models.parameters import Parameters
from jaxstock.models.tuned.layout import Layout, lay_out
from jaxstock.models.tuned.problem import Spread, TunedProblem
from jaxstock.models.vpa.layout import floored_noise
from jaxstock.models.vpa.observations import rows
from jaxstock.models.vpa.review import age_labels, headline
from jaxstock.models.vpa.sweep import bind

if TYPE_CHECKING:
    from jaxstock.models.tuned.options import TunedVpa

RELIABLE_SD, DOUBTFUL_SD = 0.4, 0.6
"""The guide of Punt (1994) to a series' residual standard deviation."""
_START_F, _ENDLESS = 0.1, (1e-300, 1e300)


def set_up(model: "TunedVpa", stock: Stock) -> TunedProblem:
    layout = lay_out(model, stock)
    problem = unsolved(model, stock, layout)
    spread, sampling, searched, f = jax.device_get(_solve(problem))
    warnings, sds = list(layout.warnings), spread.series[problem.observations.has_analytic_q]
    warnings += floored_noise(model, layout.rule, f, float(spread.rule))
    if doubtful := int(np.sum(sds > DOUBTFUL_SD)):
        text = (
            f"The residual standard deviation is above {DOUBTFUL_SD} in {doubtful} of {len(sds)} "
            f"series. Tuning is reliable below {RELIABLE_SD}; treat these estimates with caution."
        )
        warnings.append(Serious(text) if 2 * doubtful > len(sds) else text)
    parameters = problem.parameters.replace(start=searched, starts=searched[None])
    return problem.replace(
        parameters=parameters, spread=spread, sampling=sampling, warnings=warnings
    )


def unsolved(model: "TunedVpa", stock: Stock, layout: Layout) -> TunedProblem:
    columns, years, shrinkage = layout.columns, rows(stock), model.shrinkage
    ages = np.array([column.series.age for column in columns])
    trends = [column.index.catchability_trend for column in columns]
    noise, count = model.oldest_f_noise, shrinkage.years if shrinkage else 0
    given_se = np.array(shrinkage.se) if shrinkage and shrinkage.se else np.zeros(count)
    sweep = bind(model, stock, layout.rule, layout.recruit_weights, plus_group_known=False)
    observations = Observations(
        values=np.log([column.values for column in columns]).T,
        weight=layout.weight,
        years=years,
        series=[column.series for column in columns],
    )
    parameters = [
        Parameter(
            f"tuned_f_age_{age}",
            [_START_F],
            *_ENDLESS,
            meaning=f"F at age {age} in {stock.years[-1]}",
        )
        for age in layout.tuned_ages
    ]
    unknown: Any = None
    given_noise: Any = np.float64(0 if isinstance(noise, str) else noise)
    return TunedProblem(
        parameters=Parameters.of(parameters),
        observations=observations,
        ages=stock.ages,
        labels=age_labels(stock, observations),
        headline=headline(stock, sweep.ssb_needs_f),
        sweep=sweep,
        mean_recruits=True,
        fixed_f=np.array([model.fixed_f.get(age, 1.0) for age in stock.ages[:-1]]),
        tuned=np.array(layout.tuned_ages) - stock.ages[0],
        series_column=ages - stock.ages[0],
        by_effort=np.array([isinstance(stock.indices[int(c.key[1])], Effort) for c in columns]),
        log_trend=np.log([t.factor(years) if t else np.ones(len(years)) for t in trends]).T,
        last_weight=np.equal.outer(layout.tuned_ages, ages) * layout.last_weight,
        spread=Spread(unknown, unknown, given_noise, unknown, given_se),
        recruit_shocks=np.zeros(count + 2),
        shared_draws=np.bool_(shrinkage is not None and shrinkage.shared_draws),
        centred_on_shrunk=np.bool_(shrinkage and shrinkage.bootstrap_centre == "shrunk"),
        ruled_column=stock.ages.index(layout.rule.ruled_age),
        rule_noise=noise if isinstance(noise, str) else None,
        draws=(shrinkage.draws, shrinkage.seed) if shrinkage and not shrinkage.se else None,
    )


@compiled
def _solve(problem: TunedProblem) -> tuple[Any, ...]:
    solved, searched = problem.solved(problem.parameters.start)
    f = solved.state(solved.values(searched)).fishing_mortality
    return solved.spread, solved.sampling, searched, f


def statistics(fit: Any) -> dict[str, float]:
    """Standard deviations of logarithms: of each series' residuals, and those of the bootstrap."""
    observations, spread = fit.observations, fit.problem.spread
    found = {
        f"sd_{series.suffix}": sd
        for series, sd, used in zip(
            observations.series, spread.series, observations.has_analytic_q, strict=True
        )
        if used
    }
    found |= {"oldest_f_sd": spread.rule, "recruitment_sd": spread.recruitment}
    shrunk = zip(fit.years[-len(spread.shrunk) - 1 : -1], spread.shrunk, strict=True)
    found |= {f"recruits_se_{year}": se for year, se in shrunk}
    return {name: float(value) for name, value in found.items()}
