"""An FLStock and its indices, as the data of an assessment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed, spans
from jaxstock.data.table import Source, Table
from jaxstock.errors import Caution, Note, format_key
from jaxstock.io.folders import removals, roles
from jaxstock.io.folders.unused import Unused
from jaxstock.io.lowestoft.folder import NO_VALUES, add_fleet
from jaxstock.io.lowestoft.table import FULL, LowestoftTable
from jaxstock.io.lowestoft.tuning import BiomassFleetSource, Fleet, timing_of
from jaxstock.io.r.objects import Value, distinct
from jaxstock.io.translation import Translation

_SLOTS = {
    "catch.n": roles.CATCH,
    "catch.wt": roles.CATCH_WEIGHT,
    "landings.n": roles.LANDED,
    "landings.wt": roles.LANDED_WEIGHT,
    "discards.n": roles.DISCARDED,
    "discards.wt": roles.DISCARDED_WEIGHT,
    "stock.wt": "weight",
    "m": "natural_mortality",
    "mat": "maturity",
    "harvest.spwn": "f_before_spawning",
    "m.spwn": "m_before_spawning",
}
_ONE_OF_EACH = {
    "units": "Combine them in R, as with simplify(x), or keep one.",
    "seasons": "Combine them in R, as with simplify(x), or keep one.",
    "areas": "Combine them in R, as with simplify(x), or keep one.",
    "iterations": "Keep one in R, as with iter(x, 1).",
}
"""The dimensions of an FLQuant after its ages and years, with the remedy for several."""


class _Quant(NamedTuple):
    """An FLQuant by year and age. It has no ages if its first dimension is "all"."""

    values: NDArray
    years: range
    ages: range | None


def is_stock(value: Value) -> bool:
    """Recognise an FLStock by its slots, which the classes that extend it share."""
    return all(map(value.attribute, ("catch.n", "stock.wt", "m.spwn")))


def is_index(value: Value) -> bool:
    return all(map(value.attribute, ("index", "index.q", "range")))


def is_indices(value: Value) -> bool:
    elements = value.items()
    return bool(elements) and all(is_index(element) for _, element in elements)


def translate(stock: Value, indices: Sequence[Value], title: str) -> Translation:
    """Restate a stock and its indices, each of which is an FLIndex or a list of them."""
    made = Translation(
        {"title": title, "index": []}, needs_model=True, simple_kind="adapt", names_unused=True
    )
    unused = Unused()
    ages = _add_tables(made, stock, unused)
    _add_range(made, stock, ages)
    named = [pair for x in indices for pair in (x.items() if is_indices(x) else [(x.name, x)])]
    names = [_own_name(index) if name.isdigit() else name for name, index in named]
    for name, (_, index) in zip(distinct(names, "Index"), named, strict=True):
        _add_index(made, index, name, ages, unused)
    _warn_of_plus_groups(made, [index for _, index in named], ages)
    made.notes += unused.messages()
    return made


def estimates(stock: Value) -> dict[str, Table]:
    """Return the numbers and F at age, if the stock has both, and its harvest is an F."""
    slots = {"numbers": stock.attribute("stock.n"), "fishing_mortality": stock.attribute("harvest")}
    found = {}
    for key, slot in slots.items():
        if slot is None or ((unit := slot.attribute("units")) and unit.strings() == ["hr"]):
            return {}
        values, years, ages = _quant(slot)
        if ages is None or not (values > 0).any():
            return {}
        source = Source(str(slot.place))
        found[key] = LowestoftTable(slot.name, 0, years, ages, FULL, values, source).as_table()
    return found


def _add_tables(made: Translation, stock: Value, unused: Unused) -> range:
    """Add the catch and the biology, and return the stock's ages."""
    ages = range(0)
    for name, role in _SLOTS.items():
        slot = stock.slot(name)
        quant = _quant(slot)
        if quant.ages is None:
            raise slot.error("has no ages. Give a stock by age, or its catch as a CSV table.")
        ages = quant.ages
        source = Source(str(slot.place))
        table = LowestoftTable(name, 0, quant.years, ages, FULL, quant.values, source)
        if table.is_blank:
            unused.add(slot.name, NO_VALUES, Caution if role in roles.SLOTS else Note)
        else:
            made.set(f"stock.{role}", table.as_table(), (slot.place, None))
    given = made.document.get("stock", {})
    if roles.CATCH not in given and roles.LANDED not in given:
        raise stock.error("has no values in catch.n or landings.n. Fill in the catch at age in R.")
    if roles.DISCARDED in given and not (given[roles.DISCARDED].values > 0).any():
        del given[roles.DISCARDED], made.places["stock", roles.DISCARDED]
        if roles.CATCH in given and given[roles.CATCH] == given.get(roles.LANDED):
            del given[roles.LANDED], made.places["stock", roles.LANDED]
    if {roles.CATCH, roles.LANDED, roles.DISCARDED} <= set(given):
        _fill_discards(made)
    removals.settle(made, unused)
    return ages


