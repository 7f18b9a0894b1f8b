"""What to say about a fitted ADAPT, and its measures of fit."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc

from jaxstock.data.scale import out_of_scale, without_cohorts
from jaxstock.data.stock import Stock
from jaxstock.models.vpa import review as vpa

if TYPE_CHECKING:
    from jaxstock.models.adapt.options import Adapt

_BETA_FACTOR = 100.0  # a steep curve's beta is far below any SSB


def review(model: "Adapt", stock: Stock, state: Any) -> list[str]:
    rule = model.rule_for(stock)
    return [*_given_numbers(model, stock, state), *vpa.review(stock, state, rule.plus_group)]


def _given_numbers(model: "Adapt", stock: Stock, state: Any) -> Iterator[str]:
    """Fixed values and priors, against the cohorts that they do not set."""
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
    """For maximum likelihood, those of Punt and Butterworth (2003).

    The likelihood includes the penalties, and is that of the log observations where errors are
    lognormal.
    """
    observations, n, p = fit.observations, fit.n_observations, fit.n_parameters
    if not observations.errors.is_likelihood:
        return {"mse": float(fit.curvature.variance)}
    seen, natural = observations.weight > 0, observations.on_natural_scale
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
    return 2 * p * (p + 1) / (n - p - 1) if n > p + 1 else np.inf


def _groups(observations: Any, p: int) -> list[tuple[float, float]]:
    """The parameters and observations of each variance. The stock's are shared by observations."""
    member = observations.errors.variances.member
    own = np.append(np.ones(member.shape[1]), 0)
    member = np.column_stack([member, 1 - member.sum(axis=1)])
    counts, own = (
        np.count_nonzero(observations.weight, axis=0) @ member,
        own + observations.has_analytic_q @ member,
    )
    shares = own + (p - own.sum()) * counts / counts.sum()
    return [(share, count) for share, count in zip(shares, counts, strict=True) if count]
