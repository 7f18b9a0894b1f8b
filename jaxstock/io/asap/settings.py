"""ASAP's phases, weights and starting values, as the settings of the catch-at-age model."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxstock.data.ages import as_text
from jaxstock.io.asap.data import cv_of, has_discards, timing_of
from jaxstock.io.asap.file import AsapFile, Penalty
from jaxstock.io.asap.stream import Item
from jaxstock.io.translation import Translation

Settings = dict[str, Any]

_FORMS = {1: "by-age", 2: "logistic", 3: "double-logistic"}
_WEIGHTINGS = {1: "equal", 2: "numbers", 3: "biomass"}
_TARGETS = {1: "equilibrium", 2: "start"}


def _emphasis(weight: Item, key: str = "emphasis") -> Settings:
    value = float(weight.at_least(0))
    return {} if value == 1 else {key: value}


def _penalised(is_estimated: bool, penalty: Penalty, part: Any = ()) -> Settings:
    """Return the settings of a term, which counts only if its parameter is estimated."""
    if not is_estimated:
        return {"fixed": True}
    weight = penalty.weight[part]
    return {"cv": float(cv_of(penalty.cv[part]))} | _emphasis(weight) if float(weight) else {}


def _value(start: Item, is_estimated: bool, penalty: Penalty, part: Any = ()) -> float | Settings:
    """Return the settings of one parameter, whose start is also the centre of its prior."""
    value = float(start.at_least(0))
    if not is_estimated:
        return value
    settings = _penalised(True, penalty, part)
    start.refuse("cv" in settings and value == 0, "It has a prior, so it must be above zero.")
    return {"start": value} | settings


def _rows_of(form: int, table: Item) -> Item:
    """Return the rows of a table of selectivity that its form uses."""
    return {1: table[:-6], 2: table[-6:-4], 3: table[-4:]}[form]


def _selectivity(form: Item, table: Item) -> Settings:
    code = form.wholes(1, len(_FORMS))
    rows = _rows_of(code, table)
    penalty = Penalty(rows[:, 2].named("a selectivity's lambda"), rows[:, 3])
    parameters = [
        _value(rows[i, 0].named("an initial selectivity"), phase >= 1, penalty, i)
        for i, phase in enumerate(rows.values[:, 1])
    ]
    return {"form": _FORMS[code], "parameters": parameters}


def _has_prior(form: Item, table: Item) -> bool:
    """Return whether a selectivity adds to the objective, even if nothing uses it."""
    if float(form) not in _FORMS:
        return False
    _, phase, weight, _ = _rows_of(int(float(form)), table).values.T
    return bool(np.any((phase >= 1) & (weight != 0)))


def read_model(file: AsapFile, translation: Translation) -> None:
    """Set what concerns the whole stock: recruitment, the first year and the reported F."""

    def put(key: str, value: Any, item: Item) -> None:
        translation.set(f"model.{key}", value, item.place)

    file.ignores_starts.refuse(
        float(file.ignores_starts) == 1,
        "ASAP's own guesses are not supported. Set it to 0. The fit does not need good ones.",
    )
    phases, has_constants = file.phases, float(file.constants_flag) == 1
    translation.set("model.kind", "catch-at-age")
    put("conventions", "asap-with-constants" if has_constants else "asap", file.constants_flag)
    first = file.f_ages[0].wholes(1, len(file.ages))
    put("mean_f_ages", f"{first}-{file.f_ages[1].wholes(first, len(file.ages))}", file.f_ages)
    put("mean_f_weighting", _WEIGHTINGS[file.f_weighting.wholes(1, 3)], file.f_weighting)
    put("max_f", float(file.max_f.positive()), file.max_f)
    file.steepness.refuse(
        not 0.2 < float(file.steepness) <= 1, "Give more than 0.2, and at most 1."
    )
    steepness = _value(file.steepness, phases.steepness, file.steepness_penalty)
    put("steepness", steepness, file.steepness)
    file.scaler.positive()
    scaler = "unfished_recruits" if float(file.scaler_flag) == 1 else "unfished_ssb"
    put(scaler, _value(file.scaler, phases.scaler, file.scaler_penalty), file.scaler)
    put("recruit_deviations", _recruit_deviations(file), file.recruitment_penalty.weight)
    put("first_numbers", _first_numbers(file), file.first_numbers)
    translation.set("model.recruitment_years", "all")


def _recruit_deviations(file: AsapFile) -> Settings:
    weight, cv = file.recruitment_penalty
    if not file.phases.recruits:
        return {"fixed": True}
    values = cv_of(cv).tolist()
    by_year = values[0] if len(set(values)) == 1 else dict(zip(file.years, values, strict=True))
    return {"cv": by_year} | _emphasis(weight)


def _first_numbers(file: AsapFile) -> Settings:
    settings = _penalised(file.phases.first_numbers, file.first_numbers_penalty)
    if "cv" in settings:
        settings["towards"] = _TARGETS[file.first_numbers_target.wholes(1, 2)]
    elif not settings:
        settings["emphasis"] = 0.0
    start = file.first_numbers
    if settings.get("towards") != "start" and start.values[0] <= 0:
        start = start[[1, *range(1, len(file.ages))]]  # the first age's then has no use
    return {"start": start.positive().tolist()} | settings


def read_fleet_model(file: AsapFile, translation: Translation, number: int, name: str) -> None:
    """Set a fleet's blocks of selectivity, its F and the weights of its totals."""
    blocks = np.array(file.blocks.wholes(1, file.n_blocks)) - 1
    selectivity = []
    for block in dict.fromkeys(blocks[number].tolist()):
        entry: Settings = {"years": as_text(np.array(file.years)[blocks[number] == block].tolist())}
        if (blocks == block).any(axis=1).sum() > 1:
            entry["name"] = f"block {block + 1}"
        if not (blocks[:number] == block).any():
            entry |= _selectivity(file.block_forms[block], file.block_settings[block])
        selectivity.append(entry)
    for block in range(file.n_blocks) if number == 0 else ():
        given = file.block_forms[block], file.block_settings[block]
        if block not in blocks and _has_prior(*given):
            selectivity.append({"years": []} | _selectivity(*given))
    file.first_f[number].positive()
    settings = {
        "selectivity": selectivity,
        "first_f": _value(file.first_f[number], file.phases.first_f, file.first_f_penalty, number),
        **_emphasis(file.catch_weights[number]),
    }
    if steps := _penalised(file.phases.f_steps, file.f_step_penalty, number):
        settings["f_steps"] = steps
    if has_discards(file, number):
        settings |= _emphasis(file.discard_weights[number], "discards_emphasis")
    if file.is_undirected[number]:
        settings["directed"] = False
    translation.document["model"].setdefault("fleets", {})[name] = settings
    translation.places["model", "fleets", name] = file.block_settings[blocks[number, 0]].place


