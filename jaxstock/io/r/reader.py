"""Find the assessment among the objects in R's files, and translate it."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from jaxstock._base.text import listed, suggestion
from jaxstock.errors import InputError, Note
from jaxstock.io.files import InputFiles, UnreadableFileError, files_in
from jaxstock.io.folders.unused import Unused
from jaxstock.io.r import flr, sam_fit, spict_input
from jaxstock.io.r.objects import Value, objects_in
from jaxstock.io.translation import Translation

_R_FILE = re.compile(r"(?P<file>.*?\.(?:rds|rda|rdata))(?:#(?P<names>.*))?", re.IGNORECASE)
_MAX_DEPTH = 3  # of lists within lists

SAM_FIT, SAM_DATA, SAM_CONFIGURATION = "a SAM fit", "SAM's data", "SAM's configuration"
SPICT_FIT, SPICT_INPUT = "a SPiCT fit", "SPiCT's input"
STOCK, INDICES, INDEX = "an FLStock", "FLIndices", "an FLIndex"
_KINDS: dict[str, Callable[[Value], bool]] = {
    SAM_FIT: sam_fit.is_fit,
    SAM_DATA: sam_fit.is_data,
    SAM_CONFIGURATION: sam_fit.is_configuration,
    SPICT_FIT: spict_input.is_fit,
    SPICT_INPUT: spict_input.is_input,
    STOCK: flr.is_stock,
    INDICES: flr.is_indices,
    INDEX: flr.is_index,
}
_WHOLE = (SAM_FIT, SAM_DATA, SPICT_FIT, SPICT_INPUT, STOCK)
"""The kinds that hold a catch. The others only go with one of these."""
_HELD_BY = {SAM_DATA: SAM_FIT, SPICT_INPUT: SPICT_FIT}


class _Found(NamedTuple):
    """An object that jaxstock reads, and the name that chooses it: ``fits.base``, in a list."""

    kind: str
    name: str
    value: Value

    def __str__(self) -> str:
        return f"{self.value.path.name}#{self.name} ({self.kind})"


def is_r_file(path: Path) -> bool:
    """Recognise one of R's files by its ending, which the names of objects may follow."""
    return bool(_R_FILE.fullmatch(path.name))


def translate(given: Path, files: InputFiles) -> tuple[Path, Translation]:
    """Read ``FILE`` or ``FILE#name,name``, and return the file with its assessment."""
    parts = _R_FILE.fullmatch(given.name)
    path = given.with_name(parts["file"]) if parts else given
    objects = objects_in(path, files)
    found = [x for value in objects for x in _search(value, value.name)]
    if not found:
        held = listed([f"{x.name} ({[*x.classes, x.kind_of_value][0]})" for x in objects], 8)
        raise InputError(
            f"{path}: has no SAM fit, FLStock or SPiCT input, but {held or 'nothing'}. Save one of "
            "those in R, as with saveRDS(fit, 'fit.rds'), or write the data as CSV tables."
        )
    names = parts["names"].split(",") if parts and parts["names"] else []
    chosen = [_named(found, name.strip(), path) for name in names]
    whole = _whole(chosen if any(x.kind in _WHOLE for x in chosen) else found, path)
    parts_of_it = _companions(whole, chosen, are_named=True) or _companions(whole, found)
    if whole.kind in (STOCK, SAM_DATA) and not parts_of_it:
        parts_of_it = _beside(whole, files)
    made = _translated(whole, parts_of_it, path.stem.lstrip("."))
    _note_what_is_read(made, [whole, *parts_of_it], found)
    return path, made


def translate_folder(folder: Path, files: InputFiles) -> Translation | None:
    """Read the one assessment in a folder's R files, if they have any."""
    found, faults = _in_files(filter(is_r_file, files_in(folder)))
    if faults:  # the damaged one may be the assessment, or hold its indices
        raise faults[0]
    if not found:
        return None
    whole = _whole(found, folder)
    used = [whole, *_companions(whole, found)]
    for one in used:
        files.read_bytes(one.value.path)
    made = _translated(whole, used[1:], folder.resolve().name)
    _note_what_is_read(made, used, found)
    unused = Unused()
    unused.add_rest(folder, [x.value.path for x in found], "no part of the assessment in R's files")
    made.notes += unused.messages()
    return made


