"""ADAPT as a model: its choices before a fit, and its warnings and statistics after one."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from jaxstock.data.ages import written
from jaxstock.data.scale import out_of_scale, without_cohorts
from jaxstock.data.stock import Stock
from jaxstock.errors import Message
from jaxstock.models.adapt.parameters import can_be_reference, sources
from jaxstock.models.adapt.settings import AdaptSettings, Link
from jaxstock.models.adapt.setup import lay_out, set_up
from jaxstock.models.age_model import spans_moved
from jaxstock.models.ages.state import AgeState
from jaxstock.models.model import Settled
from jaxstock.models.priors import Prior, PriorChoice, catchability_prior
from jaxstock.models.problem import Problem
from jaxstock.models.projection.options import Recruitment
from jaxstock.models.solution import Solution
from jaxstock.models.vpa import review as vpa_review
from jaxstock.models.vpa.model import floored_noise
from jaxstock.models.vpa.problem import rule_scatter

_BETA_FACTOR = 100.0  # a steep curve's beta is far below any SSB


class Adapt(AdaptSettings):
    """A VPA whose last year is fitted to indices (Gavaris 1988).

    By default it minimises ``sum(weight (ln I[y, s] - ln q[s] - ln N[y, a] + Z[y, a] t)**2)`` over
    the log survivors and log catchabilities, where series ``s`` sees age ``a`` at time ``t``.
    """

    kind: Literal["adapt"] = "adapt"

    has_adjusted_stock: ClassVar[bool] = True

    def check(self, data: Stock) -> list[Message]:
        return lay_out(self, data).warnings

    def settle(self, data: Stock, fit: Callable[[Any], Any]) -> Settled:
        settled = super().settle(data, fit)
        return replace(settled, model=with_rule_noise(cast(Adapt, settled.model), data, fit))

    def conserving(self, stock: Stock) -> Self:
        """Return these settings with a conserved plus group.

        The rule then leaves the last true age's F open in the last year. Unless a setting gives
        that F, it is linked to the mean over those of the rule's ages that have an F of their own.
        """
        model = super().conserving(stock)
        rule = self.rule_for(stock)
        found = sources(self, stock, rule, youngest_seen=False)
        if stock.ages[-1] in found:
            return model
        usable = [age for age in stock.ages[:-2] if can_be_reference(age, stock, found)]
        ages = [age for age in self.last_oldest_f_ages or rule.ages if age in usable] or usable[-1:]
        return model.replace(linked_f=self.linked_f | {stock.ages[-2]: Link(age=written(ages))})

    def bind(self, data: Stock) -> Problem:
        return set_up(self, data)

    def review(self, data: Stock, state: AgeState) -> list[Message]:
        rule = self.rule_for(data)
        sd = 0.0 if isinstance(self.oldest_f_noise, str) else self.oldest_f_noise
        return [*review(self, data, state), *floored_noise(self, rule, state.fishing_mortality, sd)]

    @property
    def own_recruitment(self) -> Recruitment | None:
        if (curve := self.stock_recruit) is None:
            return None
        return Recruitment(**dict(curve) | {"max_alpha_years": None})

    def statistics(self, fit: Any) -> dict[str, float]:
        return statistics(fit)

    def prior_choice(self, fit: Solution) -> PriorChoice:
        return AdaptPriors(fit.problem.parameters.entries)

    def peeled(self, last_year: int, count: int) -> Self:
        model = super().peeled(last_year, count)
        curve = self.stock_recruit
        return model.replace(stock_recruit=spans_moved(curve, last_year, count)) if curve else model

    def without_index(self, fit: Solution, name: str) -> Self:
        """Drop the bounds of any variance that only this index has."""
        errors: Any = fit.observations.errors
        if not errors.sd_names:
            return self
        shared = [
            series.fleet != name for series in fit.observations.series
        ] @ errors.variances.member
        gone = {sd for sd, used in zip(errors.sd_names, shared, strict=True) if not used}
        return self.replace(bounds={key: x for key, x in self.bounds.items() if key not in gone})


def with_rule_noise(model: Adapt, stock: Stock, fit: Callable[[Any], Any]) -> Adapt:
    """Return the settings with the noise on the oldest-age rule as a number.

    If the settings name a method instead, the noise is the fitted F's scatter about the rule.
    """
    if not isinstance(model.oldest_f_noise, str):
        return model
    fitted = fit(model)
    problem = fitted.problem
    ruled = stock.ages.index(lay_out(model, stock).rule.ruled_age)
    sweep = problem.sweep
    if model.f_ratio is not None:
        sweep = sweep.with_rule(ratio=fitted.p["f_ratio"])
    logs = model.oldest_f_noise == "from-logs"
    sd = rule_scatter(sweep, fitted.state.fishing_mortality, ruled, logs=logs)
    return model.replace(oldest_f_noise=float(np.nan_to_num(sd)))


class AdaptPriors(PriorChoice):
    """ADAPT's default priors. That of a searched catchability is centred on its estimate."""

    def defaults(self, estimate: NDArray, given: Collection[str]) -> list[tuple[str, Prior]]:
        return [
            (name, catchability_prior(x) if name.startswith("q_") else prior)
            for (name, prior), x in zip(super().defaults(estimate, given), estimate, strict=True)
        ]


