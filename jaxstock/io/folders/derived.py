"""Derive a first assessment for input that has data alone: its years, ages, model and advice."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from jaxstock._base.options import TABLE, Options
from jaxstock._base.text import ages_named, listed, spans
from jaxstock.assessment.assessment import key_in_the_file, under
from jaxstock.assessment.derivation import without_compositions
from jaxstock.assessment.overrides import names_in
from jaxstock.data.fleets import FleetCatch
from jaxstock.data.indices import Index, index_class
from jaxstock.data.stock import Stock, early_plus_groups, implied
from jaxstock.data.table import MAX_VALUE, Table
from jaxstock.errors import Caution, Guess, InputError, Key, Message, Note
from jaxstock.inference.options import HIGHEST_CV
from jaxstock.io.guesses import GUESSES
from jaxstock.io.tables import columns
from jaxstock.io.tables.grid import TableFiles
from jaxstock.io.translation import Translation
from jaxstock.models.adapt.derived import (
    FEWEST_AGES,
    complete_years,
    fished_ages,
    last_year,
    plus_age,
    recruitment_cv,
    to_digits,
)
from jaxstock.models.catch_at_age.model import CatchAtAge
from jaxstock.models.model import MODELS
from jaxstock.models.vpa.model import VpaModel

Parts = dict[str, list[Any]]
"""A stock's ``indices`` and ``fleets``."""

# Choose the years and ages to model, for input that has data alone.


def derive_stock(translation: Translation, tables: TableFiles) -> Stock:
    """Add to the document what its stock lacks, but for the settings that were overridden."""
    settings = translation.document["stock"]
    choose = partial(_choose, translation, tables)
    parts = _read_named_tables(translation.document, tables)
    whole = _whole(settings, parts)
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
    stock = _derive_span(translation, tables, parts)
    if stock.plus_group is None and not stock.has_plus_group:
        translation.assumed["stock", "plus_group"] = Guess(
            f"The last age, {stock.ages[-1]}, is taken as a single age and not a plus group. If it "
            f"holds all older fish, head it {stock.ages[-1]}+ or set stock.plus_group = true.",
            "plus-group-guessed",
        )
    return stock


def _choose(
    translation: Translation, tables: TableFiles, name: str, value: Any, why: Message
) -> None:
    settings = translation.document["stock"]
    if name not in settings and ("stock", name) not in tables.overridden:
        settings[name], translation.assumed["stock", name] = value, why


def _derive_span(translation: Translation, tables: TableFiles, parts: Parts) -> Stock:
    """Choose the years and ages that the document's kind of model can follow."""
    settings = translation.document["stock"]
    choose = partial(_choose, translation, tables)
    is_vpa = _is_vpa(translation.document)
    if isinstance(catch := _whole(settings, parts).get("catch"), Table):
        if parts["fleets"] and is_vpa:
            unaged = _stock(settings | {"missing_catch": True}, parts).unaged_years
            values = np.where(np.isin(catch.years, unaged)[:, None], np.nan, catch.values)
            catch = Table(values, years=catch.years, ages=catch.ages)
        for name, year, why in complete_years(catch, settings.get("last_year")):
            if is_vpa or name == "last_year":
                choose(name, year, why)
        given = catch.on_grid(range(catch.years[0], catch.years[-1] + 1), catch.ages)
        if not is_vpa and not (given >= 0).all():
            choose("missing_catch", True, _unknown_catches(catch))
        first, last = (settings.get(key) for key in ("first_year", "last_year"))
        ends = [age for year, age in early_plus_groups(catch).items() if _within(year, first, last)]
        if ends and min(ends) - catch.ages[0] + 1 >= FEWEST_AGES:
            choose(
                "plus_age",
                min(ends),
                Note(f"Ages from {min(ends)} are pooled, as some years stop there.", "ages-pooled"),
            )
    stock = _stock(settings, parts)
    if is_vpa and (age := plus_age(stock)) is not None:
        if ("stock", "plus_age") in translation.assumed:
            del settings["plus_age"]
        why = Note(
            f"Ages from {age} are pooled, as zero catches at older ages would leave cohorts with "
            "nothing to size them. Set stock.plus_age for another.",
            "ages-pooled",
        )
        choose("plus_age", age, why)
    return _stock(settings, parts)


