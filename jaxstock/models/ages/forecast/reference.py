"""Reference points of an age-structured stock, and its status against them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxstock import dynamics
from jaxstock._base.status import Status
from jaxstock.errors import Note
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
    yearly = {"exploitable_biomass": state.f}
    for status in (Status(), assumptions.status):
        yearly |= dict(zip(status.ratios, (biomass, state.f), strict=True))
    return {
        name: [f"{name}_{year}" for year in years[: len(yearly[name])]]
        if name in yearly
        else [name]
        for name in _names(assumptions)
    }


def rows_at(assumptions: ForecastAssumptions, rule: str) -> list[str]:
    """Return the names of those of `reference_points` that rest on this target."""
    own = {rule, *Status(rule).ratios, *(("msy", "bmsy") if rule == "fmsy" else ())}
    return [name for name in _names(assumptions) if name in own or name.endswith(f"_at_{rule}")]


def _names(assumptions: ForecastAssumptions) -> list[str]:
    ssb = assumptions.sweep.spawning is not None
    kind = assumptions.recruiting and assumptions.recruiting.kind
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
    ratios = dict.fromkeys([*Status().ratios, *assumptions.status.ratios])
    return [*names, "exploitable_biomass", *ratios]


def reference_points(
    assumptions: ForecastAssumptions, catch_weight: Array, state: AgeState
) -> dict[str, Array]:
    """Return them by name. Those of a target that is withheld are finite, and mean nothing."""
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
    biomass = assumptions.status_biomass(_Past(exploitable, state.ssb))
    ratios = assumptions.ratios(basis, biomass, state.f)
    found |= ratios | dict(zip(Status().ratios, ratios.values(), strict=True))
    unfished = assumptions.status_biomass(equilibrium.unfished())
    curve = equilibrium.curve if basis.fitted is None else basis.fitted.curve
    found |= {"alpha": curve.alpha, "beta": curve.beta, "critical_ssb": curve.critical}
    found |= {
        "msy": found["yield_at_fmsy"],
        "bmsy": found["biomass_at_fmsy"],
        "unfished_biomass": unfished,
        "b_over_unfished": biomass[-1] / unfished,
        "b_over_first": biomass[-1] / biomass[0],
        "recruitment_sigma": basis.fitted and basis.fitted.sigma,
        "exploitable_biomass": exploitable,
    }
    return {name: found[name] for name in _names(assumptions)}


def reference_warnings(estimates: Mapping[str, float]) -> Iterator[str]:
    # An Fmax that is withheld lies beyond the cap, and so above any Fmsy.
    fmax = np.nan_to_num(estimates["fmax"], nan=np.inf)
    if "critical_ssb" in estimates and estimates["fmsy"] < fmax * (1 - 1e-9):
        yield Note(
            "Fmsy is below Fmax: it holds SSB at the critical level, under which the stock "
            "collapses."
        )
