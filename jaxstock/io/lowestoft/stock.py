"""A stock's Lowestoft files, found through an index file or by their names in a folder."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from jaxstock.errors import InputError
from jaxstock.io import roles
from jaxstock.io.files import InputFiles, files_in
from jaxstock.io.lowestoft import table, tuning
from jaxstock.io.lowestoft.lines import Lines, after_title, header_numbers
from jaxstock.io.lowestoft.table import LowestoftTable
from jaxstock.io.translation import Translation
from jaxstock.text import listed

PLUS_GROUP = {True: "the last age is a plus group", False: "no plus group"}
"""The format has no place for it, so the title of a written catch table says which."""
_FILE_NAME = re.compile(r"[^=\[]*\w\.[a-zA-Z]\w*")
_Found = dict[str, tuple[Path, LowestoftTable]]


def recognise(text: str) -> bool:
    """An index file: a title, a small number, then names of files."""
    first, *names = [line.strip(' \t",;') for line in after_title(text, 4)] or [""]
    named = [_FILE_NAME.match(name) or re.fullmatch(r"\*+|[a-zA-Z]\w*", name) for name in names]
    return len(header_numbers(first)) == 1 and len(names) == 3 and all(named)


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    lines, notes = Lines(text, path), list[str]()
    lines.text("the sex code")
    slots: list[tuple[Path, LowestoftTable] | None] = []
    tunings = []
    while lines.rest:
        name = re.split(r"\s#", lines.text("a name"))[0].strip(' \t\u00a0",;')
        if not name.strip("*"):
            slots.append(None)
            continue
        named = _beside(lines, name)
        content = files.read_text(named)
        if tuning.recognise(content) or len(slots) >= 10:
            tunings.append(named)
        else:
            slots.append((named, table.parse(content, named)))
    found = _by_slot(slots, path, notes)
    if not tunings:
        tunings = _only_tuning_file(path.parent, dict(texts_in(path.parent)))
        notes += [f"{path.name} names no tuning file, so {one.name} is used." for one in tunings]
    return _translation(lines.title or path.stem, found, tunings, files, notes)


def translate_folder(folder: Path, texts: dict[Path, str], files: InputFiles) -> Translation:
    """With no index file, a table's name counts most, as in SAM."""
    claims: dict[str, list[tuple[int, Path]]] = {}
    tables = {
        path: table.parse(text, path) for path, text in texts.items() if _is_table(path, text)
    }
    for path, one in tables.items():
        told = roles.by_title(one.title)
        agreed = told if told == roles.by_code(one.code) else None
        exact, ending = roles.by_name(path.stem), roles.by_name(path.stem, endings=True)
        role = exact or ending or agreed or roles.UNUSED
        claims.setdefault(role, []).append(
            (3 * bool(exact) + bool(ending) + (role == agreed), path)
        )
    found: _Found = {}
    for role in filter(claims.__contains__, roles.SLOTS):
        claimed = claims[role]
        best = [path for score, path in claimed if score == max(claimed)[0]]
        if len(best) > 1:
            raise InputError(
                f"{folder}: {listed([path.name for path in best])} could each be the "
                f"{roles.spoken(role)}. Move one away, or give an index file that names the tables."
            )
        files.read_text(best[0])
        found[role] = best[0], tables[best[0]]
    notes = [
        f"{path.name} is read as the {roles.spoken(role)}, by its name, but its title and type "
        f"code say {roles.spoken(told)}. Check it."
        for role, (path, one) in found.items()
        if (told := roles.by_title(one.title)) and role != told == roles.by_code(one.code)
    ]
    tunings, used = _only_tuning_file(folder, texts), {path for path, _ in found.values()}
    alike = {path for path in texts if path.suffix in {one.suffix for one in used}}
    if unused := {*tables, *alike} - {*used, *tunings}:
        notes.append(f"Not used: {listed(sorted(path.name for path in unused))}.")
    if roles.CATCH not in found:
        raise InputError(
            f"{folder}: found no catch at age. Name its table cn.dat, or give an index file."
        )
    return _translation(folder.resolve().name, found, tunings, files, notes)


def texts_in(folder: Path) -> Iterator[tuple[Path, str]]:
    """The folder's text files. Only those that are then used count as inputs."""
    for path in files_in(folder):
        try:
            yield path, InputFiles().read_text(path)
        except InputError:
            if _has_usual_name(path):
                raise


def _has_usual_name(path: Path) -> bool:
    known = path.stem.lower() == "survey" or roles.by_name(path.stem) in roles.SLOTS
    return known and path.suffix.lower() == ".dat"


def _is_table(path: Path, text: str) -> bool:
    """A damaged table must be reported, and not passed over."""
    expected = _has_usual_name(path) and path.stem.lower() != "survey"
    return table.recognise(text) or (expected and not tuning.recognise(text))


