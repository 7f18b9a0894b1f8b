"""The table of catch options that an advice sheet has."""

from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxstock._base.compiling import compiled
from jaxstock.advice.checks import check_harvests
from jaxstock.advice.doubts import harvest_doubts, risk_doubts
from jaxstock.advice.forecast import make_plan
from jaxstock.advice.options import AdviceSheet, Risk
from jaxstock.advice.risk import by_name, outcomes_of
from jaxstock.data.scale import catch_in_weight
from jaxstock.errors import InputError, warn
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.projection.options import Forecast
from jaxstock.models.projection.plan import Plan
from jaxstock.models.projection.schedule import FIRST_TARGET, Fishing, in_year, schedule, targets_of
from jaxstock.models.solution import Solution
from jaxstock.models.state import Reportable

RISK = "risk_"
"""Begins the name of each method's column."""
_STOCK = ("ssb", "biomass")
_RATES = ("f", "mean_f")
_WHOLE = {"catch": 0, "landings": 1, "discards": 2, "bycatch": 3}
"""The order of the columns that come before those of single fleets."""
_NOT_SHOWN = ("recruits", "exploitation", "b_over_msst")


def advice_sheet(
    source: Solution | Uncertainty | Sequence[Uncertainty],
    forecast: Forecast | None = None,
    settings: AdviceSheet | None = None,
) -> pd.DataFrame:
    """Return a row for each catch option in the year after the forecast's years.

    ``ssb``, or without one ``biomass``, is that of the following year. Each change is in per cent
    of the year before. An option's catch comes from the stock of the first method that gives
    advice, which for `robust` is the moved one. Its risk is that of setting that catch as the
    quota, by each method. An option whose F would be at the forecast's ``max_f`` has no figures,
    and a ``note`` on why. Warnings are also kept in the table's ``attrs["warnings"]``, and the
    event whose risk it is in ``attrs["event"]``.

    Args:
        source: Methods, such as ``robust(fit)``; or a fit, for a table with no risks.
    """
    methods = {} if isinstance(source, Solution) else by_name(source)
    fit = source if isinstance(source, Solution) else next(iter(methods.values())).fit
    start = next((method.stock for method in methods.values() if method.has_draws), fit)
    forecast, settings = forecast or Forecast(), settings or AdviceSheet()
    if not isinstance(settings, AdviceSheet):
        raise InputError("give the options as AdviceSheet(option=[...]).")
    given = settings.option or ()
    check_harvests(fit.model, fit.data, forecast, given, ("advice_sheet", "option"))
    planned = make_plan(fit, forecast, targets_of(x.rule for x in given) if given else ["fmsy"])
    plan = planned.plan
    options = settings.options(planned.status)
    listed = schedule([*forecast.years, *options], plan.targets)
    first = len(forecast.years)
    years = np.array([[*range(first), first + i] for i in range(len(options))])
    yearly, capped = jax.device_get(
        _options(fit.padded.plan(plan), start.padded.state, in_year(listed, years))
    )

    stock = next(x for x in _STOCK if x in yearly)
    f = "mean_f" if "mean_f" in yearly else "f"
    hidden = (*_STOCK, *_NOT_SHOWN, *planned.status.ratios)
    fishing = [x for x in yearly if x not in hidden and yearly[x].shape == capped.shape]
    order = sorted(fishing, key=lambda x: (x in _RATES, "_" in x, _WHOLE.get(x, 0)))
    table = pd.DataFrame({"option": [option.title for option in options]})
    table["year"] = fit.years[-1] + len(forecast.years)
    table = table.assign(**{name: yearly[name][:, -1] for name in (*order, stock)})
    last_catch = catch_in_weight(fit.data)[-1] * planned.directed_share
    assessed = {"catch": last_catch, f: start.state.f[-1]}
    if fit.model.modelled_years(fit.data)[-1] > fit.data.years[-1]:  # a year with an index alone
        assessed["catch"] = start.state.catch[-1]
    for name in (stock, "catch", f):
        before = yearly[name][:, -2] if yearly[name].shape[1] > 1 else assessed[name]
        table[f"{name}_change"] = 100 * (table[name] / np.where(before > 0, before, np.nan) - 1)
    table["note"] = np.where(
        capped.any(axis=1), f"F is capped at {forecast.max_f:g} in an earlier year", ""
    )
    unreached = np.array([x.ssb_target is not None for x in options]) & (table["catch"] == 0)
    table.loc[unreached, "note"] = "the target is not reached even with no catch"
    warnings = [*planned.warnings, *harvest_doubts(fit, options, "advice_sheet.option")]
    if methods:
        event = {stock: settings.limit} if settings.limit else {f"{stock}_change": 0}
        risk = Risk(quotas=list(table["catch"]), **event)
        # Only these two rules have a pattern at age of their own, and each draw has its own.
        rules = np.where(listed.rule < FIRST_TARGET, listed.rule, 0)[first:]
        for name, method in methods.items():
            outcomes = outcomes_of(method, forecast, risk)[0]
            rows = outcomes.table(table["catch"].to_numpy(), rules)
            table.insert(table.shape[1] - 1, f"{RISK}{name}", rows["probability"])
            table.loc[(rows["note"] != "") & (table["note"] == ""), "note"] = (
                f"{name} gives no risk"
            )
        table.attrs["event"] = next(iter(outcomes.limits.values())).event
        warnings += risk_doubts(fit, risk)
    for row, option in enumerate(options):
        reason = planned.withheld.get(option.rule or "")
        if reason or capped[row, -1]:
            table.loc[row, table.columns.difference(["option", "year", "note"])] = np.nan
            table.loc[row, "note"] = reason or f"it needs an F above the cap of {forecast.max_f:g}"
    table.attrs["warnings"] = tuple(dict.fromkeys(warnings))
    warn(table.attrs["warnings"])
    return table


@compiled
def _options(plan: Plan, state: Reportable, options: Fishing) -> tuple[dict[str, Array], Array]:
    """Return the forecast's quantities, and whether F is capped, by option and year."""

    def one(fishing: Fishing) -> tuple[dict[str, Array], Array]:
        earlier = plan.with_fishing(in_year(fishing, slice(-1)))
        outcome = earlier.project(state, in_year(fishing, -1))
        return outcome.timeseries(), outcome.capped

    return jax.vmap(one)(options)
