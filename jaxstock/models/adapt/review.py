"""What to say about a fitted ADAPT, and its measures of fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc

from jaxstock.data.stock import Stock
from jaxstock.models.vpa import review as vpa
from jaxstock.models.vpa.layout import oldest_rule

if TYPE_CHECKING:
    from jaxstock.models.adapt.options import Adapt


def review(model: "Adapt", stock: Stock, state: Any) -> list[str]:
    rule = oldest_rule(model, stock, has_ratio=model.f_ratio is not None)
    return vpa.review(stock, state, rule.plus_group)


def statistics(fit: Any) -> dict[str, float]:
    """For maximum likelihood, those of Punt and Butterworth (2003).

    The likelihood includes the penalties, and is that of the log observations where errors are
    lognormal.
    """
    problem, n, p = fit.setup.problem, fit.n_observations, fit.n_parameters
    if problem.errors.variances is None:
        return {"mse": float(fit.curvature.variance)}
    seen, normal = problem.weight > 0, problem.errors.normal is not None and problem.errors.normal
    gap = np.where(seen, problem.observed - fit.predicted, 0.0)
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
        "aicc_by_group": aic + sum(_correction(*group) for group in _groups(problem, p)),
        "deviance": deviance,
        "deviance_p": chdtrc(n - p, deviance),
    }
    used = seen.any(axis=0)
    weights = fit.precision.sum(axis=0)[used] / seen.sum(axis=0)[used]
    names = [series.suffix for series, fitted in zip(fit.setup.series, used, strict=True) if fitted]
    found |= {f"weight_{name}": x for name, x in zip(names, weights / weights.mean(), strict=True)}
    return {name: float(value) for name, value in found.items()}


def _correction(p: float, n: float) -> float:
    return 2 * p * (p + 1) / (n - p - 1) if n > p + 1 else np.inf


def _groups(problem: Any, p: int) -> list[tuple[float, float]]:
    """The parameters and observations of each variance. The stock's are shared by observations."""
    member = problem.errors.variances.member
    own = np.append(np.ones(member.shape[1]), 0)
    member = np.column_stack([member, 1 - member.sum(axis=1)])
    counts, own = np.count_nonzero(problem.weight, axis=0) @ member, own + problem.scaled @ member
    shares = own + (p - own.sum()) * counts / counts.sum()
    return [(share, count) for share, count in zip(shares, counts, strict=True) if count]