def _fill_discards(made: Translation) -> None:
    """Write zero for the blank discards of any year whose stated catch is just its landings."""
    stock = made.document["stock"]
    table = stock[roles.DISCARDED]
    catch, landed = (stock[x].on_grid(table.years, table.ages) for x in (roles.CATCH, roles.LANDED))
    rows = np.isnan(table.values).all(axis=1) & np.isclose(catch, landed, atol=0).all(axis=1)
    if not rows.any():
        return
    values = np.where(rows[:, None], 0.0, table.values)
    stock[roles.DISCARDED] = Table(values, years=table.years, ages=table.ages, source=table.source)
    text = (
        f"discards.n is blank in {spans(np.array(table.years)[rows])}, where catch.n equals "
        "landings.n, so those years have no discards. If they had some, F is too low then."
    )
    made.notes.append(Caution(text, "blank-discards-as-zero"))


def _add_range(made: Translation, stock: Value, ages: range) -> None:
    """Take the plus group and the ages of the mean F from the stock's range."""
    stated = _range(stock)
    place = (stock.slot("range").place, None)
    plus_age = stated.get("plusgroup")
    if plus_age is not None and plus_age != ages[-1]:
        made.unclear["stock", "plus_group"] = (
            f"{stock.path}: {stock.name} has its plus group at age {plus_age:g}, but its last age "
            f"is {ages[-1]}. Use setPlusGroup in R, or set stock.plus_group, and stock.plus_age "
            "to pool ages."
        )
    made.set("stock.plus_group", plus_age is not None, place)
    if {"minfbar", "maxfbar"} <= set(stated):
        first, last = stated["minfbar"], stated["maxfbar"]
        made.set("model.mean_f_ages", f"{first:g}-{last:g}", place)
        made.reasons["model", "mean_f_ages"] = "From the FLStock's range."


def _add_index(made: Translation, index: Value, name: str, ages: range, unused: Unused) -> None:
    """Add the slot ``index``, at the time of year that the range gives."""
    slot = index.slot("index")
    quant = _quant(slot)
    if not (quant.values >= 0).any():
        raise slot.error(
            "has no values. Fill it in, as with catch.n over effort, or leave this index out in R."
        )
    own_ages = _ages_of_index(index, quant)
    stated = _range(index)
    period = _period(index)
    kind = Source if own_ages else BiomassFleetSource
    source = kind(str(slot.place), timings=(timing_of(period),) if period else ())
    effort = np.ones(len(quant.years))
    fleet = Fleet(name, quant.years, period or (0, 0), own_ages, effort, quant.values, source)
    position = len(made.document["index"])
    add_fleet(made, fleet, slot.place)
    entry = made.document["index"][position]
    if "FLIndexBiomass" in index.classes:
        entry["ages"] = [int(stated.get("min", ages[0])), int(stated.get("max", ages[-1]))]
        entry["units"] = "biomass"
        del made.assumed["index", position, "units"]
    if period is None and entry.get("units") != "ssb":
        setting = format_key(("index", name, "timing"))
        made.unclear["index", name, "timing"] = (
            f"{index.path}: {index.name} has no startf and endf in its range. Give them in R, or "
            f"set {setting} to the time of the survey as a share of the year."
        )
    for other in ("index.var", "sel.pattern"):
        if (value := index.attribute(other)) and not np.isnan(value.numbers()).all():
            unused.add(f"{other} of {name}", "only the slot 'index' of an index is fitted", Note)


