"""Bind the tuned VPA to a stock, and tune it."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxstock.compiling import compiled
from jaxstock.data.indices import Effort
from jaxstock.data.stock import Stock
from jaxstock.models.protocol import Parameter, Sampling, Setup
from jaxstock.models.tuned.layout import Layout, lay_out
from jaxstock.models.tuned.problem import Spread, TunedProblem
from jaxstock.models.vpa.observations import rows
from jaxstock.models.vpa.review import age_labels, headline
from jaxstock.models.vpa.sweep import bind

if TYPE_CHECKING:
    from jaxstock.models.tuned.options import TunedVpa

RELIABLE_SD, DOUBTFUL_SD = 0.4, 0.6
"""The guide of Punt (1994) to a series' residual standard deviation."""
_PLAUSIBLE_F = (1e-5, 10.0)


def set_up(model: "TunedVpa", stock: Stock) -> Setup:
    layout = lay_out(model, stock)
    problem, searched, settled, shrunk = jax.device_get(_solve(unsolved(model, stock, layout)))
    spread, series = problem.spread, [column.series for column in layout.columns]
    recentred = model.shrinkage is not None and model.shrinkage.bootstrap_centre == "shrunk"
    plausible = (searched > np.log(_PLAUSIBLE_F[0])) & (searched < np.log(_PLAUSIBLE_F[1]))
    q_se = problem.scaled * spread.series / np.sqrt(np.maximum(layout.weight.sum(axis=0), 1))
    sd = np.concatenate([spread.terminal, q_se, np.ones(problem.n_shocks)])
    offset = np.pad((shrunk - searched) * recentred, (0, len(sd) - len(searched)))
    warnings, sds = list(layout.warnings), spread.series[problem.scaled]
    if doubtful := int(np.sum(sds > DOUBTFUL_SD)):
        warnings.append(
            f"The residual standard deviation is above {DOUBTFUL_SD} in {doubtful} of {len(sds)} "
            f"series. Tuning is reliable below {RELIABLE_SD}; treat these estimates with caution."
        )
    last = stock.years[-1]
    return Setup(
        problem=problem,
        parameters=[
            Parameter(f"tuned_f_age_{age}", f"F at age {age} in {last}", -np.inf, np.inf)
            for age in layout.tuned_ages
        ],
        starts=searched[None],
        series=series,
        years=rows(stock),
        ages=stock.ages,
        labels=age_labels(stock)
        | {
            "q": [
                one.suffix if used else None
                for one, used in zip(series, problem.scaled, strict=True)
            ]
        },
        headline=headline(stock, problem.sweep.ssb_needs_f),
        warnings=warnings,
        sampling=Sampling(offset, sd, bool(settled and plausible.all())),
    )


def unsolved(model: "TunedVpa", stock: Stock, layout: Layout) -> TunedProblem:
    columns, years, shrinkage = layout.columns, rows(stock), model.shrinkage
    ages = np.array([column.series.age for column in columns])
    trends = [column.index.catchability_trend for column in columns]
    noise, count = model.oldest_f_noise, shrinkage.years if shrinkage else 0
    given_se = np.array(shrinkage.se) if shrinkage and shrinkage.se else np.zeros(count)
    return TunedProblem(
        sweep=bind(model, stock, layout.rule, layout.recruit_weights, plus_group_known=False),
        fixed_f=np.array([model.fixed_f.get(age, 1.0) for age in stock.ages[:-1]]),
        tuned=np.array(layout.tuned_ages) - stock.ages[0],
        series_column=ages - stock.ages[0],
        by_effort=np.array([isinstance(stock.indices[int(c.key[1])], Effort) for c in columns]),
        log_trend=np.log([t.factor(years) if t else np.ones(len(years)) for t in trends]).T,
        observed=np.log([column.values for column in columns]).T,
        weight=layout.weight,
        scaled=layout.weight.any(axis=0),
        last_weight=np.equal.outer(layout.tuned_ages, ages) * layout.last_weight,
        spread=Spread(
            None, None, np.float64(0 if isinstance(noise, str) else noise), None, given_se
        ),
        recruit_shocks=np.zeros(count + 2),
        shared_draws=np.bool_(shrinkage is not None and shrinkage.shared_draws),
        ruled_column=stock.ages.index(layout.rule.ruled_age),
        rule_noise=noise if isinstance(noise, str) else None,
        draws=(shrinkage.draws, shrinkage.seed) if shrinkage and not shrinkage.se else None,
    )


@compiled
def _solve(problem: TunedProblem) -> tuple[Any, ...]:
    solved, searched, settled = problem.solve()
    last_f = solved.state(searched, 0 * solved.spread.series).fishing_mortality[-1]
    return solved, searched, settled, jax.numpy.log(last_f[problem.tuned])


def statistics(fit: Any) -> dict[str, float]:
    """Standard deviations of logarithms: of each series' residuals, and those of the bootstrap."""
    problem = fit.setup.problem
    spread = problem.spread
    found = {
        f"sd_{series.suffix}": sd
        for series, sd, used in zip(fit.setup.series, spread.series, problem.scaled, strict=True)
        if used
    }
    found |= {"oldest_f_sd": spread.rule, "recruitment_sd": spread.recruitment}
    shrunk = zip(fit.years[-len(spread.shrunk) - 1 : -1], spread.shrunk, strict=True)
    found |= {f"recruits_se_{year}": se for year, se in shrunk}
    return {name: float(value) for name, value in found.items()}
