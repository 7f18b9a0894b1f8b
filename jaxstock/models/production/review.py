"""Warnings about a fitted production model, and its measures of fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxstock._base.text import about, rounded, spans
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.checks import unit_doubts
from jaxstock.data.scale import catch_in_weight
from jaxstock.errors import Message, Serious, Unsound
from jaxstock.models.production.problem import ProductionState, Scheme
from jaxstock.models.production.settings import ProductionSettings
from jaxstock.models.production.setup import lay_out, ranges

_IMPLAUSIBLE_FMSY = (0.01, 1.5)
_PLAUSIBLE_B1, _LONG_BEFORE = (0.2, 1.5), 5  # where this many first years have no index
_EARLY_CATCH = 0.2  # of the largest
_LOW_F = 0.01
_LOW_F_OVER_FMSY = 0.1
_NEVER_NEAR_K = 0.1
_SCALES = {"msy": "MSY", "k": "K", "fmsy": "Fmsy"}


def implied_bound(
    model: ProductionSettings, stock: BiomassStock, state: ProductionState
) -> str | None:
    """Describe any bound that holds the parameter which a backwards run does not search over."""
    name, label = ("msy", "MSY") if "b1_over_k" in model.fixed else ("b1_over_k", "B1/K")
    value, (lower, upper) = state.figures()[name], ranges(model, stock)[name]
    if lower * (1 + 1e-9) < value < upper * (1 - 1e-9):
        return None
    return (
        f"{label} is at its bound of {rounded(lower if value < np.sqrt(lower * upper) else upper)}"
    )


def review(model: ProductionSettings, stock: BiomassStock, state: ProductionState) -> list[Message]:
    """Return the warnings about a fitted stock, and about the values that it was given."""
    warnings = [*_given_values(model, stock), *unit_doubts(stock)]
    warnings += [*_first_biomass(model, stock, state), *_scale(model, stock, state)]
    ceiling = Scheme(False, model.substeps).ceiling(model.max_f)
    if len(years := np.array(stock.years)[np.asarray(state.f) >= ceiling]):
        text = f"F is {ceiling:g} or more in {spans(years)}. Check the effort and its unit."
        if model.conditioning == "catch":
            text = (
                f"F reaches its ceiling of {ceiling:g} in {spans(years)}, so the model takes less "
                "than the recorded catch."
            )
        warnings.append(Serious(text, "f-at-ceiling"))
    if on_bounds := [*_scale_on_a_bound(model, stock, state)]:
        warnings += on_bounds
    elif model.direction == "backwards" and (bound := implied_bound(model, stock, state)):
        warnings.append(
            Serious(f"{bound}. Standard errors and intervals depend on that bound.", "on-bound")
        )
    if not _IMPLAUSIBLE_FMSY[0] < state.fmsy < _IMPLAUSIBLE_FMSY[1]:
        warnings.append(
            Serious(
                f"Fmsy is {rounded(float(state.fmsy), 3)} per year, which few stocks have. The "
                "data may not show the stock's productivity. " + _limit_the_size(model, stock),
                "implausible-fmsy",
            )
        )
    return warnings


def _scale_on_a_bound(
    model: ProductionSettings, stock: BiomassStock, state: ProductionState
) -> Iterator[Message]:
    """Warn if MSY, K or Fmsy is on a bound, as they set the size of the stock and its quotas."""
    for name, ends in ranges(model, stock).items():
        if name not in _SCALES or ends[0] == ends[1]:
            continue
        for end in ends:
            if np.isclose(float(getattr(state, name)), end, rtol=1e-6, atol=0):
                yield Unsound(
                    f"{_SCALES[name]} is at its bound of {rounded(end)}, so that bound sets the "
                    f"scale of the stock and the data do not. Widen model.bounds.{name}, or hold "
                    f"model.fixed.{name} at a value that other evidence supports.",
                    "scale-on-bound",
                )


def _given_values(model: ProductionSettings, stock: BiomassStock) -> Iterator[Message]:
    """Warn of fixed values that are out of scale, and of bounds that shut out all sensible ones."""
    top = float(catch_in_weight(stock).max())
    plausible = {"msy": (top / 50, 50 * top), "k": (top / 2, 500 * top), "b1_over_k": (0, 5)}
    for name, (lowest, highest) in plausible.items():
        key = "fixed" if name in model.fixed else "bounds"
        lower, upper = ranges(model, stock).get(name, (lowest, highest))
        if upper < lowest or lower > highest:
            remedy = f"out of scale with the largest catch ({about(top)}). Check its unit."
            if name == "b1_over_k":
                remedy = "out of scale for a share of K. Give one such as 0.8, not a percentage."
            values = " to ".join(map(rounded, dict.fromkeys((lower, upper))))
            yield Serious(f"model.{key}.{name} is {values}, {remedy}", "setting-out-of-scale")


def _first_biomass(
    model: ProductionSettings, stock: BiomassStock, state: ProductionState
) -> Iterator[Message]:
    """Warn of an implausible B1/K, which is free to suit later years if the indices start late."""
    seen = lay_out(stock, model.index_weights, model.conditioning)[0].weight.any(axis=1)
    unseen = int(np.argmax(seen))
    b1_over_k = float(state.biomass[0] / state.k)
    if unseen < _LONG_BEFORE or _PLAUSIBLE_B1[0] <= b1_over_k <= _PLAUSIBLE_B1[1]:
        return
    beginning = state.catch[:_LONG_BEFORE].mean() < _EARLY_CATCH * state.catch.max()
    low, fixed = b1_over_k < 1, "b1_over_k" in model.fixed
    if fixed and not (low and beginning):
        return
    rank = Unsound if low and not fixed else Serious
    yield rank(
        f"B1/K is {about(b1_over_k)}, so the stock starts {'collapsed' if low else 'far above K'} "
        f"in {stock.years[0]}, but no index covers {spans(stock.years[:unseen])}. That is "
        f"implausible{' for a fishery that was only beginning' if low and beginning else ''}, and "
        "K, MSY and the stock's status rest on it. Fix b1_over_k at what the fishery's history "
        "suggests, as in model.fixed.b1_over_k = 0.9.",
        "implausible-first-biomass",
    )


def _scale(
    model: ProductionSettings, stock: BiomassStock, state: ProductionState
) -> Iterator[Message]:
    """Warn if F is too low to show the size of the stock, or if biomass is never near K."""
    if (highest := float(np.max(state.f))) < max(_LOW_F, _LOW_F_OVER_FMSY * float(state.fmsy)):
        text = (
            f"F is never above {about(highest)}, against an Fmsy of {about(float(state.fmsy))}. At "
            "so low an F the catch hardly sets the scale of the stock"
        )
        if model.fixed.keys() & {"k", "msy"} or any(x.catchability for x in stock.indices):
            yield Serious(
                f"{text}, which rests on the values that are held. Check their unit.", "low-f"
            )
        else:
            yield Unsound(
                f"{text}, so biomass and MSY may be many times too high. Give the catchability of "
                "an index whose scale is known, or hold MSY or K in model.fixed at a value that "
                "other evidence supports.",
                "low-f",
            )
    if (fullest := float(np.max(state.biomass) / state.k)) < _NEVER_NEAR_K:
        rank = Serious if "b1_over_k" in model.fixed else Unsound
        yield rank(
            f"Biomass is never above {about(100 * fullest)}% of K, so K, MSY and Bmsy lie far "
            "outside the data. Fix b1_over_k at what the fishery's history suggests, as in "
            "model.fixed.b1_over_k = 0.9.",
            "never-near-k",
        )


def _limit_the_size(model: ProductionSettings, stock: BiomassStock) -> str:
    """Return the advice to bound ``k`` or ``fmsy``. Only one of the two can be fixed or bounded."""
    name = "k" if "k" in {*model.fixed, *model.bounds} else "fmsy"
    if name in model.fixed:
        return f"Check model.fixed.{name}."
    top = float(catch_in_weight(stock).max())
    lower, upper = (2 * top, 50 * top) if name == "k" else (0.05, 1.0)
    ends = ", ".join(f"{float(f'{x:.2g}'):g}" for x in (lower, upper))
    return f"Give bounds that suit the stock, as in model.bounds.{name} = [{ends}]."


def statistics(fit: Any) -> dict[str, float]:
    """Return the goodness of fit, and measures of how much the data can say (Prager 1994).

    Contrast is the range of biomass over K. Nearness is 1 less the closest approach to Bmsy over K,
    and 1 if biomass crossed it. R-squared is on the scale of the index, and may be negative.
    """
    state = fit.state
    freedom = fit.curvature.degrees_of_freedom
    gap = (state.biomass - state.bmsy) / state.k
    found = {
        "mse": fit.objective / freedom if freedom > 0 else np.nan,
        "contrast": np.ptp(gap),
        "nearness": 1.0 if gap.min() <= 0 <= gap.max() else 1 - np.abs(gap).min(),
    }
    for name, rows in fit.residuals.groupby("index", sort=False):
        spread = ((rows["observed"] - rows["observed"].mean()) ** 2).sum()
        misfit = ((rows["observed"] - rows["predicted"]) ** 2).sum()
        found[f"r_squared_{name}"] = 1 - misfit / spread if spread > 0 else np.nan
    return {name: float(value) for name, value in found.items()}