def _is_vpa(document: dict[str, Any]) -> bool:
    """Return whether its model needs every catch at age. An unknown kind is refused later."""
    return issubclass(MODELS.get(str(document["model"].get("kind")), VpaModel), VpaModel)


def _unknown_catches(catch: Table) -> Message:
    """Name the catches that are taken as unknown. The model names the years that have none."""
    unknown = ~(catch.values >= 0)
    text = "Blank and negative catches are taken as unknown"
    if cells := catch.cells(unknown & ~unknown.all(axis=1, keepdims=True)):
        return Caution(f"{text}: {listed(cells)}.", "catch-unknown")
    return Note(f"{text}.", "catch-unknown")


def _within(year: int, first: object, last: object) -> bool:
    """Return whether the year lies between these ends.

    Ends that are not numbers are left for the stock to refuse.
    """
    return not (isinstance(first, int) and year < first) and not (
        isinstance(last, int) and year > last
    )


def _read_named_tables(document: dict[str, Any], tables: TableFiles) -> Parts:
    """Read the tables that the settings name, and return the stock's indices and fleets."""
    entries, of_fleets = document.setdefault("index", []), document.get("fleet", [])
    for name, given in (("index", entries), ("fleet", of_fleets)):
        if not (isinstance(given, list) and all(isinstance(entry, dict) for entry in given)):
            raise InputError(f"should be a list of tables, one per {name}.", (name,))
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
    fleets = []
    for position, entry in enumerate(of_fleets):
        _read_tables(entry, FleetCatch, ("fleet", position), tables)
        with under(("fleet", position)):
            fleets.append(FleetCatch(**entry))
    return {"indices": indices, "fleets": fleets}


def _read_tables(
    settings: dict[str, Any], kind: type[Options], key: Key, tables: TableFiles
) -> None:
    for name in kind.keys_that_accept(TABLE) & set(settings):
        if isinstance(settings[name], str):
            with under((*key, name)):
                settings[name] = tables.table(settings[name], (*key, name))


def _whole(settings: dict[str, Any], parts: Parts) -> dict[str, Any]:
    with _as_the_stocks():
        return implied(settings | parts) | settings


def _stock(settings: dict[str, Any], parts: Parts) -> Stock:
    with _as_the_stocks():
        return Stock(**settings | parts)


@contextmanager
def _as_the_stocks() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.reason, key_in_the_file(("stock", *error.key))) from None


def leave_compositions(translation: Translation, tables: TableFiles, model: Any) -> None:
    """Restate for another model the data that a catch-at-age ``model`` had as its settings."""
    document = translation.document
    stock = _stock(document["stock"], _read_named_tables(document, tables))
    names = [index.name for index in stock.indices]
    with under(("model",)):
        of_indices = CatchAtAge(indices=model.get("indices", {})).indices
        kept = {name: one for name, one in of_indices.items() if name in names}
        former = CatchAtAge(**model | {"indices": kept, "sample_size_factors": {}})
    indices, messages = without_compositions(former, stock)
    document["index"] = [{key: getattr(x, key) for key in x.model_fields_set} for x in indices]
    if _is_vpa(document):
        for entry in (x for x in document["index"] if "ages" in x and x.pop("cv", None)):
            text = "its CVs are not used, as a VPA's indices have equal variances by default."
            messages.append(Note(text, "setting-ignored", entry["name"]))
    # The months that ASAP would have fitted outside the year are now at its ends.
    translation.notes[:] = [x for x in translation.notes if x.code != "month-outside-year"]
    translation.notes += messages
    forecast = document.get("forecast")
    last_weights = stock.biology("catch_weight")[-1].tolist()
    if isinstance(forecast, dict) and forecast.get("catch_weight") == last_weights:
        del forecast["catch_weight"]  # it only replaced the fleets', and would hinder pooling
    _drop_undirected(translation)
    if stock.unaged_years and not _is_vpa(document):
        why = Caution(
            f"The catch of {spans(stock.unaged_years)} has few or no ages, so it is taken as "
            "unknown.",
            "catch-unknown",
        )
        _choose(translation, tables, "missing_catch", True, why)


def _drop_undirected(translation: Translation) -> None:
    """Remove the multipliers on undirected fleets, which a model without fleets cannot follow."""
    forecast = translation.document.get("forecast")
    years = forecast.get("years") if isinstance(forecast, dict) else None
    harvests = [x for x in years if isinstance(x, dict)] if isinstance(years, list) else []
    if [x.pop("undirected") for x in harvests if "undirected" in x]:
        text = "The forecast's undirected multipliers are not used, as the fleets are now one."
        translation.notes.append(Caution(text, "setting-ignored"))


