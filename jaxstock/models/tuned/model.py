"""The tuned VPA of Punt (1994): its settings, and the years and series that tune it."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import jax
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from jaxstock._base.compiling import compiled
from jaxstock._base.options import Count, NonNegative, Options, Whole
from jaxstock._base.text import ages_named, listed, spans
from jaxstock.data.by_age_indices import unfitted_samples
from jaxstock.data.indices import AnyIndex, Effort, Index
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.errors import Caution, InputError, Key, Message, Note, Serious
from jaxstock.models.age_model import spans_moved
from jaxstock.models.ages.state import AgeState
from jaxstock.models.model import Exhibit
from jaxstock.models.observations import Observations
from jaxstock.models.parameter import Parameter, ParameterArray
from jaxstock.models.parameters import Parameters
from jaxstock.models.problem import Problem
from jaxstock.models.tuned.problem import Spread, TunedProblem
from jaxstock.models.vpa.model import (
    Rule,
    VpaModel,
    floored_noise,
    oldest_rule,
    recruit_weights,
    require_ages,
    unused_catch_weights,
)
from jaxstock.models.vpa.observations import Observed, by_age, rows
from jaxstock.models.vpa.problem import bind, empty_cells, without_empty_cells
from jaxstock.models.vpa.review import age_labels, headline, review

_FEWEST_YEARS = 3
_MANY_ZEROS = 0.1
_USED = {"name", "weight", "values", "effort", "timing", "catchability_trend"}
RELIABLE_SD, DOUBTFUL_SD = 0.4, 0.6
"""The guide of Punt (1994) to a series' residual standard deviation."""
_START_F = 0.1
_ENDLESS = (1e-300, 1e300)


class Shrinkage(Options):
    """Pull the last years' log recruits towards their earlier mean, by inverse variance."""

    years: Count
    """The number of last years whose recruits are shrunk."""
    se: tuple[NonNegative, ...] | None = None
    """The standard error of the log recruits of each of those years. By default they are simulated.
    """
    draws: Annotated[Whole, Field(ge=100, le=100_000)] = 10_000
    """The number of draws in that simulation."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """The seed of those draws."""
    bootstrap_centre: Literal["tuned", "shrunk"] = "tuned"
    """The last year's F about which replicates are drawn. Each is then shrunk, so that
    ``"shrunk"`` shrinks twice."""
    shared_draws: bool = False
    """If true, one draw of recruitment noise serves all shrunk years, and another both future
    years."""

    @model_validator(mode="after")
    def _one_per_year(self) -> Self:
        if self.se is not None and len(self.se) != self.years:
            raise InputError(f"needs {self.years} values, one per shrunk year.", ("se",))
        return self


class TunedVpa(VpaModel):
    """A VPA whose last F at each age is its mean catchability times the last effort (Punt 1994).

    With several fleets, each one's log estimate is weighted by the inverse of its variance.
    """

    kind: Literal["tuned-vpa"] = "tuned-vpa"
    oldest_f_noise: NonNegative | Literal["from-logs", "from-differences"] = "from-logs"
    """The standard deviation of the bootstrap's yearly noise on the log of the oldest-age mean; or
    take it from the fit's scatter about the mean, in logs or, as Punt (1994) did, in F itself."""
    shrinkage: Shrinkage | None = None
    """Shrinks the recruits of the last years towards their earlier mean."""

    @property
    def supports_robust(self) -> bool:
        return False

    def check(self, data: Stock) -> list[Message]:
        return lay_out(self, data).warnings

    def peeled(self, last_year: int, count: int) -> Self:
        if not self.shrinkage:
            return super().peeled(last_year, count)
        model = spans_moved(self, last_year - self.shrinkage.years, count)
        # Standard errors that were given are those of other years.
        return model.replace(shrinkage=self.shrinkage.replace(se=None)) if count else model

    def bind(self, data: Stock) -> Problem:
        return _tuned(self, data)

    def review(self, data: Stock, state: AgeState) -> list[Message]:
        return review(data, state, self.rule_for(data).plus_group)

    def statistics(self, fit: Any) -> dict[str, float]:
        """Return the standard deviations of each series' log residuals, and those that the
        bootstrap draws with."""
        observations = fit.observations
        spread = fit.problem.spread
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

    def exhibits(self, fit: Any) -> list[Exhibit]:
        """Return a table of each series' residual standard deviation, against Punt's guide."""
        sds = fit.residuals.groupby(["index", "age"], sort=False)["sd"].first().reset_index()
        guide = np.select(
            [sds["sd"] <= RELIABLE_SD, sds["sd"] <= DOUBTFUL_SD], ["reliable", "fair"], "caution"
        )
        text = (
            f"The residual standard deviation at each age. Tuning is reliable below {RELIABLE_SD}, "
            f"and doubtful where several are above {DOUBTFUL_SD} (Punt 1994)."
        )
        return [Exhibit("Tuning", text, sds.assign(guide=guide).to_dict("records"))]


