"""SAM's fleets that have no ages, each of which observes what its ``keyBiomassTreat`` says."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxstock.data.table import Table
from jaxstock.io.folders import roles
from jaxstock.io.sam.model import Configuration
from jaxstock.io.timing import timings_of
from jaxstock.io.translation import Translation

_SSB, _LANDINGS, _MEAN_F = 0, 4, 10
_UNITS = {
    _SSB: "ssb",
    1: "catch",
    2: "exploitable-biomass",
    3: "catch",
    _LANDINGS: "catch",
    5: "biomass",
    6: "numbers",
    _MEAN_F: "f",
}
_ROUNDING = 1.001


def treatments_of(indices: Sequence[dict[str, Any]], config: Configuration) -> list[int | None]:
    """Return the ``keyBiomassTreat`` of each index, or None if it is by age."""
    codes = config.optional("keyBiomassTreat", len(indices) + 1)[1:] or [_SSB] * len(indices)
    found = [code if "ages" in index else None for index, code in zip(indices, codes, strict=True)]
    for index, code in zip(indices, found, strict=True):
        if code is not None and code not in _UNITS:
            fault = f"is {code} for {index['name']}, which has no ages. Use 0 to 6, or 10."
            raise config["keyBiomassTreat"].error(fault)
    return found


def restate(made: Translation, position: int, treatment: int, config: Configuration) -> None:
    """Give an index the units, timing and ages that its code means."""
    index = made.document["index"][position]
    index["units"] = units = _UNITS[treatment]
    made.assumed.pop(("index", position, "units"), None)
    (timing,) = timings_of(index["values"], units)
    # SAM takes the middle of a survey's period.
    index["timing"] = 0.5 if timing == "mean" and units in ("biomass", "numbers") else timing
    first = config.ages[0]
    index["ages"][0] = min(index["ages"][0], first) if treatment == _SSB else first
    if treatment == _LANDINGS:
        index["fish_weight"] = _landed_weight(made, index, config)
    if treatment == _MEAN_F:
        index["ages"] = config["fbarRange"].whole_numbers(2)
        # A group that is shared with another fleet names this index by its first age.
        for groups in made.document["model"]["indices"][index["name"]].values():
            if isinstance(groups, dict):
                groups.update(dict.fromkeys(groups, str(index["ages"][0])))


def _landed_weight(made: Translation, index: dict[str, Any], config: Configuration) -> Table:
    """Return the weight that is landed for each fish caught."""
    years, given = index["values"].years, made.tables_as_read
    shape = len(years), len(config.ages)
    fraction, weight = (
        x.on_grid(years, config.ages) if isinstance(x, Table) else np.full(shape, x)
        for x in (given.get(role, np.nan) for role in (roles.LANDED_FRACTION, roles.LANDED_WEIGHT))
    )
    landed = fraction.clip(0) * weight.clip(0)
    if np.isnan(landed[index["values"].values > 0]).any() or (fraction > _ROUNDING).any():
        raise config["keyBiomassTreat"].error(
            f"makes {index['name']} the total landings, which needs the landed fraction and the "
            "weights of the landings in each of its years. Give them in lf.dat and lw.dat."
        )
    return Table(landed, years=years, ages=config.ages)
