"""Reference points and status of an age-structured stock, and catch limits under harvest rules."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial

from jaxstock import dynamics
from jaxstock.advice.age_forecast import AgePlan
from jaxstock.advice.checks import check_reference_points, check_rules
from jaxstock.advice.forecast import make_plan
from jaxstock.advice.options import CatchLimits, Forecast, Harvest, ReferencePoints
from jaxstock.advice.schedule import Fishing, schedule, targets_of
from jaxstock.compiling import compiled
from jaxstock.errors import InputError, warn
from jaxstock.inference.solution import Solution
from jaxstock.inference.uncertainty import DEFAULT_LEVEL, Draw, Uncertainty
from jaxstock.models.vpa.state import AgeState


class _Past(NamedTuple):
    exploitable: Array
    ssb: Any


def reference_points(
    source: Solution | Uncertainty,
    forecast: Forecast | None = None,
    settings: ReferencePoints | None = None,
    *,
    level: float = DEFAULT_LEVEL,
) -> pd.DataFrame:
    """Reference points, and the stock's status against them by year.

    They rest on the selectivity, biology and recruitment of the forecast's first year. Each F
    multiplies that selectivity. Warnings are also kept in the table's ``attrs["warnings"]``.

    Args:
        source: A fit, for estimates; or a method, for their uncertainty too.
    """
    fit, settings, forecast = _fit(source), settings or ReferencePoints(), forecast or Forecast()
    check_reference_points(fit.model, fit.data, settings)
    plan: Any = make_plan(fit, forecast.replace(years=()), [*settings.rules, "fmax", "fmsy"])[0]
    catch_weight = fit.data.biology("catch_weight")[:-1]
    f = fit.state.f
    biomass = plan.grounds.status_biomass(_Past(f, fit.state.ssb))
    lengths = {"exploitable_biomass": len(f), "b_over_bmsy": len(biomass), "f_over_fmsy": len(f)}
    names = [
        f"{name}_{year}" if name in lengths else name
        for name in _names(plan)
        for year in fit.years[: lengths.get(name, 1)]
    ]
    table = _summarize(source, Partial(_all_points, plan, catch_weight), 0, names, level)
    table.attrs["warnings"] = tuple(_warnings(table["estimate"], plan, forecast))
    warn(table.attrs["warnings"])
    return table


def per_recruit(fit: Solution, forecast: Forecast | None = None, f: Any = None) -> pd.DataFrame:
    """Yield and biomass per recruit, and in equilibrium, against F."""
    forecast = forecast or Forecast()
    check_reference_points(fit.model, fit.data, ReferencePoints())
    levels = np.linspace(0, min(forecast.max_f, 2), 101) if f is None else np.atleast_1d(f) * 1.0
    plan = make_plan(fit, forecast.replace(years=()))[0]
    each, whole = jax.device_get(_curves(plan, fit.state, levels))
    names = ("yield", "exploitable_biomass", "ssb")
    columns = {f"{name}_per_recruit": x for name, x in zip(names, each, strict=True)}
    columns |= dict(zip(names, whole, strict=True))
    return pd.DataFrame(
        {k: x for k, x in columns.items() if x is not None}, pd.Index(levels, name="f")
    )


def catch_limits(
    source: Solution | Uncertainty,
    forecast: Forecast | None = None,
    settings: CatchLimits | None = None,
    *,
    level: float = DEFAULT_LEVEL,
) -> pd.DataFrame:
    """The catch under each rule next year, and the year after for each interim year's fishing.

    Rows are named as ``catch_1994_f0.1`` and ``catch_1995_f0.1_after_quota_7000``. The forecast
    gives the assumptions; its ``years`` are not used.
    """
    fit, settings = _fit(source), settings or CatchLimits()
    used = [*settings.rules, *(year.rule for year in settings.interim)]
    check_rules(fit.data, used, ("catch_limits", "rules"))
    one_year = (forecast or Forecast()).replace(years=[Harvest(f=0)])
    plan: Any = make_plan(fit, one_year, targets_of(used))[0]
    rules = schedule([Harvest(rule=rule) for rule in settings.rules], plan.targets).rule
    year, now = fit.years[-1], [rule != "previous" for rule in settings.rules]
    names = [f"catch_{year}_{rule}" for rule in settings.rules if rule != "previous"]
    names += [
        f"catch_{year + 1}_{rule}_after_{first.label}"
        for first in settings.interim
        for rule in settings.rules
    ]
    function = Partial(
        _limits, plan, rules[np.array(now)], rules, schedule(settings.interim, plan.targets)
    )
    return _summarize(source, function, plan.n_noise, names, level)


def _fit(source: Solution | Uncertainty) -> Solution:
    if not isinstance(source, Solution | Uncertainty):
        raise InputError("give a fit, or a method such as bootstrap(fit).")
    return source.fit if isinstance(source, Uncertainty) else source


def _summarize(
    source: Solution | Uncertainty, function: Partial, n_noise: int, names: list[str], level: float
) -> pd.DataFrame:
    if isinstance(source, Uncertainty):
        table = source.evaluate(function, n_noise).table(level, positive=True)
    else:
        table = pd.DataFrame(
            {"estimate": _apply(function, Draw(None, np.zeros(n_noise)), source.state)}
        )
    return table.set_axis(pd.Index(names, name="quantity"))


def _names(plan: AgePlan) -> list[str]:
    grounds = plan.grounds
    ssb, kind = grounds.sweep.spawning is not None, grounds.equilibrium.kind
    names = [*plan.targets, "msy", "bmsy", "unfished_biomass", "b_over_unfished", "b_over_first"]
    for rule in plan.targets:
        names += [f"yield_per_recruit_at_{rule}", *[f"ssb_per_recruit_at_{rule}"] * ssb]
        names += [f"yield_at_{rule}", f"biomass_at_{rule}"] * (rule != "fmsy")
    names += [
        "alpha",
        *["beta"] * (kind == "beverton-holt"),
        *["critical_ssb"] * (kind == "two-line"),
    ]
    names += ["recruitment_sigma"] * (grounds.recruiting is not None)
    return [*names, "exploitable_biomass", "b_over_bmsy", "f_over_fmsy"]


def _points(plan: AgePlan, catch_weight: Array, state: AgeState) -> dict[str, Array]:
    grounds, basis = plan.grounds, plan.grounds.basis(state)
    equilibrium, sweep, found = basis.equilibrium, grounds.sweep, dict[str, Any]()
    for rule, f in zip(plan.targets, basis.targets, strict=True):
        each, whole = equilibrium.per_recruit(f), equilibrium.stock(f)
        found |= {
            rule: f,
            f"yield_at_{rule}": whole.catch,
            f"biomass_at_{rule}": grounds.status_biomass(whole),
        }
        found |= {
            f"yield_per_recruit_at_{rule}": each.catch,
            f"ssb_per_recruit_at_{rule}": each.ssb,
        }
    cells = state.numbers[:-1], state.fishing_mortality, sweep.natural_mortality[:-1]
    exploitable = dynamics.exploitable_biomass(
        *cells, equilibrium.biology.selectivity, catch_weight, sweep.season
    )
    biomass, (bmsy, fmsy) = (
        grounds.status_biomass(_Past(exploitable, state.ssb)),
        grounds.at_msy(basis),
    )
    unfished = grounds.status_biomass(equilibrium.unfished())
    found |= dict(zip(("alpha", "beta", "critical_ssb"), equilibrium.curve, strict=True))
    found |= {
        "msy": found["yield_at_fmsy"],
        "bmsy": bmsy,
        "unfished_biomass": unfished,
        "b_over_unfished": biomass[-1] / unfished,
        "b_over_first": biomass[-1] / biomass[0],
        "recruitment_sigma": basis.fitted and basis.fitted.sigma,
        "exploitable_biomass": exploitable,
        "b_over_bmsy": biomass / bmsy,
        "f_over_fmsy": state.f / fmsy,
    }
    return {name: found[name] for name in _names(plan)}


def _all_points(plan: AgePlan, catch_weight: Array, _: Draw, state: AgeState) -> Array:
    return jnp.concatenate([jnp.ravel(x) for x in _points(plan, catch_weight, state).values()])


def _limits(
    plan: Any, first_rules: Array, rules: Array, interim: Fishing, draw: Draw, state: Any
) -> Array:
    def catch(first: Fishing, rule: Array) -> Array:
        one_year = replace(plan, fishing=jax.tree.map(lambda x: jnp.asarray(x)[None], first))
        return one_year.project(state, Fishing(False, 0.0, 0.0, 0.0, rule), draw.noise).catch

    now = jax.vmap(lambda rule: catch(Fishing(False, 0.0, 0.0, 0.0, rule), rule)[0])(first_rules)
    later = jax.vmap(lambda first: jax.vmap(lambda rule: catch(first, rule)[1])(rules))(interim)
    return jnp.append(now, later)


def _warnings(estimates: pd.Series, plan: AgePlan, forecast: Forecast) -> Any:
    given = plan.grounds.biology.selectivity[0]
    cap = forecast.max_f / (1.0 if np.isnan(given).any() else given.max())
    for rule in plan.targets:
        if estimates[rule] >= cap * (1 - 1e-9):
            curve = {
                "fmax": "Yield per recruit has no peak",
                "fmsy": "Equilibrium yield has no peak",
            }
            yield (
                f"{curve.get(rule, f'{rule.capitalize()} is not reached')} below the cap of "
                f"{forecast.max_f:g} on F. {rule.capitalize()}, and all that rests on it, is "
                "taken at the cap."
            )
    if not estimates["msy"] > 0:
        yield (
            "The stock-recruit curve cannot sustain the stock even with no fishing, so there is "
            "no MSY."
        )
    elif "critical_ssb" in estimates and estimates["fmsy"] < estimates["fmax"] * (1 - 1e-9):
        yield (
            "Fmsy is below Fmax: it holds SSB at the critical level, under which the stock "
            "collapses."
        )
    if (
        "beta" in estimates
        and estimates.filter(regex=r"^b_over_bmsy_").max() * estimates["bmsy"]
        < estimates["beta"] / 10
    ):
        yield (
            "Recruitment shows no sign of levelling off, so MSY and Bmsy lie far outside the data. "
            "Limit the curve with max_alpha_years."
        )


@compiled
def _apply(function: Partial, draw: Draw, state: Any) -> Array:
    return function(draw, state)


@compiled
def _curves(plan: AgePlan, state: AgeState, levels: Array) -> Any:
    equilibrium = plan.grounds.basis(state).equilibrium
    return jax.vmap(lambda f: (equilibrium.per_recruit(f), equilibrium.stock(f)))(levels)