def review(model: AdaptSettings, stock: Stock, state: AgeState) -> list[Message]:
    """Return the warnings about a fitted stock."""
    rule = model.rule_for(stock)
    return [*_given_numbers(model, stock, state), *vpa_review.review(stock, state, rule.plus_group)]


def _given_numbers(model: AdaptSettings, stock: Stock, state: AgeState) -> Iterator[Message]:
    """Warn of fixed values and priors that are out of scale with the cohorts they do not set."""
    medians = {name: prior.median or 0.0 for name, prior in model.priors.items()}
    given = [(f"model.fixed_survivors at age {a}", a, x) for a, x in model.fixed_survivors.items()]
    given += [
        (f"The median of model.priors.{name}", age, medians[name])
        for age in stock.ages
        if (name := f"survivors_age_{age}") in medians
    ]
    others = without_cohorts(state.numbers, [stock.ages.index(age) for _, age, _ in given])
    for setting, age, value in given:
        at_age = others[:, stock.ages.index(age)]
        yield from out_of_scale(setting, value, at_age, "the assessed numbers at that age")
    for setting, values in (("model.fixed", model.fixed), ("The median of model.priors", medians)):
        if "alpha" in values:
            yield from out_of_scale(
                f"{setting}.alpha", values["alpha"], others[:, 0], "the assessed recruits"
            )
        if "beta" in values and state.ssb is not None:
            yield from out_of_scale(
                f"{setting}.beta", values["beta"], state.ssb, "the assessed SSB", _BETA_FACTOR
            )


def statistics(fit: Any) -> dict[str, float]:
    """Return the mean squared error or, for maximum likelihood, the measures of fit of Punt and
    Butterworth (2003).

    The likelihood includes the penalties, and is that of the log observations where errors are
    lognormal. The deviance is ``sum((observed - predicted)**2 / variance)`` on the natural scale.
    """
    observations, n, p = fit.observations, fit.n_observations, fit.n_parameters
    if not observations.errors.is_likelihood:
        return {"mse": float(fit.curvature.variance)}
    seen = observations.weight > 0
    natural = observations.on_natural_scale
    normal = False if natural is None else natural
    gap = np.where(seen, observations.values - fit.predicted, 0.0)
    variance = 1 / np.where(seen, fit.precision, 1.0)
    with np.errstate(over="ignore", invalid="ignore"):
        deviance = np.where(
            normal, gap**2 / variance, np.expm1(gap) ** 2 / np.expm1(variance)
        ).sum()
    with_constants = fit.objective + n * np.log(2 * np.pi) / 2
    aic = 2 * with_constants + 2 * p
    found = {
        "objective_with_constants": with_constants,
        "aic": aic,
        "aicc": aic + _correction(p, n),
        "aicc_by_group": aic + sum(_correction(*group) for group in _groups(observations, p)),
        "deviance": deviance,
        "deviance_p": chdtrc(n - p, deviance),
    }
    used = seen.any(axis=0)
    weights = fit.precision.sum(axis=0)[used] / seen.sum(axis=0)[used]
    names = [
        series.suffix for series, fitted in zip(observations.series, used, strict=True) if fitted
    ]
    found |= {f"weight_{name}": x for name, x in zip(names, weights / weights.mean(), strict=True)}
    return {name: float(value) for name, value in found.items()}


def _correction(p: float, n: float) -> float:
    """Return AICc less AIC, for p parameters and n observations."""
    return 2 * p * (p + 1) / (n - p - 1) if n > p + 1 else np.inf


def _groups(observations: Any, p: int) -> list[tuple[float, float]]:
    """Return the number of parameters and of observations in each variance group.

    A group has its own variance and catchabilities. The stock's parameters are shared among the
    groups in proportion to their observations.
    """
    member = observations.errors.variances.member
    own = np.append(np.ones(member.shape[1]), 0)
    member = np.column_stack([member, 1 - member.sum(axis=1)])
    counts = np.count_nonzero(observations.weight, axis=0) @ member
    own = own + observations.has_analytic_q @ member
    shares = own + (p - own.sum()) * counts / counts.sum()
    return [(share, count) for share, count in zip(shares, counts, strict=True) if count]