# Derive a first ADAPT, forecast and risk table from a stock's data.


_QUOTAS = 20


def derive_model(translation: Translation, stock: Stock) -> None:
    """Fill in the settings of the document's model, and its advice."""
    _derive_vpa(translation, stock)
    _derive_advice(translation, stock)


def derive_adapt(translation: Translation, tables: TableFiles) -> Stock:
    """Fill in ADAPT for a document that was written for another model. Its settings stand."""
    stated = dict(translation.document["model"])
    stock = _derive_span(translation, tables, _read_named_tables(translation.document, tables))
    _derive_vpa(translation, stock)
    if ("stock", "plus_age") in translation.assumed and _has_other_ages(stated, stock):
        text = "model.mean_f_ages has ages that are now pooled, so the main fished ages are used."
        translation.notes.append(Caution(text, "setting-ignored"))
        del stated["mean_f_ages"]
    translation.document["model"] |= stated
    return stock


def _has_other_ages(model: dict[str, Any], stock: Stock) -> bool:
    with under(("model",)):
        ages = CatchAtAge(mean_f_ages=model.get("mean_f_ages")).mean_f_ages
    return not set(ages or ()) <= set(stock.ages)


def _set(translation: Translation, dotted: str, value: Any, why: str) -> None:
    if value not in ([], {}):
        translation.set(dotted, value)
        translation.reasons[tuple(dotted.split("."))] = why


def _derive_vpa(translation: Translation, stock: Stock) -> None:
    choose = partial(_set, translation)
    if translation.document["model"].setdefault("kind", "adapt") == "adapt":
        estimated, linked, fixed = last_year(stock)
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
    if _is_vpa(translation.document):
        fished = fished_ages(stock)
        # With only the last few ages, a selectivity that falls with age inflates the past without
        # end.
        why = "Derived: the main fished ages. If selectivity is domed, this matters much."
        choose("model.oldest_f_ages", fished, why)
        is_stated = ("model", "mean_f_ages") in translation.reasons
        if is_stated and not _has_other_ages(translation.document["model"], stock):
            return
        if is_stated:
            text = "model.mean_f_ages has ages that are not modelled, so the fished ages are used."
            translation.notes.append(Caution(text, "setting-ignored"))
        choose("model.mean_f_ages", fished, "Derived: the same ages.")


def _derive_advice(translation: Translation, stock: Stock) -> None:
    choose = partial(_set, translation)
    why = f"{stock.years.stop} is fished as the last year was. Give its quota if it is known."
    choose("forecast.years", [{"rule": "status-quo"}], why)
    weight = (stock.modelled_catch.values * stock.biology("catch_weight")[:-1]).sum(axis=1)
    if (recent := weight[-5:].max()) > 1 / MAX_VALUE:
        step = to_digits(2 * recent / _QUOTAS, 1)
        quotas = {"start": step, "stop": to_digits(step * _QUOTAS, 3), "step": step}
        choose("risk.quotas", quotas, "Derived: up to about twice the largest recent catch.")
        change = "biomass_change" if stock.maturity is None else "ssb_change"
        choose(
            f"risk.{change}", 0, "The risk of any decline. Add the stock's own reference points."
        )


def follow_declared_blim(translation: Translation, settings: Mapping[str, Any]) -> None:
    """Replace the derived risk of a decline by that of Blim, if these settings declare one."""
    points, risk = (translation.document.get(key) for key in ("reference_points", "risk"))
    if not (isinstance(points, dict) and "blim" in points and isinstance(risk, dict)):
        return
    named = {names_in(key)[:2] for key in settings}
    for stock in ("ssb", "biomass"):
        key = ("risk", f"{stock}_change")
        if key in translation.reasons and not {("risk",), key, ("risk", stock)} & named:
            del risk[key[1]]
            _set(translation, f"risk.{stock}", "blim", "The risk of falling below Blim.")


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
    cv = min(recruitment_cv(stock), HIGHEST_CV)
    stated = document.setdefault("uncertainty", options).setdefault("input_cv", {})
    if isinstance(stated, dict):
        stated.setdefault("fixed_survivors", cv)
        why = "Derived: the fixed survivors have the CV of past recruitment."
        translation.reasons["uncertainty", "input_cv"] = why
