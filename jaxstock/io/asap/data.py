"""The stock, the fleets and the indices of an ASAP file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed, spans
from jaxstock.errors import Caution, Note, Serious
from jaxstock.io.asap.file import AsapFile
from jaxstock.io.asap.stream import Item
from jaxstock.io.translation import Translation

_UNITS = {1: "biomass", 2: "numbers"}
_OVER_THE_YEAR = -1
_VAGUE_CV = 100.0


def cv_of(item: Item) -> NDArray:
    """Return its CVs. As in ASAP, one of zero or less becomes 100."""
    return np.where(item.values > 0, item.values, _VAGUE_CV)


def names_of(file: AsapFile) -> tuple[list[str], list[str]]:
    """Return distinct names for the fleets and for all the indices."""
    usual = [f"Fleet {i + 1}" for i in range(file.n_fleets)]
    usual += [f"Index {i + 1}" for i in range(file.n_indices)]
    given = file.names if len(file.names) == len(usual) else usual
    names: list[str] = []
    for name, default in zip(given, usual, strict=True):
        taken = [*names, *(f"{other} discards" for other in names)]
        name = name or default
        while name in taken or f"{name} discards" in taken:
            name = f"{name} ({default})"
        names.append(name)
    return names[: file.n_fleets], names[file.n_fleets :]


def weights_of(file: AsapFile, pointer: Item) -> Item:
    """Return the weight table that a pointer names."""
    table = file.weights[pointer.wholes(1, len(file.weights.values)) - 1]
    table.at_least(0)
    return table


def _labels(file: AsapFile) -> list[int | str]:
    return [*file.ages[:-1], f"{file.ages[-1]}+"]


def _by_year(item: Item, years: Any, values: NDArray) -> Any:
    """Return one number if it serves for every year, and otherwise a column."""
    return float(values[0]) if np.ptp(values) == 0 else item.column(years, values)


def _span(ends: Item, file: AsapFile) -> list[int]:
    first = ends[0].wholes(1, len(file.ages))
    return [first, ends[1].wholes(first, len(file.ages))]


def _sample_sizes(sizes: Item, has_ages: NDArray) -> NDArray:
    sizes.refuse((sizes.values < 0) & has_ages, "Give 0 to leave out that year's ages.")
    return sizes.values.clip(0)


def read_stock(file: AsapFile, translation: Translation) -> None:
    """Set the stock's biology. As in ASAP's projections, the last year's holds in the next."""
    years = range(file.years.start, file.years.stop + 1)

    def put(key: str, item: Item, values: NDArray | None = None) -> None:
        rows = [*range(len(file.years)), -1]
        values = item.at_least(0) if values is None else values
        table = item[rows].table(years, _labels(file), values[rows])
        translation.set(f"stock.{key}", table, item.place)

    of_catch, _, of_spawners, of_stock = (file.stock_weight_tables[i] for i in range(4))
    put("natural_mortality", file.natural_mortality)
    put("weight", weights_of(file, of_stock))
    put("catch_weight", weights_of(file, of_catch))
    if float(file.fecundity_flag) == 1:
        put("spawning_weight", file.maturity)
        put("maturity", file.maturity, 1.0 * (file.maturity.values > 0))
        text = "SSB is spawning output, which is held as stock.spawning_weight."
        translation.notes.append(Note(text, "ssb-is-fecundity", file.fecundity_flag.subject))
    else:
        put("spawning_weight", weights_of(file, of_spawners))
        put("maturity", file.maturity, file.maturity.at_least(0, 1))
    translation.set("stock.zero_placeholders", False)
    share = float(file.spawning_time.at_least(0, 1))
    for key in ("f_before_spawning", "m_before_spawning"):
        translation.set(f"stock.{key}", share, file.spawning_time.place)


def read_fleet(file: AsapFile, translation: Translation, number: int, name: str) -> None:
    """Add a fleet, with its discards if they take any part in ASAP's objective."""
    first, last = ages = _span(file.fleet_ages[:, number], file)
    entry: dict[str, Any] = {"name": name}
    if ages != [file.ages[0], file.ages[-1]]:
        entry["ages"] = ages
    parts = {"landings": (file.catch, file.catch_cv, file.catch_sizes)}
    if has_discards(file, number):
        parts["discards"] = (file.discards, file.discard_cv, file.discard_sizes)
        released = file.released[number]
        is_released = released.at_least(0, 1).any()
        entry["released"] = released.table(file.years, _labels(file)) if is_released else 0.0
        if is_released:
            entry["release_mortality"] = float(file.release_mortality[number].at_least(0, 1))
    is_covered = np.isin(file.ages, range(first, last + 1))
    for position, (part, (data, cv, sizes)) in enumerate(parts.items()):
        at_age, total = data[number, :, :-1], data[number, :, -1]
        total = total.named(f"the weight of {name}'s {part}")
        entry[part] = total.column(file.years, total.at_least(0))
        numbers = at_age.values * is_covered * (total.values > 0)[:, None]
        is_fitted = sizes.values[:, number] > 0
        numbers = _with_positive_sums(translation, at_age, numbers, is_fitted, np.array(file.years))
        entry[f"{part}_at_age"] = at_age.table(file.years, _labels(file), numbers + 0.0)
        weights = weights_of(file, file.fleet_weight_tables[number, position])
        entry[f"{part}_weight"] = weights.table(file.years, _labels(file))
        entry[f"{part}_cv"] = _by_year(cv[:, number], file.years, cv_of(cv[:, number]))
        size = _sample_sizes(sizes[:, number], numbers.sum(axis=1) > 0)
        entry[f"{part}_sample_size"] = _by_year(sizes[:, number], file.years, size)
        _warn_of_vague_cv(translation, cv[:, number], np.array(file.years), total.values > 0)
    translation.places["fleet", number] = file.catch[number].place
    translation.document.setdefault("fleet", []).append(entry)


