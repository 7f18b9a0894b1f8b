"""The table of catch options that an advice sheet has."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock.advice.advised import (
    Advice,
    advised,
    change,
    falls_below_blim,
    msy_basis,
    rule_doubts,
)
from jaxstock.advice.checks import check_advice_sheet
from jaxstock.advice.doubts import risk_doubts, sheet_doubts
from jaxstock.advice.forecast import make_plan
from jaxstock.advice.ices import ices_advice
from jaxstock.advice.options import AdviceSheet, Risk
from jaxstock.advice.risk import by_name, outcomes_of
from jaxstock.data.scale import catch_in_weight
from jaxstock.errors import InputError, warn
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.projection.options import ADVICE_RULE, Forecast, NamedHarvest
from jaxstock.models.projection.plan import Plan
from jaxstock.models.projection.schedule import FIRST_TARGET, Fishing, in_year, schedule, targets_of
from jaxstock.models.solution import Solution
from jaxstock.models.state import Reportable

RISK = "risk_"
"""Begins the name of each method's column."""
_STOCK = {"ssb": "SSB", "biomass": "Biomass"}
_RATES = ("f", "mean_f", "mean_f_landings", "mean_f_discards")
_WHOLE = {"catch": 0, "landings": 1, "discards": 2, "bycatch": 3}
"""The order of the columns that come before those of single fleets."""
_NOT_SHOWN = ("recruits", "exploitation", "b_over_msst", "f_over_declared_fmsy")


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

    If the forecast's ``reference_points`` declare Fmsy and MSY Btrigger, one option follows ICES's
    advice rule, and ``is_advice`` marks it. It comes first unless the settings list it, and
    ``attrs["advice"]`` is its `Advice`.

    Args:
        source: Methods, such as ``robust(fit)``; or a fit, for a table with no risks.
    """
    methods = {} if isinstance(source, Solution) else by_name(source)
    fit = source if isinstance(source, Solution) else next(iter(methods.values())).fit
    start = advised_stock(fit, methods)
    forecast, settings = forecast or Forecast(), settings or AdviceSheet()
    if not isinstance(settings, AdviceSheet):
        raise InputError("give the options as AdviceSheet(option=[...]).")
    check_advice_sheet(fit.model, fit.data, forecast, settings)
    points = forecast.reference_points
    targets = targets_of(x.rule for x in forecast.resolved(settings.option or ()))
    planned = make_plan(fit, forecast, targets if settings.option or points.declared else ["fmsy"])
    plan = planned.plan
    stock = next(x for x in _STOCK if x in fit.state.timeseries())
    options = settings.options(planned.status, forecast, _STOCK[stock])
    options, advice_row = _with_advice(options, fit, forecast)
    harvests = forecast.resolved(options)
    listed = schedule([*forecast.resolved(forecast.years), *harvests], plan.targets)
    first = len(forecast.years)
    years = np.array([[*range(first), first + i] for i in range(len(options))])
    yearly, capped = jax.device_get(
        _options(fit.padded.plan(plan), start.padded.state, in_year(listed, years))
    )

    f = "mean_f" if "mean_f" in yearly else "f"
    hidden = (*_STOCK, *_NOT_SHOWN, *planned.status.ratios)
    fishing = [x for x in yearly if x not in hidden and yearly[x].shape == capped.shape]
    amounts = [x for x in fishing if x not in _RATES]
    order = sorted(amounts, key=lambda x: ("_" in x, _WHOLE.get(x, 0)))
    order += [x for x in _RATES if x in fishing]
    year = fit.years[-1] + first
    table = pd.DataFrame({"option": [option.title for option in options], "year": year})
    table = table.assign(**{name: yearly[name][:, -1] for name in (*order, stock)})
    last_catch = catch_in_weight(fit.data)[-1] * planned.directed_share
    assessed = {"catch": last_catch, f: start.state.f[-1]}
    if fit.model.modelled_years(fit.data)[-1] > fit.data.years[-1]:  # a year with an index alone
        assessed["catch"] = start.state.catch[-1]
    for name in (stock, "catch", f):
        before = yearly[name][:, -2] if yearly[name].shape[1] > 1 else assessed[name]
        table[f"{name}_change"] = change(table[name], before)
    for name, last in (("tac", settings.last_tac), ("advice", settings.last_advice)):
        if last is not None:
            table[f"{name}_change"] = change(table["catch"], last)
    table["note"] = np.where(
        capped.any(axis=1), f"F is capped at {forecast.max_f:g} in an earlier year", ""
    )
    unreached = np.array([x.ssb_target is not None for x in options]) & (table["catch"] == 0)
    table.loc[unreached, "note"] = "the target is not reached even with no catch"
    warnings = [*planned.warnings, *sheet_doubts(fit, settings)]
    if methods:
        limit = settings.limit or ("blim" if points.blim else None)
        event = {stock: limit} if limit else {f"{stock}_change": 0}
        risk = Risk(quotas=list(table["catch"]), **event)
        # Only these two rules have a pattern at age of their own, and each draw has its own.
        rules = np.where(listed.rule < FIRST_TARGET, listed.rule, 0)[first:]
        _add_risks(table, methods, forecast, risk, rules)
        warnings += risk_doubts(fit, risk)
    for row, harvest in enumerate(harvests):
        reason = planned.withheld.get(harvest.rule or "")
        if reason or capped[row, -1]:
            table.loc[row, table.columns.difference(["option", "year", "note"])] = np.nan
            table.loc[row, "note"] = reason or f"it needs an F above the cap of {forecast.max_f:g}"
    if advice_row is not None:
        table.insert(table.shape[1] - 1, "is_advice", table.index == advice_row)
    if points.declared and not fit.model.has_ices_rule:
        warnings += rule_doubts(forecast, year)
        if advice_row is not None:
            own = {name: values[advice_row] for name, values in yearly.items()}
            table.attrs["advice"] = _msy_advice(own, year, stock, forecast, settings)
            if own[stock][-1] < (points.blim or 0) * (1 - 1e-6) <= own[stock][-2]:
                warnings.append(falls_below_blim(year, _STOCK[stock]))
    table.attrs["warnings"] = tuple(dict.fromkeys(warnings))
    warn(table.attrs["warnings"])
    return table


def advised_stock(fit: Solution, methods: Mapping[str, Uncertainty]) -> Solution:
    """Return the stock that catch options start from: that of the first method with draws."""
    first = next((method for method in methods.values() if method.has_draws), None)
    return fit if first is None or first.stock is first.fit else first.stock


def _with_advice(
    options: tuple[NamedHarvest, ...], fit: Solution, forecast: Forecast
) -> tuple[tuple[NamedHarvest, ...], int | None]:
    """Return the options with the advice among them, and its place, if the stock has any."""
    points = forecast.reference_points
    if fit.model.has_ices_rule and points.declared and getattr(fit, "converged", False):
        catch = ices_advice(fit, forecast)["advice"]
        return (NamedHarvest(name="ICES fractile rule", quota=catch), *options), 0
    if fit.model.has_ices_rule or not points.has_advice_rule:
        return options, None
    if ADVICE_RULE in (labels := [option.label for option in options]):
        return options, labels.index(ADVICE_RULE)
    return (NamedHarvest(name="MSY approach", rule=ADVICE_RULE), *options), 0


def _add_risks(
    table: pd.DataFrame,
    methods: Mapping[str, Uncertainty],
    forecast: Forecast,
    risk: Risk,
    rules: NDArray,
) -> None:
    """Add each method's risk of setting each option's catch as the quota."""
    for name, method in methods.items():
        outcomes = outcomes_of(method, forecast, risk)[0]
        rows = outcomes.table(table["catch"].to_numpy(), rules)
        table.insert(table.shape[1] - 1, f"{RISK}{name}", rows["probability"])
        table.loc[(rows["note"] != "") & (table["note"] == ""), "note"] = f"{name} gives no risk"
    table.attrs["event"] = next(iter(outcomes.limits.values())).event


def _msy_advice(
    yearly: Mapping[str, NDArray], year: int, stock: str, forecast: Forecast, settings: AdviceSheet
) -> Advice:
    """Return the advice, given the forecast of the option that follows the MSY advice rule."""
    f = "mean_f" if "mean_f" in yearly else "f"
    *interim, catch = yearly["catch"]
    size, following = yearly[stock][-2:]
    working = {stock: size, f: yearly[f][-1], f"next_{stock}": following}
    working |= {x: yearly[x][-1] for x in ("landings", "discards") if x in yearly}
    points = forecast.reference_points
    basis = msy_basis(points, year, _STOCK[stock], (size, following), working[f], catch)
    return advised(year, catch, basis, interim, settings, {k: float(x) for k, x in working.items()})


@compiled
def _options(plan: Plan, state: Reportable, options: Fishing) -> tuple[dict[str, Array], Array]:
    """Return the forecast's quantities, and whether F is capped, by option and year."""

    def one(fishing: Fishing) -> tuple[dict[str, Array], Array]:
        earlier = plan.with_fishing(in_year(fishing, slice(-1)))
        outcome = earlier.project(state, in_year(fishing, -1))
        yearly = outcome.timeseries()
        if (discards := getattr(outcome, "mean_f_discards", None)) is not None:
            yearly |= {"mean_f_landings": outcome.mean_f - discards, "mean_f_discards": discards}
        return yearly, outcome.capped

    return jax.vmap(one)(options)
