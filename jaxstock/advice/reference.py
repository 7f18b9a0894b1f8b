"""Tables of reference points and status, and of catch limits under harvest rules."""

from collections import OrderedDict
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from jaxstock._base.compiling import compiled
from jaxstock.advice.checks import check_catch_limits, check_reference_points
from jaxstock.advice.doubts import catch_limit_doubts
from jaxstock.advice.forecast import make_plan, project
from jaxstock.advice.options import CatchLimits, ReferencePoints
from jaxstock.errors import InputError, Message, Note, Serious, warn
from jaxstock.inference.functions import flatten
from jaxstock.inference.remarks import remark_warnings
from jaxstock.inference.uncertainty import DEFAULT_LEVEL, Uncertainty
from jaxstock.models.padding import blind_to_padding
from jaxstock.models.projection.options import Forecast, Harvest
from jaxstock.models.projection.plan import PerRecruitPlan, Plan, Planned
from jaxstock.models.projection.schedule import Fishing, in_year, schedule, targets_of
from jaxstock.models.solution import Draw, Solution
from jaxstock.models.state import Reportable


def reference_points(
    source: Solution | Uncertainty,
    forecast: Forecast | None = None,
    settings: ReferencePoints | None = None,
    *,
    level: float = DEFAULT_LEVEL,
) -> pd.DataFrame:
    """Tabulate the reference points, and the stock's status against them by year.

    Equilibrium yield is yield per recruit times equilibrium recruitment. MSY is its peak, and
    Fmsy (per year) and Bmsy are the F and biomass there (Punt and Butterworth 2003). With no
    stock-recruit curve their rows are NaN, and status is against the forecast's ``msy_proxy``. So
    are the rows of a reference point that is not found below ``max_f``.

    They rest on the selectivity, biology and recruitment of the forecast's first year. Each F
    multiplies that selectivity. Warnings are also kept in the table's ``attrs["warnings"]``.

    Args:
        source: A fit, for estimates; or a method, for their uncertainty too.
    """
    fit = _fit(source)
    settings = settings or ReferencePoints()
    forecast = forecast or Forecast()
    check_reference_points(fit.model, fit.data, settings)
    planned = _reference_plan(fit, forecast, settings)
    plan, status = planned.plan, planned.status
    rows = plan.reference_rows(fit.state, fit.years)
    names = [name for group in rows.values() for name in group]
    table = _summarize(source, Partial(_all_points, plan), names, level)
    gone = [row for rule in planned.withheld for name in plan.rows_at(rule) for row in rows[name]]
    table.loc[gone] = np.nan
    main = (status.rule, "msy", "bmsy", *settings.rules, *status.ratios)
    main_rows = table.loc[[rows[name][-1] for name in dict.fromkeys(main)]]
    # Fmax is always given, and often has no peak: that matters only if something uses it.
    reasons = [
        (Serious if rule in (status.rule, *settings.rules) else Note)(
            reason, "reference-point-withheld"
        )
        for rule, reason in planned.withheld.items()
        if rule != "fmsy" or not status.is_proxy
    ]
    found = (*planned.warnings, *reasons, *plan.reference_warnings(table["estimate"]))
    table.attrs["warnings"] = (*found, *_remarks(source, main_rows))
    warn(table.attrs["warnings"])
    return table


def status_function(
    fit: Solution, forecast: Forecast, settings: ReferencePoints
) -> tuple[Partial, dict[tuple[str, int], int]]:
    """Return the function behind `reference_points`, and its place for each ratio in each year.

    The ratios are those of biomass and F to MSY's or its proxy's. There are none if it is withheld.
    """
    planned = _reference_plan(fit, forecast, settings)
    rows = planned.plan.reference_rows(fit.state, fit.years)
    names = [name for group in rows.values() for name in group]
    places = {
        (ratio, int(name.rpartition("_")[2])): names.index(name)
        for ratio in (() if planned.lacks_status else planned.status.ratios)
        for name in rows[ratio]
    }
    return Partial(_all_points, planned.plan), places


def _reference_plan(fit: Solution, forecast: Forecast, settings: ReferencePoints) -> Planned:
    return make_plan(fit, forecast.replace(years=()), [*settings.rules, "fmax", "fmsy"])


def per_recruit(
    fit: Solution, forecast: Forecast | None = None, f: ArrayLike | None = None
) -> pd.DataFrame:
    """Yield and biomass against F: per recruit (Thompson and Bell 1934), and in equilibrium.

    Values per recruit are in the unit of a fish's weight, and the others in the unit of biomass.

    Args:
        f: Multipliers of the forecast's selectivity, per year. The default is 101 of them, from 0
            to 2 or to a lower ``max_f``.
    """
    forecast = forecast or Forecast()
    check_reference_points(fit.model, fit.data, ReferencePoints())
    levels = np.linspace(0, min(forecast.max_f, 2), 101) if f is None else np.atleast_1d(f) * 1.0
    plan = make_plan(fit, forecast.replace(years=())).plan
    columns = jax.device_get(_curves(plan, fit.state, levels))
    return pd.DataFrame(dict(columns), pd.Index(levels, name="f"))


