"""SAM's matrices of keys, as settings by age."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxstock._base.text import spans
from jaxstock.data.ages import as_text, written
from jaxstock.errors import InputError
from jaxstock.io.sam.entries import NONE, Entry

_CORRELATIONS = {
    0: "independent",
    1: "constant",
    2: "autoregressive",
    3: "separable",
    4: "constant",
}
_ALMOST_PERFECT = 4  # the corFlag that holds the correlation at 0.99
_RECRUITMENT = {
    0: "random-walk",
    1: "ricker",
    2: "beverton-holt",
    3: "constant",
    61: "hockey-stick",
}
_STRUCTURES = {"ID": False, "AR": True, "US": "unstructured"}
_WITH_POWER = (None, 0, 2)  # SAM ignores keyQpow under any other keyBiomassTreat
TOTALS = (3, 4)
"""The values of keyBiomassTreat that need no catchability and no variance."""

Keyed = dict[int, list[int]]
"""The ages that have each key."""


class Configuration:
    """Fleet 0 is the catch."""

    def __init__(self, entries: Mapping[str, Entry], path: Path) -> None:
        self.entries, self.path = entries, path
        first, last = (self[name].whole_numbers(1)[0] for name in ("minAge", "maxAge"))
        if not 0 <= first < last:
            raise self["maxAge"].error(f"must be above $minAge, {first}, which is 0 or more.")
        self.ages = range(first, last + 1)

    def __getitem__(self, name: str) -> Entry:
        if name not in self.entries:
            raise InputError(f"{self.path}: has no ${name}. Add it, or save the file again in SAM.")
        return self.entries[name]

    def optional(self, name: str, *counts: int) -> list[int]:
        return self[name].whole_numbers(*counts) if name in self.entries else []

    def choice(self, name: str, choices: Mapping[int, str]) -> str:
        """Return the one of the ``choices`` whose code an entry gives."""
        if (code := self[name].whole_numbers(1)[0]) not in choices:
            known = ", ".join(f"{i} ({choice})" for i, choice in choices.items())
            raise self[name].error(f"is {code}, which jaxstock does not have. Use {known}.")
        return choices[code]

    def keyed(self, name: str, fleets: Sequence[Sequence[int]], n_columns: int = 0) -> list[Keyed]:
        """Return the ages that have each key, by fleet. Each of its ages must have a key."""
        rows = self[name].matrix(len(fleets), n_columns or len(self.ages))
        return [self.grouped(name, row, own) for row, own in zip(rows, fleets, strict=True)]

    def partly_keyed(self, name: str, fleets: Sequence[Sequence[int]]) -> list[Keyed]:
        """As `keyed`, but an age need not have a key, and the entry may be absent."""
        if name not in self.entries or max(self[name].whole_numbers(), default=NONE) < 0:
            return [{} for _ in fleets]
        rows = self[name].matrix(len(fleets), len(self.ages))
        return [
            self.grouped(name, row, [age for age in own if row[self.ages.index(age)] >= 0])
            for row, own in zip(rows, fleets, strict=True)
        ]

    def grouped(self, name: str, keys: Sequence[int], ages: Sequence[int]) -> Keyed:
        """Group ages by their keys."""
        found: Keyed = {}
        for age in ages:
            found.setdefault(keys[self.ages.index(age)], []).append(age)
        if lacking := [age for key, own in found.items() if key < 0 for age in own]:
            fault = f"has no key for age {spans(lacking)} of a fleet that has it. Give one."
            raise self[name].error(fault)
        return found


def settings(
    config: Configuration, indices: Mapping[str, Sequence[int]], treatments: Sequence[int | None]
) -> dict[str, tuple[Any, str]]:
    """Return each setting of the model, and the entry that it comes from.

    Args:
        indices: The ages of each, in the order of the tuning file.
        treatments: The ``keyBiomassTreat`` of each, or None if it is by age.
    """
    ages = config.ages
    n_fleets = len(indices) + 1
    f_keys, *others = config["keyLogFsta"].matrix(n_fleets, len(ages))
    if any(key >= 0 for row in others for key in row):
        fault = "gives F to a second fleet, and jaxstock has one catch. Sum the fleets' catches."
        raise config["keyLogFsta"].error(fault)
    fished = [age for age, key in zip(ages, f_keys, strict=True) if key >= 0]
    states = config.grouped("keyLogFsta", f_keys, fished)
    correlation = config.choice("corFlag", _CORRELATIONS)
    if list(states) != sorted(states) and correlation in ("autoregressive", "separable"):
        raise config["keyLogFsta"].error("must number its states in the order of their ages.")
    youngest = [own[0] for own in states.values()]
    walking = [] if correlation == "separable" else youngest
    f_sd = config.keyed("keyVarF", [walking, *[[]] * len(indices)])[0]
    with_older = [[a for own in states.values() if own[0] in x for a in own] for x in f_sd.values()]
    process = config.grouped("keyVarLogN", config["keyVarLogN"].matrix(1, len(ages))[0], ages)
    first, last = config["fbarRange"].whole_numbers(2)
    if not (first in ages and last in ages and first <= last):
        raise config["fbarRange"].error(f"must be a first and a last age within {spans(ages)}.")
    catch, *surveys = _fleets(config, [fished, *indices.values()], [None, *treatments])
    recruitment = config.choice("stockRecruitmentModelCode", _RECRUITMENT)
    is_held = config.optional("corFlag") == [_ALMOST_PERFECT] and len(states) > 1
    return {
        "shared_f": ([_span(x) for x in states.values() if len(x) > 1], "keyLogFsta"),
        "unfished_ages": (written([age for age in ages if age not in fished]), "keyLogFsta"),
        "f_correlation": (correlation, "corFlag"),
        "fixed": ({"atanh_f_correlation": math.atanh(0.99)} if is_held else {}, "corFlag"),
        "f_sd_groups": (_spans(with_older), "keyVarF"),
        "process_sd_groups": (_spans(list(process.values())), "keyVarLogN"),
        "recruitment": (recruitment, "stockRecruitmentModelCode"),
        "recruitment_shifts": (
            _shifts(config) if recruitment == "constant" else [],
            "constRecBreaks",
        ),
        "mean_f_ages": (_span(range(first, last + 1)), "fbarRange"),
        "catch_scaling": (_scaling(config), "noScaledYears"),
        "catch": (catch, "keyVarObs"),
        "indices": (dict(zip(indices, surveys, strict=True)), "keyLogFpar"),
    }


def _shifts(config: Configuration) -> list[int]:
    """Return the first year after each break in mean recruitment."""
    breaks = config["constRecBreaks"].numbers() if "constRecBreaks" in config.entries else []
    return sorted({math.floor(year) + 1 for year in breaks})


def _span(ages: Sequence[int]) -> str | list[int]:
    is_span = len(ages) > 1 and list(ages) == [*range(ages[0], ages[-1] + 1)]
    return f"{ages[0]}-{ages[-1]}" if is_span else str(ages[0]) if len(ages) == 1 else written(ages)


def _spans(groups: list[list[int]]) -> list[Any]:
    return [_span(sorted(group)) for group in groups] if len(groups) > 1 else []


def _groups(by_fleet: list[Keyed], *, alone: bool = False) -> list[Any]:
    """Return each fleet's groups of ages, which are named where fleets share a key.

    ``alone`` says that an age in no group has its own.
    """
    found: list[Any] = []
    for own in by_fleet:
        if any(key in other for key in own for other in by_fleet if other is not own):
            found.append({f"key_{key}": _span(ages) for key, ages in own.items()})
        elif alone:
            found.append([_span(ages) for ages in own.values() if len(ages) > 1])
        else:
            found.append(_spans(list(own.values())))
    return found


def _powers(by_fleet: list[Keyed]) -> list[Any]:
    """Return each fleet's groups of the ages that have an exponent."""
    return [
        named or [_span(ages) for ages in own.values()]
        for named, own in zip(_groups(by_fleet), by_fleet, strict=True)
    ]


