"""VPA-2BOX's indices, with their variances and catchabilities."""

from typing import Any

import numpy as np

from jaxstock.data.table import Source
from jaxstock.data.yearly import Column
from jaxstock.io.translation import Translation
from jaxstock.io.vpa2box.data import Data, Row
from jaxstock.io.vpa2box.parameters import FIXED, FREE, Entry, Parameters, blocks, shared_names
from jaxstock.io.vpa2box.settings import OWN_VARIANCES, Switches
from jaxstock.text import spans

_DISTRIBUTIONS = {
    2: "normal",
    3: "multinomial",
    4: "Poisson",
    5: "chi-square",
    6: "Laplace",
    7: "gamma",
}
_UNITS = {1: "numbers", 2: "biomass"}
_GIVEN, _FRACTIONS, _YEARLY, _SUMMED = 1, 2, 3, 4
_CV_IF_ZERO = 0.1
_SCALE_BOUNDS = (1e-4, 1e4)


def add_indices(into: Translation, parameters: Parameters, data: Data, switches: Switches) -> None:
    own = switches.override == OWN_VARIANCES
    into.set("model.variance", "equal" if own else "added" if switches.added else "scaled")
    into.set("model.variance_by", "index")
    indices: dict[int, dict[str, Any]] = {}
    for (number,), row in sorted(data.definitions.items()):
        if number > data.n_indices:
            raise data.records.error(
                f"the header has only {data.n_indices} indices. Raise it.", row.line
            )
        if row.values[0] != 0 and (index := _index(into, data, number, row, switches)):
            taken = index["name"] in [other["name"] for other in indices.values()]
            into.places["index", len(indices)] = (data.records.path, row.line)
            indices[number] = index | {"name": index["name"] + f" ({number})" * taken}
    if not own:
        for number, index in indices.items():
            _variance(into, index, parameters.blocks["variance scale"][number - 1].source, switches)
    if switches.searched_q:
        _catchabilities(indices, parameters.blocks["catchability"], data, switches.rescaled)
    into.document["index"] = list(indices.values())


def _index(
    into: Translation, data: Data, number: int, row: Row, switches: Switches
) -> dict[str, Any]:
    distribution, units, kind, month, first, last = map(int, row.values)
    name = row.text or f"Index {number}"
    faults = {
        f"the {_DISTRIBUTIONS.get(distribution, f'code {distribution}')} distribution": distribution
        != 1,
        f"units code {units}": units not in _UNITS,
        f"selectivity type {kind}": not _GIVEN <= kind <= _SUMMED,
    }
    for fault in filter(faults.get, faults):
        raise data.records.error(
            f"{fault} is not supported. Use a lognormal index of numbers or biomass with "
            "selectivity type 1 to 4, or switch it off.",
            row.line,
        )
    rows = {
        key[1]: one
        for key, one in sorted(data.values.items())
        if key[0] == number and one.values[0] > 0
    }
    if outside := set(rows) - set(data.years):
        into.notes.append(f"{name}: not used in {spans(outside)}, outside the file's years.")
    if not (rows := {year: one for year, one in rows.items() if year in data.years}):
        into.notes.append(f"{name}: not used, as it has no positive value.")
        return {}
    source = Source(str(data.records.path), {year: one.line for year, one in rows.items()})
    index: dict[str, Any] = {
        "name": name,
        "values": Column([(year, one.values[0]) for year, one in rows.items()], source),
        "ages": [max(first, data.ages[0]), min(last, data.ages[-1])],
        "timing": "mean" if month < 0 else month / 12,
        "units": _UNITS[units],
    }
    if not switches.override:
        for one in rows.values():
            if one.values[1] < 0:
                raise data.records.error("a standard error is not supported. Give a CV.", one.line)
        index["cv"] = Column(
            [(year, one.values[1] or _CV_IF_ZERO) for year, one in rows.items()], source
        )
    elif switches.override != OWN_VARIANCES:
        index["cv"] = switches.override
    if units == 2:
        index["fish_weight"] = data.table(
            data.grid(data.weights, (number,), 0).clip(0), data.weights, (number,)
        )
    return index | _selectivity(data, number, kind, index["ages"][0])


def _selectivity(data: Data, number: int, kind: int, first_age: int) -> dict[str, Any]:
    values = data.grid(data.selectivity, (number,), float(kind == _GIVEN))
    if kind == _GIVEN:
        uniform = (values == 1).all()
        return {} if uniform else {"selectivity": data.table(values, data.selectivity, (number,))}
    share = (values if kind == _FRACTIONS else values / data.catch).clip(0)
    # VPA-2BOX never lets the plus group's share be zero.
    stand_in = 0.001 * share[:, min(first_age - data.ages[0], share.shape[1] - 1) :].mean(axis=1)
    share[:, -1] = np.where(share[:, -1] > 0, share[:, -1], stand_in)
    return {
        "selectivity_from": "partial-catch" if kind == _SUMMED else "yearly-partial-catch",
        "partial_catch": data.table(share * data.catch, data.selectivity, (number,)),
    }


def _variance(into: Translation, index: dict[str, Any], entry: Entry, switches: Switches) -> None:
    entry.require(FIXED, FREE)
    if entry.method == FIXED:
        index["variance_scale"] = abs(entry.start) or float(not switches.added)
        return
    index["variance_group"] = group = str(entry.position + 1)
    name = f"{'added_sd' if switches.added else 'sd_factor'}_{group}"
    into.set(f"model.bounds.{name}", entry.bounds(*_SCALE_BOUNDS), entry.place)


def _catchabilities(
    indices: dict[int, dict[str, Any]], entries: list[Entry], data: Data, rescaled: bool
) -> None:
    runs = {
        number: [
            entries[(number - 1) * len(data.years) + data.years.index(year)]
            for year in index["values"].years
        ]
        for number, index in indices.items()
    }
    shared = shared_names(list(runs.values()), "q")
    for number, run in runs.items():
        values = indices[number]["values"]
        unit = float(np.exp(np.log(values.values).mean())) if rescaled else 1.0
        sources = {entry.source for entry in run}
        others = {entry.source for other, rest in runs.items() if other != number for entry in rest}
        for source in sources & others & set(shared) if rescaled else ():
            if source.method != FIXED:
                raise source.error(
                    "a catchability that rescaled indices share is not supported. Switch "
                    "rescaling off."
                )
        if sources & set(shared) or [source.method for source in sources] != [FREE]:
            indices[number]["catchability"] = blocks(run, values.years, shared, unit)
