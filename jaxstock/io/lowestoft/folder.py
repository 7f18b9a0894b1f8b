"""Lowestoft files in a folder with no index file. A table's name counts most, as in SAM."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxstock._base.text import listed
from jaxstock.errors import Caution, InputError, Message, Note, Serious
from jaxstock.io.files import InputFiles, files_in
from jaxstock.io.folders import removals, roles
from jaxstock.io.folders.unused import Unused
from jaxstock.io.lowestoft import table, tuning
from jaxstock.io.lowestoft.lines import Lines
from jaxstock.io.lowestoft.table import LowestoftTable
from jaxstock.io.sam import entries as sam
from jaxstock.io.translation import Translation

# A stock from its Lowestoft tables, once the role of each is known.


PLUS_GROUP = {True: "the last age is a plus group", False: "no plus group"}
"""The format has no place for it, so the title of a written catch table says which."""
_NUMBERS = (roles.CATCH, roles.LANDED, roles.DISCARDED)
_WEIGHTS = ("weight", roles.CATCH_WEIGHT, roles.LANDED_WEIGHT, roles.DISCARDED_WEIGHT)


class File(NamedTuple):
    """A Lowestoft table and the path that it was read from."""

    path: Path
    table: LowestoftTable

    @property
    def is_of_the_whole_catch(self) -> bool:
        """Whether these yearly totals say that they are more than the landings."""
        return self.table.code == 24 or bool(re.search(r"\bcatch", self.table.title.lower()))


Found = dict[str, File]
"""By role."""


def stock_from(
    title: str, found: Found, tunings: list[Path], files: InputFiles, unused: Unused
) -> Translation:
    """Make a stock from its tables and tuning files, once the role of each is known."""
    made = Translation(
        {"title": title, "index": []}, needs_model=True, simple_kind="adapt", names_unused=True
    )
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
    """Add each fleet of a tuning file as an index."""
    fleets, notes = tuning.parse(files.read_text(path), path)
    made.notes += notes
    for fleet in fleets:
        add_fleet(made, fleet, path)


def add_fleet(made: Translation, fleet: tuning.Fleet, path: Path) -> None:
    """Add a fleet as an index by age or, if it has no ages, of biomass."""
    made.places["index", len(made.document["index"])] = path, None
    made.document["index"].append(_index(fleet, made))


def _index(fleet: tuning.Fleet, made: Translation) -> dict[str, Any]:
    entry = {"name": fleet.name, "values": fleet.index()}
    stock = made.document["stock"]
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


_ROLES = (*roles.SLOTS, *roles.PARTS, roles.LANDED_FRACTION)
_USUAL_NAME = re.compile(
    r"(la|cn|cw|sw|nm|mo|pf|pm|ln|dn|caton|canum|lanum|disnum|weca|west|natmor|matprop|[fm]prop)"
    r"\.dat"
)
NO_VALUES = "every value is missing"
SAM_CONFIGURATION = "SAM's configuration: give it as the input to fit that model"


def translate(
    folder: Path, texts: dict[Path, str], files: InputFiles, read: Sequence[Path] = ()
) -> Translation:
    """Read a folder of Lowestoft files. ``read`` are files there that another reader has used."""
    unused = Unused()
    notes = list[Message]()
    claims: dict[str, list[tuple[int, File]]] = {}
    tables = [File(x, table.parse(text, x)) for x, text in texts.items() if is_table(x, text)]
    for file in tables:
        role, score = claim(file)
        if file.table.is_blank:
            unused.add(file.path.name, NO_VALUES, Serious if role in roles.SLOTS[3:] else Caution)
        elif role in _ROLES:
            claims.setdefault(role, []).append((score, file))
        elif role in roles.NOT_INPUT:
            unused.add(file.path.name, roles.NOT_INPUT[role], Note)
        else:
            unused.add(file.path.name, "its name, title and type code do not agree on a role")
    found: Found = {}
    for role in filter(claims.__contains__, _ROLES):
        found[role] = _best(folder, role, claims[role], unused)
    _find_landings(found)
    if roles.CATCH not in found and roles.LANDED not in found:
        raise InputError(
            f"{folder}: none of {listed([file.path.name for file in tables])} holds a catch at "
            "age. Name its table cn.dat, or give an index file."
        )
    for role, (path, one) in found.items():
        told = roles.of_whole_catch(roles.by_title(one.title))
        if role in roles.SLOTS and told and role != told == roles.by_code(one.code):
            notes.append(
                Serious(
                    f"{path.name} is read as the {roles.spoken(role)}, by its name, but its title "
                    f"and type code say {roles.spoken(told)}. Check it.",
                    "table-role-in-doubt",
                )
            )
    tunings = only_tuning_file(folder, texts)
    for path in (x for x, text in texts.items() if x not in tunings and tuning.recognise(text)):
        unused.add(path.name, f"a tuning file beside {tunings[0].name}")
    known = [path for path, text in texts.items() if is_table(path, text) or tuning.recognise(text)]
    for path in (x for x, text in texts.items() if x not in read and sam.recognise(text)):
        unused.add(path.name, SAM_CONFIGURATION, Note)
        known.append(path)
    unused.add_rest(
        folder, [*known, *tunings, *read], "not in Lowestoft form, which the stock is read from"
    )
    made = stock_from(folder.resolve().name, found, tunings, files, unused)
    made.notes += notes
    return made


def claim(file: File) -> tuple[str | None, int]:
    """Return a table's role, and how strong the signs of it are."""
    name = file.path.stem
    one = file.table
    told, coded = roles.by_title(one.title), roles.by_code(one.code)
    agreed = told if roles.of_whole_catch(told) == coded or told in roles.PARTS[2:] else None
    exact = roles.by_name(name)
    named = exact or roles.by_last_word(name)
    role = named or roles.FLR_CODES.get(one.code) or roles.by_ending(name) or agreed
    if role == "other" and agreed in roles.PARTS:
        role = agreed
    if role == roles.LANDINGS and one.code in (2, 25) and one.values.shape[1] > 1:
        role = roles.LANDED if one.code == 2 else roles.CATCH
    if one.layout == table.BY_YEAR:
        totals = {roles.CATCH: roles.LANDINGS, roles.LANDED: roles.LANDINGS}
        role = (totals | {roles.DISCARDED: "discard_totals"}).get(role or "", role)
    return role, 3 * bool(exact) + (role == roles.by_ending(name)) + (role == agreed)


