"""SAM's matrices of keys, as settings by age."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock._base.text import spans
from jaxstock.data.ages import written
from jaxstock.data.discards import implied
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column
from jaxstock.errors import InputError
from jaxstock.io.sam.entries import NONE, Entry
from jaxstock.io.translation import Translation

_CORRELATIONS = ("independent", "constant", "autoregressive")
_RECRUITMENT = ("random-walk", "ricker", "beverton-holt")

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

    def choice(self, name: str, choices: Sequence[str]) -> str:
        """Return the one of the ``choices`` whose position an entry gives."""
        if (code := self[name].whole_numbers(1)[0]) not in range(len(choices)):
            known = ", ".join(f"{i} ({choice})" for i, choice in enumerate(choices))
            raise self[name].error(f"is {code}, which jaxstock does not have. Use {known}.")
        return choices[code]

    def keyed(self, name: str, fleets: Sequence[Sequence[int]], n_columns: int = 0) -> list[Keyed]:
        """Return the ages that have each key, by fleet. Each of its ages must have a key."""
        rows = self[name].matrix(len(fleets), n_columns or len(self.ages))
        return [self.grouped(name, row, own) for row, own in zip(rows, fleets, strict=True)]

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
    config: Configuration, indices: Mapping[str, Sequence[int]]
) -> dict[str, tuple[Any, str]]:
    """Return each setting of the model, and the entry that it comes from.

    Args:
        indices: The ages of each, in the order of the tuning file.
    """
    ages = config.ages
    n_fleets = len(indices) + 1
    f_keys, *others = config["keyLogFsta"].matrix(n_fleets, len(ages))
    if any(key >= 0 for row in others for key in row):
        fault = "gives F to a second fleet, and jaxstock has one catch. Sum the fleets' catches."
        raise config["keyLogFsta"].error(fault)
    fished = [age for age, key in zip(ages, f_keys, strict=True) if key >= 0]
    states = config.grouped("keyLogFsta", f_keys, fished)
    if (
        list(states) != sorted(states)
        and config.choice("corFlag", _CORRELATIONS) == "autoregressive"
    ):
        raise config["keyLogFsta"].error("must number its states in the order of their ages.")
    youngest = [own[0] for own in states.values()]
    f_sd = config.keyed("keyVarF", [youngest, *[[]] * len(indices)])[0]
    with_older = [[a for own in states.values() if own[0] in x for a in own] for x in f_sd.values()]
    process = config.grouped("keyVarLogN", config["keyVarLogN"].matrix(1, len(ages))[0], ages)
    first, last = config["fbarRange"].whole_numbers(2)
    if not (first in ages and last in ages and first <= last):
        raise config["fbarRange"].error(f"must be a first and a last age within {spans(ages)}.")
    catch, *surveys = _fleets(config, [fished, *indices.values()])
    return {
        "shared_f": ([_span(x) for x in states.values() if len(x) > 1], "keyLogFsta"),
        "unfished_ages": (written([age for age in ages if age not in fished]), "keyLogFsta"),
        "f_correlation": (config.choice("corFlag", _CORRELATIONS), "corFlag"),
        "f_sd_groups": (_spans(with_older), "keyVarF"),
        "process_sd_groups": (_spans(list(process.values())), "keyVarLogN"),
        "recruitment": (
            config.choice("stockRecruitmentModelCode", _RECRUITMENT),
            "stockRecruitmentModelCode",
        ),
        "mean_f_ages": (_span(range(first, last + 1)), "fbarRange"),
        "catch_scaling": (_scaling(config), "noScaledYears"),
        "catch": (catch, "keyVarObs"),
        "indices": (dict(zip(indices, surveys, strict=True)), "keyLogFpar"),
    }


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


def _fleets(config: Configuration, ages: list[Sequence[int]]) -> list[dict[str, Any]]:
    """Return the settings of the catch and of each survey: variances, correlations and q."""
    structures = ["ID"] * len(ages)
    if entry := config.entries.get("obsCorStruct"):
        if len(structures := entry.words) != len(ages):
            raise entry.error(
                f"has {len(structures)} values for {len(ages)} fleets. Give one each."
            )
        for other in set(structures) - {"ID", "AR"}:
            raise entry.error(f'has "{other:.20}", which jaxstock does not have. Use "AR" or "ID".')
    gaps = [own[:-1] if x == "AR" else [] for own, x in zip(ages, structures, strict=True)]
    distances = (
        config.keyed("keyCorObs", gaps, len(config.ages) - 1) if any(gaps) else [{}] * len(ages)
    )
    sds = config.keyed("keyVarObs", ages)
    qs = config.keyed("keyLogFpar", [[], *ages[1:]])
    open_ended = config.optional("maxAgePlusGroup", len(ages), 1)
    found = []
    for fleet, (sd, q, distance) in enumerate(
        zip(_groups(sds), _groups(qs, alone=True), _groups(distances), strict=True)
    ):
        own = {"sd_groups": sd, "correlation_groups": distance}
        own = {name: value for name, value in own.items() if value}
        own["correlated"] = bool(gaps[fleet])
        if fleet:
            own["shared_q"] = q
        oldest = max(ages[fleet], default=config.ages[-1])
        if 0 < fleet < len(open_ended) and open_ended[fleet] and oldest < config.ages[-1]:
            own["plus_group"] = True
        found.append(own)
    return found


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


# SAM's fixVarToWeight, under which a table's weights are the variances of its logarithms.


def fix_variances(made: Translation, config: Configuration) -> None:
    """Give each such fleet the inverses as its observation weights, and no variance to estimate."""
    stock, indices, model = (made.document[key] for key in ("stock", "index", "model"))
    flags = config.optional("fixVarToWeight", len(indices) + 1, 1, 0)
    if not any(flag > 0 for flag in flags):
        return
    entry = config["fixVarToWeight"]
    if max(flags) > 1:
        raise entry.error(f"is {max(flags)}, which jaxstock does not have. Use 0 or 1.")
    names = ["the catch", *(index["name"] for index in indices)]
    tables = [(implied(stock) | stock)["catch"], *(index["values"] for index in indices)]
    flags *= len(tables) // len(flags)
    fixed = [i for i, table in enumerate(tables) if flags[i] > 0 and _has_weights(table)]
    # One value for all fleets does not say that each of them was given weights.
    expected = [i for i, flag in enumerate(flags) if flag > 0]
    if not fixed or (len(expected) < len(flags) and fixed != expected):
        raise entry.error(
            "takes variances from weights that the tables do not have. Those set in an R script "
            "are not in this file. Save them in the tables, or set it to 0 to fit without them."
        )
    for fleet in fixed:
        weights = _inverses(tables[fleet])
        if weights is None:
            raise entry.error(
                f"fixes the variances of {names[fleet]}, but some of its weights are NA or 0. "
                "jaxstock fixes all of a fleet's variances or none. Give each observation one, "
                "or set this to 0."
            )
        if fleet:
            indices[fleet - 1]["observation_weights"] = weights
            errors = model["indices"][names[fleet]]
        else:
            stock["catch_observation_weights"] = weights
            errors = model.setdefault("catch", {})
        errors["estimate_sd"] = False
        errors.pop("sd_groups", None)


def _has_weights(table: Any) -> bool:
    return table.source is not None and table.source.weights is not None


def _inverses(table: Any) -> Table | Column | None:
    """Return the inverse of each variance, or None if an observation has none."""
    weights = table.source.weights
    variances = weights.values
    if not (variances > 0)[table.values > 0].all():
        return None
    inverses = 1 / np.where(variances > 0, variances, np.nan)
    if isinstance(weights, Column):
        return Column(list(zip(weights.years, inverses, strict=True)))
    return Table(inverses, years=weights.years, ages=weights.ages)