@dataclass(frozen=True, eq=False)
class Layout:
    """The tuned VPA's settings as arrays that suit one stock."""

    rule: Rule
    tuned_ages: list[int]
    columns: list[Observed]
    weight: NDArray
    """By year and series: 1 where a year before the last tunes it."""
    last_weight: NDArray
    """By series: its fleet's weight, if it gives an estimate of the last year's F."""
    recruit_weights: NDArray
    warnings: list[Message]


def lay_out(model: TunedVpa, stock: Stock) -> Layout:
    """Check the settings against the stock, and decide which observations tune it."""
    require_ages("the tuned VPA", stock)
    rule = oldest_rule(model, stock)
    warnings = list[Message]()
    catch = stock.modelled_catch
    warnings += [*unused_catch_weights("the tuned VPA", stock), *unfitted_samples(stock)]
    ages = range(stock.ages[0], rule.ruled_age)
    if ruled := set(model.fixed_f) - set(ages):
        raise InputError(f"the oldest-age rule sets {ages_named(ruled)}.", ("model", "fixed_f"))
    for age in np.array(ages)[catch.values[-1, : len(ages)] == 0]:
        raise catch.error(
            f"age {age} has no catch in {stock.years[-1]}, so its F cannot size it. Leave it out "
            "with stock.first_age or stock.plus_age, or use ADAPT.",
            stock.years[-1],
        )
    empty = empty_cells(model, stock, rule, np.ones(len(stock.ages), bool), False, warnings)
    rule = without_empty_cells(model, stock, rule, empty)
    columns = []
    for position, index in enumerate(stock.indices):
        key = ("indices", position)
        rates = _catch_rates(index, key, stock)
        columns += by_age(rates, key, stock, np.zeros_like(empty), warnings)
    columns = [column for column in columns if column.series.age != stock.ages[-1]]
    weight, last_weight = _weights(columns, stock, empty, warnings)
    tuned = [age for age in ages if age not in model.fixed_f]
    informed = {c.series.age for c, w in zip(columns, last_weight, strict=True) if w}
    if untuned := set(tuned) - informed:
        raise InputError(
            f"no fleet tunes {ages_named(untuned)}: that takes effort, or an index at that age, in "
            f"{stock.years[-1]} and {_FEWEST_YEARS} earlier years. Add it, or hold its F here.",
            ("model", "fixed_f"),
        )
    if not tuned:
        raise InputError("every age is held, which leaves nothing to tune.", ("model", "fixed_f"))
    return Layout(
        rule, tuned, columns, weight, last_weight, _recruit_weights(model, stock), warnings
    )


def _catch_rates(index: AnyIndex, key: Key, stock: Stock) -> Index:
    """Return an index by age. Effort E becomes the catch rate ``C / E`` at each age."""
    if not isinstance(index, Index | Effort):
        raise InputError("the tuned VPA needs effort, or an index by age. Use ADAPT for this.", key)
    for name, field in type(index).model_fields.items():
        if name not in _USED and getattr(index, name) != field.default:
            raise InputError("does not apply to the tuned VPA. Remove it.", (*key, name))
    if isinstance(index, Index):
        return index.replace(timing=0)  # F is related to effort over the whole year
    effort = index.effort.at(stock.years)[:, None]
    catch = stock.modelled_catch.values[:, :-1]
    rates = np.where(catch > 0, catch, np.nan) / np.where(effort > 0, effort, np.nan)
    table = Table(rates, years=stock.years, ages=stock.ages[:-1])
    return Index(**{k: v for k, v in index if k != "effort"}, values=table, timing=0)


