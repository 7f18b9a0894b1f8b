"""Derive a first ADAPT, forecast and risk table from a stock's data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxstock._base.text import ages_named
from jaxstock.data.indices import Index
from jaxstock.data.rough_vpa import rough_vpa
from jaxstock.data.stock import Stock
from jaxstock.data.table import MAX_VALUE
from jaxstock.errors import Note
from jaxstock.inference.options import HIGHEST_CV
from jaxstock.io.translation import Translation

_SHORTEST_SERIES = 3
_TYPICAL_YEARS, _UNSETTLED_YEARS = 10, 3
_WEAKEST_LINK = 0.1  # a smaller F is too erratic to size a cohort by
_MAIN_AGES = 5
_QUOTAS = 20


def derive_model(translation: Translation, stock: Stock) -> None:
    """Fill in the document's model, unless it asks for another kind, and its advice."""

    def choose(dotted: str, value: Any, why: str) -> None:
        if value not in ([], {}):
            translation.set(dotted, value)
            translation.reasons[tuple(dotted.split("."))] = why

    if translation.document.setdefault("model", {}).setdefault("kind", "adapt") == "adapt":
        estimated, linked, fixed = _last_year(stock)
        choose("model.estimate_ages", estimated, "Derived: the cohorts that the indices inform.")
        why = "Derived: no recent index has these cohorts, so their F follows a neighbour's."
        choose("model.linked_f", linked, why)
        why = "Derived: neither an index nor a catch sizes these, so they are a typical year's."
        choose("model.fixed_survivors", fixed, why)
        set_by_rule = [f"F at {ages_named(linked)} is linked"] if linked else []
        if fixed:
            set_by_rule.append(f"survivors at {ages_named(fixed)} are fixed")
        translation.assumed["model", "kind"] = Note(
            f"The model is derived from the data: survivors at {ages_named(estimated)} are "
            f"estimated{''.join(f'; {part}' for part in set_by_rule)}. Review it before giving "
            "advice.",
            "model-derived",
        )
    if translation.document["model"]["kind"] != "state-space":
        fished = _fished_ages(stock)
        # With only the last few ages, a selectivity that falls with age inflates the past without
        # end.
        why = "Derived: the main fished ages. If selectivity is domed, this matters much."
        choose("model.oldest_f_ages", fished, why)
        choose("model.mean_f_ages", fished, "Derived: the same ages.")
    why = f"{stock.years.stop} is fished as the last year was. Give its quota if it is known."
    choose("forecast.years", [{"rule": "status-quo"}], why)
    weight = (stock.modelled_catch.values * stock.biology("catch_weight")[:-1]).sum(axis=1)
    if (recent := weight[-5:].max()) > 1 / MAX_VALUE:
        step = _rounded(2 * recent / _QUOTAS, 1)
        quotas = {"start": step, "stop": _rounded(step * _QUOTAS, 3), "step": step}
        choose("risk.quotas", quotas, "Derived: up to about twice the largest recent catch.")
        change = "biomass_change" if stock.maturity is None else "ssb_change"
        choose(
            f"risk.{change}", 0, "The risk of any decline. Add the stock's own reference points."
        )


def derive_input_errors(translation: Translation, stock: Stock) -> None:
    """Survivors that are fixed at a typical year's are as uncertain as a cohort's size is."""
    document, key = translation.document, ("model", "fixed_survivors")
    model, options = document.get("model"), document.get("uncertainty", {})
    if not (isinstance(model, dict) and isinstance(options, dict)):
        return  # which the assessment refuses
    if key not in translation.reasons or not model.get(key[-1]):
        return
    recruits = rough_vpa(stock)[0][:, 0]
    sd = np.log(recruits[:-_UNSETTLED_YEARS] if len(recruits) > 5 else recruits).std(ddof=1)
    cv = min(_rounded(math.sqrt(math.expm1(sd**2)), 2), HIGHEST_CV)
    stated = document.setdefault("uncertainty", options).setdefault("input_cv", {})
    if isinstance(stated, dict):
        stated.setdefault("fixed_survivors", cv)
        why = "Derived: the fixed survivors have the CV of past recruitment."
        translation.reasons["uncertainty", "input_cv"] = why


def _peak_age(stock: Stock) -> int:
    """The most caught true age, from which fish are taken to be fully selected."""
    catch = stock.modelled_catch.values[
        -2 * _TYPICAL_YEARS :, : -1 if stock.has_plus_group else None
    ]
    return stock.ages[int(np.median(catch, axis=0).argmax())]


def _fished_ages(stock: Stock) -> list[int]:
    """From the most caught age, unless that is young fish that are many but lightly fished."""
    below = stock.ages[: -1 - stock.has_plus_group]
    f = np.median(rough_vpa(stock)[1], axis=0)[: len(below)]
    first = max(_peak_age(stock), below[int(np.argmax(f >= f.max() / 2))])
    return [age for age in below if age >= first][:_MAIN_AGES] or [below[-1]]


def _last_year(stock: Stock) -> tuple[list[int], dict[int, Any], dict[int, float]]:
    """The survivors to estimate, the F to link, and the survivors to fix."""
    ages, peak = stock.ages, _peak_age(stock)
    needed = ages[1 : -1 if stock.has_plus_group else None]
    caught = dict(zip(ages, stock.modelled_catch.values[-1] > 0, strict=True))
    estimated = _informed(stock, [ages[0], *needed])
    if not set(estimated) & set(needed):
        estimated.append(_nearest(needed, peak + 1))
    numbers, f = (np.median(_settled(values), axis=0) for values in rough_vpa(stock))
    references = [age - 1 for age in estimated if caught.get(age - 1)]
    linked, fixed = {}, {}
    for age in sorted(set(needed) - set(estimated)):
        other = _nearest(references or [age - 1], age - 1)
        own, others = (f[min(one, peak + 1, needed[-1] - 1) - ages[0]] for one in (age - 1, other))
        if references and caught[age - 1] and _WEAKEST_LINK < own / others < 1 / _WEAKEST_LINK:
            linked[age - 1] = {"age": other, "ratio": _rounded(own / others, 2)}
        else:
            fixed[age] = _rounded(numbers[age - ages[0]], 3)
    return estimated, linked, fixed


def _informed(stock: Stock, ages: list[int]) -> list[int]:
    """The survivors whose cohort an index saw lately. An older sighting says little of them."""
    years = range(stock.years.start, stock.years.stop + 1)
    seen = np.zeros((len(years), len(stock.ages)), dtype=bool)
    for index in stock.indices:
        if isinstance(index, Index):
            positive = index.values.on_grid(years, stock.ages) > 0
            seen |= positive & (positive.sum(axis=0) >= _SHORTEST_SERIES)
    years_since: dict[int, int] = {}
    for row, column in np.argwhere(seen).tolist():  # the latest sighting comes last
        years_since[stock.ages[column] + years[-1] - years[row]] = years[-1] - years[row]
    lags = {age: years_since[age] for age in ages if age in years_since}
    latest = max(1, min(lags.values(), default=1))
    oldest = max((age for age, lag in lags.items() if lag <= latest), default=-1)
    return [age for age in lags if age <= oldest]


def _settled(by_year: Any) -> Any:
    """Recent years, but for the last few, which a rough VPA knows least."""
    return (by_year[:-_UNSETTLED_YEARS] if len(by_year) > 5 else by_year)[-_TYPICAL_YEARS:]


def _nearest(ages: Sequence[int], age: int) -> int:
    return min(ages, key=lambda other: abs(other - age))


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") if math.isfinite(value) else value
