"""Reference points of an age-structured stock, and its status against them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxstock import dynamics
from jaxstock.errors import Note, Serious
from jaxstock.models.ages.forecast.basis import ForecastAssumptions
from jaxstock.models.ages.state import AgeState


class _Past(NamedTuple):
    exploitable: Array
    ssb: Array | None


def reference_rows(
    assumptions: ForecastAssumptions, state: AgeState, years: range
) -> dict[str, list[str]]:
    """For each of `reference_points`, the name of each of its values."""
    biomass = assumptions.status_biomass(_Past(state.f, state.ssb))
    yearly = {"exploitable_biomass": state.f, "b_over_bmsy": biomass, "f_over_fmsy": state.f}
    return {
        name: [f"{name}_{year}" for year in years[: len(yearly[name])]]
        if name in yearly
        else [name]
        for name in _names(assumptions)
    }


def _names(assumptions: ForecastAssumptions) -> list[str]:
    ssb, kind = assumptions.sweep.spawning is not None, assumptions.equilibrium.kind
    names = [
        *assumptions.targets,
        "msy",
        "bmsy",
        "unfished_biomass",
        "b_over_unfished",
        "b_over_first",
    ]
    for rule in assumptions.targets:
        names += [f"mean_f_at_{rule}"]
        names += [f"yield_per_recruit_at_{rule}", *[f"ssb_per_recruit_at_{rule}"] * ssb]
        names += [f"yield_at_{rule}", f"biomass_at_{rule}"] * (rule != "fmsy")
    names += [
        "alpha",
        *["beta"] * (kind in ("beverton-holt", "ricker")),
        *["critical_ssb"] * (kind == "two-line"),
    ]
    names += ["recruitment_sigma"] * (assumptions.recruiting is not None)
    return [*names, "exploitable_biomass", "b_over_bmsy", "f_over_fmsy"]


def reference_points(
    assumptions: ForecastAssumptions, catch_weight: Array, state: AgeState
) -> dict[str, Array]:
    basis = assumptions.basis(state)
    equilibrium, sweep, found = basis.equilibrium, assumptions.sweep, dict[str, Any]()
    for rule, f in zip(assumptions.targets, basis.targets, strict=True):
        each, whole = equilibrium.per_recruit(f), equilibrium.stock(f)
        found |= {
            rule: f,
            f"mean_f_at_{rule}": f * equilibrium.biology.selectivity @ sweep.mean_f_weights,
            f"yield_at_{rule}": whole.catch,
            f"biomass_at_{rule}": assumptions.status_biomass(whole),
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
        assumptions.status_biomass(_Past(exploitable, state.ssb)),
        assumptions.at_msy(basis),
    )
    unfished = assumptions.status_biomass(equilibrium.unfished())
    curve = equilibrium.curve
    found |= {"alpha": curve.alpha, "beta": curve.beta, "critical_ssb": curve.critical}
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
    return {name: found[name] for name in _names(assumptions)}


def reference_warnings(
    assumptions: ForecastAssumptions, estimates: Mapping[str, float], rules: Sequence[str]
) -> Iterator[str]:
    max_f = float(assumptions.equilibrium.max_f)
    given = assumptions.biology.selectivity[0]
    cap = max_f / (1.0 if np.isnan(given).any() else given.max())
    for rule in assumptions.targets:
        if estimates[rule] >= cap * (1 - 1e-9):
            curve = {
                "fmax": "Yield per recruit has no peak",
                "fmsy": "Equilibrium yield has no peak",
            }
            # Fmax is always given, and often has no peak: it matters only if something uses it.
            yield (Note if rule == "fmax" and rule not in rules else Serious)(
                f"{curve.get(rule, f'{rule.capitalize()} is not reached')} below the cap of "
                f"{max_f:g} on F. {rule.capitalize()}, and all that rests on it, is "
                "taken at the cap."
            )
    if not estimates["msy"] > 0:
        yield Serious(
            "The stock-recruit curve cannot sustain the stock even with no fishing, so there is "
            "no MSY."
        )
    elif "critical_ssb" in estimates and estimates["fmsy"] < estimates["fmax"] * (1 - 1e-9):
        yield (
            "Fmsy is below Fmax: it holds SSB at the critical level, under which the stock "
            "collapses."
        )