def _fleets(
    config: Configuration, ages: list[Sequence[int]], treatments: list[int | None]
) -> list[dict[str, Any]]:
    """Return the settings of the catch and of each survey: variances, correlations and q."""

    def ages_if(is_chosen: Callable[[int | None], bool]) -> list[Sequence[int]]:
        return [own if is_chosen(x) else [] for own, x in zip(ages, treatments, strict=True)]

    by_age, estimated = ages_if(lambda x: x is None), ages_if(lambda x: x not in TOTALS)
    structures = _structures(config, len(ages))
    gaps = [own[:-1] if x == "AR" else [] for own, x in zip(ages, structures, strict=True)]
    distances = (
        config.keyed("keyCorObs", gaps, len(config.ages) - 1) if any(gaps) else [{}] * len(ages)
    )
    with_power = [[], *ages_if(lambda x: x in _WITH_POWER)[1:]]
    optional = {
        "sd_groups": _groups(config.keyed("keyVarObs", estimated)),
        "correlation_groups": _groups(distances),
        "abundance_power": _powers(config.partly_keyed("keyQpow", with_power)),
        "variance_power": _powers(config.partly_keyed("predVarObsLink", by_age)),
        "heavy_tail_share": _heavy_tails(config, by_age),
        "extra_sd": _extra_sds(config, by_age),
        "is_total": [x in TOTALS for x in treatments],
    }
    qs = _groups(config.keyed("keyLogFpar", [[], *estimated[1:]]), alone=True)
    open_ended = config.optional("maxAgePlusGroup", len(ages), 1)
    found = []
    for fleet, structure in enumerate(structures):
        own = {name: values[fleet] for name, values in optional.items() if values[fleet]}
        own["correlated"] = len(ages[fleet]) > 1 and _STRUCTURES[structure]
        if fleet:
            own["shared_q"] = qs[fleet]
        oldest = max(by_age[fleet], default=config.ages[-1])
        if 0 < fleet < len(open_ended) and open_ended[fleet] and oldest < config.ages[-1]:
            own["plus_group"] = True
        found.append(own)
    return found