def _within_its_ages(file: AsapFile, number: int) -> Item:
    """Return an index's selectivity, held at zero at the other ages unless they have a prior."""
    table = file.index_settings[number]
    first, last = file.index_ages.values[:, number]
    values, ages = table.values.copy(), np.array(file.ages)
    by_age = values[: len(ages)]
    has_prior = (by_age[:, 1] >= 1) & (by_age[:, 2] != 0)
    by_age[((ages < first) | (ages > last)) & ~has_prior] = 0
    return replace(table, values=values)


def read_index_model(
    file: AsapFile, translation: Translation, number: int, name: str, fleets: list[str]
) -> None:
    """Set an index's selectivity, its catchability and the weight of its totals."""
    settings: Settings = {}
    given = file.index_forms[number], file.index_settings[number]
    if float(linked := file.index_fleets[number]) > 0:
        settings["fleet"] = fleets[linked.wholes(1, len(fleets)) - 1]
    if "fleet" not in settings or _has_prior(*given):
        settings["selectivity"] = _selectivity(given[0], _within_its_ages(file, number))
    file.q[number].positive()
    settings["q"] = _value(file.q[number], file.phases.q, file.q_penalty, number)
    if file.phases.q_steps:
        settings["q_steps"] = {"fixed": False} | _penalised(True, file.q_step_penalty, number)
    settings |= _emphasis(file.index_weights[number])
    if isinstance(timing := timing_of(file, number), float) and not 0 <= timing <= 1:
        settings["timing"] = timing
    translation.document["model"].setdefault("indices", {})[name] = settings
    translation.places["model", "indices", name] = file.index_settings[number].place