def catch_limits(
    source: Solution | Uncertainty,
    forecast: Forecast | None = None,
    settings: CatchLimits | None = None,
    *,
    level: float = DEFAULT_LEVEL,
) -> pd.DataFrame:
    """Return each rule's catch next year, and the year after for each interim year's fishing.

    Catches are in weight, and the first year is the one after the last catch (Punt 1994).
    Rows are named as ``catch_1994_f0.1`` and ``catch_1995_f0.1_after_quota_7000``. The forecast
    gives the assumptions; its ``years`` are not used. Warnings are also kept in the table's
    ``attrs["warnings"]``.
    """
    fit = _fit(source)
    settings = settings or CatchLimits()
    forecast = forecast or Forecast()
    check_catch_limits(fit.model, fit.data, forecast, settings)
    harvests = forecast.resolved([Harvest(rule=rule) for rule in settings.rules])
    interim = forecast.resolved(settings.interim)
    used = [year.rule for year in (*harvests, *interim)]
    planned = make_plan(fit, forecast.replace(years=[Harvest(f=0)]), targets_of(used))
    plan, withheld = planned.plan, planned.withheld
    rules = schedule(harvests, plan.targets)
    year = fit.years[-1]
    now = [rule != "previous" for rule in settings.rules]
    rests_on: dict[str, set[str | None]] = {
        f"catch_{year}_{rule}": {rule} for rule in settings.rules if rule != "previous"
    }
    names = list(rests_on)
    for first, rule in product(settings.interim, settings.rules):
        names.append(f"catch_{year + 1}_{rule}_after_{first.label}")
        rests_on[names[-1]] = {rule, first.rule}
    function = Partial(
        _limits, plan, in_year(rules, np.array(now)), rules, schedule(interim, plan.targets)
    )
    table = _summarize(source, function, names, level, n_noise=plan.n_noise)
    lacking = set(withheld) & set(used)
    table.loc[[not rests_on[name].isdisjoint(lacking) for name in names]] = np.nan
    doubts = catch_limit_doubts(fit, settings)
    doubts += [
        Serious(reason, "reference-point-withheld")
        for rule, reason in withheld.items()
        if rule in used
    ]
    table.attrs["warnings"] = (*planned.warnings, *doubts)
    warn(table.attrs["warnings"])
    return table


def _remarks(source: Solution | Uncertainty, table: pd.DataFrame) -> list[Message]:
    if not isinstance(source, Uncertainty):
        return []
    # The bias of a stock that was moved on purpose is no sign that the model is curved.
    is_moved = source.stock is not source.fit
    return remark_warnings(table.assign(bias=0.0) if is_moved else table, source.name)


def _fit(source: Solution | Uncertainty) -> Solution:
    if not isinstance(source, Solution | Uncertainty):
        raise InputError("give a fit, or a method such as bootstrap(fit).")
    return source.fit if isinstance(source, Uncertainty) else source


def _summarize(
    source: Solution | Uncertainty,
    function: Partial,
    names: list[str],
    level: float,
    *,
    n_noise: int | None = None,
) -> pd.DataFrame:
    """Tabulate a function of the assessed stock or, given its ``n_noise``, of a forecast."""
    if not isinstance(source, Uncertainty):
        table = pd.DataFrame(
            {"estimate": _apply(function, Draw(source.vector, None), source.state)}
        )
    elif n_noise is None:
        table = source.evaluate(function, True).table(level)
    else:
        table = source.evaluate_forecast(function, n_noise, True).table(level)
    return table.set_axis(pd.Index(names, name="quantity"))


def _all_points(plan: PerRecruitPlan, draw: Draw, state: Reportable) -> Array:
    return flatten(plan.drawn(draw.parameters).reference_points(state))


@blind_to_padding
def _limits(
    plan: Plan,
    first_rules: Fishing,
    rules: Fishing,
    interim: Fishing,
    draw: Draw,
    state: Reportable,
) -> Array:
    def catch(first: Fishing, rule: Fishing) -> Array:
        one_year = plan.with_fishing(jax.tree.map(lambda x: jnp.asarray(x)[None], first))
        return project(one_year, draw, state, rule._replace(by_quota=False)).catch

    now = jax.vmap(lambda rule: catch(rule._replace(by_quota=False), rule)[0])(first_rules)
    later = jax.vmap(lambda first: jax.vmap(lambda rule: catch(first, rule)[1])(rules))(interim)
    return jnp.append(now, later)


@compiled
def _apply(function: Partial, draw: Draw, state: Reportable) -> Array:
    return function(draw, state)


@compiled
def _curves(plan: PerRecruitPlan, state: Reportable, levels: Array) -> dict[str, Array]:
    return jax.vmap(lambda f: OrderedDict(plan.equilibria(state, f)))(levels)