def _structures(config: Configuration, n_fleets: int) -> list[str]:
    if not (entry := config.entries.get("obsCorStruct")):
        return ["ID"] * n_fleets
    if len(entry.words) != n_fleets:
        raise entry.error(f"has {len(entry.words)} values for {n_fleets} fleets. Give one each.")
    for other in set(entry.words) - set(_STRUCTURES):
        raise entry.error(f'has "{other:.20}", which SAM does not have. Use "ID", "AR" or "US".')
    return entry.words


def _heavy_tails(config: Configuration, by_age: list[Sequence[int]]) -> list[float]:
    entry = config.entries.get("fracMixObs")
    if entry is None or not any(entry.numbers()):
        return [0.0] * len(by_age)
    shares = entry.numbers(len(by_age))
    return [share if ages else 0.0 for share, ages in zip(shares, by_age, strict=True)]


def _extra_sds(config: Configuration, by_age: list[Sequence[int]]) -> list[list[dict[str, str]]]:
    """Gather the rows of ``keyXtraSd``, each a fleet, year, age and key, into blocks by fleet."""
    entry, found = config.entries.get("keyXtraSd"), [list[dict[str, str]]() for _ in by_age]
    if entry is None or set(entry.words) <= {"NA"}:
        return found
    keys: dict[tuple[int, int, int], int] = {}
    for fleet, year, age, key in entry.matrix(len(entry.rows), 4, "observation"):
        if not (1 <= fleet <= len(by_age) and key >= 0):
            raise entry.error(f"needs a fleet from 1 to {len(by_age)}, a year, an age and a key.")
        if age in by_age[fleet - 1]:
            keys.setdefault((fleet - 1, year, age), key)
    for fleet, key in sorted({(cell[0], key) for cell, key in keys.items()}):
        cells = [cell[1:] for cell, own in keys.items() if (cell[0], own) == (fleet, key)]
        found[fleet] += [block | {"name": f"key_{key}"} for block in blocks(cells)]
    return found


def blocks(cells: Iterable[Sequence[int]]) -> list[dict[str, str]]:
    """Gather pairs of a year and an age into blocks, each of the ages that have the same years."""
    years: dict[int, list[int]] = {}
    for year, age in sorted(map(tuple, cells)):
        years.setdefault(age, []).append(year)
    ages: dict[str, list[int]] = {}
    for age in sorted(years):
        ages.setdefault(as_text(years[age]), []).append(age)
    return [{"years": own, "ages": as_text(ages[own])} for own in ages]


def _scaling(config: Configuration) -> list[dict[str, Any]]:
    if not (count := sum(config.optional("noScaledYears", 1, 0))):
        return []
    years = config["keyScaledYears"].whole_numbers(count)
    rows = config["keyParScaledYA"].matrix(count, len(config.ages), "scaled year")
    found: dict[tuple[str, tuple[int, ...]], list[int]] = {}
    for year, row in zip(years, rows, strict=True):
        for key in dict.fromkeys(key for key in row if key > NONE):
            ages = tuple(age for age, own in zip(config.ages, row, strict=True) if own == key)
            is_shared = sum(key in other for other in rows) > 1
            found.setdefault((f"key_{key}" if is_shared else "", ages), []).append(year)
    return [
        {"years": _span(own)}
        | ({} if ages == tuple(config.ages) else {"ages": _span(ages)})
        | ({"name": name} if name else {})
        for (name, ages), own in found.items()
    ]
