"""Warnings about a fitted state-space production model, and their remedies. No JAX."""

from typing import Any

from jaxstock._base.text import rounded
from jaxstock.errors import Serious
from jaxstock.models.state_space_production.options import StateSpaceProduction

_DETERMINISTIC = 'Set model.reference_points = "deterministic"'
_NOTABLE = 0.01
_LARGE_CORRECTION = 0.5


def review(model: StateSpaceProduction, state: Any) -> list[str]:
    if model.reference_points == "deterministic":
        return []
    shape, fmsy = float(state.shape), float(state.deterministic_fmsy)
    changes = [
        abs(float(getattr(state, name) / getattr(state, f"deterministic_{name}")) - 1)
        for name in ("bmsy", "fmsy", "msy")
    ]
    if not any(changes):
        return [
            Serious(
                "The noise in biomass is so large that a stochastic reference point would be "
                "negative, so the deterministic ones are used, and may be too hopeful. A prior on "
                "process_sd or r may help."
            )
        ]
    faults = [f"the shape is {rounded(shape, 2)}, below 1"] * (shape < 1)
    faults += [f"Fmsy is {rounded(fmsy, 2)}, above 1"] * (fmsy > 1)
    faults += ["the noise in biomass is large"] * (max(changes) > _LARGE_CORRECTION)
    if not faults:
        return []
    text = (
        f"The stochastic reference points are outside the range of their formulae: "
        f"{' and '.join(faults)}. They differ from the deterministic ones by up to "
        f"{max(changes):.1%}. {_DETERMINISTIC}, or give the shape a narrower prior."
    )
    return [Serious(text) if max(changes) > _NOTABLE else text]


def cure(names: list[str], how: str) -> str:
    if "shape" in names:
        return "Hold the shape, with model.fixed = { shape = 2 }."
    if any(name in ("m", "k") or name.startswith("q_") for name in names):
        return (
            "The indices do not show how large the stock is. Give priors on r and b1_over_k in "
            "model.priors, or a longer series of catch."
        )
    return f"Give {names[0]} a prior in model.priors, or hold it in model.fixed."
