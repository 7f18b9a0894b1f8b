"""How much of the advice's variance comes from the indices, each input and the future."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock.advice.checks import check_risk
from jaxstock.advice.forecast import make_plan
from jaxstock.advice.options import Risk
from jaxstock.advice.risk import RiskCurves, outcomes_of
from jaxstock.errors import InputError, quietly
from jaxstock.inference.delta import Delta, quiet_delta
from jaxstock.inference.fit import Fit
from jaxstock.inference.normal import FUTURE
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.projection.options import Forecast


class _Row(NamedTuple):
    quantity: str
    quota: float
    variances: dict[str, float]


def variance_sources(
    source: Fit | Delta,
    forecast: Forecast | None = None,
    risk: Risk | None = None,
    *,
    quota: float | Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """Split the variance of the headline quantities, and of each risk's, by its source.

    There is a row per quantity and ``source``: ``"indices"``, each uncertain input, and
    ``"future"`` if that is noisy. ``se`` is the standard error from that source alone. For a risk's
    quantity it is that of draws in which nothing else varies. A headline quantity has no ``quota``.
    In a state-space model, ``"indices"`` stands for all the observations and the past process.

    Args:
        source: ``delta(fit)`` or ``robust(fit)``. A fit stands for the first.
        quota: One for all risks, or one for each by name. The default is each one's largest quota
            at the lowest of its ``levels`` that has one, or else the middle of the grid.
    """
    method = quiet_delta(source) if isinstance(source, Fit) else source
    if not isinstance(method, Delta):
        raise InputError(
            "only the delta and robust methods divide a variance by source. Give one, or the fit."
        )
    if quota is not None and risk is None:
        raise InputError("a quota needs risk settings, which name its quantities. Give risk.")
    estimates: Any
    estimates, places = method.reported_estimates()
    rows = [_row(name, np.nan, estimates.variances, places[name]) for name in method.fit.headline]
    if risk is not None:
        rows += _of_risks(method, forecast or Forecast(), risk, quota)
    sources = list(dict.fromkeys(name for row in rows for name in row.variances))
    variances = np.array([[row.variances.get(name, 0.0) for name in sources] for row in rows])
    total = variances.sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        se = np.where(np.isfinite(total), np.sqrt(variances), np.nan)
        shares = variances / total
    return pd.DataFrame(
        {
            "method": method.name,
            "quantity": [row.quantity for row in rows for _ in sources],
            "quota": [row.quota for row in rows for _ in sources],
            "source": sources * len(rows),
            "se": se.ravel(),
            "share": shares.ravel(),
        }
    )


def run_variance_sources(
    methods: Mapping[str, Uncertainty],
    forecast: Forecast | None,
    risk: Risk | None,
    largest: pd.DataFrame | None,
) -> pd.DataFrame | None:
    """Split the variance by each of a run's methods that can, or else by the delta method.

    Args:
        largest: The run's largest quotas.
    """
    if not methods:
        return None
    first = next(iter(methods))
    fit = methods[first].fit
    tables = []
    # With states, observation and process error are one source, which only an input can rival.
    if fit.estimator.has_states and not fit.problem.stated_errors:
        return None
    if not (fit.converged and fit.observations.errors.is_smooth and _has_several(fit, forecast)):
        return None
    linear = {name: method for name, method in methods.items() if isinstance(method, Delta)}
    for name, method in (linear or {first: quiet_delta(fit)}).items():
        quota = None
        if risk is not None and largest is not None:
            quota = _relevant_quotas(largest[largest["method"] == name], risk)
        tables.append(variance_sources(method, forecast, risk, quota=quota))
    return pd.concat(tables, ignore_index=True)


def _has_several(fit: Fit, forecast: Forecast | None) -> bool:
    """Return whether anything but the indices adds to the variance of the advice."""
    if fit.problem.shocks.are_uncertain.any() or fit.problem.shocks.n_future:
        return True
    return forecast is not None and make_plan(fit, forecast).plan.n_noise > 0


def _relevant_quotas(largest: pd.DataFrame, risk: Risk) -> dict[str, float]:
    """Choose a quota for each quantity from a risk table's `largest_quota`.

    A quota of zero shows little.
    """
    found = largest[(largest["quota"] > 0) & (largest["quota"] < risk.quotas[-1])]
    lowest = found.sort_values("level", kind="stable").drop_duplicates("quantity")
    middle = dict.fromkeys(risk.references, risk.quotas[len(risk.quotas) // 2])
    return middle | dict(zip(lowest["quantity"], lowest["quota"], strict=True))


def _of_risks(
    method: Delta, forecast: Forecast, risk: Risk, quota: float | Mapping[str, float] | None
) -> Iterator[_Row]:
    """Yield the variances by source of each risk's quantity, at its quota."""
    fit = method.fit
    names = list(risk.references)
    check_risk(fit.model, fit.data, risk, forecast.reference_points)
    if not names:
        raise InputError("give at least one reference, such as biomass = 50000.", ("risk",))
    if quota is None:
        with quietly():
            quota = _relevant_quotas(RiskCurves(method, forecast, risk).largest_quota(), risk)
    quotas = _checked(quota, names)
    outcomes = outcomes_of(method, forecast, risk)[0]
    function = outcomes.function(quotas)
    n_noise = outcomes.plan.n_noise
    if outcomes.form != "draws":
        variances = method.linearised_forecast(function, n_noise, False).variances
    else:
        has_future = n_noise or fit.problem.shocks.n_future
        variances = {
            name: method.draws_from([name]).evaluate(function, n_noise, with_bias=False).se ** 2
            for name in method.sources
            if name != FUTURE or has_future
        }
    for i, name in enumerate(names):
        # Each quota gives every limit, and then whether F is capped.
        yield _row(name, quotas[i], variances, i * (len(names) + 1) + i)


def _checked(quota: float | Mapping[str, float], names: list[str]) -> NDArray:
    if isinstance(quota, Mapping) and set(quota) != set(names):
        raise InputError(f"give one quota, or one for each of {', '.join(names)}.")
    quotas = np.array([quota[x] if isinstance(quota, Mapping) else quota for x in names], float)
    if quotas.ndim != 1 or not (np.isfinite(quotas) & (quotas >= 0)).all():
        raise InputError("a quota must be a finite number, and not below zero.")
    return quotas


def _row(quantity: str, quota: float, variances: Mapping[str, NDArray], place: int) -> _Row:
    return _Row(quantity, quota, {name: x[place] for name, x in variances.items()})
