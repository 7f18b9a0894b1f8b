"""Choose the years and ages to model, for input that has data alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxstock._base.options import TABLE
from jaxstock._base.text import spans
from jaxstock.data import discards
from jaxstock.data.indices import Index, index_class
from jaxstock.data.stock import Stock, early_plus_groups
from jaxstock.errors import Caution, Guess, InputError, Key, Message, Note
from jaxstock.io.guesses import GUESSES
from jaxstock.io.tables import columns
from jaxstock.io.tables.table_files import TableFiles
from jaxstock.io.translation import Translation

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
    with _under(("stock",)):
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
    if hasattr(catch := whole.get("catch"), "on_grid"):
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


def _within(year: int, first: Any, last: Any) -> bool:
    """Ends that are not numbers are left for the stock to refuse."""
    return not (isinstance(first, int) and year < first) and not (
        isinstance(last, int) and year > last
    )


def _complete_years(catch: Any, settings: dict[str, Any]) -> Iterator[tuple[str, int, Message]]:
    """The last run of years with a catch, if it is long enough to stand for the whole."""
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
    """The oldest plus group with a catch every year, both in it and at the age below."""
    catch = stock.modelled_catch.values
    if (catch[:, -1 - stock.has_plus_group :] > 0).all() or stock.plus_group is False:
        return None
    for column in range(len(stock.ages) - 1, _FEWEST_AGES - 2, -1):
        if (catch[:, column - 1] > 0).all() and catch[:, column:].any(axis=1).all():
            return stock.ages[column]
    return None


def _read_named_tables(document: dict[str, Any], tables: TableFiles) -> list[Any]:
    """An override may name a file. Returns the indices."""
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
        with _under(("index", position)):
            indices.append(kind(**entry))
    return indices


def _read_tables(settings: dict[str, Any], kind: Any, key: Key, tables: TableFiles) -> None:
    for name in kind.keys_that_accept(TABLE) & set(settings):
        if isinstance(settings[name], str):
            with _under((*key, name)):
                settings[name] = tables.table(settings[name], (*key, name))


def _stock(settings: dict[str, Any], indices: list[Any]) -> Stock:
    try:
        return Stock(**settings | {"indices": indices})
    except InputError as error:
        key = ("index", *error.key[1:]) if error.key[:1] == ("indices",) else ("stock", *error.key)
        raise InputError(error.reason, key) from None


@contextmanager
def _under(key: Key) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.reason, (*key, *error.key)) from None