def _with_positive_sums(
    translation: Translation, at_age: Item, numbers: NDArray, is_fitted: NDArray, years: NDArray
) -> NDArray:
    """Empty each row of marks such as -999, unless ASAP would divide it by its sum and fit it."""
    is_negative = numbers.sum(axis=1) < 0
    if (is_kept := is_negative & is_fitted).any():
        text = (
            f"{at_age.what} at age is negative in {spans(years[is_kept])}. ASAP divides each row "
            "by its sum, so these are fitted as if they were positive. If the ages are unknown, "
            "give a sample size of 0."
        )
        translation.notes.append(Serious(text, "negative-composition", at_age[is_kept].subject))
    return numbers * np.where(is_negative, -1.0 * is_fitted, 1.0)[:, None]


def has_discards(file: AsapFile, number: int) -> bool:
    """Return whether a fleet has discards, or terms for them that add to the objective."""
    has_constant = float(file.constants_flag) == 1 and (file.discard_sizes.values[:, number] > 1)
    return bool(
        (file.discards.values[number, :, -1] > 0).any()
        or (file.released.values[number] > 0).any()
        or file.discard_weights.values[number] != 0
        or np.any(has_constant)
    )


def _warn_of_vague_cv(translation: Translation, cv: Item, years: NDArray, seen: NDArray) -> None:
    if (is_vague := (cv.values <= 0) & seen).any():
        text = (
            f"{cv.what} is zero or less in {spans(years[is_vague])}. As in ASAP it becomes "
            f"{_VAGUE_CV:g}, so those values hardly count."
        )
        translation.notes.append(Caution(text, "cv-replaced", cv[is_vague].subject))


def used_indices(file: AsapFile, translation: Translation, names: list[str]) -> list[int]:
    """Return the position of each index that is switched on and has an observation."""
    is_on = file.uses_index.values == 1
    is_seen = (file.index_data.values[:, :, 1] > 0).any(axis=1)
    for mask, rank, why in (
        (~is_on, Note, "are switched off"),
        (is_on & ~is_seen, Caution, "have no value above zero"),
    ):
        if mask.any():
            unused = listed([names[i] for i in np.flatnonzero(mask)])
            text = f"these indices {why}, so they are not used: {unused}."
            translation.notes.append(rank(text, "unused-input", file.uses_index.subject))
    return np.flatnonzero(is_on & is_seen).tolist()


def timing_of(file: AsapFile, number: int) -> float | str:
    """Return the time of an index. ASAP counts month 1 as 1 January, and does not check it."""
    month = float(file.index_months[number])
    return "mean" if month == _OVER_THE_YEAR else (month - 1) / 12


def read_index(file: AsapFile, translation: Translation, number: int, name: str) -> None:
    """Add an index, in the years in which its total is above zero."""
    data = file.index_data[number]
    rows = data[data.values[:, 1] > 0]
    dates = rows[:, 0].named(f"a year of {name}")
    years = dates.wholes(file.years[0], file.years[-1])
    dates.refuse([year in years[:i] for i, year in enumerate(years)], "Give each year once.")
    if file.phases.q_steps:
        dates.refuse(np.diff(years, prepend=-1) < 0, "With deviations in q, give them in order.")
    first, last = ages = _span(file.index_ages[:, number], file)
    cv = rows[:, 2].named(f"the CV of {name}")
    entry: dict[str, Any] = {
        "name": name,
        "values": rows[:, 1].column(years),
        "ages": ages,
        "timing": _timing_in_the_year(file, translation, number, name),
        "units": _UNITS[file.index_units[number].wholes(1, 2)],
        "cv": _by_year(cv, years, cv_of(cv)),
    }
    _warn_of_vague_cv(translation, cv, np.array(years), np.ones(len(years), bool))
    if file.fits_composition.values[number] == 1:
        at_age = rows[:, 2 + first : 3 + last]
        has_ages = at_age.values.sum(axis=1) > 0
        shares = np.where(has_ages[:, None], at_age.values, 0.0)
        entry["composition"] = at_age.table(years, _labels(file)[first - 1 : last], shares)
        entry["composition_units"] = _UNITS[file.composition_units[number].wholes(1, 2)]
        sizes = rows[:, -1].named(f"the sample size of {name}")
        entry["sample_size"] = _by_year(sizes, years, _sample_sizes(sizes, has_ages))
    if "biomass" in (entry["units"], entry.get("composition_units")):
        weights = weights_of(file, file.index_weight_tables[number])
        entry["fish_weight"] = weights.table(file.years, _labels(file))
    entries = translation.document.setdefault("index", [])
    translation.places["index", len(entries)] = data.place
    entries.append(entry)


def _timing_in_the_year(
    file: AsapFile, translation: Translation, number: int, name: str
) -> float | str:
    timing, month = timing_of(file, number), file.index_months[number]
    if isinstance(timing, str) or 0 <= timing <= 1:
        return timing
    month.refuse(abs(timing - 0.5) > 1.5, "Give one from 1 to 12, or -1 for the year's mean.")
    text = (
        f"the month {float(month):g} is {'before' if timing < 0 else 'after'} the year, as ASAP "
        "takes month 1 as 1 January. It is fitted as it stands. If it is meant as a fraction of "
        "the year, the month is 1 + 12 times that."
    )
    translation.notes.append(Caution(text, "month-outside-year", name))
    return float(np.clip(timing, 0, 1))
