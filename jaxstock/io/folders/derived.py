"""Derive a first assessment for input that has data alone: its years, ages, model and advice."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.options import TABLE, Options
from jaxstock._base.text import ages_named, spans
from jaxstock.assessment.assessment import under
from jaxstock.data import discards
from jaxstock.data.indices import AnyIndex, Index, index_class
from jaxstock.data.stock import Stock, early_plus_groups
from jaxstock.data.table import MAX_VALUE, Table
from jaxstock.errors import Caution, Guess, InputError, Key, Message, Note
from jaxstock.inference.options import HIGHEST_CV
from jaxstock.io.guesses import GUESSES
from jaxstock.io.tables import columns
from jaxstock.io.tables.grid import TableFiles
from jaxstock.io.translation import Translation

# Choose the years and ages to model, for input that has data alone.


_FEWEST_YEARS = 10
_FEWEST_AGES = 4


def derive_stock(translation: Translation, tables: TableFiles) -> Stock:
    """Add to the document what its stock lacks, but for the settings that were overridden."""
    document = translation.document
    settings = document["stock"]

    def choose(name: str, value: Any, why: Message) -> None:
        if name not in settings and ("stock", name) not in tables.overridden:
            settings[name], translation.assumed["stock", name] = value, why

    indices = _read_named_tables(document, tables)
    with under(("stock",)):
        whole = discards.implied(settings) | settings
    why: Message
    if "catch_weight" in whole:
        why = Note(
            "There are no stock weights, so those of the catch are used. Set stock.weight.",
            "weight-from-catch",
        )
        choose("weight", whole["catch_weight"], why)
    why = Guess(
        "There are no weights, so biomass is in numbers. Set stock.weight.", "weight-guessed"
    )
    choose("weight", GUESSES["weight"], why)
    usual_m = GUESSES["natural_mortality"]
    why = Guess(
        f"There is no M, so {usual_m} is assumed. Set stock.natural_mortality.",
        "natural-mortality-guessed",
    )
    choose("natural_mortality", usual_m, why)
    is_vpa = document.get("model", {}).get("kind") != "state-space"
    if isinstance(catch := whole.get("catch"), Table):
        for name, year, why in _complete_years(catch, settings):
            if is_vpa or name == "last_year":
                choose(name, year, why)
        given = catch.on_grid(range(catch.years[0], catch.years[-1] + 1), catch.ages)
        if not is_vpa and not (given >= 0).all():
            choose(
                "missing_catch",
                True,
                Note("Blank and negative catches are taken as unknown.", "catch-unknown"),
            )
        first, last = (settings.get(key) for key in ("first_year", "last_year"))
        ends = [age for year, age in early_plus_groups(catch).items() if _within(year, first, last)]
        if ends and min(ends) - catch.ages[0] + 1 >= _FEWEST_AGES:
            choose(
                "plus_age",
                min(ends),
                Note(f"Ages from {min(ends)} are pooled, as some years stop there.", "ages-pooled"),
            )
    stock = _stock(settings, indices)
    if is_vpa and (age := _plus_age(stock)) is not None:
        if ("stock", "plus_age") in translation.assumed:
            del settings["plus_age"]
        why = Note(
            f"Ages from {age} are pooled, as zero catches at older ages would leave cohorts with "
            "nothing to size them. Set stock.plus_age for another.",
            "ages-pooled",
        )
        choose("plus_age", age, why)
    stock = _stock(settings, indices)
    if stock.plus_group is None and not stock.has_plus_group:
        translation.assumed["stock", "plus_group"] = Guess(
            f"The last age, {stock.ages[-1]}, is taken as a single age and not a plus group. If it "
            f"holds all older fish, head it {stock.ages[-1]}+ or set stock.plus_group = true.",
            "plus-group-guessed",
        )
    return stock


def _within(year: int, first: object, last: object) -> bool:
    """Return whether the year lies between these ends.

    Ends that are not numbers are left for the stock to refuse.
    """
    return not (isinstance(first, int) and year < first) and not (
        isinstance(last, int) and year > last
    )


def _complete_years(catch: Table, settings: dict[str, Any]) -> Iterator[tuple[str, int, Message]]:
    """Return the last run of years with a catch, if it is long enough to stand for the whole."""
    years = range(catch.years[0], catch.years[-1] + 1)
    blank = np.isnan(catch.on_grid(years, catch.ages)).all(axis=1)
    known = [
        y for y in np.array(years)[~blank].tolist() if _within(y, None, settings.get("last_year"))
    ]
    if not known:
        return
    gaps = [year for year in np.array(years)[blank].tolist() if year < known[-1]]
    if gaps and known[-1] - gaps[-1] >= _FEWEST_YEARS:
        text = (
            f"The VPA starts in {gaps[-1] + 1}, as it needs every year's catch. Give that of "
            f"{spans(gaps)} to use the earlier years."
        )
        yield "first_year", gaps[-1] + 1, Caution(text, "early-years-left-out")
    if known[-1] < years[-1]:
        text = f"The last year with a catch is {known[-1]}."
        yield "last_year", known[-1], Caution(text, "late-years-left-out")


def _plus_age(stock: Stock) -> int | None:
    """Return the oldest plus group with a catch every year, both in it and at the age below."""
    catch = stock.modelled_catch.values
    if (catch[:, -1 - stock.has_plus_group :] > 0).all() or stock.plus_group is False:
        return None
    for column in range(len(stock.ages) - 1, _FEWEST_AGES - 2, -1):
        if (catch[:, column - 1] > 0).all() and catch[:, column:].any(axis=1).all():
            return stock.ages[column]
    return None


def _read_named_tables(document: dict[str, Any], tables: TableFiles) -> list[AnyIndex]:
    """Read the tables that overriding settings name, and return the indices."""
    entries = document.setdefault("index", [])
    if not (isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
        raise InputError("should be a list of tables, one per index.", ("index",))
    tables.fill_timings(document)
    columns.resolve_indices(document, tables.columns)
    _read_tables(document["stock"], Stock, ("stock",), tables)
    indices = []
    for position, entry in enumerate(entries):
        if (kind := index_class(entry)) is Index and "file" in entry:
            entry["values"] = entry.pop("file")
        _read_tables(entry, kind, ("index", position), tables)
        with under(("index", position)):
            indices.append(kind(**entry))
    return indices


def _read_tables(
    settings: dict[str, Any], kind: type[Options], key: Key, tables: TableFiles
) -> None:
    for name in kind.keys_that_accept(TABLE) & set(settings):
        if isinstance(settings[name], str):
            with under((*key, name)):
                settings[name] = tables.table(settings[name], (*key, name))


def _stock(settings: dict[str, Any], indices: list[AnyIndex]) -> Stock:
    try:
        return Stock(**settings | {"indices": indices})
    except InputError as error:
        key = ("index", *error.key[1:]) if error.key[:1] == ("indices",) else ("stock", *error.key)
        raise InputError(error.reason, key) from None


# Derive a first ADAPT, forecast and risk table from a stock's data.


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
    """Give the fixed survivors the CV of past recruitment.

    Survivors that are fixed at a typical year's are as uncertain as a cohort's size is.
    """
    document = translation.document
    key = ("model", "fixed_survivors")
    model = document.get("model")
    options = document.get("uncertainty", {})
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
    """Return the most caught true age, from which fish are taken to be fully selected."""
    catch = stock.modelled_catch.values[
        -2 * _TYPICAL_YEARS :, : -1 if stock.has_plus_group else None
    ]
    return stock.ages[int(np.median(catch, axis=0).argmax())]


def _fished_ages(stock: Stock) -> list[int]:
    """Return the main fished ages.

    They start at the most caught age, unless that is of young fish that are many but lightly
    fished.
    """
    below = stock.ages[: -1 - stock.has_plus_group]
    f = np.median(rough_vpa(stock)[1], axis=0)[: len(below)]
    first = max(_peak_age(stock), below[int(np.argmax(f >= f.max() / 2))])
    return [age for age in below if age >= first][:_MAIN_AGES] or [below[-1]]


def _last_year(stock: Stock) -> tuple[list[int], dict[int, Any], dict[int, float]]:
    """Return the survivors to estimate, the F to link, and the survivors to fix."""
    ages = stock.ages
    peak = _peak_age(stock)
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
    """Return the survivors whose cohort an index saw lately.

    An older sighting says little of them.
    """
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


def _settled(by_year: NDArray) -> NDArray:
    """Return the recent years, but for the last few, which a rough VPA knows least."""
    return (by_year[:-_UNSETTLED_YEARS] if len(by_year) > 5 else by_year)[-_TYPICAL_YEARS:]


def _nearest(ages: Sequence[int], age: int) -> int:
    return min(ages, key=lambda other: abs(other - age))


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") if math.isfinite(value) else value


# Cohort analysis with no index: enough to choose first settings by, and for nothing else.


_F = 0.4


def rough_vpa(stock: Stock) -> tuple[NDArray, NDArray]:
    """Return numbers and F by year and true age, by Pope's (1972) cohort analysis.

    It steps back by ``N[y, a] = N[y + 1, a + 1] exp(M) + C[y, a] exp(M / 2)``, from one F at the
    last year and age.

    That F matters less and less going back along a cohort.
    """
    true_ages = slice(len(stock.ages) - stock.has_plus_group)
    catch = stock.modelled_catch.values[:, true_ages]
    m = stock.biology("natural_mortality")[:-1, true_ages]
    scale = catch.max(initial=1e-300)
    shares = np.maximum(catch / scale, 1e-9)  # so that no cohort is empty
    numbers = shares * (_F + m) / _F / -np.expm1(-_F - m)
    f = np.full_like(numbers, _F)
    for row in reversed(range(len(numbers) - 1)):
        survivors = numbers[row + 1, 1:]
        growth = np.exp(m[row, :-1] / 2)
        numbers[row, :-1] = (survivors * growth + shares[row, :-1]) * growth
        f[row, :-1] = np.log1p(shares[row, :-1] / (survivors * growth))
    return numbers * scale, f
