"""The index file, which lists a stock's Lowestoft files: in the classic order, or as FLR does."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from jaxstock._base.text import listed
from jaxstock.errors import InputError, Message, Note, Serious
from jaxstock.io.files import InputFiles, files_in
from jaxstock.io.folders import roles
from jaxstock.io.folders.unused import Unused
from jaxstock.io.lowestoft import folder, table, tuning
from jaxstock.io.lowestoft.folder import File, Found
from jaxstock.io.lowestoft.lines import Lines, after_title, header_numbers
from jaxstock.io.translation import Translation

_FILE_NAME = re.compile(r"[^=\[]*\w\.[a-zA-Z]\w*")
_STARTING_VALUES = (8, 9)  # the places of F at the oldest age and in the last year
_KINDS = (*roles.SLOTS, *roles.PARTS[2:], roles.LANDED_FRACTION, "discard_totals", "results")
"""Roles, with the landings not yet told from the catch."""
_LANDED = {roles.CATCH: roles.LANDED, roles.CATCH_WEIGHT: roles.LANDED_WEIGHT}


def recognise(text: str) -> bool:
    """Recognise an index file by its title, a small number, and then names of files."""
    first, *names = [line.strip(' \t",;') for line in after_title(text, 4)] or [""]
    named = [_FILE_NAME.match(name) or re.fullmatch(r"\*+|[a-zA-Z]\w*", name) for name in names]
    return len(header_numbers(first)) == 1 and len(names) == 3 and all(named)


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    """Read the stock whose files an index file lists."""
    lines = Lines(text, path)
    unused = Unused()
    notes = list[Message]()
    slots, tunings, known = _listed_files(lines, unused)
    found = _by_role(_by_kind(slots, path, notes, unused), path, notes, unused)
    texts = dict(folder.texts_in(path.parent)) if not tunings else _texts_beside(path)
    if not tunings:
        tunings = folder.only_tuning_file(path.parent, texts)
        notes += [
            Note(f"{path.name} names no tuning file, so {x.name} is used.", "tuning-file-found")
            for x in tunings
        ]
    known += [path, *tunings]
    for other in (x for x, text in texts.items() if x not in known and table.recognise(text)):
        with suppress(InputError):
            role = folder.claim(File(other, table.parse(texts[other], other)))[0]
            if role in (roles.CATCH, roles.DISCARDED) and role not in found:
                reason = f"{path.name} does not list it, though it holds the {roles.spoken(role)}"
                unused.add(other.name, f"{reason}. List it, if discards are to count", Serious)
                known.append(other)
    unused.add_rest(path.parent, known, f"not listed in {path.name}")
    made = folder.stock_from(lines.title or path.stem, found, tunings, files, unused)
    made.notes += notes
    return made


def _texts_beside(index: Path) -> dict[Path, str]:
    texts = {}
    for path in files_in(index.parent):
        with suppress(InputError):
            texts[path] = InputFiles().read_text(path)
    return texts


def _listed_files(lines: Lines, unused: Unused) -> tuple[list[File | None], list[Path], list[Path]]:
    """Return the table in each place, the tuning files, and every file that is listed."""
    lines.text("the sex code")
    slots: list[File | None] = []
    tunings, known = [], []
    while lines.rest:
        name = re.split(r"\s#", lines.text("a name"))[0].strip(' \t\u00a0",;')
        if not name.strip("*"):
            slots.append(None)
            continue
        given = PureWindowsPath(name)  # which knows both kinds of slash
        role = roles.by_name(given.stem) or roles.by_last_word(given.stem)
        is_optional = len(slots) >= _STARTING_VALUES[0] and role in (
            *roles.NOT_INPUT,
            roles.LANDINGS,
        )
        is_optional |= (
            len(slots) in _STARTING_VALUES and role is None and not _is_tuning(given.name)
        )
        path = None
        try:
            known.append(path := _beside(lines, name))
            content = InputFiles().read_text(path)
            is_last = len(slots) > _STARTING_VALUES[-1] and role in (None, roles.INDEX)
            if tuning.recognise(content) or (is_last and not table.recognise(content)):
                tunings.append(path)
            else:
                slots.append(File(path, table.parse(content, path)))
        except InputError:
            if is_optional:
                need = "starting values, results and totals are not needed"
                unused.add(given.name, f"listed but absent or unreadable; {need}")
            elif len(slots) > _STARTING_VALUES[-1] and role in _LANDED and not path:
                unused.add(
                    given.name, "listed but absent, so the landings and discards stand in", Serious
                )
            else:
                raise
            slots.append(None)
    return slots, tunings, known


def _is_tuning(name: str) -> bool:
    return bool(re.search("tun|fleet", name, re.IGNORECASE))


def _beside(lines: Lines, name: str) -> Path:
    """Find a listed file.

    Index files often spell a name in another case, or with another computer's folder.
    """
    here = lines.path.parent
    given = Path(name.replace("\\", "/"))
    for parent in ((here / given).parent, here):
        same = [path for path in files_in(parent) if path.name.lower() == given.name.lower()]
        if len(same) == 1 or (parent / given.name) in same:
            return same[0] if len(same) == 1 else parent / given.name
    raise lines.error(
        f"there is no file '{name:.80}' beside it. Correct the name, or add the file."
    )


def _by_kind(
    slots: list[File | None], index: Path, notes: list[Message], unused: Unused
) -> dict[str, list[File]]:
    """Group the tables by what they hold.

    Position, name, title and type code are each wrong at times, so they vote.
    """
    has_first = bool(slots) and (slots[0] is None or slots[0].table.values.shape[1] == 1)
    has_first |= any(slot and slot.table.layout == table.BY_YEAR for slot in slots[:8])
    has_first |= len(slots) >= 8 and None not in slots[:8] and not _is_coded(slots[0], 2, 25)
    places = dict(enumerate(roles.SLOTS[not has_first :]))
    paths = [slot.path for slot in slots if slot]
    kinds = dict[str, list[File]]()
    for position, slot in enumerate(slots):
        if slot is None:
            continue
        path, one = slot
        placed = places.get(position, "results")
        votes = Counter({placed: 100 if paths.count(path) > 1 else 4 if position in places else 3})
        votes[roles.of_whole_catch(roles.by_ending(path.stem)) or ""] += 4
        votes[roles.of_whole_catch(roles.by_title(one.title)) or ""] += 3
        votes[roles.by_code(one.code) or ""] += 8 if one.code in roles.FLR_CODES else 2
        kind = max(_KINDS, key=lambda kind: (votes[kind], kind == placed))
        if position not in places and one.code not in roles.FLR_CODES and kind in kinds:
            kind = kind if kind in _LANDED and votes[kind] > 6 else "results"
        if kind == roles.DISCARDED and one.layout == table.BY_YEAR:
            kind = "discard_totals"
        if one.is_blank:
            unused.add(path.name, folder.NO_VALUES, Serious if kind in roles.SLOTS[3:] else Note)
        elif kind in roles.NOT_INPUT:
            unused.add(path.name, roles.NOT_INPUT[kind], Note)
        else:
            kinds.setdefault(kind, []).append(slot)
            rivals = [x for x in roles.SLOTS if x != kind and votes[x] >= 4]
            if rivals and not (one.code in roles.FLR_CODES and rivals == [placed]):
                notes.append(
                    Serious(
                        f"{path.name} is read as the {roles.spoken(kind)}, though its place in "
                        f"{index.name}, name or title suggests the {roles.spoken(rivals[0])}. "
                        "Check it.",
                        "table-role-in-doubt",
                    )
                )
    return kinds


def _is_coded(slot: File | None, *codes: int) -> bool:
    return slot is not None and slot.table.code in codes


def _by_role(
    kinds: dict[str, list[File]], index: Path, notes: list[Message], unused: Unused
) -> Found:
    """Give each table its role in the stock.

    Type codes 2 and 3 are the catch in the classic files, and the landings beside FLR's.
    """
    if roles.CATCH not in kinds:
        raise InputError(f"{index}: names no catch at age. List its file second.")
    totals = kinds.pop(roles.LANDINGS, [])
    found = {roles.LANDINGS: max(totals, key=lambda x: x.is_of_the_whole_catch)} if totals else {}
    for file in (file for file in totals if file is not found[roles.LANDINGS]):
        unused.add(file.path.name, f"{found[roles.LANDINGS].path.name} has the yearly totals", Note)
    has_flr_codes = any(x.table.code in (22, 25) for listed in kinds.values() for x in listed)
    for kind, claimants in kinds.items():
        for file in claimants:
            signs = (roles.by_name(file.path.stem), roles.by_title(file.table.title))
            by_code = has_flr_codes and file.table.code in (2, 3)
            is_landed = file.table.code not in (25, 26) and (by_code or _LANDED.get(kind) in signs)
            role = _LANDED[kind] if kind in _LANDED and is_landed else kind
            if role in found:
                raise InputError(
                    f"{index}: {found[role].path.name} and {file.path.name} both seem to hold the "
                    f"{roles.spoken(kind)}. List the files in the order "
                    f"{listed(list(map(roles.spoken, roles.SLOTS)))}, and correct their type codes."
                )
            if role == roles.LANDED and len(claimants) == 1 and by_code and signs[1] == kind:
                notes.append(
                    Serious(
                        f"{file.path.name} is read as the landings, by its type code, and the "
                        "discards are added to it. Its title says catch: if it has the discards "
                        "already, change its type code to 25.",
                        "landings-by-type-code",
                    )
                )
            found[role] = file
    return found