def has_catch(paths: list[Path], texts: dict[Path, str]) -> bool:
    """Return whether any of these is the catch, going by names and titles alone."""
    told = [roles.by_ending(path.stem) for path in paths]
    told += [roles.by_title(Lines(texts[path], path).title) for path in paths]
    return roles.CATCH in map(roles.of_whole_catch, told)


def texts_in(folder: Path) -> Iterator[tuple[Path, str]]:
    """Return the folder's text files. Only those that are then used count as inputs."""
    for path in files_in(folder):
        try:
            yield path, InputFiles().read_text(path)
        except InputError:
            if _has_usual_name(path) or path.name.lower() == "survey.dat":
                raise


def is_table(path: Path, text: str) -> bool:
    """Return whether a file is meant as a Lowestoft table.

    A damaged table must be reported, and not passed over.
    """
    return table.recognise(text) or (_has_usual_name(path) and not tuning.recognise(text))


def only_tuning_file(folder: Path, texts: dict[Path, str]) -> list[Path]:
    """Return the folder's tuning file, if it has one. Several are refused."""
    usual = [path for path in texts if path.name.lower() == "survey.dat"]
    found = usual or [path for path, text in texts.items() if tuning.recognise(text)]
    if len(found) > 1:
        raise InputError(
            f"{folder}: {listed([path.name for path in found])} are all tuning files. Name one on "
            "the last line of an index file, or move the others away."
        )
    return found


def _has_usual_name(path: Path) -> bool:
    return bool(_USUAL_NAME.fullmatch(path.name.lower()))


def _best(folder: Path, role: str, claims: list[tuple[int, File]], unused: Unused) -> File:
    if role == roles.LANDINGS:  # only a check, so a tie is not worth a refusal
        best = [max(claims, key=lambda claim: (claim[1].is_of_the_whole_catch, claim[0]))[1]]
    else:
        best = [file for score, file in claims if score == max(score for score, _ in claims)]
    if len(best) > 1:
        raise InputError(
            f"{folder}: {listed([file.path.name for file in best])} could each be the "
            f"{roles.spoken(role)}. Move one away, or name the tables in an assessment.toml, "
            f'as in:\n\n[stock]\n{role} = "{best[0].path.name}"'
        )
    for _, file in claims:
        if file is not best[0]:
            rank = Caution if role in (roles.CATCH, roles.LANDED, roles.DISCARDED) else Note
            unused.add(file.path.name, f"{best[0].path.name} holds the {roles.spoken(role)}", rank)
    return best[0]


def _find_landings(found: Found) -> None:
    """Tell the landings from the catch.

    Beside discards, a table with the catch's name holds the landings if its title says so.
    """
    if roles.DISCARDED not in found or roles.LANDED in found or roles.CATCH not in found:
        return
    if roles.by_title(found[roles.CATCH].table.title) in (roles.LANDED, roles.LANDINGS):
        found[roles.LANDED] = found.pop(roles.CATCH)
        if roles.CATCH_WEIGHT in found and roles.LANDED_WEIGHT not in found:
            found[roles.LANDED_WEIGHT] = found.pop(roles.CATCH_WEIGHT)