def _only_tuning_file(folder: Path, texts: dict[Path, str]) -> list[Path]:
    usual = [path for path in texts if path.name.lower() == "survey.dat"]
    found = usual or [path for path, text in texts.items() if tuning.recognise(text)]
    if len(found) > 1:
        raise InputError(
            f"{folder}: {listed([path.name for path in found])} are all tuning files. Name one on "
            "the last line of an index file, or move the others away."
        )
    return found


def _beside(lines: Lines, name: str) -> Path:
    """Index files often spell a name in another case, or with another computer's folder."""
    folder, given = lines.path.parent, Path(name.replace("\\", "/"))
    for parent in ((folder / given).parent, folder):
        same = [path for path in files_in(parent) if path.name.lower() == given.name.lower()]
        if len(same) == 1 or (parent / given.name) in same:
            return same[0] if len(same) == 1 else parent / given.name
    raise lines.error(
        f"there is no file '{name:.80}' beside it. Correct the name, or add the file."
    )


def _by_slot(
    slots: list[tuple[Path, LowestoftTable] | None], index: Path, notes: list[str]
) -> _Found:
    """Position, name, title and type code are each wrong at times, so they vote."""
    totals = [slot for slot in slots if slot and slot[1].layout == table.BY_YEAR]
    has_first = bool(slots) and (slots[0] is None or slots[0][1].values.shape[1] == 1)
    has_first = has_first or bool(totals) or (len(slots) >= 8 and None not in slots[:8])
    paths, found = [slot[0] for slot in slots if slot], _Found()
    for placed, slot in zip(roles.SLOTS[not has_first :], slots, strict=False):
        if slot is None:
            continue
        path, one = slot
        votes = Counter({placed: 4 if paths.count(path) == 1 else 100})
        votes[roles.by_name(path.stem, endings=True) or ""] += 4
        votes[roles.by_title(one.title) or ""] += 3
        votes[roles.by_code(one.code) or ""] += 2
        role = max(roles.SLOTS, key=lambda role: (votes[role], role == placed))
        if role in found:
            raise InputError(
                f"{index}: {found[role][0].name} and {path.name} both seem to hold the "
                f"{roles.spoken(role)}. List the files in the order "
                f"{listed(list(map(roles.spoken, roles.SLOTS)))}, and correct their type codes."
            )
        if rivals := [other for other in roles.SLOTS if other != role and votes[other] >= 4]:
            notes.append(
                f"{path.name} is read as the {roles.spoken(role)}, though its place in "
                f"{index.name}, name or title suggests the {roles.spoken(rivals[0])}. Check it."
            )
        found[role] = slot
    if roles.CATCH not in found:
        raise InputError(f"{index}: names no table of catch at age. List it after the landings.")
    return found


def _translation(
    title: str, found: _Found, tunings: Iterable[Path], files: InputFiles, notes: list[str]
) -> Translation:
    translation = Translation({"title": title}, notes, needs_model=True)
    for role, (path, one) in found.items():
        notes += one.notes
        if role == roles.CATCH and one.layout != table.FULL:
            raise InputError(f"{path}: has layout {one.layout}. Give the catch by year and age.")
        if role not in (roles.LANDINGS, *roles.SLOTS[4:]) and one.layout == table.BY_YEAR:
            raise InputError(f"{path}: has yearly totals. Give the {roles.spoken(role)} by age.")
        value = one.as_column() if role == roles.LANDINGS else one.as_biology()
        translation.set(f"stock.{role}", value, (path, None))
    catch = found[roles.CATCH][1]
    stated = [answer for answer, words in PLUS_GROUP.items() if words in catch.title]
    translation.set("stock.plus_group", all(stated))
    if not stated:
        translation.assumed["stock", "plus_group"] = (
            f"Age {catch.ages[-1]} is taken as a plus group, as Lowestoft files do not say. If it "
            "is a single age, set stock.plus_group = false."
        )
    indices = translation.document["index"] = []
    for path in tunings:
        fleets, remarks = tuning.parse(files.read_text(path), path)
        notes += remarks
        for fleet in fleets:
            translation.places["index", len(indices)] = path, None
            indices.append(_index(fleet, found, notes))
    return translation


def _index(fleet: tuning.Fleet, found: _Found, notes: list[str]) -> dict[str, Any]:
    entry = {"name": fleet.name, "values": fleet.index(), "timing": tuning.timing_of(fleet.period)}
    if fleet.ages is not None:
        return entry
    ages, units = found[roles.CATCH][1].ages, "ssb" if "maturity" in found else "biomass"
    notes.append(
        f"{fleet.name}: has no ages, and is taken as an index of "
        f"{'spawning' if units == 'ssb' else 'total'} biomass. If it is not, change its units."
    )
    return entry | {"ages": [ages[0], ages[-1]], "units": units}