def _warn_of_plus_groups(made: Translation, indices: list[Value], ages: range) -> None:
    """Name the indices whose range ends in a plus group below the stock's last age.

    FLR gives an index one unless it is told otherwise, so the range does not show what was meant.
    """
    doubtful = []
    for entry, index in zip(made.document["index"], indices, strict=True):
        own = [] if "ages" in entry else list(entry["values"].ages)
        if len(own) > 1 and _range(index).get("plusgroup") == own[-1] < ages[-1]:
            doubtful.append(f"age {own[-1]} of {entry['name']}")
    if doubtful:
        text = (
            f"These are fitted as single ages, although their range has FLR's default of a plus "
            f"group: {listed(doubtful, 8)}. Where one holds all older fish, set "
            "model.indices.NAME.plus_group = true in the state-space model."
        )
        made.notes.append(Caution(text, "index-plus-group-unread"))


def _ages_of_index(index: Value, quant: _Quant) -> range | None:
    """Return the ages of an index of numbers, or None for an index of biomass."""
    stated = index.attribute("type")
    kind = "".join(stated.strings()).lower() if stated else ""
    is_biomass = kind == "biomass" or "FLIndexBiomass" in index.classes
    if kind == "partial" or (is_biomass and quant.values.shape[1] > 1):
        meaning = "biomass by age" if is_biomass else "one of the stock's components"
        raise index.error(
            f"is an index of {meaning} (type '{kind}'), which jaxstock does not have. Leave it "
            "out in R to fit without it."
        )
    return None if is_biomass else quant.ages


def _period(index: Value) -> tuple[float, float] | None:
    stated = _range(index)
    if not {"startf", "endf"} <= set(stated):
        return None
    start, end = stated["startf"], stated["endf"]
    if not 0 <= start <= end <= 1:
        raise index.error(
            f"runs from {start:g} to {end:g}. Give startf and endf as shares of the year, in order."
        )
    return start, end


def _range(value: Value) -> dict[str, float]:
    """Return the entries of an object's range that are not NA."""
    stated = value.slot("range")
    pairs = zip(stated.names(), stated.numbers().tolist(), strict=False)
    return {name: number for name, number in pairs if np.isfinite(number)}


def _own_name(index: Value) -> str:
    return "".join(index.slot("name").strings()[:1])


def _quant(slot: Value) -> _Quant:
    """Read an FLQuant, and refuse any dimension beside its ages and years."""
    values = slot.numbers()
    if values.ndim != 2 + len(_ONE_OF_EACH):
        raise slot.error("is not an FLQuant of six dimensions. Update the object with FLCore.")
    for dimension, (name, remedy) in enumerate(_ONE_OF_EACH.items(), 2):
        if (count := values.shape[dimension]) != 1:
            labels = listed(slot.labels(dimension), 4)
            raise slot.error(f"has {count} {name} ({labels}), and jaxstock models one. {remedy}")
    dimensions = slot.slot("dimnames").names()
    if dimensions and dimensions[0].lower().startswith("len"):
        raise slot.error("is by length, and jaxstock needs ages. Convert it to ages in R.")
    has_ages = slot.labels(0) not in (["all"], ["-1"])
    ages = _span(slot, 0, "ages") if has_ages else None
    return _Quant(values[:, :, 0, 0, 0, 0].T, _span(slot, 1, "years"), ages)


def _span(slot: Value, dimension: int, what: str) -> range:
    labels = slot.labels(dimension)
    first = int(labels[0]) if labels and labels[0].isdecimal() else 0
    span = range(first, first + len(labels))
    if not labels or labels != list(map(str, span)):
        raise slot.error(
            f"has the {what} {listed(labels, 6)}. Make them consecutive whole numbers in R, with "
            "NA where there is no value."
        )
    return span
