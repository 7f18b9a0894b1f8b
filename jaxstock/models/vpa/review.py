"""Warnings about a back-calculated stock, and the names under which it is reported."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import about, listed, spans
from jaxstock.data.checks import unit_doubts
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Message, Note, Serious, Unsound
from jaxstock.models.ages.state import AgeState
from jaxstock.models.observations import Observations
from jaxstock.models.vpa.observations import oldest_indexed_age

_IMPLAUSIBLE_F = 3.0
_NOTABLE_LOSS = 0.1  # of the plus group in one year
MATERIAL_GAP, _ADVICE_YEARS = 0.05, 10  # of SSB a year, over all years or these last ones
_LOW_F, _RECENT_YEARS = 0.1, 5  # over M
_CLOSED = 0.25  # the recent catch over that at the highest F
_SPARED_OF_M = 0.25
_SPARED_OF_PEAK = 0.25
_CRYPTIC_SHARE = 1 / 3
_COLLAPSED = 0.1
_LONG_BEFORE = 10


def headline(stock: Stock, ssb_needs_f: bool) -> list[str]:
    """Return the names of the quantities that sum up a fit: its latest SSB, biomass and F."""
    last = stock.years[-1]
    names = [f"biomass_{last + 1}", f"f_{last}"]
    if stock.maturity is None:
        return names
    return [f"ssb_{last if ssb_needs_f else last + 1}", *names]


def age_labels(stock: Stock, observations: Observations) -> dict[str, Any]:
    """Return the labels of the reported arrays that do not run over years."""
    ages = tuple(f"age_{age}" for age in stock.ages)
    series = zip(observations.series, observations.has_analytic_q, strict=True)
    with_q = [one.suffix if has_q else None for one, has_q in series]
    return {"survivors": ages, "terminal_f": ages, "q": with_q}


def review(stock: Stock, state: AgeState, plus_group: str | None) -> list[Message]:
    """Return the warnings about a fitted VPA. Raise if its plus group could not be conserved."""
    numbers, f = np.asarray(state.numbers), np.asarray(state.fishing_mortality)
    catch = stock.modelled_catch
    warnings = list[Message]()
    if cells := catch.cells(f > _IMPLAUSIBLE_F):
        warnings.append(
            Serious(
                f"F is above {_IMPLAUSIBLE_F:g} in {listed(cells)}: almost every fish would have "
                "been caught. Check those catches, and that fixed survivors are in the unit of the "
                "catch.",
                "implausible-f",
            )
        )
    years = np.array(stock.years)
    alive = _entering_plus_group(stock, state)
    if plus_group == "conserved":
        expected = (alive * (catch.values[:, -2:] > 0)).sum(axis=1)
        for year in years[np.abs(numbers[1:, -1] - expected) > 1e-5 * expected][::-1]:
            raise InputError(unconserved(stock, year), ("model", "plus_group_method"))
    if plus_group == "equal-f":
        warnings += _plus_group(stock, state)
    remedy = "Check model.oldest_f_ages and any F-ratio, or set a younger stock.plus_age"
    warnings += cryptic_biomass(stock, state, oldest_indexed_age(stock), remedy)
    blocks = [block for index in stock.indices for block in index.catchability or ()]
    has_given_q = any(block.prior_sd or not block.estimate for block in blocks)
    suspects = "M, the oldest-age rule and the unit of any given survivors"
    warnings += [*unit_doubts(stock), *low_f(stock, state, suspects, has_given_q=has_given_q)]
    return [*warnings, *_collapsed_start(stock, state)]


def cryptic_biomass(
    stock: Stock, state: AgeState, oldest_seen: int, remedy: str
) -> Iterator[Message]:
    """Warn if much of the stock is old fish that no index counts and the fishery hardly catches.

    Such fish are inferred from a selectivity that falls with age, which no data then check.
    """
    name, weight = _weight_in_advice(stock)
    biomass = (np.asarray(state.numbers) * weight)[:-1]
    f = np.asarray(state.fishing_mortality)
    m = stock.biology("natural_mortality")[:-1]
    is_spared = (f < _SPARED_OF_M * m) & (f < _SPARED_OF_PEAK * f.max(axis=1, keepdims=True))
    is_cryptic = is_spared & (np.array(stock.ages) > oldest_seen)
    share = (biomass * is_cryptic).sum() / max(biomass.sum(), np.finfo(float).tiny)
    if share > _CRYPTIC_SHARE:
        yield Unsound(
            f"The stock's size rests on fish that nothing observes: {share:.0%} of {name} over all "
            f"years is above age {oldest_seen}, where no index counts it and F is far below M. "
            f"{remedy}, or add an index of those ages.",
            "cryptic-biomass",
        )


def _weight_in_advice(stock: Stock) -> tuple[str, NDArray]:
    """Return the name of the biomass that advice is about, and what a fish counts for in it."""
    if stock.biology("maturity").any():
        return "SSB", stock.biology("spawning_weight") * stock.biology("maturity")
    return "biomass", stock.biology("weight")


def _entering_plus_group(stock: Stock, state: AgeState) -> NDArray:
    """Return, by year, the survivors of the last true age and of the plus group."""
    z = np.asarray(state.fishing_mortality) + stock.biology("natural_mortality")[:-1]
    return (np.asarray(state.numbers)[:-1] * np.exp(-z))[:, -2:]


def plus_group_gap(stock: Stock, state: AgeState) -> float:
    """Return the yearly share of the stock that equal F loses from the plus group.

    It is negative if the group gains fish. It is the mean over all years or over the last ones,
    whichever is larger.
    """
    numbers = np.asarray(state.numbers)
    weight = _weight_in_advice(stock)[1]
    gap = _entering_plus_group(stock, state).sum(axis=1) - numbers[1:, -1]
    whole = (numbers * weight).sum(axis=1)[1:]
    shares = gap * weight[1:, -1] / np.where(whole > 0, whole, np.inf)
    return float(max(shares.mean(), shares[-_ADVICE_YEARS:].mean(), key=abs))


def _plus_group(stock: Stock, state: AgeState) -> Iterator[Message]:
    """Warn if equal F loses or gains many fish in the plus group.

    Equal F never conserves the group, but a forecast does. That matters only if the gap is
    persistent, and large beside the stock that the advice is about.
    """
    name = _weight_in_advice(stock)[0]
    share = plus_group_gap(stock, state)
    years = np.array(stock.years)
    alive = _entering_plus_group(stock, state).sum(axis=1)
    gap = alive - np.asarray(state.numbers)[1:, -1]
    lost, gained = gap > _NOTABLE_LOSS * alive, -gap > _NOTABLE_LOSS * alive
    if abs(share) > MATERIAL_GAP:
        fault = "loses more fish than mortality allows" if share > 0 else "gains fish from nowhere"
        notable = lost if share > 0 else gained
        yield Serious(
            f"The plus group {fault} in {spans(years[notable] if notable.any() else years)}, by "
            f"about {abs(share):.0%} of {name} a year, which a forecast does not. That is an "
            "artefact of equal F, which the default model.plus_group_method avoids wherever the "
            "group can be conserved. Remove that setting, or set a younger stock.plus_age.",
            "plus-group-not-conserved",
        )
    elif lost.any():
        yield Note(
            "Equal F does not conserve the plus group, which loses more fish than mortality allows "
            f"in {spans(years[lost])}. The gap averages only {abs(share):.1%} of {name} a year.",
            "plus-group-not-conserved",
        )


def low_f(stock: Stock, state: AgeState, suspects: str, *, has_given_q: bool) -> Iterator[Message]:
    """Warn if F is far below M, as a model learns the stock's size only from the catch's effect.

    Args:
        suspects: The settings that the warning asks to have checked.
    """
    catch = stock.modelled_catch.values
    total = catch.sum(axis=1)
    fished = (total > 0) & (np.array(stock.years) >= _first_index_year(stock))
    if not fished.any():
        return
    shares = catch[fished] / total[fished, None]
    m = np.sum(shares * stock.biology("natural_mortality")[:-1][fished], axis=1)
    # The reported mean may be over ages that are hardly caught.
    f = np.maximum(state.f[fished], np.sum(shares * state.fishing_mortality[fished], axis=1))
    recent_f, recent_m, recent_catch = (x[-_RECENT_YEARS:].mean() for x in (f, m, total[fished]))
    peak = np.argmax(f)
    # Heavy fishing that has since been closed did set the scale, and the indices carry it on.
    closed = f[peak] > m[peak] / 2 and recent_catch < _CLOSED * total[fished][peak]
    if (recent_f < _LOW_F * recent_m and not closed) or (f < 2 * _LOW_F * m).all():
        text = (
            f"F is far below M: {about(recent_f)} in recent years, against {about(recent_m)}. At "
            "so low an F the catch hardly sets the scale of the stock"
        )
        if has_given_q:
            yield Serious(
                f"{text}, which rests on the catchability that is given. Check its unit.",
                "f-far-below-m",
            )
        else:
            yield Unsound(
                f"{text}, so biomass may be many times too high. Check {suspects}, or give the "
                "catchability of an index whose scale is known.",
                "f-far-below-m",
            )


def _collapsed_start(stock: Stock, state: AgeState) -> Iterator[Message]:
    """Warn if the stock starts at a small share of its later size, long before any index."""
    first = _first_index_year(stock)
    unseen = first - stock.years[0]
    if not _LONG_BEFORE <= unseen < len(stock.years):
        return
    share = state.biomass[0] / np.median(state.biomass[unseen:])
    if share < _COLLAPSED:
        yield Unsound(
            f"Biomass in {stock.years[0]} is only {share:.1%} of its later level, and no index "
            f"covers the years before {first}. A stock that starts collapsed is implausible if the "
            "fishery was only beginning. Check the early catches, or set a later stock.first_year.",
            "collapsed-start",
        )


def _first_index_year(stock: Stock) -> int:
    seen = (index["years"] for index in stock.overview()["indices"])
    return min((years[0] for years in seen if years), default=stock.years[0])


def unconserved(stock: Stock, year: int) -> str:
    """Return the error for a year in which no F conserves the plus group."""
    age = stock.ages[-2]
    is_zero = stock.modelled_catch.on_grid([year], [age]).item() == 0
    aside = ", whose catch is zero," if is_zero else ""
    return (
        f"in {year}, no F at age {age}{aside} conserves the numbers in the plus group. Set a "
        'younger stock.plus_age, or model.plus_group_method = "equal-f".'
    )
