"""Warnings about a fitted state-space production model, and their remedies. No JAX."""

from collections.abc import Collection
from typing import Any

from jaxstock._base.text import rounded
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.checks import unit_doubts
from jaxstock.errors import Serious, Unsound, format_key
from jaxstock.models.state_space_production.options import StateSpaceProduction

_EXAMPLE_PRIORS = (
    "model.priors.r = { median = 0.4, sd = 0.5 } and "
    "model.priors.b1_over_k = { median = 0.8, sd = 0.3 }"
)
_NOTABLE = 0.01
_LARGE_CORRECTION = 0.5


def review(model: StateSpaceProduction, stock: BiomassStock, state: Any) -> list[str]:
    return [*unit_doubts(stock), *_stochastic_points(model, state)]


def outside_the_formulae(state: Any) -> str:
    """Say why the stochastic reference points of this state do not hold, or nothing if they do."""
    shape, fmsy = float(state.shape), float(state.deterministic_fmsy)
    faults = [f"the shape is {rounded(shape, 2)}, below 1"] * (shape < 1)
    faults += [f"Fmsy is {rounded(fmsy, 2)}, above 1"] * (fmsy > 1)
    faults += ["the noise in biomass is large"] * (_correction(state) > _LARGE_CORRECTION)
    return " and ".join(faults)


def _correction(state: Any) -> float:
    """Return the largest relative difference between the two kinds of reference point."""
    return max(
        abs(float(getattr(state, name) / getattr(state, f"deterministic_{name}")) - 1)
        for name in ("bmsy", "fmsy", "msy")
    )


def _stochastic_points(model: StateSpaceProduction, state: Any) -> list[str]:
    if model.reference_points == "deterministic":
        return []
    if not (change := _correction(state)):
        return [
            Serious(
                "The noise in biomass is so large that a stochastic reference point would be "
                "negative, so the deterministic ones are used, and may be too hopeful. "
                + cure(["process_sd"], model.fixed)
            )
        ]
    if not (why := outside_the_formulae(state)):
        return []
    text = (
        f"The stochastic reference points are outside the range of their formulae: {why}. They "
        f"differ from the deterministic ones by up to {change:.1%}. Remove model.reference_points."
    )
    return [Serious(text) if change > _NOTABLE else text]


def cure(names: list[str], held: Collection[str]) -> str:
    """The remedy for parameters that the data leave open, or that may be ``held`` too high."""
    if "shape" in names:
        return "Hold the shape: set model.fixed.shape = 2."
    if any(name in ("m", "k") or name.startswith("q_") for name in names):
        return Unsound(
            "The indices do not show how large the stock is. Add earlier catches, or give priors "
            f"that suit the stock, as in {_EXAMPLE_PRIORS}."
        )
    prior, fixed = (format_key(("model", table, names[0])) for table in ("priors", "fixed"))
    if names[0] in held:
        return f"Hold it lower, as in {fixed} = 0.1."
    return f"Give a prior, as in {prior} = {{ median = 0.2, sd = 0.5 }}, or set {fixed} = 0.2."
