"""A stock from its Lowestoft tables, once the role of each is known."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from jaxstock.errors import Caution, InputError, Note
from jaxstock.io.files import InputFiles
from jaxstock.io.folders import removals, roles
from jaxstock.io.folders.unused import Unused
from jaxstock.io.lowestoft import table, tuning
from jaxstock.io.lowestoft.table import LowestoftTable
from jaxstock.io.translation import Translation

PLUS_GROUP = {True: "the last age is a plus group", False: "no plus group"}
"""The format has no place for it, so the title of a written catch table says which."""
_NUMBERS = (roles.CATCH, roles.LANDED, roles.DISCARDED)
_WEIGHTS = ("weight", roles.CATCH_WEIGHT, roles.LANDED_WEIGHT, roles.DISCARDED_WEIGHT)


class File(NamedTuple):
    path: Path
    table: LowestoftTable

    @property
    def is_of_the_whole_catch(self) -> bool:
        """Of yearly totals, whether they say that they are more than the landings."""
        return self.table.code == 24 or bool(re.search(r"\bcatch", self.table.title.lower()))


Found = dict[str, File]
"""By role."""


def translation(
    title: str, found: Found, tunings: list[Path], files: InputFiles, unused: Unused
) -> Translation:
    made = Translation({"title": title, "index": []}, needs_model=True, names_unused=True)
    for role, (path, one) in found.items():
        files.read_text(path)
        made.notes += one.notes
        if role in _NUMBERS and one.layout != table.FULL and one.values.any():
            raise InputError(
                f"{path}: has layout {one.layout}. Give the {roles.spoken(role)} for each year."
            )
        if role in _WEIGHTS and one.layout == table.BY_YEAR:
            raise InputError(f"{path}: has yearly totals. Give the {roles.spoken(role)} by age.")
        value: Any = one.as_table() if role in _NUMBERS else one.as_biology()
        made.set(
            f"stock.{role}", one.as_column() if role == roles.LANDINGS else value, (path, None)
        )
    removals.settle(made, unused)
    catch = (found.get(roles.CATCH) or found[roles.LANDED]).table
    stated = [answer for answer, words in PLUS_GROUP.items() if words in catch.title]
    made.set("stock.plus_group", all(stated))
    if not stated:
        made.assumed["stock", "plus_group"] = Note(
            f"Age {catch.ages[-1]} is taken as a plus group, as Lowestoft files do not say. If it "
            "is a single age, set stock.plus_group = false.",
            "plus-group-assumed",
        )
    for path in tunings:
        add_fleets(made, path, files)
    made.notes += unused.messages()
    return made


def add_fleets(made: Translation, path: Path, files: InputFiles) -> None:
    """Each fleet of a tuning file, as an index."""
    fleets, notes = tuning.parse(files.read_text(path), path)
    made.notes += notes
    for fleet in fleets:
        made.places["index", len(made.document["index"])] = path, None
        made.document["index"].append(_index(fleet, made))


def _index(fleet: tuning.Fleet, made: Translation) -> dict[str, Any]:
    entry, stock = {"name": fleet.name, "values": fleet.index()}, made.document["stock"]
    if fleet.ages is not None:
        return entry | {"timing": tuning.timing_of(fleet.period)}
    # Its timing is filled in later, as it depends on units that the user may yet override.
    ages = [age for role in _NUMBERS if role in stock for age in stock[role].ages]
    units = "ssb" if "maturity" in stock else "biomass"
    meaning = "SSB at spawning" if units == "ssb" else "total biomass"
    if units == "ssb" and any(fleet.period):
        meaning += f", whatever its period of {fleet.period[0]:g} to {fleet.period[1]:g}"
    made.assumed["index", len(made.document["index"]), "units"] = Caution(
        f"has no ages, and is taken as an index of {meaning}. If it is not, set its "
        "units or timing.",
        "index-units-assumed",
        fleet.name,
    )
    return entry | {"ages": [min(ages), max(ages)], "units": units}