def _weights(
    columns: list[Observed], stock: Stock, empty: NDArray, warnings: list[Message]
) -> tuple[NDArray, NDArray]:
    """Return `Layout.weight` and `Layout.last_weight`, and warn of what tuning leaves out."""
    catch = stock.modelled_catch
    places = [stock.ages.index(column.series.age or 0) for column in columns]
    seen = np.array([column.weight > 0 for column in columns]).reshape(len(columns), -1).T
    if late := dict.fromkeys(c.series.fleet for c in columns if c.weight[-1]):
        text = f"not used in {stock.years.stop}, which has no catch."
        warnings.append(Note(text, "index-years-unused", listed(list(late))))
    seen[-1] = False
    tuning = np.zeros(catch.values.shape, bool)
    tuning[:, places] = seen[:-1].any(axis=1, keepdims=True)
    for row, column in np.argwhere(tuning & empty[:-1] & (catch.values > 0))[::-1]:
        later = row + len(stock.ages) - 1 - stock.has_plus_group - column
        raise InputError(
            f"the zero catch in {stock.years[later]} at age {stock.ages[column + later - row]} "
            "empties a cohort in the tuning years, so the VPA has no solution. Set a younger "
            "stock.plus_age.",
            ("model", "zero_catch"),
        )
    if unfished := catch.cells(tuning & (catch.values == 0)):
        text = f"Tuning leaves out {listed(unfished)}, where the catch is zero."
        rank = Caution if len(unfished) > _MANY_ZEROS * tuning.sum() else Note
        warnings.append(rank(text, "zero-catch-in-tuning"))
    seen[:-1] &= catch.values[:, places] > 0
    last = seen[-2].copy()
    seen[-2] = False
    enough = seen.sum(axis=0) >= _FEWEST_YEARS
    if idle := [c.series.label for c, ok in zip(columns, enough & last, strict=True) if not ok]:
        text = (
            f"no part in tuning, which takes a value in {stock.years[-1]} and in {_FEWEST_YEARS} "
            "earlier years."
        )
        warnings.append(Caution(text, "series-not-tuning", listed(idle)))
    return 1.0 * seen * enough, enough * last * np.array([c.index.weight for c in columns])


def _recruit_weights(model: TunedVpa, stock: Stock) -> NDArray:
    """Return 1 for each year of mean recruitment. These must come before the shrunk years."""
    shrunk = model.shrinkage.years if model.shrinkage else 0
    earlier = stock.years[: len(stock.years) - shrunk]
    if shrunk and (len(earlier) < _FEWEST_YEARS or shrunk > len(stock.ages) - 2):
        raise InputError(
            f"must leave {_FEWEST_YEARS} earlier years, and not reach the two oldest ages. Use "
            "fewer.",
            ("model", "shrinkage", "years"),
        )
    weights, years = recruit_weights(model, stock, earlier)
    if years[-1] > earlier[-1] or len(years) < 2:
        raise InputError(f"needs two or more of {spans(earlier)}.", ("model", "recruitment_years"))
    return weights


def _tuned(model: TunedVpa, stock: Stock) -> TunedProblem:
    """Return the problem with its solution as its start, and warn if the tuning is noisy."""
    layout = lay_out(model, stock)
    problem = unsolved(model, stock, layout)
    spread, sampling, searched, f = jax.device_get(_solve(problem))
    warnings = list(layout.warnings)
    sds = spread.series[problem.observations.has_analytic_q]
    warnings += floored_noise(model, layout.rule, f, float(spread.rule))
    if doubtful := int(np.sum(sds > DOUBTFUL_SD)):
        text = (
            f"The residual standard deviation is above {DOUBTFUL_SD} in {doubtful} of {len(sds)} "
            f"series. Tuning is reliable below {RELIABLE_SD}; treat these estimates with caution."
        )
        rank = Serious if 2 * doubtful > len(sds) else Caution
        warnings.append(rank(text, "noisy-tuning"))
    parameters = problem.parameters.replace(start=searched, starts=searched[None])
    return problem.replace(
        parameters=parameters, spread=spread, sampling=sampling, warnings=warnings
    )


def unsolved(model: TunedVpa, stock: Stock, layout: Layout) -> TunedProblem:
    """Return the problem before it is tuned."""
    columns = layout.columns
    years = rows(stock)
    shrinkage = model.shrinkage
    ages = np.array([column.series.age for column in columns])
    trends = [column.index.catchability_trend for column in columns]
    noise = model.oldest_f_noise
    count = shrinkage.years if shrinkage else 0
    given_se = np.array(shrinkage.se) if shrinkage and shrinkage.se else np.zeros(count)
    sweep = bind(model, stock, layout.rule, layout.recruit_weights, plus_group_known=False)
    observations = Observations(
        values=np.log([column.values for column in columns]).T,
        weight=layout.weight,
        years=years,
        series=[column.series for column in columns],
    )
    last = stock.years[-1]
    terminal_f = [
        Parameter(f"tuned_f_age_{age}", [_START_F], *_ENDLESS, meaning=f"F at age {age} in {last}")
        if age in layout.tuned_ages
        else model.fixed_f.get(age, 1.0)  # the oldest-age rule replaces the 1
        for age in stock.ages[:-1]
    ]
    unknown: Any = None
    given_noise: Any = np.float64(0 if isinstance(noise, str) else noise)
    return TunedProblem(
        parameters=Parameters.of([ParameterArray("terminal_f", terminal_f)]),
        observations=observations,
        ages=stock.ages,
        labels=age_labels(stock, observations),
        headline=headline(stock, sweep.ssb_needs_f),
        sweep=sweep,
        mean_recruits=True,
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
