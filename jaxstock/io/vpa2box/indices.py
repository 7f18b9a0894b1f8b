"""VPA-2BOX's indices, with their variances and catchabilities."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed, spans
from jaxstock.data.table import Source
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, Note, Serious
from jaxstock.io.translation import Translation
from jaxstock.io.vpa2box.data import Data, Row
from jaxstock.io.vpa2box.parameters import (
    FIXED,
    FREE,
    OWN_VARIANCES,
    PRIOR,
    Entry,
    Parameters,
    Switches,
    blocks,
    shared_names,
)

_DISTRIBUTIONS = {
    2: "normal",
    3: "multinomial",
    4: "Poisson",
    5: "chi-square",
    6: "Laplace",
    7: "gamma",
    12: "standardised-deviate",
}
_UNITS = {1: "numbers", 2: "biomass"}
_GIVEN, _FRACTIONS, _YEARLY, _SUMMED = 1, 2, 3, 4
_CV_IF_ZERO = 0.1
_SCALE_BOUNDS = (1e-4, 1e4)
_WIDE = 1e4  # bounds this many times from the start of q are there only to fill the columns


def add_indices(into: Translation, parameters: Parameters, data: Data, switches: Switches) -> None:
    """Add the indices that are switched on, with their variances and catchabilities."""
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
            if taken:
                index["name"] += f" ({number})"
            indices[number] = index
    for number in sorted({key[0] for key in data.values} - {key[0] for key in data.definitions}):
        line = min(row.line for key, row in data.values.items() if key[0] == number)
        text = f"index {number} has values but no definition, so it is not used. Define it."
        into.notes.append(Serious(text, "index-undefined", data.records.subject_at(line)))
    for number, index in indices.items():
        scale = parameters.blocks["variance scale"][number - 1].source
        scale.require(FIXED, FREE)
        if own:
            _require_no_scaling(scale, switches.added)
        else:
            _variance(into, index, scale, switches)
    if switches.searched_q:
        _catchabilities(into, indices, parameters.blocks["catchability"], data, switches.rescaled)
    into.document["index"] = list(indices.values())


def _index(
    into: Translation, data: Data, number: int, row: Row, switches: Switches
) -> dict[str, Any]:
    """Return the settings of one index, or none if it has no observations."""
    if not all(code.is_integer() for code in row.values):
        raise data.records.error(
            "an index's codes, month and ages must be whole numbers. Correct them.", row.line
        )
    distribution, units, kind, month, first, last = map(int, row.values)
    if not -1 <= month <= 12:
        raise data.records.error(
            f"the timing is {month}. Give the months gone by, or -1 for the year's mean.", row.line
        )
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
        into.notes.append(
            Note(
                f"not used in {spans(outside)}, outside the file's years.",
                "index-years-unused",
                name,
            )
        )
    if not (rows := {year: one for year, one in rows.items() if year in data.years}):
        into.notes.append(Caution("not used, as it has no positive value.", "index-empty", name))
        return {}
    given = {year: data.values.get((number, year)) for year in data.years}
    if zeros := [year for year, one in given.items() if one and one.values[0] == 0]:
        rank = Note if len(zeros) <= len(rows) / 4 else Caution
        into.notes.append(
            rank(f"zero is treated as missing in {spans(zeros)}.", "zero-as-missing", name)
        )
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
        if exact := [year for year, one in rows.items() if not one.values[1]]:
            into.notes.append(
                Caution(
                    f"as in VPA-2BOX, a CV of 0 is read as {_CV_IF_ZERO} in {spans(exact)}.",
                    "zero-cv-replaced",
                    name,
                )
            )
        index["cv"] = Column(
            [(year, one.values[1] or _CV_IF_ZERO) for year, one in rows.items()], source
        )
    elif switches.override != OWN_VARIANCES:
        index["cv"] = switches.override
    if units == 2:
        weights = data.grid(data.weights, (number,), 0)
        _report_negatives(into, data, index, weights, "weight")
        index["fish_weight"] = data.table(weights.clip(0), data.weights, (number,))
    values = data.grid(data.selectivity, (number,), float(kind == _GIVEN))
    if kind != _GIVEN:
        _report_negatives(into, data, index, values, "partial catch")
        partial = _partial_catch(data, values, kind, index["ages"][0])
        index["selectivity_from"] = "partial-catch" if kind == _SUMMED else "yearly-partial-catch"
        index["partial_catch"] = data.table(partial, data.selectivity, (number,))
    elif (values != 1).any():
        index["selectivity"] = data.table(values, data.selectivity, (number,))
    return index


def _report_negatives(
    into: Translation, data: Data, index: dict[str, Any], values: NDArray, what: str
) -> None:
    first, last = index["ages"]
    ages = np.minimum(data.table_ages, data.ages[-1])
    used = np.outer(np.isin(data.years, index["values"].years), (first <= ages) & (ages <= last))
    if cells := data.table(values, {}, ()).cells(used & (values < 0)):
        into.notes.append(
            Caution(
                f"a negative {what} is read as 0 in {listed(cells)}.",
                "negative-as-zero",
                index["name"],
            )
        )


def _partial_catch(data: Data, values: NDArray, kind: int, first_age: int) -> NDArray:
    """Return the catch that gives the fleet the share of each age that it has in VPA-2BOX."""
    share = values if kind == _FRACTIONS else values / data.catch
    plus = len(data.ages) - 1
    first = min(first_age - data.ages[0], plus)
    if kind == _SUMMED:  # a year whose mean share is negative stays out of the sum
        share = share * (share[:, first:].mean(axis=1, keepdims=True) >= 0)
    share = share.clip(0)
    # VPA-2BOX adds the shares of pooled ages, and never lets the plus group's share be zero.
    pooled = share[:, plus:].sum(axis=1)
    share[:, plus:] = np.where(pooled > 0, pooled, 0.001 * share[:, first:].mean(axis=1))[:, None]
    return share * data.catch


def _require_no_scaling(entry: Entry, added: bool) -> None:
    """Refuse a scale that would change a closed-form variance.

    VPA-2BOX scales even a closed-form variance. An estimated scale ends where it does not.
    """
    neutral = 0 if added else 1
    if entry.method == FIXED:
        harmless = abs(entry.start) in (0, neutral)
    else:
        harmless = entry.lower <= neutral <= entry.upper
    if not harmless:
        raise entry.error(
            f"a variance scale that {'adds to' if added else 'multiplies'} the closed-form "
            f"variance of weighting override {OWN_VARIANCES} is not supported. Fix the scale at "
            f"{neutral}, or use another override."
        )


def _variance(into: Translation, index: dict[str, Any], entry: Entry, switches: Switches) -> None:
    if entry.method == FIXED:
        index["variance_scale"] = abs(entry.start) or float(not switches.added)
        return
    index["variance_group"] = group = str(entry.position + 1)
    name = f"{'added_sd' if switches.added else 'sd_factor'}_{group}"
    into.set(f"model.bounds.{name}", entry.bounds(*_SCALE_BOUNDS), entry.place)


def _catchabilities(
    into: Translation,
    indices: dict[int, dict[str, Any]],
    entries: list[Entry],
    data: Data,
    rescaled: bool,
) -> None:
    """Restate each index's yearly catchability parameters as blocks of years."""
    runs = {
        number: [
            entries[(number - 1) * len(data.years) + data.years.index(year)]
            for year in index["values"].years
        ]
        for number, index in indices.items()
    }
    _drop_unobserved_priors(into, [entry for run in runs.values() for entry in run])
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
        first = run[0].source
        wide = first.lower * _WIDE <= first.start <= first.upper / _WIDE
        if sources == {first} and first not in shared and first.method == FREE and wide:
            into.notes.append(
                Note(
                    "A constant catchability with bounds far from its start is found in closed "
                    "form, without those bounds.",
                    "closed-form-catchability",
                )
            )
        else:
            indices[number]["catchability"] = blocks(run, values.years, shared, unit)


def _drop_unobserved_priors(into: Translation, observed: list[Entry]) -> None:
    """VPA-2BOX counts a prior on q only if the year of its own entry has an observation."""
    for source in dict.fromkeys(entry.source for entry in observed):
        if source.method == PRIOR and source not in observed:
            source.method = FREE
            text = (
                "as in VPA-2BOX, this prior on catchability is not used, because its year has no "
                "observation. To use it, move it to a year that has one."
            )
            into.notes.append(Serious(text, "prior-unused", source.subject))