def _search(value: Value, name: str, depth: int = 0) -> Iterator[_Found]:
    if kind := next((kind for kind, test in _KINDS.items() if test(value)), None):
        yield _Found(kind, name, value)
    elif depth < _MAX_DEPTH:
        for own, element in value.items():
            yield from _search(element, f"{name}.{own}", depth + 1)


def _in_files(paths: Iterable[Path]) -> tuple[list[_Found], list[UnreadableFileError]]:
    """Search several files. Only those that are then used count as inputs."""
    found, faults = [], []
    for path in paths:
        try:
            found += [x for one in objects_in(path, InputFiles()) for x in _search(one, one.name)]
        except UnreadableFileError as error:
            faults.append(error)
    return found, faults


def _named(found: list[_Found], name: str, path: Path) -> _Found:
    names = [x.name for x in found]
    if name not in names:
        raise InputError(f"{path}: has no '{name}' that jaxstock reads. {suggestion(name, names)}")
    return found[names.index(name)]


def _whole(found: list[_Found], source: Path) -> _Found:
    """Return the one object with a catch. A fit comes before the input that it holds."""
    kinds = {x.kind for x in found}
    wholes = [x for x in found if x.kind in _WHOLE and _HELD_BY.get(x.kind) not in kinds]
    if not wholes:
        raise InputError(
            f"{source}: has {listed(list(map(str, found)), 8)}, and no catch. Give the file with "
            "the stock, or a folder that holds both."
        )
    if len(wholes) > 1:
        first = wholes[0]
        raise InputError(
            f"{source}: has several assessments: {listed(list(map(str, wholes)), 8)}. Give one, "
            f'as in "{first.value.path}#{first.name}".'
        )
    return wholes[0]


def _companions(whole: _Found, found: list[_Found], *, are_named: bool = False) -> list[_Found]:
    """Return a stock's indices, or the configuration of SAM's data."""
    kinds = {STOCK: (INDICES, INDEX), SAM_DATA: (SAM_CONFIGURATION,)}.get(whole.kind, ())
    own = [x for x in found if x.kind in kinds]
    if len(own) > 1 and not (are_named and whole.kind == STOCK):
        path = whole.value.path
        remedy = f'Name those to use, as in "{path}#{whole.name},{own[0].name}"'
        if any(x.value.path != path for x in own):
            remedy = f"Keep one of them beside {path.name}"
        raise InputError(
            f"{path}: {listed(list(map(str, own)), 8)} could each go with {whole.name}. {remedy}."
        )
    return own


def _beside(whole: _Found, files: InputFiles) -> list[_Found]:
    """Find the rest of an assessment in its folder, unless that could belong to another stock."""
    path = whole.value.path
    found, faults = _in_files(x for x in files_in(path.parent) if is_r_file(x) and x != path)
    if any(x.kind == whole.kind for x in found):
        return []
    if not (own := _companions(whole, found)) and faults:
        raise faults[0]
    for one in own:
        files.read_bytes(one.value.path)
    return own


def _translated(whole: _Found, companions: list[_Found], title: str) -> Translation:
    value = whole.value
    if whole.kind == SAM_FIT:
        return sam_fit.translate_fit(value, title)
    if whole.kind == SPICT_FIT:
        return spict_input.translate_fit(value, title)
    if whole.kind == SPICT_INPUT:
        return spict_input.translate(value, title)
    remedy = "Save both in one file, or give the two files a folder of their own."
    if whole.kind == SAM_DATA:
        if not companions:
            raise value.error(f"is SAM's data, with no configuration. {remedy}")
        return sam_fit.translate(value, companions[0].value, title)
    made = flr.translate(value, [x.value for x in companions], title)
    if not companions:
        made.no_index = f"has no FLIndices for {value.name}, and a fit needs them. {remedy}"
        made.estimates = flr.estimates(value)
    return made


def _note_what_is_read(made: Translation, used: list[_Found], found: list[_Found]) -> None:
    made.notes.insert(0, Note(f"The input is {listed(list(map(str, used)))}.", "r-objects"))
    if others := [str(x) for x in found if x not in used]:
        made.notes.append(Note(f"Not used: {listed(others, 8)}.", "unused-input"))
